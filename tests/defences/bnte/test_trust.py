import random

import pytest

from testbed.defences import Accuse, ReturnedPacket
from testbed.defences.bnte.contract import Contract
from testbed.defences.bnte.meter import Meter
from testbed.defences.bnte.options import BnteOptions
from testbed.defences.bnte.terms import Service, Terms
from testbed.defences.bnte.trust import printed_trust, trust
from testbed.experiments.papers.bnte import AGREED, TABLE_1, THETA, WORST

TERMS = Terms(9.5e6, 0.026, 0.0035, 0.026, 363)
GOOD, BAD = Service(9.5e6, 0, 0, 0), Service(9.5e6, 0.5, 0, 0)


def test_the_printed_algorithm_gives_the_papers_table():
    scores = printed_trust(AGREED, TABLE_1, WORST, THETA)
    assert [round(score, 4) for score in scores] == [1, 1, 0.8231, 0.8729, 0.4998, 0.3126, 0.2557]


def test_alone_it_cannot_tell_a_trifle_from_a_disaster_and_the_default_can():
    trifle, disaster = AGREED._replace(bandwidth=49.9), AGREED._replace(loss=1)
    for sample in (trifle, disaster):
        assert printed_trust(AGREED, [sample], WORST, THETA) == [pytest.approx(0.8077, abs=1e-4)]
    assert trust(AGREED, trifle, WORST, THETA) > 0.99
    assert trust(AGREED, disaster, WORST, THETA) < BnteOptions().threshold


def test_beating_the_agreement_neither_costs_nor_excuses():
    assert trust(AGREED, Service(500, 0, 0, 0), WORST, THETA) == 1
    missed = trust(AGREED, AGREED._replace(delay=400), WORST, THETA)
    assert trust(AGREED, Service(500, 0, 0, 400), WORST, THETA) == missed


def verdicts(samples):
    contract = Contract(2, TERMS, BnteOptions())
    found = []
    for number, sample in enumerate(samples):
        for action in contract.observe(number, sample):
            if getattr(action, "subject", "sampled") != "sampled":
                found.append((number, action.subject))
        if contract.standing == "dismissed":
            break
    return found


def test_warn_watch_and_decide():
    assert verdicts([GOOD, GOOD, BAD] * 9) == []
    assert verdicts([BAD] * 4 + [GOOD] * 20) == [(1, "warned"), (8, "cleared")]
    assert verdicts([BAD] * 20) == [(1, "warned"), (8, "dismissed")]


class Stage:
    """A queue that loses, paces, delays and jitters."""

    def __init__(self, delay=0, jitter=0, loss=0, rate=1e9):
        self.delay, self.jitter, self.loss, self.rate = delay, jitter, loss, rate

    def cross(self, packets, chance):
        free = 0
        for at, position, packet in sorted(packets):
            free = max(free, at) + packet.size * 8 / self.rate
            if chance.random() >= self.loss:
                lag = max(0, self.delay + chance.uniform(-self.jitter, self.jitter))
                yield free + lag, position, packet


def accusations(link, neighbour, trains, seed):
    chance, meter = random.Random(seed), Meter(2)
    contract = Contract(2, TERMS, BnteOptions())
    for number in range(trains):
        sent = [(n * 3e-5, n, packet) for n, packet in enumerate(meter.train(number).packets)]
        patience = meter.patience_s
        there = list(link.cross(sent, chance))
        turned = [each for each in there if not each[2].forwarded]
        turned += neighbour.cross([each for each in there if each[2].forwarded], chance)
        back = [
            ReturnedPacket(2, number, position, packet.forwarded, sent[position][0], at)
            for at, position, packet in sorted(link.cross(turned, chance))
        ]
        for packet in back:
            if packet.arrived <= patience:
                meter.take(packet)
        sample = meter.read(contract.agreed)
        for packet in back:
            if packet.arrived > patience:
                meter.take(packet)
        for action in contract.observe(number, sample) if sample else ():
            if isinstance(action, Accuse):
                yield action.evidence["verdict"], action.evidence["attribute"]
        if contract.standing == "dismissed":
            return


@pytest.mark.parametrize(
    "link",
    [
        {},
        {"delay": 0.6},
        {"delay": 2},
        {"delay": 0.05, "jitter": 0.04},
        {"loss": 0.02},
        {"loss": 0.3},
        {"loss": 1},
        {"rate": 1e5},
        {"rate": 2e6},
        {"delay": 0.03, "jitter": 0.01, "loss": 0.1, "rate": 1e6},
    ],
    ids=str,
)
def test_an_honest_neighbour_is_not_blamed_for_the_link_in_300_trains(link):
    assert [list(accusations(Stage(**link), Stage(), 300, seed)) for seed in range(10)] == [[]] * 10


@pytest.mark.parametrize(
    "link", [{}, {"delay": 0.6}, {"delay": 0.01, "jitter": 0.001, "loss": 0.01}], ids=str
)
@pytest.mark.parametrize(
    ("attribute", "neighbour"),
    [
        ("loss", {"loss": 0.5}),
        ("loss", {"loss": 1}),
        ("delay", {"delay": 0.1}),
        ("jitter", {"jitter": 0.05}),
        ("bandwidth", {"rate": 1e6}),
    ],
    ids=str,
)
def test_a_neighbour_that_degrades_is_dismissed_within_12_trains(link, attribute, neighbour):
    for seed in range(10):
        found = list(accusations(Stage(**link), Stage(**neighbour), 12, seed))
        assert [verdict for verdict, _ in found] == ["warned", "dismissed"]
        assert attribute in {name for _, name in found}


def test_jitter_within_the_agreement_is_not_blamed():
    neighbour = Stage(delay=0.02, jitter=TERMS.jitter)
    assert list(accusations(Stage(), neighbour, 300, seed=1)) == []


@pytest.mark.parametrize(
    ("link", "neighbour", "attribute"),
    [
        ({"rate": 10e6}, {"rate": 6e6}, "bandwidth"),
        ({"delay": 0.01, "jitter": 0.002}, {"rate": 2e6}, "bandwidth"),
        ({}, {"delay": 1}, "delay"),
    ],
)
def test_the_verdict_names_the_cause(link, neighbour, attribute):
    for seed in range(10):
        *_, last = accusations(Stage(**link), Stage(**neighbour), 14, seed)
        assert last == ("dismissed", attribute)
