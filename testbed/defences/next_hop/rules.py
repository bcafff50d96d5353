"""RESPOND, the paper's Figure 2."""

from enum import IntEnum


class Line(IntEnum):
    """The line at which it ends."""

    DISOWNED = 7
    CONFIRMED = 8
    NO_TRAFFIC = 11
    PASSED_ON_BY_B = 13
    STRAY_TRAFFIC = 16
    PASSED_ON = 18


ALARMS = (Line.DISOWNED, Line.NO_TRAFFIC, Line.STRAY_TRAFFIC)
ONWARD = (Line.PASSED_ON_BY_B, Line.PASSED_ON)


def respond(n: int, a: int, b: int, next_hop: int | None, traffic_from_a: bool) -> Line:
    """What AS n makes of the claim that a forwards to b."""
    if n == a:
        return Line.CONFIRMED if next_hop == b else Line.DISOWNED
    if n == b:
        return Line.PASSED_ON_BY_B if traffic_from_a else Line.NO_TRAFFIC
    return Line.STRAY_TRAFFIC if traffic_from_a else Line.PASSED_ON
