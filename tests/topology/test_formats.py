import json

import pytest

from testbed.bgp.relationships import Role
from testbed.inputs.errors import BadInput
from testbed.scenario.load import loads
from testbed.topology.formats import read_topology
from testbed.topology.graph import AsGraph
from tests.support import command

BRITE = """Topology: ( 3 Nodes, 3 Edges )
Nodes: ( 3 )
0 1 1 2 2 7 RT_NODE
1 1 1 2 2 7 RT_BORDER
2 1 1 2 2 9 RT_BORDER
Edges: ( 3 )
0 0 1 1.0 0.1 10 7 7 E_RT U
1 1 2 1.0 0.1 10 7 9 E_AS U
2 0 2 1.0 0.1 10 7 9 E_AS U
"""
GML = "graph [ %s node [ id 0 %s ] node [ id 1 %s ] edge [ source 1 target 0 %s ] ]"


def edges(tmp_path, text, *arguments):
    (tmp_path / "t").write_text(text)
    return list(AsGraph(read_topology(tmp_path / "t", *arguments)).edges())


@pytest.mark.parametrize(
    ("file", "ases", "links"),
    [
        ("brite/50nodes.brite", 50, 100),
        ("zoo/Abilene.graphml", 11, 14),
        ("zoo/Geant2012.gml", 40, 61),
    ],
)
def test_real_files_load_and_can_be_cut(data, file, ases, links):
    def graph(**keys):
        return loads(
            json.dumps({"topology": {"file": str(data / file), **keys}, "origins": {}})
        ).graph

    assert (graph().ases, len(list(graph().edges()))) == (tuple(range(1, ases + 1)), links)
    assert Role.PLAIN not in {role for _, _, role in graph(relationships=True).edges()}
    small = graph(size=8)
    assert len(small.within(small.ases[0], 8)) == 8


def test_routers_merge_into_their_ases(tmp_path):
    assert edges(tmp_path, BRITE) == [(7, 9, Role.PLAIN)]
    assert edges(tmp_path, BRITE, True) == [(7, 9, Role.PEER)]


def test_attributes_give_numbers_and_relationships(tmp_path):
    text = GML % ("directed 1", "ASN 174", 'asn "AS3356"', "relationship -1")
    assert edges(tmp_path, text) == [(3356, 174, Role.CUSTOMER)]
    assert edges(tmp_path, text, False) == [(174, 3356, Role.PLAIN)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BRITE[:-30], "may be cut short"),
        (BRITE.replace("2 0 2 1.0", "2 0 5 1.0"), "t:9: there is no node '5'"),
        (GML % ("", "asn 1", "", ""), "has no asn"),
        (GML % ("", "", "", "relationship -1"), "only a directed graph"),
        (GML % ("", "", "", 'relationship "friend"'), "is no relationship"),
        ("graph [ node [", "not valid GML"),
        ("<graphml><graph>", "not valid GraphML"),
    ],
)
def test_bad_files(tmp_path, text, message):
    with pytest.raises(BadInput, match=message):
        edges(tmp_path, text)


@pytest.mark.parametrize("name", ["t.as-rel", "t.graphml", "t.gml"])
def test_the_command_writes_what_a_scenario_would_make(tmp_path, name):
    arguments = ("topology", "generate", "tiered", "--tiers", "2,3,5", "--out", tmp_path / name)
    assert command(*arguments).returncode == 0
    wanted = loads("topology: {generator: tiered, tiers: [2, 3, 5]}\norigins: {}").graph
    assert list(AsGraph(read_topology(tmp_path / name)).edges()) == list(wanted.edges())
    assert "exists; name another file, or use --force" in command(*arguments).stderr


def test_cut_and_describe(tmp_path):
    out = tmp_path / "cut.txt"
    done = command(
        "topology", "cut", "youtube-2008.as-rel", "--size", 9, "--around", 17557, "--out", out
    )
    assert (done.returncode, 17557 in AsGraph(read_topology(out))) == (0, True)
    described = dict(
        map(str.strip, x.split(":"))
        for x in command("topology", "describe", out).stdout.splitlines()
    )
    assert (described["ASes"], described["connected parts"]) == ("9", "1")
    refused = command("topology", "cut", out, "--size", 20)
    assert (refused.returncode, refused.stderr[:35]) == (2, "--size: the graph has only 9 ASes; ")
