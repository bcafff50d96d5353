"""The model beside BGPy, for every AS."""

import random
from itertools import product

import pytest

import testbed
from benchmarks.rivals.reference import ADDRESS, ATTACKS, DEFENCES, Reference, our_keys
from testbed.bgp.relationships import Role
from testbed.experiments.computed import compute
from testbed.topology.cache import read_graph


@pytest.fixture(
    scope="module",
    params=[
        "19980101.as-rel.txt",
        pytest.param("20240601.as-rel2.txt.bz2", marks=pytest.mark.long),
    ],
)
def both(request, data, tmp_path_factory):
    file = data / "caida" / request.param
    if "rel2" not in file.name:
        lines = (line for line in file.read_text().splitlines() if not line.startswith("#"))
        (file := tmp_path_factory.mktemp("graph") / "g").write_text("|bgp\n".join([*lines, ""]))
    return file, Reference(file)


@pytest.mark.parametrize(("attack", "defence"), list(product(ATTACKS, DEFENCES)))
def test_every_as_has_bgpys_route_and_outcome(both, attack, defence):
    (file, reference), draw = both, random.Random(f"{attack} {defence}")
    graph = read_graph(file)
    multihomed = [asn for asn in graph.ases if len(graph.having_role(asn, Role.PROVIDER)) > 1]
    attacker, victim = draw.sample(multihomed, 2)
    # In BGPy the victim always adopts, and the attacker never.
    adopters = {*draw.sample(graph.ases, len(graph) // 4), victim} - {attacker}
    theirs = reference.run(attack, defence, attacker, victim, adopters - {victim})
    keys = our_keys(attack, defence, attacker, victim, adopters)
    phase = compute(testbed.build(topology={"file": file}, **keys)).phases[-1]
    ours = {
        asn: "attacker"
        if attacker in fate.path
        else str(fate.outcome).replace("delivered", "victim")
        for asn, fate in phase.traffic[ADDRESS].items()
    }
    routes = reference.routes()
    assert [asn for asn in graph.ases if phase.routes[asn] != routes[asn]][:10] == []
    assert [asn for asn in graph.ases if ours[asn] != theirs[asn]][:10] == []
    assert phase.fooled[ADDRESS] or defence != "none" or attack == "leak"
    print(f"{attack}, {defence}: {len(phase.fooled[ADDRESS])} of {len(graph)} fooled")
