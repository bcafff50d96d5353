"""Runs are repeatable, apart from each other and from the machine, and leave nothing behind."""

import json
import os
import re
import secrets
import signal
import socket
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

import testbed
from testbed.experiments.recording import Recording
from testbed.results.records import Measured
from testbed.scenario.load import loads
from tests.support import HIJACK, TESTBED, as_ordinary_user, eventually

pytestmark = pytest.mark.lab

# Full of equal routes, so that any dependence on the order of arrival would show.
TIES = """
    topology: {generator: tiered, tiers: [2, 3, 4], providers: 3}
    origins: {9: 198.18.0.0/16}
    events: [hijack: {by: %d, prefix: 198.18.0.0/16}]
"""
LONG = HIJACK + "  - {stop: {by: 666}, hold: 24h}\nsettings: {keepalive: 1s, hold_time: 3s}\n"

# What Mininet's fixLimits would change.
SETTINGS = [
    "fs/file-max",
    "kernel/pty/max",
    "net/core/rmem_max",
    "net/core/wmem_max",
    "net/core/netdev_max_backlog",
    "net/ipv4/tcp_rmem",
    "net/ipv4/neigh/default/gc_thresh1",
    "net/ipv4/neigh/default/gc_thresh3",
]


class Started:
    """A run of the command, whose processes can be told from all others by their environment."""

    def __init__(self, folder, text):
        folder.mkdir(exist_ok=True)
        (folder / "s.yaml").write_text(text)
        self.out, self.mark = folder / "out", secrets.token_hex()
        self.process = subprocess.Popen(
            [*TESTBED, "run", folder / "s.yaml", "--out", self.out],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | {"RUN_MARK": self.mark},
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def pids(self, naming=""):
        found = []
        for folder in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                mine = self.mark.encode() in (folder / "environ").read_bytes()
                if mine and naming in (folder / "cmdline").read_text():
                    found.append(int(folder.name))
        return found

    def youngest(self, naming):
        def inner_pid(pid):
            status = Path(f"/proc/{pid}/status").read_text()
            spaces = re.search("NSpid:(.*)", status)[1].split()
            return len(spaces), int(spaces[-1])

        return max(self.pids(naming), key=inner_pid)

    def reach(self, text):
        log = self.out / "events.jsonl"
        eventually(lambda: log.exists() and text in log.read_text())

    def finish(self):
        return self.process.communicate(timeout=120)[1], self.process.returncode

    def result(self):
        return json.loads((self.out / "result.json").read_text())


@pytest.fixture
def start(tmp_path):
    runs = []

    def started(text):
        runs.append(Started(tmp_path / str(len(runs)), text))
        return runs[-1]

    yield started
    for run in runs:
        run.process.kill()
        run.process.communicate()


def findings(result):
    return [
        (
            phase["routes"],
            {
                (address, asn): (fate["outcome"], fate["path"])
                for address, fates in phase["traffic"].items()
                for asn, fate in fates.items()
            },
        )
        for phase in result["phases"]
    ]


@pytest.mark.alone
@pytest.mark.long
def test_ten_runs_agree_alone_or_beside_another(start):
    alone = start(TIES % 6)
    assert alone.finish()[1] == 0
    expected = findings(alone.result())
    for _ in range(3):
        # The fourth uses the same names and addresses for a different attack.
        *same, other = (start(TIES % attacker) for attacker in (6, 6, 6, 7))
        assert [run.finish()[1] for run in (*same, other)] == [0] * 4
        assert [findings(run.result()) for run in same] == [expected] * 3
        assert findings(other.result()) != expected


def namespace_files(pids):
    return [Path(f"/proc/{pid}/ns/{kind}") for pid in pids for kind in ("net", "mnt", "pid")]


def namespaces(pids):
    found = set()
    for file in namespace_files(pids):
        with suppress(OSError):
            found.add(file.stat().st_ino)
    return found


@pytest.fixture
def pinned():
    """The namespaces of some processes, held open so that no other lab is given their numbers."""
    with ExitStack() as held:

        def pin(pids):
            found = set()
            for file in namespace_files(pids):
                with suppress(OSError):
                    found.add(os.fstat(held.enter_context(file.open("rb")).fileno()).st_ino)
            return found

        yield pin


def machine():
    settings = [Path("/proc/sys", name) for name in SETTINGS]
    return (
        socket.if_nameindex(),
        Path("/proc/self/mountinfo").read_text(),
        [file.read_text() for file in settings if file.exists()],
        [sorted(Path(folder).glob("*")) for folder in ("/run/testbed", "/var/tmp/frr")],
    )


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=lambda how: how.name)
@pytest.mark.parametrize("when", ["", '"hosts"', '"routers"', '"built"', '"phases":[2]'])
def test_nothing_is_left_after_a_signal(start, pinned, how, when):
    before = machine()
    run = start(LONG)
    run.reach(when)
    its_own = pinned(run.pids()) - namespaces(["self"])
    assert its_own or not when
    assert machine() == before
    os.killpg(run.process.pid, how)  # as a terminal does; the lab is in another group
    errors, status = run.finish()
    if how == signal.SIGINT:
        assert (status, run.pids()) == (130, [])
        assert "Traceback" not in errors
    eventually(lambda: not run.pids())
    assert not its_own & namespaces(path.name for path in Path("/proc").glob("[0-9]*"))
    assert machine() == before
    if "phases" in when and how == signal.SIGINT:
        assert (run.result()["status"], len(run.result()["phases"])) == ("interrupted", 2)


