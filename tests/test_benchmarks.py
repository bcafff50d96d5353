"""Each benchmark runs to its end, at its smallest."""

import os
import re
import subprocess
import sys

import pytest

from tests.support import ROOT

# Its arguments, with the third-party DATA or a SMALL graph; and words of its last line.
RUNS = [
    ("clock.py busy plain", "same routes: True"),
    ("clock.py wall route-leak", "phases agree"),
    ("clock.py clique", "the whole run took"),
    ("clock.py p256", "a verification"),
    ("coism.py SMALL", "infected by the last prefix"),
    ("commands.py DATA/caida/20240601.as-rel2.txt.bz2", "run a hijack on that cut"),
    ("cut.py SMALL 1 3", "agreed"),
    ("dttm.py 0", "0 alarms"),
    ("events.py", "ratio"),
    ("gate.py", "its workers hold"),
    ("memory.py", "dense, a prefix per AS"),
    ("model.py SMALL sweeps exposure growth greedy", "by greedy"),
    ("packing.py", "beside its twin 1.000"),
    ("papers.py 40 coism", "0 false alarms"),
    ("real_paths.py DATA staged lab leak youtube table", "with it"),
    ("scale.py 6", "times the first"),
    ("speed.py hijack warm", "as fast as the plain script"),
    (
        "youtube.py DATA/caida/20080201.as-rel.txt.bz2 DATA/bgplay/Youtube_vs_Pakistan_Telecom.json"
        " DATA/mrt-youtube-2008/updates.20080224.1839.bz2"
        " DATA/mrt-youtube-2008/updates.20080224.1954.bz2",
        "the lab with other UPDATEs",
    ),
]


def test_none_is_left_out():
    scripts = {each.name for each in ROOT.glob("benchmarks/*.py")}
    assert scripts - {line.split()[0] for line, _ in RUNS} == {"quick.py"}


@pytest.mark.lab
@pytest.mark.parametrize(("line", "words"), RUNS, ids=[line.split()[0] for line, _ in RUNS])
def test_it_still_runs(line, words, request, tmp_path):
    data = request.getfixturevalue("data") if "DATA" in line else ""
    links = re.findall(r"(?m)^\d.*", (ROOT / "topologies/youtube-2008.as-rel").read_text())
    (small := tmp_path / "small.as-rel2").write_text("".join(f"{each}|bgp\n" for each in links))
    arguments = (w.replace("DATA", str(data)).replace("SMALL", str(small)) for w in line.split())
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=ROOT / "benchmarks",
        env=os.environ | {"QUICK": "1"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    assert words in done.stdout.splitlines()[-1], done.stdout
