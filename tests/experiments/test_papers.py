"""`testbed reproduce`, at sizes that take seconds."""

import csv
import re

import pytest

from tests.support import ROOT, command

pytestmark = pytest.mark.lab


@pytest.fixture
def reproduce(tmp_path):
    """Gives a reader of the tables that the command has written."""

    def table(name):
        with (tmp_path / f"{name}.csv").open() as file:
            return list(csv.DictReader(file))

    def run(line):
        done = command("reproduce", *line.split(), "--out", tmp_path)
        assert done.returncode == 0, done.stderr
        manual = (ROOT / "docs/claims.md").read_text()
        assert [row for row in table("claims") if f"| {row['claim']} |" not in manual] == []
        return table

    return run


def figures(folder):
    return {path.stem for path in folder.glob("*.svg")}


def test_bnte(reproduce, tmp_path):
    table = reproduce(line := "bnte --sizes 4 --delay 50ms --repeats 1")
    assert "sample 3 scores 0.8231, where the paper has 0.8331" in str(table("claims")[0])
    concessions = {"concession-delta", "concession-k", "concession-rounds"}
    assert figures(tmp_path) == {"convergence", "trust", *concessions}
    plain, idle, bnte, one_quote, ns_bgp = (rows := table("convergence"))[:5]
    # TCP and the OPENs take two round trips. A quote and its answer take one more.
    assert [float(row["last OPEN"]) for row in rows[:5]] == [0.2, 0.2, 0.4, 0.3, 0.2]
    assert int(bnte["gate bytes"]) > int(one_quote["gate bytes"]) > 0
    assert {row["gate bytes"] for row in (plain, idle, ns_bgp)} == {"0"}
    assert [row["ours"] for row in table("storage")[:2]] == ["40", "10"]
    assert command("reproduce", *line.split(), "--out", tmp_path).returncode == 2


def test_dttm(reproduce, tmp_path):
    table = reproduce("dttm --sizes 6 --k 1,2 --counted 1000 --repeats 1")
    assert figures(tmp_path) > {"certificates-total", "load", "convergence"}
    one, six, _ = table("certificates-total")
    assert float(one["formula"]) == pytest.approx(1000 * 1000 / 3 + 1800, abs=0.1)
    assert float(one["counted"]) == pytest.approx(float(one["formula"]), rel=0.02)
    assert float(one["counted"]) > 4 * float(six["counted"]) > 4000
    whole, halved = table("load")[:2]
    assert float(whole["work"]) > float(halved["work"]) > 0
    assert (whole["fetched"], halved["fetched"]) == ("0", "0")
    plain, *signed = (row for row in table("convergence") if row["shape"] == "realistic")
    assert [row["variant"] for row in signed] == ["SE-BGP", "CS-BGP"]
    assert all(int(row["bytes"]) > 2 * int(plain["bytes"]) for row in signed)
    assert float(plain["mean s"]) > 29
    assert command("reproduce", "dttm", "--k", "0").returncode == 2


def test_next_hop(reproduce, tmp_path):
    options = "--size 14 --lies 6 --shares 100 --ttls 1,8 --repeats 1 --covers="
    near, far = reproduce(f"next-hop --no-gadgets {options}")("detection")
    assert float(near["caught"]) <= float(far["caught"]) > 0
    assert float(far["low"]) < float(far["caught"]) <= float(far["high"])
    assert (near["false alarms"], far["false alarms"]) == ("0", "0")
    assert int(near["entries"]) < int(far["entries"])
    assert len(figures(tmp_path)) == 3


def test_airs(reproduce):
    table = reproduce("airs --rounds 1 --size 10 --repeats 1")
    off, printed, on = table("reputation")
    assert float(off["A on B"]) == pytest.approx(1001 / 1052, abs=1e-3)
    assert float(off["E's reputation"]) < float(off["B's reputation"]) < float(on["E's reputation"])
    assert [row["screening"] for row in (off, printed, on)] == ["off", "printed", "full"]
    assert printed["E's reputation"] == on["E's reputation"]
    assert (off["A's traffic"], on["A's traffic"]) == ("hijacked", "delivered")
    assert [0 < float(row["storage"]) < 1 for row in table("costs")] == [True, True]


def test_coism(reproduce, tmp_path):
    table = reproduce("coism --monitors 10,20 --repeats 1")
    fooled = {(row["scheme"], row["fooled"]) for row in table("figure-2")}
    assert fooled == {("irv", "A B"), ("coism", "none"), ("flooding", "none")}
    for row in table("figure-1"):
        assert ("A" in row["infected"], "D" in row["isolated"]) == (True, True)
        assert row["fooled"] == {"report": "A B", "drop": "none"}[row["action"]]
    assert len(table("figure-9")) == 2 * 4 * 10
    first, *_, last = rounds = table("figure-9-lab")[:10]
    assert (last["workload"], last["round"], last["warned"]) == ("same audience", "10", "1.0")
    assert float(first["overhead"]) >= 18 > float(last["overhead"])
    assert float(first["coverage"]) < float(last["coverage"])
    assert any(float(row["reflections"]) for row in rounds)
    assert "in memory" in (tmp_path / "figure-9-coverage.svg").read_text()


@pytest.mark.alone
@pytest.mark.long
def test_all_makes_the_manuals_table(tmp_path):
    assert command("reproduce", "all", "--out", tmp_path, timeout=3600).returncode == 0
    made = re.findall(
        r"(?m)^\| \S+ (\| .* \| (?:yes|no|open) \|)$", (tmp_path / "claims.md").read_text()
    )
    assert made == re.findall(
        r"(?m)^\| .* \| (?:yes|no|open) \|$", (ROOT / "docs/claims.md").read_text()
    )
