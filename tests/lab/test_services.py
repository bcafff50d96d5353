"""Web servers, DNS and the CA, with the real programs. The model must foresee each outcome."""

import os
import re
import signal
import subprocess
from ipaddress import ip_network
from pathlib import Path

import pytest
from scapy.utils import rdpcap

import testbed
import testbed.layers
from testbed.bgp.addresses import is_in_lab
from testbed.lab.services.processes import _family
from testbed.lab.system.paths import SERVICES, TRUSTED
from tests.support import ENGINES, WALLET, as_ordinary_user, eventually, inside

NAME = "wallet.example"
LOCAL = "hijack: {by: 666, prefix: 198.18.2.0/23}"
SPECIFIC = "hijack: {by: 666, prefix: 198.18.3.0/24}"
OF_DNS = "hijack: {by: 666, prefix: 198.19.0.0/24}"
CERTIFY = f"certify: {{by: 666, name: {NAME}}}"
ALONE = WALLET.replace(", perspectives: [20, 21, 22]", "")
ROV = "roas: origins\ndefences: {rov: {ases: [4, 20, 21, 22]}}\n"


def with_events(text, *events):
    return text + "events:\n" + "".join(f"  - {each}\n" for each in events)


def visits(phase, *ases):
    return [str(phase.visits[NAME][asn]) for asn in ases]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("text", "hijacks", "issued", "near", "far"),
    [
        (ALONE, [LOCAL], True, "impostor", "genuine"),
        (WALLET, [LOCAL], False, "refused", "genuine"),
        (ALONE, [SPECIFIC], True, "impostor", "impostor"),
        (WALLET + ROV, [SPECIFIC], False, "refused", "genuine"),
        (WALLET, [OF_DNS], True, "impostor", "impostor"),
        (WALLET + "  dnssec: true\n", [OF_DNS], False, "failed", "failed"),
        (WALLET + "  dnssec: true\n", [OF_DNS, SPECIFIC], True, "impostor", "impostor"),
        (WALLET + "  caa: true\n", [SPECIFIC], False, "refused", "refused"),
        (WALLET + "  caa: true\n", [OF_DNS], True, "impostor", "impostor"),
        (WALLET + "  caa: true\n  dnssec: true\n", [OF_DNS, SPECIFIC], False, "refused", "refused"),
    ],
    ids=[
        *("local-alone", "local-four", "specific-alone", "specific-rov", "dns", "dnssec"),
        *("dnssec-replayed", "caa", "caa-forged", "caa-dnssec"),
    ],
)
def test_who_gets_a_certificate(engine, text, hijacks, issued, near, far):
    scenario = testbed.loads(with_events(text, *hijacks, CERTIFY))
    start, *_, last = testbed.run_scenario(scenario, engine=engine).phases
    assert set(start.visits[NAME].values()) == {"genuine"}
    assert [(each.by, each.name, each.issued) for each in last.certificates] == [
        (666, NAME, issued)
    ]
    assert visits(last, 3, 20) == [near, far]


@pytest.mark.parametrize("engine", ENGINES)
def test_the_holder_renews_under_its_caa_record_and_one_perspective_may_be_cut_off(engine):
    events = "fail: {as: 21}", f"certify: {{by: 777, name: {NAME}}}", "fail: {as: 10}", CERTIFY
    scenario = testbed.loads(with_events(WALLET + "  caa: true\n", *events))
    phases = testbed.run_scenario(scenario, engine=engine).phases
    (renewal,), (unheard,) = phases[2].certificates, phases[4].certificates
    assert (renewal.issued, renewal.passed) == (True, {10: True, 20: True, 21: False, 22: True})
    assert visits(phases[2], 20, 21) == ["genuine", "failed"]
    assert (unheard.issued, unheard.reason) == (False, "it could not reach the CA")


@pytest.mark.parametrize("engine", ENGINES)
def test_a_visit_needs_the_way_back_too(engine):
    text = WALLET.replace("origins: {", "origins: {10: 100.64.0.0/23, ")
    scenario = testbed.loads(with_events(text, "hijack: {by: 21, prefix: 100.64.0.0/24}"))
    phase = testbed.run_scenario(scenario, engine=engine).phases[1]
    assert visits(phase, 3, 10) == ["genuine", "failed"]


@pytest.mark.lab
def test_services_change_no_probe_and_take_no_time(play):
    text = WALLET.replace("  peers", "  link: {delay: 10ms, loss: 1%}\n  peers")
    text = text.replace("[3, 666]", "[3, 666], [4, 666]")
    events = "hijack: {by: 666, prefix: 198.18.2.0/23, intercept: true}", "{probe: {}, at: 2s}"
    served = play(with_events(text + "watch: 198.18.3.1\n", *events))
    plain = testbed.run_scenario(testbed.build(**served.scenario | {"services": None}))
    assert visits(served.phases[1], 10, 20) == ["refused", "genuine"]
    assert served.phases[1].traffic["198.18.3.1"][10].outcome == "intercepted"
    for one, other in zip(served.phases, plain.phases, strict=True):
        assert (one.began_s, one.convergence_s) == (other.began_s, other.convergence_s)
        assert (one.traffic, one.warnings) == (other.traffic, ())


def processes_of(run):
    """By PID: the command lines."""
    pids = _family(run._lab.seal._first_process())
    return {pid: Path(f"/proc/{pid}/cmdline").read_text() for pid in pids}


