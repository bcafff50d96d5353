"""Large graphs: their arrays, their cache, and CAIDA's files."""

import bz2
import random
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from itertools import combinations

import pytest

import testbed
from testbed.bgp.relationships import Role
from testbed.inputs.errors import Failure
from testbed.topology import cache, download
from testbed.topology.arrays import ArrayGraph
from testbed.topology.caida import read_as_rel
from testbed.topology.cut import cut
from testbed.topology.graph import AsGraph
from tests.large import large_graph, write_large
from tests.support import command


def test_arrays_are_the_same_graph_and_give_the_same_cut(data):
    edges = read_as_rel(data / "caida/20080201.as-rel.txt.bz2")
    plain, arrays = AsGraph(edges), ArrayGraph.of(edges)
    assert (arrays.ases, arrays.link_count) == (plain.ases, len(edges))
    for asn in plain.ases[::50]:
        assert list(arrays.neighbours(asn).items()) == list(plain.neighbours(asn).items())
        assert all(arrays.having_role(asn, role) == plain.having_role(asn, role) for role in Role)
    strays = sorted(set(plain.ases) - plain.below(plain.top_clique).keys())
    assert arrays.below(arrays.top_clique) == plain.below(plain.top_clique)
    for asn in (3356, 17557, *strays[:3]):
        assert list(arrays.valley_free_paths(asn).items()) == [
            *plain.valley_free_paths(asn).items()
        ]
    assert list(cut(arrays, 60, [17557], 1).edges()) == list(cut(plain, 60, [17557], 1).edges())


@pytest.mark.parametrize("seed", range(20))
def test_arrays_find_the_same_paths_over_links_of_every_kind(seed):
    draw = random.Random(seed)
    ends = draw.sample(list(combinations(range(1, 15), 2)), 22)
    edges = [(a, b, draw.choice(list(Role))) for a, b in ends]
    plain, arrays = AsGraph(edges), ArrayGraph.of(edges)
    assert all(dict(arrays.valley_free_paths(a)) == plain.valley_free_paths(a) for a in plain.ases)


def load(file, **keys):
    return testbed.build(topology={"file": file} | keys, origins={1: "198.18.0.0/16"})


def test_a_file_is_parsed_once_until_it_changes(tmp_path, own_cache, monkeypatch):
    file, parsed, parse = write_large(tmp_path), [], cache.read_topology
    monkeypatch.setattr(cache, "read_topology", lambda *given: parsed.append(1) or parse(*given))

    def in_a_new_process():
        cache._loaded.clear()
        return load(file).graph.link_count, len(parsed)

    links = large_graph().link_count
    assert [in_a_new_process(), in_a_new_process()] == [(links, 1)] * 2
    (kept,) = own_cache.glob("*.npz")
    kept.write_bytes(kept.read_bytes()[:-4000])
    assert [in_a_new_process(), in_a_new_process()] == [(links, 2)] * 2
    file.write_text(file.read_text() + "1|99999|-1\n")
    assert in_a_new_process() == (links + 1, 3)


def test_a_scenario_names_a_large_file_and_knows_it_again(tmp_path, own_cache):
    written = load(file := write_large(tmp_path), peers=[(5000, 99999)]).as_data()
    assert written["topology"].keys() == {"file", "sha256", "peers"}
    assert testbed.build(**written).graph.neighbours(99999) == {5000: Role.PEER}
    cache._loaded.clear()
    next(own_cache.glob("*.npz")).unlink()
    file.write_text("1|2|-1\n")
    with pytest.raises(testbed.BadInput, match=r"topology.sha256: .* is another file"):
        testbed.build(**written)


def test_a_provider_cycle_in_a_large_file_is_refused(tmp_path, own_cache):
    (file := write_large(tmp_path)).write_text(
        file.read_text() + "90000|90001|-1\n90001|90002|-1\n90002|90000|-1\n"
    )
    with pytest.raises(testbed.BadInput, match="provider cycle: 9000"):
        load(file)


