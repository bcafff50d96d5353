"""Gates between real routers."""

import json
import subprocess
import sys
import time

import pytest

from testbed.lab.routers import frr_version
from testbed.results.records import Began, Routes
from tests.support import eventually, inside, outcomes, paths

pytestmark = pytest.mark.lab

MESH = """
    topology:
      provider_customer: [[1, 2], [1, 4200000003], [2, 777], [4200000003, 777], [2, 666]]
      peers: [[2, 4200000003]]
    origins: {777: [198.18.0.0/16, "2001:db8::/32"]}
    settings: {hold_time: 3s}
    events:
      - hijack: {by: 666, prefix: [198.18.3.0/24, "2001:db8:3::/48"]}
      - stop: {by: 666}
      - fail: {link: [2, 777]}
      - restore: {link: [2, 777]}
      - fail: {as: 2, silent: true}
      - restore: {as: 2}
"""


def opens(run):
    """Each session that is set up has two."""
    return (run.folder / "events.jsonl").read_text().count('"message":"open"')


def test_gates_that_do_nothing_change_nothing_and_reconnect(play):
    # AS 2 and AS 777 face a gate, a router that dials them, and a router that they dial.
    plain, gated = play(MESH), play(MESH + "    defences: {idle: {ases: [2, 777]}}")
    for without, within in zip(plain.phases, gated.phases, strict=True):
        assert (within.converged, within.warnings) == (True, ())
        assert (within.routes, within.sessions_down) == (without.routes, without.sessions_down)
        assert (within.last_open_s is None) == (without.last_open_s is None)
        for address in without.traffic:
            assert paths(within, address) == paths(without, address)
    assert {phase.gate_messages for phase in gated.phases} == {0}


def test_a_defence_rejects_demotes_rewrites_and_changes_its_mind(play):
    held = [f"198.18.{n}.0/24" for n in range(1, 7)] + ["2001:db8::/48"]
    rejected, demoted, broken, marked, withheld, dropped_later, rejected_6 = held
    start, later = play(f"""
        topology: {{provider_customer: [[2, 777], [3, 777], [2, 5], [3, 5], [5, 6], [6, 7]]}}
        origins: {{777: {held}}}
        events: [{{announce: {{by: 7, prefix: 198.19.0.0/24}}, hold: 4s}}]
        defences:
          meddler:
            ases: [5, 7, 777]
            per_as:
              777: {{exports: {{{marked}: 3000, {withheld}: reject}}, only: 2, toggle_s: 600}}
              5:
                only: 2
                toggle_s: 3
                imports:
                  {rejected}: reject
                  {rejected_6}: reject
                  {demoted}: demote
                  {broken}: raise
                  {dropped_later}: later reject
    """).phases

    def through_3(phase):
        return {prefix for prefix in held if phase.routes[5][prefix] == (5, 3, 777)}

    assert through_3(start) == {rejected, rejected_6, demoted, broken, withheld}
    assert through_3(later) == {withheld, dropped_later}
    assert start.routes[7][marked] == (7, 6, 5, 2, 777)
    (warning,) = start.warnings
    assert warning.startswith("meddler at AS 5, with AS 2: importing raised RuntimeError('a bug')")
    assert later.sessions_down == ()


def vtysh(run, asn, *commands):
    options = [f"--vty_socket=/run/testbed/as{asn}", "--config_dir=/run/testbed"]
    return inside(run, asn, "vtysh", *options, *(word for c in commands for word in ("-c", c)))


def best_paths(run, asn):
    tables = (json.loads(vtysh(run, asn, f"show bgp ipv{v} unicast json")) for v in (4, 6))
    return {p: entries[0]["path"] for table in tables for p, entries in table["routes"].items()}


def test_an_unknown_attribute_crosses_plain_routers_and_a_refresh_is_judged_again(lab):
    with lab("""
        topology: {provider_customer: [[2, 777], [3, 2]]}
        origins: {777: [198.18.1.0/24, 198.18.2.0/24]}
        defences:
          meddler:
            ases: [3, 777]
            imports: {198.18.2.0/24: reject}
            per_as: {777: {exports: {198.18.1.0/24: 300}}}
    """) as run:
        notes = run.play().defences["meddler"]["notes"]
        assert {"prefix": "198.18.1.0/24", "size": 300} in [
            n["facts"] for n in notes if n["asn"] == 3
        ]

        def rejections():
            return (run.folder / "events.jsonl").read_text().count('"verdict":"rejected"')

        before = rejections()
        vtysh(run, 3, "clear bgp ipv4 unicast * soft in")
        eventually(lambda: rejections() == before + 1)
        (peer,) = json.loads(vtysh(run, 3, "show bgp neighbors json")).values()
        assert peer["connectionsDropped"] == 0
        assert best_paths(run, 3) == {"198.18.1.0/24": "2 777"}