@pytest.mark.parametrize(
    ("victim", "how", "words"),
    [
        ("as2/bgpd.conf", "KILL", ["bgpd of AS 2 died with signal 9", "ADJCHANGE"]),
        ("as777/zebra.conf", "KILL", ["zebra of AS 777 died with signal 9", "ZEBRA"]),
        ("unshare", "KILL", ["the lab ended unexpectedly"]),
        ("sleep\0infinity", "KILL", ["the Mininet host of AS 777 died with signal 9"]),
        ("as777/zebra.conf", "STOP", ["zebra of AS 777 is frozen"]),
        ("as2/bgpd.conf", "STOP", ["bgpd of AS 2 is frozen"]),
        ("gates.worker", "STOP", ["gate worker 0 is frozen"]),
        ("network.relay", "STOP", ["the link relay is frozen"]),
        ("network.relay", "KILL", ["the link relay died with signal 9"]),
        ("lab.main", "STOP", ["the lab's own process has been stopped"]),
    ],
)
def test_a_death_or_a_freeze_ends_the_run_and_keeps_the_phases_so_far(start, victim, how, words):
    run = start(
        LONG.replace("  peers", "  link: {delay: 1ms}\n  peers") + "defences: {idle: {ases: 3}}"
    )
    run.reach('"phases":[2]')
    os.kill(run.youngest(victim), signal.Signals[f"SIG{how}"])
    errors, status = run.finish()
    result = run.result()
    assert (status, result["status"], len(result["phases"])) == (1, "broken", 2)
    assert all(word in errors and word in result["error"] for word in words)
    assert "Traceback" not in errors
    eventually(lambda: not run.pids())


@pytest.mark.parametrize(
    ("victim", "how", "words"),
    [
        ("as1/bgpd.conf", "KILL", "bgpd of ASes 1, 2, 3 died with signal 9"),
        ("as666/zebra.conf", "STOP", "zebra of ASes 666, 777 is frozen"),
    ],
)
def test_a_shared_daemon_is_reported_with_its_ases(start, victim, how, words):
    run = start(LONG.replace("settings: {", "settings: {ases_per_process: 3, "))
    run.reach('"phases":[2]')
    os.kill(run.youngest(victim), signal.Signals[f"SIG{how}"])
    errors, status = run.finish()
    assert (status, words in errors) == (1, True), errors
    eventually(lambda: not run.pids())


@pytest.mark.parametrize("packing", [1, 3])
def test_an_ordinary_user_can_do_it_all(packing):
    text = """
        topology: {provider_customer: [[1, 666], [1, 777], [1, 2]], link: {delay: 5ms}}
        origins: {777: [198.18.0.0/16, "2001:db8::/32"]}
        events:
          - degrade: {by: 1, bandwidth: 1Mbit}
          - hijack: {by: 666, prefix: [198.18.3.0/24, "2001:db8:3::/48"]}
          - fail: {as: 666}
        expect: [{phase: 2, fooled: [1, 2]}, {paths: {2: [2, 1, 777]}}]
    """
    with as_ordinary_user() as (folder, testbed):
        (folder / "s.yaml").write_text(f"{text}    settings: {{ases_per_process: {packing}}}")
        done = subprocess.run(
            [*testbed, "run", "s.yaml", "--out", "out", "--pcap", "--logs", "--hold"],
            input="vtysh 2 show bgp ipv4 unicast\n",
            cwd=folder,
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert done.returncode == 0, done.stderr
        assert "2 of 2 expectations met" in done.stdout
        assert "1 777 i" in done.stdout
        assert (folder / "out" / "routers" / "as2" / "bgpd.log").stat().st_uid != 0


def test_an_interrupt_amid_a_record_costs_no_phase(tmp_path, monkeypatch):
    take = Recording.take

    def interrupted(recording, record):
        if isinstance(record, Measured) and record.phase == 1:
            signal.raise_signal(signal.SIGINT)
        take(recording, record)

    monkeypatch.setattr(Recording, "take", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        testbed.run_scenario(loads(LONG), tmp_path)
    signal.signal(signal.SIGINT, before)
    result = testbed.read_result(tmp_path)
    assert (result.status, len(result.phases)) == ("interrupted", 2)
