"""Links do what their settings say, as seen by traffic that the lab knows nothing of."""

import json
import subprocess
import sys
from pathlib import Path
from statistics import median, quantiles

import pytest

from tests.support import inside, outcomes

pytestmark = [pytest.mark.lab, pytest.mark.alone]

TRAFFIC = [sys.executable, str(Path(__file__).with_name("traffic.py"))]
HEADERS = 14 + 20 + 8


def stream(run, source, target, address, count, gap, size=100):
    receive = run.command(target, [*TRAFFIC, "receive", str(address)])
    with subprocess.Popen(receive, stdout=subprocess.PIPE) as receiver:
        assert receiver.stdout.readline() == b"ready\n"
        inside(run, source, *TRAFFIC, "send", address, count, gap, size)
        return json.load(receiver.stdout)


def across(run, source, target, *shape):
    return stream(run, source, target, run.plan.routers[target].ports[source].address[4], *shape)


def delays(seen):
    return [arrived - sent for sent, arrived, _ in seen]


def bits_per_second(seen):
    seen = seen[len(seen) // 10 :]  # past the first burst
    return sum(size + HEADERS for _, _, size in seen[1:]) * 8 / (seen[-1][1] - seen[0][1])


@pytest.fixture(scope="module")
def star(lab):
    with lab("""
        topology:
          provider_customer: [[1, 2], [1, 3], [1, 4], [1, 5], [1, 6], [1, 7]]
          per_link:
            - {between: [1, 2], delay: 2ms}
            - {between: [1, 3], delay: 40ms}
            - {between: [1, 4], loss: 20%}
            - {between: [1, 5], bandwidth: 2Mbit}
            - {between: [1, 6], delay: 30ms, jitter: 20ms}
            - {between: [1, 7], delay: 10ms, bandwidth: 20Mbit}
        origins: {}
    """) as run:
        yield run


@pytest.mark.parametrize(("source", "target", "delay"), [(1, 2, 0.002), (1, 3, 0.04), (3, 1, 0.04)])
def test_delay(star, source, target, delay):
    seen = across(star, source, target, 200, 0.002)
    assert len(seen) == 200
    assert median(delays(seen)) == pytest.approx(delay, rel=0.1, abs=0.001)


def test_jitter_is_uniform_about_the_delay(star):
    low, middle, high = quantiles(delays(across(star, 1, 6, 3000, 0.0004)))
    assert (low, middle, high) == pytest.approx((0.02, 0.03, 0.04), rel=0.1)


def test_loss(star):
    # With this many packets the tolerance is five standard deviations.
    assert 1 - len(across(star, 1, 4, 10_000, 0.0002)) / 10_000 == pytest.approx(0.2, rel=0.1)


@pytest.mark.parametrize(("target", "rate"), [(5, 2e6), (7, 20e6)])
def test_bandwidth(star, target, rate):
    gap = 1400 * 8 / rate / 2
    seen = across(star, 1, target, round(1.5 / gap), gap, 1400)
    assert bits_per_second(seen) == pytest.approx(rate, rel=0.1)


def test_tcp_crosses_a_slow_link_whole(star):
    """Checksum or segmentation offload would break this where frames pass through user space."""
    address = star.plan.routers[3].ports[1].address[4]
    serve = (
        "import socket; s = socket.create_server(('', 9000)); s.settimeout(30); print(flush=True);"
        "print(len(s.accept()[0].makefile('rb').read()))"
    )
    send = f"import socket; socket.create_connection(('{address}', 9000)).sendall(bytes(500_000))"
    with subprocess.Popen(
        star.command(3, [sys.executable, "-c", serve]), stdout=subprocess.PIPE
    ) as server:
        server.stdout.readline()
        inside(star, 1, sys.executable, "-c", send)
        assert server.communicate(timeout=60)[0] == b"500000\n"


CHAIN = """
    topology: {provider_customer: [[2, 1], [2, 777]]}
    origins: {777: [198.18.0.0/16, "2001:db8::/48"]}
    events:
"""


def test_degrade_touches_only_what_the_as_forwards(play):
    _, lossy, dead, slow, mended = play(f"""{CHAIN}
      - degrade: {{by: 2, loss: 50%}}
      - degrade: {{by: 2, loss: 100%}}
        hold: 4s
      - degrade: {{by: 2, delay: 50ms}}
      - restore: {{as: 2}}
    settings: {{probes: 100, hold_time: 3s}}
    """).phases
    for address in ("198.18.0.1", "2001:db8::1"):
        assert outcomes(lossy, address)[1] == "delivered"
        assert 25 < lossy.traffic[address][1].received < 75
        assert outcomes(dead, address) == {1: "dropped", 2: "delivered", 777: "delivered"}
        assert dead.traffic[address][2].received == 100
        assert slow.traffic[address][1].delay_s == pytest.approx(0.05, rel=0.1)
        assert slow.traffic[address][1].path == (1, 2, 777)
        assert slow.traffic[address][2].delay_s < 0.005
        assert mended.traffic[address][1].received == 100
        assert mended.traffic[address][1].delay_s < 0.005
    assert (dead.converged, dead.updates, dead.routes) == (True, 0, mended.routes)


def test_degrade_throttles(lab):
    with lab(CHAIN + "      - degrade: {by: 2, bandwidth: 2Mbit}") as run:
        run.play()
        seen = stream(run, 1, 777, "198.18.0.1", 500, 0.003, 1400)
    assert bits_per_second(seen) == pytest.approx(2e6, rel=0.1)