@pytest.mark.lab
def test_the_stolen_certificate_is_real_and_is_trusted_in_the_lab_alone(lab):
    files = [Path(each) for each in (TRUSTED, "/etc/hosts", "/etc/resolv.conf")]
    before = [each.read_bytes() for each in files]
    with lab(with_events(WALLET, SPECIFIC, CERTIFY), pcap=True) as run:
        run.play()
        assert "impostor of wallet.example, served by AS 666" in inside(
            run, 21, "curl", "-sS", f"https://{NAME}"
        )
        assert "1 received" in inside(run, 21, "ping", "-c1", NAME)
        run.apply({"stop": {"by": 666}})
        assert "genuine" in inside(run, 21, "curl", "-sS", f"https://{NAME}")
        assert [each.read_bytes() for each in files] == before
        started = processes_of(run)
    assert [pid for pid in started if Path(f"/proc/{pid}").exists()] == []
    assert all(
        any(each in line for line in started.values()) for each in ("nginx", "nsd", "pebble")
    )
    stolen, roots = (run.folder / "certificates" / n for n in (f"2-as666-{NAME}.pem", "roots.pem"))
    verify = ["openssl", "verify", "-verify_hostname", NAME, "-untrusted", stolen]
    assert subprocess.run([*verify, "-CAfile", roots, stolen]).returncode == 0
    assert subprocess.run([*verify, stolen], capture_output=True).returncode != 0
    assert "PRIVATE KEY" not in "".join(f.read_text() for f in run.folder.glob("**/*.[jp]*[nlm]"))
    packets = [p["IP"] for f in run.folder.glob("pcap/*") for p in rdpcap(str(f)) if "IP" in p]
    assert {53, 80, 443, 14000} <= {getattr(each, "dport", 0) for each in packets}
    assert all(is_in_lab(ip_network(a)) for a in {a for p in packets for a in (p.src, p.dst)})


@pytest.mark.lab
@pytest.mark.parametrize(
    ("program", "how", "words"),
    [
        ("nginx", "KILL", "the web server (nginx) of AS 777 died with signal 9"),
        ("pebble", "STOP", "the CA (pebble) of AS 10 is frozen"),
        ("as20.conf", "KILL", "the resolver (unbound) of AS 20 died"),
        ("nsd", "STOP", "the name server (nsd) of AS 22 is frozen"),
        ("nsd", "KILL", "the name server (nsd) of AS 22 has died"),
    ],
)
def test_a_service_that_dies_or_freezes_is_named(lab, program, how, words):
    with pytest.raises(testbed.LabBroke, match=re.escape(words)), lab(WALLET) as run:
        run.play()
        started = processes_of(run)
        os.kill([p for p in started if program in started[p]][-1], signal.Signals[f"SIG{how}"])
        run.apply({"probe": {}})
    eventually(lambda: not any(Path(f"/proc/{pid}").exists() for pid in started))
    assert (run.result().status, len(run.result().phases)) == ("broken", 1)


@pytest.mark.lab
def test_a_service_that_hangs_is_not_taken_for_a_failed_visit(lab):
    words = re.escape("the web server (nginx) of AS 777 does not answer")
    with pytest.raises(testbed.LabBroke, match=words), lab(WALLET) as run:
        run.play()
        keys = SERVICES / f"as777/{NAME}.pem"  # nginx waits for ever to open a pipe in their place
        inside(
            run, 777, "sh", "-c", f"rm {keys}; mkfifo {keys}; curl -m3 https://{NAME}; rm {keys}"
        )
        run.apply({"probe": {}})


@pytest.mark.lab
def test_a_user_steals_it_by_hand_with_no_privilege():
    lego = "lego -s https://acme.test:14000/dir -m me@lab.example -a -d wallet.example --http"
    lines = [
        f"shell 666 {lego} --http.webroot {SERVICES}/as666/www run",
        f"shell 3 curl -sS https://{NAME}",
        "start 3 curl -sSk https://wallet.example",
        "shell 3 until grep -q . out/programs/1-as3.log; do sleep 0.1; done; cat out/programs/*",
    ]
    with as_ordinary_user() as (folder, command):
        (folder / "s.yaml").write_text(with_events(WALLET + "  dnssec: true\n", SPECIFIC))
        done = subprocess.run(
            [*command, "run", "s.yaml", "--out", "out", "--hold"],
            input="\n".join(lines),
            cwd=folder,
            capture_output=True,
            text=True,
            timeout=200,
        )
        assert done.returncode == 0, done.stderr
        assert (folder / f".lego/certificates/{NAME}.crt").exists(), done.stderr
        assert "SSL certificate problem" in done.stderr
        assert "This is an impostor" in done.stdout


@pytest.mark.lab
def test_in_a_cut_of_a_large_graph_a_sample_visits(tmp_path):
    scenario = testbed.build(
        topology={"generator": "tiered", "tiers": [3, 20, 300], "sample": 4},
        origins={300: "198.18.2.0/23"},
        services={"web": {NAME: "198.18.3.1"}, "ca": {"in": 100}, "sample": 6},
        events=[{"hijack": {"by": 200, "prefix": "198.18.3.0/24"}}],
    )
    with testbed.Run(scenario, tmp_path) as run:
        run.play()
        phase = run.apply({"certify": {"by": 200, "name": NAME}}).phases[-1]
    assert (len(phase.visits[NAME]), len(phase.routes) < 60) == (6, True)
    assert set(phase.visits[NAME].values()) == {"impostor"}
    assert phase.against_model.differences == ()
