from ipaddress import ip_address

from testbed.lab.traffic.probes import _Trace


def test_hops_are_in_the_order_of_their_ttls_whatever_their_times():
    trace = _Trace(2, ip_address("198.18.0.1"), sent=0, hop_s=0, received=1)
    trace.sightings = [1.00001, 1.00002, 1.00003]
    trace.hops = [(9, 666), (7, 777), (8, 1)]
    assert trace.path() == [2, 666, 1, 777]
