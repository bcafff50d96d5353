"""One incident, as each program writes it."""

import bz2
import json
import struct

import pytest

from testbed.inputs.errors import BadInput
from testbed.scenario.load import loads
from tests.collectors.test_import import sieved
from tests.support import command

PREFIX = "198.51.100.0/24"
STORY = [(1700000000, [64497, 64496]), (1700000600, [64497, 64511])]


def lines(form):
    return "".join(form.format(t=t, path=" ".join(map(str, path))) + "\n" for t, path in STORY)


def route(path):
    return {"source_id": "00-192.0.2.1", "target_prefix": PREFIX, "path": path}


def with_path_id(t, path):
    """ADD-PATH under BGP4MP_MESSAGE_AS4, which is for UPDATEs without."""
    attributes = bytes.fromhex("40010100 40020a0202") + struct.pack("!II", *path)
    attributes += bytes.fromhex("400304c0000201")
    body = struct.pack("!HH", 0, len(attributes)) + attributes + bytes.fromhex("00000002 18c63364")
    message = b"\xff" * 16 + struct.pack("!HB", 19 + len(body), 2) + body
    record = struct.pack("!IIHH", 64497, 64510, 0, 1) + bytes.fromhex("c0000201 c0000202") + message
    return struct.pack("!IHHI", t, 16, 4, len(record)) + record


UPDATES = [{"type": "A", "timestamp": t, "attrs": route(path)} for t, path in STORY]
FORMS = {
    "bgp-updates": json.dumps({"data": {"query_starttime": 1700000000, "updates": UPDATES}}),
    "bgpreader": lines(f"U|A|{{t}}.0|ris|rrc00|||64497|192.0.2.1|{PREFIX}|192.0.2.1|{{path}}|1|||"),
    "bgpkit": lines(f"A|{{t}}|192.0.2.1|64497|{PREFIX}|{{path}}|IGP|192.0.2.1|0|0||false|||"),
    "add-path": b"".join(with_path_id(*each) for each in STORY),
}


def imported(folder, *options, **files):
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    done = command("import", *options, cwd=folder)
    assert done.returncode == 0, done.stderr
    return loads(done.stdout)


def attacks(scenario):
    return [
        (kind, by.by)
        for e in scenario.events
        for kind in ("hijack", "leak", "announce", "lie")
        if (by := getattr(e, kind))
    ]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_hijack(tmp_path, form):
    assert attacks(imported(tmp_path, "f", f=FORMS[form])) == [("hijack", 64511)]


def test_bgp_state_is_a_table(tmp_path):
    state = {"data": {"timestamp": "2023-11-14T22:00:00", "bgp_state": [route(STORY[0][1])]}}
    later = json.dumps({"data": {"query_starttime": 1700000000, "updates": UPDATES[1:]}})
    assert attacks(imported(tmp_path, "a", "b", a=json.dumps(state), b=later)) == [
        ("hijack", 64511)
    ]


def bgpdump(*routes):
    form = "BGP4MP|{}|A|192.0.2.{}|{}|" + PREFIX + "|{}|IGP|192.0.2.1|0|0||NAG||\n"
    return "".join(
        form.format(1700000000 + t, path[3:5].lstrip("0"), path[:5], path) for t, path in routes
    )


def test_a_link_that_the_graph_lacks_hides_no_valley(tmp_path):
    graph = "64496|64497|0 64497|64500|-1 64502|64496|-1 64501|64503|-1 64501|64504|-1"
    graph += " 64502|64503|0 64502|64504|0 64501|64502|0"
    seen = bgpdump(
        *((0, f"{peer} 64502 64496") for peer in (64503, 64504)),
        *((600, f"{peer} 64501 64500 64497 64496") for peer in (64503, 64504)),
    )
    scenario = imported(tmp_path, "f", "--caida=g", f=seen, g=graph.replace(" ", "\n"))
    assert attacks(scenario) == [("leak", 64500)]


def test_a_link_that_only_its_own_feed_shows_accuses_nobody(tmp_path):
    graph = "64497|64496|-1\n64497|64498|-1\n64497|64499|-1\n"
    seen = bgpdump((0, "64498 64497 64496"), (0, "64499 64497 64496"), (2, "64499 64496"))
    assert attacks(imported(tmp_path, "f", "--caida=g", f=seen, g=graph)) == []


def test_a_files_name_stays_in_its_comment(tmp_path):
    name = "a\u2028seed: 7\u2028#"
    scenario = imported(tmp_path, name, **{name: FORMS["bgpreader"]})
    assert scenario.seed != 7


def test_a_file_of_empty_records_is_given_up_early(tmp_path):
    empty = struct.pack("!IHHI", 1700000000, 16, 4, 0)
    with pytest.raises(BadInput, match="empty"):
        sieved(tmp_path, bz2.compress(empty * 200_000))
