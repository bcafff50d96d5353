"""A plug-in's timers."""

from testbed.defences import Defence, JudgesRoutes, Options, Wake
from tests.gate.test_gate import OWN, Bench


def started(at):
    class Later(JudgesRoutes, Defence):
        def started(self, now):
            yield Wake(at)

    bench = Bench(later=Later(OWN, Options()))
    bench.now = lambda: 100.0
    bench.gate.tell("started")
    return bench


def test_a_time_in_the_past_is_an_error():
    bench = started(4.0)
    (fault,) = bench.records
    assert ("write Wake(now + 4)" in fault.message, bench.timers) == (True, [])


def test_a_pending_timer_that_may_change_routes_keeps_the_phase_open():
    bench = started(104.0)
    assert bench.gate.busy
    bench.timers.pop()()
    assert not bench.gate.busy
