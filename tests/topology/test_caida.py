import bz2
import gzip
import lzma

import pytest

from testbed.bgp.relationships import Role
from testbed.inputs.errors import BadInput
from testbed.topology import caida
from testbed.topology.graph import AsGraph

SERIAL_1 = "# a comment\n1|2|-1\n3|2|0\n"
EDGES = [(1, 2, Role.CUSTOMER), (2, 3, Role.PEER)]


def read(tmp_path, content):
    (tmp_path / "graph").write_bytes(content)
    return caida.read_as_rel(tmp_path / "graph")


@pytest.mark.parametrize(
    "content",
    [
        SERIAL_1.encode(),
        b"1|2|-1|bgp\n3|2|0|mlp\n2|3|0|bgp\n",
        b"AS1 | AS2 | -1\r\n\r\n3|2|0 # peers\r\n1|23456|-1",
        b"1\t2\t-1\n3  2 0\n",
        b'provider,customer,kind\n"1","2","-1"\n,,\n3;2;0\n',
        SERIAL_1.encode("utf-16"),
        SERIAL_1.encode("utf-8-sig"),
        bz2.compress(SERIAL_1.encode()),
        gzip.compress(SERIAL_1.encode()),
        lzma.compress(SERIAL_1.encode()),
    ],
    ids=["serial-1", "serial-2", "typed", "blanks", "csv", "utf-16", "bom", "bz2", "gzip", "xz"],
)
def test_forms(tmp_path, content):
    assert read(tmp_path, content) == EDGES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"1|2|-1\n1|3|2\n", r"graph:2: '1\|3\|2' is neither"),
        (b"1 2\n", "graph:1: .* is neither"),
        (b"1|x|0\n", "graph:1: 'x' is not an AS number"),
        (b"1|1.239|0\n", "graph:1: '1.239' has a point"),
        (b"1|1|0\n", "graph:1: AS 1 is linked to itself"),
        (b"1|2|-1\n2|1|-1\n", "graph:2: an earlier line"),
        (b"# nothing\n", "holds no relationships"),
        (bz2.compress(SERIAL_1.encode())[:-8], "damaged or cut short"),
    ],
)
def test_bad_files(tmp_path, content, message):
    with pytest.raises(BadInput, match=message):
        read(tmp_path, content)


def test_a_small_file_that_unpacks_to_too_much(tmp_path):
    with pytest.raises(BadInput, match="limit of 64 MiB"):
        read(tmp_path, gzip.compress(b"\n" * (caida.SIZE_LIMIT + 1), compresslevel=1))


@pytest.mark.parametrize("name", ["19980101.as-rel.txt", "20080201.as-rel.txt.bz2"])
def test_real_files_lose_no_line(data, name):
    path = data / "caida" / name
    with (bz2.open if path.suffix == ".bz2" else open)(path, "rt") as file:
        rows = [line.strip().split("|") for line in file if not line.startswith("#")]
    graph = AsGraph(caida.read_as_rel(path))
    assert len(list(graph.edges())) == len(rows)
    for a, b, code in rows:
        assert graph.neighbours(int(a))[int(b)] == ("peer" if code == "0" else "customer")
