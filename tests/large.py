"""A graph just large enough to be kept as arrays."""

from functools import cache

from testbed.topology.formats import write_as_rel
from testbed.topology.generate import tiered
from testbed.topology.graph import LARGE, AsGraph


@cache
def large_graph():
    return AsGraph(tiered((4, 30, 300, LARGE), 2, 1, seed=1))


def write_large(folder):
    (folder / "large.as-rel").write_text(write_as_rel(large_graph()))
    return folder / "large.as-rel"
