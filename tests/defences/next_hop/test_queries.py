"""Figure 2, and what was added to it."""

from ipaddress import ip_address, ip_network

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.bgp.relationships import Role
from testbed.defences.next_hop.messages import ENTRY_SIZE, Claim, Entry, Kind
from testbed.defences.next_hop.responder import respond
from testbed.defences.next_hop.view import View
from testbed.experiments.papers.next_hop_in_memory import PREFIX, D, Net
from testbed.topology.graph import AsGraph
from tests.defences.next_hop.test_theorems import Lie

# AS 6 tells AS 3 that it goes straight to AS 1. AS 2 sees otherwise, three links from AS 3.
LINKS = [(D, 2), (2, 6), (6, 3), (3, 4), (4, 5), (5, 2), (6, D)]
RING = AsGraph((a, b, Role.PLAIN) for a, b in LINKS)
STATE = {D: (D,), 2: (2, D), 6: (6, 2, D), 3: (3, 6, D), 5: (5, 2, D), 4: (4, 5, 2, D)}
LIE = Lie(6, (3,), (6, D), cover=True)


@pytest.mark.parametrize(
    ("n", "next_hop", "traffic", "line"),
    [
        (1, 3, False, 7),
        (1, None, False, 7),
        (1, 2, False, 8),
        (2, 9, False, 11),
        (2, 9, True, 13),
        (3, 9, True, 16),
        (3, 9, False, 18),
    ],
)
def test_figure_2(n, next_hop, traffic, line):
    assert respond(n, 1, 2, next_hop, traffic) == line


@pytest.mark.parametrize(("ttl", "accusers"), [(2, []), (3, [(2, 16)])])
def test_a_query_goes_as_far_as_its_ttl(ttl, accusers):
    assert Net(RING, ttl=ttl).install(STATE, LIE).wait(3).accusers() == accusers


def test_a_query_does_not_cross_an_as_that_takes_no_part():
    assert Net(RING, (D, 2, 3, 5, 6)).install(STATE, LIE).wait(3).alarms == []


@pytest.mark.parametrize(("action", "demoted"), [("report", set()), ("avoid", {(3, 6), (4, 3)})])
def test_an_alarm_is_raised_once_and_acted_on_only_if_asked(action, demoted):
    net = Net(RING, action=action, interval=5).install(STATE, LIE).wait(30)
    ((by, alarm),) = net.alarms
    assert (by, alarm.about, alarm.evidence["hop"], net.demoted) == (2, 6, (6, D), demoted)
    assert alarm.evidence["last_packet_s"] >= alarm.evidence["traffic_sent_s"][-1]
    assert not any(each.busy for each in net.wait(1.5).at.values())


@pytest.mark.parametrize(("interval", "accusers"), [(5, [(2, 16)]), (0, [])])
def test_a_change_of_forwarding_alone_is_found_by_asking_again(interval, accusers):
    net = Net(RING, interval=interval).install(STATE | {6: (6, D)}, LIE._replace(cover=False))
    assert net.wait(3).alarms == []
    net.state[6] = (6, 2, D)
    assert net.wait(40).accusers() == accusers


def test_traffic_for_a_more_specific_prefix_is_no_evidence_against_the_larger():
    view, part = View(9), ip_network("198.18.0.0/17")
    for prefix in (PREFIX, part):
        view.record(0, view.offers, 2, prefix, (2, D))
    view.flag(3, ip_address("198.18.0.1"), 5.0)
    assert view.last_traffic(3, part, loosely=False) == view.last_traffic(3, PREFIX, True) == 5
    assert view.last_traffic(3, PREFIX, loosely=False) < 0 > view.last_traffic(2, part, True)
    assert all(view.address_in(PREFIX, tick) not in part for tick in range(50))
    view.record(0, view.offers, 2, ip_network("198.18.128.0/17"), (2, D))
    assert view.address_in(PREFIX, 1) is None


ASES = st.integers(0, 7)
ENTRIES = st.builds(
    Entry,
    st.sampled_from(Kind),
    st.integers(0, 20),
    st.builds(Claim, st.sampled_from([PREFIX, ip_network("2001:db8::/32")]), ASES, ASES),
    ASES,
    st.integers(0, 255),
)


@given(ENTRIES)
def test_entries_survive_the_wire(entry):
    assert Entry.decode(entry.encode()) == entry


@settings(max_examples=200)
@given(
    st.binary(max_size=80)
    | st.binary(min_size=ENTRY_SIZE, max_size=ENTRY_SIZE)
    | ENTRIES.map(Entry.encode)
)
def test_garbage_does_not_keep_a_lie_from_being_caught(payload):
    net = Net(RING).install(STATE, LIE)
    net.call(5, "heard", 4, payload)
    assert any(alarm.evidence.get("line") == 16 for _, alarm in net.wait(4).alarms)