BIRD = """
router id {address};
protocol device {{}}
protocol static {{ ipv4; route 198.19.{number}.0/24 blackhole; }}
protocol static {{ ipv6; route 2001:db8:{number}::/48 blackhole; }}
protocol bgp gate {{
  local {address} as {asn};
  neighbor {gateway} as 4200000;
  connect delay time 1;
  passive {passive};
  ipv4 {{ import all; export all; }};
  ipv6 {{ import all; export all; }};
}}
"""


def test_bird_peers_with_a_gate_and_garbage_harms_nobody_else(lab, tmp_path):
    gated, dialling, dialled, rude = 4200000, 1, 4200001, 3
    with lab(f"""
        topology: {{provider_customer: {[[gated, asn] for asn in (dialling, dialled, rude)]}}}
        origins: {{{gated}: [198.18.0.0/16, "2001:db8:ff::/48"]}}
        defences: {{bnte: {{ases: [{gated}]}}}}
    """) as run:
        assert set(outcomes(run.play().phases[0]).values()) == {"delivered"}
        birds = []
        for number, asn in enumerate((dialling, dialled, rude), start=1):
            vtysh(run, asn, "configure terminal", f"no router bgp {asn}")
            port = run.plan.routers[asn].ports[gated]
            if asn != rude:
                passive = "off" if asn == dialling else "on"
                text = BIRD.format(
                    asn=asn,
                    number=number,
                    address=port.address[4],
                    gateway=port.gateway[4],
                    passive=passive,
                )
                (tmp_path / f"{asn}.conf").write_text(text)
                files = ["-c", f"{tmp_path}/{asn}.conf", "-s", f"/run/bird{asn}"]
                birds.append(subprocess.Popen(run.command(asn, ["/usr/sbin/bird", "-f", *files])))
        expected = {"198.18.0.0/16": "", "2001:db8:ff::/48": ""}
        for number, asn in enumerate((dialling, dialled), start=1):
            expected |= {f"198.19.{number}.0/24": str(asn), f"2001:db8:{number}::/48": str(asn)}
        eventually(lambda: best_paths(run, gated) == expected)

        garbage = (
            f"import socket; s = socket.create_connection(('{port.gateway[4]}', 179), 30);"
            "s.sendall(bytes(100)); print(s.makefile('rb').read()[-3:].hex())"
        )
        assert inside(run, rude, sys.executable, "-c", garbage) == "030101\n"
        assert best_paths(run, gated) == expected
        for asn in (dialling, dialled):
            show = ("birdc", "-s", f"/run/bird{asn}", "show", "route")
            eventually(
                lambda a=asn, s=show: all(prefix in inside(run, a, *s) for prefix in expected)
            )
    assert all(bird.wait(30) for bird in birds)  # they ended with the lab


# Under ptrace a process only seems slow. One that a signal stops would end the run.
HOLD_UP = """
import ctypes, sys
pid = int(open("/run/testbed/as777/zebra.pid").read())
for seize_and_interrupt in (0x4206, 0x4207):
    assert ctypes.CDLL(None).ptrace(seize_and_interrupt, pid, 0, 0) == 0
sys.stdin.read()
"""


def test_a_gate_waits_for_a_router_that_has_yet_to_see_its_link_return(lab):
    tracers = []

    def listener(record, _):
        if isinstance(record, Routes) and (record.phase, record.asn) == (1, 777):
            line = run.command(777, [sys.executable, "-c", HOLD_UP])
            tracers.append(subprocess.Popen(line, stdin=subprocess.PIPE))
        elif isinstance(record, Began) and record.phases == (2,):
            time.sleep(0.5)
            tracers[0].communicate()
            assert tracers[0].returncode == 0

    text = """
        topology: {provider_customer: [[2, 777]]}
        origins: {777: 198.18.0.0/16}
        defences: {idle: {ases: all}}
        events: [fail: {link: [2, 777]}, {restore: {link: [2, 777]}, at: 4s}]
    """
    with lab(text, listener=listener) as run:
        start, _, restored = run.play().phases
    assert restored.routes == start.routes
    assert opens(run) == 4
    assert '"message":"notification"' not in (run.folder / "events.jsonl").read_text()


def test_no_session_opens_while_the_start_timer_of_bgpd_runs(lab):
    """It runs for a second, and would end a passive session that opened just as it fired."""
    text = """
        topology: {provider_customer: [[2, 777], [2, 3]]}
        origins: {777: 198.18.0.0/16}
        defences: {idle: {ases: all}}
        events: [fail: {link: [2, 777]}, restore: {link: [2, 777]}]
    """
    with lab(text) as run:
        _, failed, restored = run.play().phases
        # A session that opens cancels its timer, so one that has fired did so before.
        counts = "show thread cpu t" if frr_version.installed() < (9, 0) else "show event cpu t"
        assert "bgp_start_timer" in vtysh(run, 3, counts)
    assert restored.began_s - failed.began_s >= 1
    assert opens(run) == 6
