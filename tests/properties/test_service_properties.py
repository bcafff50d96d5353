"""Under any attack, defence and shape of network, the real services do what the model says."""

import pytest

import testbed
from testbed.experiments.exposure.study import Study
from testbed.experiments.exposure.target import Target
from testbed.scenario.load import restored
from tests.properties.cases import seeds
from tests.properties.operators import OperatorCase
from tests.properties.rules import RuleCase, computable
from tests.properties.sites import SiteCase

NAME = "wallet.example"


def with_services(kind):
    class ServiceCase(kind):
        def __init__(self, seed, tiers):
            super().__init__(seed, tiers)
            while ":" in self.prefix:
                super().__init__(seed := seed + 7_000_000, tiers)
            draw, keys = self.draw, self.keys
            own, *remote = draw.sample(self.graph.ases, draw.choice((1, 3, 4)))
            web, dns = draw.sample(keys["watch"], 2)
            keys["services"] = {
                "web": {NAME: web},
                "dns": (dns := draw.choice((dns, dns, None))),
                "ca": {"in": own, "perspectives": remote},
                "dnssec": bool(dns) and draw.random() < 0.3,
                "caa": draw.random() < 0.25,
            }
            by = next(iter(keys["events"][0].values()))["by"]
            keys["events"].insert(draw.choice((1, 1, 2)), {"certify": {"by": by, "name": NAME}})

    return ServiceCase


@pytest.mark.lab
@seeds(quick=range(3))
def test_the_services_equal_the_model(seed):
    case, model = computable(
        seed, (2, 3, 3), with_services((RuleCase, OperatorCase, SiteCase)[seed % 3])
    )
    link = {"delay": case.draw.choice(("0ms", "5ms"))}
    settings = {"ases_per_process": (8, 1)[seed % 5 == 0], "clock": ("lab", "wall")[seed % 7 == 6]}
    lab = testbed.run_scenario(case.scenario({"link": link}, settings=settings))
    for measured, computed in zip(lab.phases, model.phases, strict=True):
        assert (measured.visits, measured.certificates) == (computed.visits, computed.certificates)
        assert (measured.servers, measured.fooled) == (computed.servers, computed.fooled)


@seeds(quick=range(4))
def test_an_exposure_gives_each_attacker_the_certificate_of_a_run_of_its_own(seed):
    case, _ = computable(seed, (2, 4, 9), with_services(RuleCase))
    target = Target.of(case.scenario(), case.holder, None)
    table = Study(target, ["hijack", "sub-prefix", "forged-origin"], lambda _: None).table()
    assert table.columns[-1] == "gets_certificate"
    for by, attack, *_, gets in (row for row in table.rows if row[-1] is not None):
        result = testbed.run_scenario(restored(target.attacked(attack, by)), engine="model")
        assert (by, attack, gets) == (by, attack, result.phases[-1].certificates[0].issued)
