"""Ordinary files that are easy to misread, each with what is right."""

import gzip
import json
import resource

import pytest
import yaml

from testbed.bgp.relationships import Role
from testbed.experiments.sweeps.design import read_design, trials
from testbed.inputs.errors import BadInput, InputWarning
from testbed.results.measure.agreement import agreement
from testbed.scenario.load import load, loads
from testbed.topology.formats import read_topology
from testbed.topology.graph import AsGraph
from tests.collectors.test_import import NET, imported, update
from tests.support import FAULTS, SMALL, command

FILES = FAULTS / "files"
HIJACK = ["00:10:00 AS 64511 hijacks 203.0.113.0/24"]
WITHDRAWAL = ["00:10:00 AS 64496 withdraws 203.0.113.0/24"]


def import_(*files, options=()):
    done = command("import", *(FILES / file for file in files), *options)
    assert done.returncode == 0, done.stderr
    return loads(done.stdout), done.stderr


@pytest.mark.parametrize(
    ("files", "events"),
    [
        ("straggler.json", WITHDRAWAL),
        ("table.mrt withdrawal.jsonl", WITHDRAWAL),
        ("addpath-updates.mrt", []),
        ("local.mrt", []),
        ("attribute-twice.mrt", HIJACK),
        ("pong.jsonl", HIJACK),
        ("rrc-list.jsonl", HIJACK),
        ("end-of-rib.jsonl", HIJACK),
        ("sse.txt", HIJACK),
        ("bgpdump.txt", HIJACK),
        ("host-route.jsonl", ["00:10:00 AS 64511 hijacks 100.64.2.1/32"]),
        ("long-ipv6.jsonl", ["00:10:00 AS 64511 hijacks 2001:db8:1::/126"]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_events_of_an_import(files, events):
    scenario, said = import_(*files.split())
    assert (scenario.phase_names[1:], list(scenario.origins)) == (events, [64496])
    assert "left out" not in said
    for hijack in filter(None, (event.hijack for event in scenario.events)):
        assert hijack.prefix[0].subnet_of(scenario.origins[64496][0])


def test_a_bad_line_costs_only_itself_and_is_named():
    scenario, said = import_("cut-line.jsonl")
    assert (scenario.phase_names[1:], "cut-line.jsonl:2: not JSON" in said) == (HIJACK, True)


def test_both_paths_of_a_peer_under_add_path_are_kept():
    assert set(import_("addpath-table.mrt")[0].origins) == {64496, 64511}


def test_an_origin_that_stops_telling_a_neighbour():
    (event,) = import_("one-neighbour.json")[0].events
    assert (event.name[:8], event.announce.by, event.announce.to) == ("00:10:00", 64496, (64498,))


def audiences(tmp_path, *later):
    start = [update(0, "a", NET, 5, 1, 7), update(0, "b", NET, 2, 7), update(0, "c", NET, 6, 1, 7)]
    scenario, _ = imported(tmp_path, [*start, *later], since=1)
    return [(event.name[:8], event.announce.to) for event in scenario.events]


def test_a_neighbour_is_dropped_and_told_again(tmp_path):
    dropped = update(600, "a", NET), update(605, "c", NET, 6, 2, 7)
    again = update(1800, "a", NET, 5, 1, 7)
    assert audiences(tmp_path, *dropped, again) == [("00:10:00", (2,)), ("00:30:00", None)]
    assert audiences(tmp_path, *dropped, update(640, "a", NET, 5, 1, 7)) == []


def test_vantage_points_that_turn_away_one_by_one_show_nothing_of_the_origin(tmp_path):
    assert (
        audiences(tmp_path, update(600, "a", NET, 5, 2, 7), update(1800, "c", NET, 6, 2, 7)) == []
    )


def test_losses_that_the_origin_outlived_do_not_date_its_withdrawal(tmp_path):
    lines = [update(0, peer, NET, asn, 1, 7) for asn, peer in enumerate("abc", start=2)]
    lines += [update(600, "a", NET), update(600, "b", NET), update(1200, "c", NET, 4, 5, 1, 7)]
    scenario, _ = imported(tmp_path, [*lines, update(1800, "c", NET)], since=1)
    assert [event.name[:8] for event in scenario.events] == ["00:30:00"]


def test_a_prefix_that_the_table_lacks_is_announced_by_an_event():
    scenario, said = import_("unannounced.json")
    assert [str(scenario.real[p]) for p in scenario.origins[64496]] == ["203.0.113.0/24"]
    assert scenario.phase_names[1:] == ["00:10:00 AS 64496 announces 198.51.100.0/24"]
    assert "no table" not in said


def test_so_it_is_beside_an_mrt_table(tmp_path):
    (tmp_path / "f").write_text(update(1704067800, "192.0.2.1", NET, 64497, 64496))
    scenario, _ = import_("table.mrt", tmp_path / "f")
    assert scenario.phase_names[1:] == [f"00:10:00 AS 64496 announces {NET}"]


def test_vantage_points_without_a_route_count():
    scenario, _ = import_("no-route.json")
    ((observed,), (prefix,)) = scenario.observed, scenario.real
    paths = scenario.graph.valley_free_paths(64496)
    found = agreement(observed, {asn: {str(prefix): path[::-1]} for asn, path in paths.items()})
    assert (found.vantage_points, found.same_origin, found.same_path) == (3, 1, 1)


@pytest.mark.parametrize(
    "defence", ["rov: {ases: 0.5}", "rov: {ases: 1.0}", "aspa: {ases: all, publishers: 0.5}"]
)
def test_a_fraction_is_not_taken_for_an_as(defence):
    with pytest.raises(BadInput, match=r"could be a share or an AS in asdot; write (50|100)%"):
        loads(f"{SMALL}defences: {{{defence}}}")
    assert loads(SMALL + "defences: {rov: {ases: [0.3]}}").defences["rov"].ases == (3,)


def test_nor_is_it_in_a_sweep():
    with pytest.raises(BadInput, match="write 10%"):
        list(trials(*read_design(FILES / "share-sweep.yaml")))


@pytest.mark.parametrize("name", ["heading", "bare", "decimal"])
def test_the_maximum_length_of_a_roa(name):
    (roa,) = load(FILES / f"vrps-{name}.yaml").roas
    assert (roa.asn, str(roa.prefix), roa.max_length) == (64496, "198.18.0.0/16", 24)


@pytest.mark.parametrize(
    ("file", "other"),
    [("labels.gml", Role.CUSTOMER), ("tabs.as-rel", Role.PEER), ("commas.as-rel", Role.PEER)],
)
def test_a_topologys_ases(file, other):
    assert AsGraph(read_topology(FILES / file)).neighbours(64497) == {
        64496: Role.CUSTOMER,
        64498: other,
    }


def test_an_as_without_a_link_is_named():
    with pytest.warns(InputWarning, match="AS 64498 has no link"):
        read_topology(FILES / "isolated.gml")
    said = command("topology", "describe", FILES / "isolated.gml").stderr
    assert said.startswith(f"warning: {FILES}/isolated.gml: AS 64498 has no link")


def test_check_takes_a_sweep(tmp_path):
    done = command("check", FILES / "sweep.yaml", cwd=tmp_path)
    assert (done.returncode, "is valid: a sweep of 2 trials" in done.stdout) == (0, True)
    assert list(tmp_path.iterdir()) == []
    refused = command("check", FILES / "share-sweep.yaml")
    assert (refused.returncode, "with defences.rov.ases = 0.1" in refused.stderr) == (2, True)
    assert "use `testbed sweep`" in command("run", FILES / "sweep.yaml").stderr


def test_no_break_spaces_are_read_as_spaces():
    assert load(FILES / "no-break-space.yaml").graph.ases == (1, 2)
    assert loads(SMALL.replace(" ", "\xa0")).as_data() == loads(SMALL).as_data()


@pytest.mark.parametrize(
    "text",
    [
        (FILES / "no-space.yaml").read_text(),
        SMALL + "settings: {mrai:5}",
        SMALL + "settings:\n  mrai:5",
        SMALL + "settings:\n  mrai:5\n  probes: 2",
        SMALL + "seed:5\nname: x",
        SMALL + "defences:\n  rov:\n    ases:all",
    ],
    ids=range(6),
)
def test_a_missing_space_is_named(text):
    with pytest.raises(BadInput, match="a space is missing after the colon"):
        loads(text)


def padded(head, filler, tail=b""):
    """Half a megabyte that unpacks to 480 MiB."""
    block = gzip.compress(filler * ((1 << 24) // len(filler)))
    return gzip.compress(head) + block * 30 + gzip.compress(tail)


LONG = "x" * 1_000_000
HELD = {2: [f"198.18.{n}.0/24" for n in range(250)]}
MANY = {"topology": {"links": [[1, 2]]}, "origins": HELD}
SMALL_BUT_COSTLY = {
    "aliases": ("check", lambda: f"{SMALL}name: &a {LONG}\nwatch: [{'*a,' * 20_000}]", "16 MiB"),
    "names": (
        "sweep",
        lambda: json.dumps({"scenario": {"watch": ["$a"] * 20_000}, "vary": {"$a": LONG}}),
        "16 MiB",
    ),
    "merges": (
        "check",
        lambda: SMALL + "x: {<<: [" + ",".join(f"{{k{n}: 1}}" for n in range(60_000)) + "]}",
        "unknown key 'x'",
    ),
    "roas": ("check", lambda: yaml.safe_dump(MANY | {"roas": ["origins"] * 5000}), "is valid"),
    "roas of events": (
        "check",
        lambda: json.dumps(
            MANY | {"events": [{"roas": {"add": "origins", "remove": "origins"}}] * 999}
        ),
        "limit of 250,000 ROAs",
    ),
    "zeros": ("import", lambda: padded(b"", b"\0"), "neither MRT"),
    "mrt": ("import", lambda: padded(b"\0\0\0\0\0\x10\0\4\0\0\0\0", b"\0"), "damaged"),
    "ris-live": ("import", lambda: padded(b'{"peer": "x"}\n', b"\n", b"{}"), "400 times"),
    "one line": ("import", lambda: padded(b'{"peer": "x"}\n', b" "), "limit of 4 MiB"),
    "bgplay": ("import", lambda: padded(b'{"initial_state": [', b" "), "400 times"),
    "as-rel": ("topology describe", lambda: padded(b"1|2|-1\n", b"\n"), "400 times"),
}


@pytest.mark.parametrize("name", SMALL_BUT_COSTLY)
def test_a_small_file_cannot_cost_much(name, tmp_path):
    verb, make, said = SMALL_BUT_COSTLY[name]
    content = make()
    (tmp_path / "f").write_bytes(content if isinstance(content, bytes) else content.encode())

    def confine():
        resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    done = command(*verb.split(), "f", cwd=tmp_path, preexec_fn=confine)
    assert said in done.stdout + done.stderr
    assert done.returncode == (0 if said == "is valid" else 2)