@pytest.fixture
def caida(tmp_path, own_cache, monkeypatch):
    """A server with the layout of CAIDA's. Gives a check of a month, and the requests."""
    packed, asked = bz2.compress(b"1|2|-1|bgp\n1|3|-1|bgp\n"), []
    for name, content in {
        "serial-2/20240601.as-rel2.txt.bz2": packed,
        "serial-1/20080201.as-rel.txt.bz2": packed,
        "serial-2/20240701.as-rel2.txt.bz2": packed[:-9],
        "serial-2/20240801.as-rel2.txt.bz2": b"<html>Please log in</html>",
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path)

    def check(month):
        (tmp_path / "s.yaml").write_text(
            f"topology: {{caida: {month}}}\norigins: {{2: 198.18.0.0/16}}"
        )
        return command("check", tmp_path / "s.yaml")

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("TESTBED_CAIDA_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield check, asked
        server.shutdown()


def test_a_month_is_fetched_once_and_the_terms_are_shown_once(caida):
    check, asked = caida
    runs = [check(month) for month in ("2024-06", "20240601", "2008-02")]
    assert all("is valid: 3 ASes, 2 links" in run.stdout for run in runs)
    assert ["Acceptable Use Agreement" in run.stderr for run in runs] == [True, False, False]
    assert asked == ["/serial-2/20240601.as-rel2.txt.bz2", "/serial-1/20080201.as-rel.txt.bz2"]


@pytest.mark.parametrize(
    ("month", "status", "said"),
    [
        ("2031-01", 2, "topology.caida: there is no http"),
        ("2024-07", 1, "is not a whole bzip2 file"),
        ("2024-08", 1, "is not a whole bzip2 file"),
        ("2024-13", 2, "is not a month"),
    ],
)
def test_a_failed_download_is_named_and_not_kept(caida, own_cache, month, status, said):
    done = caida[0](month)
    assert (done.returncode, said in done.stderr) == (status, True), done.stderr
    assert [each.name for each in own_cache.glob("caida/*")] in ([], ["terms.txt"])


def test_a_download_that_holds_no_graph_is_not_kept(caida, own_cache, tmp_path):
    served = tmp_path / "serial-2/20240901.as-rel2.txt.bz2"
    served.write_bytes(bz2.compress(b"Please log in\n"))
    assert "not a whole bzip2 file of a graph" in caida[0]("2024-09").stderr
    served.write_bytes(bz2.compress(b"1|2|-1|bgp\n"))
    assert caida[0]("2024-09").returncode == 0


def test_a_download_that_drips_shows_progress_and_ends(own_cache, monkeypatch, capsys):
    ended = threading.Event()

    class Dripping(SimpleHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            for _ in range(100):
                if not ended.wait(0.05):
                    self.wfile.write(b"B")

    monkeypatch.setattr(download, "TIMEOUT_S", 1)
    monkeypatch.setattr(download, "NEWS_S", 0.2, raising=False)
    with ThreadingHTTPServer(("127.0.0.1", 0), Dripping) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        monkeypatch.setenv("TESTBED_CAIDA_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        with pytest.raises(Failure, match="too slow"):
            download.caida_file("2024-06")
        ended.set()
    assert "fetched" in capsys.readouterr().err


def test_a_cached_graph_with_a_flipped_bit_is_parsed_again(tmp_path, own_cache, monkeypatch):
    write_large(tmp_path)
    ases = len(cache.read_graph(tmp_path / "large.as-rel").ases)
    (stored,) = own_cache.rglob("*.npz")
    content = stored.read_bytes()
    entry = content.rindex(b"PK\1\2")  # in the zip file's directory
    for at in (entry + 8, entry + 10):  # its flags, and its method
        stored.write_bytes(content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :])
        monkeypatch.setattr(cache, "_loaded", {})
        assert len(cache.read_graph(tmp_path / "large.as-rel").ases) == ases
        assert stored.read_bytes() != content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]
