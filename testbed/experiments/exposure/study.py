"""The whole study of one target, from the attackers' losses to the folder."""

import random
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from heapq import nlargest
from itertools import zip_longest
from pathlib import Path
from statistics import fmean

import numpy as np

from testbed import __version__
from testbed.defences import Finding
from testbed.experiments.exposure.attackers import Loss, losses, tie_ranges, traffic
from testbed.experiments.exposure.certificates import Issuance
from testbed.experiments.exposure.target import Target, possible_providers, remedies, with_provider
from testbed.experiments.run import run_scenario
from testbed.experiments.sweeps.sweep import for_the_lab
from testbed.inputs.errors import BadInput, LabBroke
from testbed.report.words import span
from testbed.results import exposure
from testbed.results.exposure import BEST, Attacker, Exposure, Interval, OfAttack, Remedy, Replay
from testbed.results.intervals import mean_interval
from testbed.results.result import GraphSize, Ties, basis_of
from testbed.scenario import shared
from testbed.scenario.load import restored

SAMPLE, FOR_CHOOSING, FOR_TIES = 1000, 100, 50  # attackers
MOST_NAMED, CARRIERS_OF_ONE = 20, 3
NEWS_S = 10

Say = Callable[[str], None]
ByAttack = Mapping[str, Mapping[int, Loss]]


def _tried(target: Target, attacks: Iterable[str], attackers: Sequence[int]) -> ByAttack:
    found: dict[str, Mapping[int, Loss]] = {}
    for attack in attacks:
        found[attack] = found.get(target.same_as(attack)) or losses(target, attack, attackers)
    return found


def _shares(found: ByAttack, among: Sequence[int], weighted: bool) -> dict[str, list[float | None]]:
    def share(loss: Loss | None) -> float | None:
        return loss and (loss.weighted_share if weighted else loss.share)

    return {attack: [share(its.get(asn)) for asn in among] for attack, its in found.items()}


def _means(by_attack: Mapping[str, Sequence[float | None]], of_all: bool) -> dict[str, Interval]:
    shares = dict(by_attack)
    if len(shares) > 1:
        each = ([s for s in own if s is not None] for own in zip(*shares.values(), strict=True))
        shares[BEST] = [max(own, default=None) for own in each]
    means = {attack: mean_interval(its, of_shares=True) for attack, its in shares.items()}
    return {a: (m[0], None, None) if of_all else m for a, m in means.items() if m[0] is not None}


def _worst(found: Mapping[int, Loss]) -> list[int]:
    return nlargest(MOST_NAMED, found, key=lambda a: (found[a].weighted_share or 0, found[a].share))


class Study:
    def __init__(self, target: Target, attacks: Sequence[str], say: Say) -> None:
        self._target, self._say, scenario = target, say, target.scenario
        self._every = [asn for asn in scenario.graph.ases if asn != target.holder]
        drawn = random.Random(f"{scenario.seed} exposure").sample(self._every, len(self._every))
        # The provider is chosen on other attackers than those on which it is scored, if there are.
        self._sample, self._for_choosing = drawn[:SAMPLE], drawn[-FOR_CHOOSING:]
        self._for_ties = drawn if len(drawn) <= SAMPLE else drawn[:FOR_TIES]
        self._issuance = target.served and Issuance(target.served, target.with_services.scenario)
        self.losses: dict[str, Mapping[int, Loss]] = {}
        for attack in attacks:
            self.losses[attack] = self.losses.get(target.same_as(attack)) or self._of_all(attack)
        self._ties = {
            attack: tie_ranges(
                target, attack, sorted(found.keys() & {*self._for_ties, *_worst(found)})
            )
            for attack, found in self.losses.items()
        }

    def _of_all(self, attack: str) -> dict[int, Loss]:
        began = said = time.monotonic()

        def progress(done: int) -> None:
            nonlocal said
            if done and (now := time.monotonic()) > said + NEWS_S:
                said, left = now, (now - began) * (len(self._every) / done - 1)
                self._say(f"{attack}: {done:,}/{len(self._every):,} done, {span(left)} left")

        self._say(f"{attack}: trying {len(self._every):,} attackers in the model")
        if not (found := losses(self._target, attack, self._every, progress)):
            traffic(self._target, attack, self._every[0])  # which says why
        return found

    def _attacker(self, attack: str, asn: int) -> Attacker:
        fates, loss = traffic(self._target, attack, asn), self.losses[attack][asn]
        carriers = list(fates.carriers().items())[:CARRIERS_OF_ONE]
        return Attacker(
            asn=asn,
            fooled_share=loss.share,
            weighted_fooled_share=loss.weighted_share,
            stealthy=fates.counts.stealthy or 0,
            carriers={carrier: others / loss.fooled for carrier, others in carriers},
            ties=self._ties[attack].get(asn),
        )

    def _of_attack(self, attack: str) -> OfAttack:
        found, scenario = self.losses[attack], self._target.scenario
        weighted = [
            each.weighted_share for each in found.values() if each.weighted_share is not None
        ]
        ties = self._ties[attack]
        spans = [
            (ties[asn].least / ties[asn].ases, found[asn].share, ties[asn].most / ties[asn].ases)
            for asn in self._for_ties
            if asn in ties and ties[asn].ases
        ]
        sample, behind = (
            [asn for asn in self._sample if asn in found],
            np.zeros(len(scenario.graph)),
        )
        for asn in (asn for asn in sample if found[asn].fooled):
            behind += traffic(self._target, attack, asn).behind() / found[asn].ases / len(sample)
        most = np.argsort(-behind, kind="stable")[:MOST_NAMED].tolist()
        shares = [each.share for each in found.values()]
        return OfAttack(
            prefix=str(scenario.shown(self._target.hijack(attack, 0)["prefix"][0])),
            attackers=len(found),
            not_computed=len(self._every) - len(found),
            mean=fmean(shares),
            weighted_mean=fmean(weighted) if weighted else None,
            percentiles=np.percentile(shares, range(101), method="inverted_cdf").tolist(),
            worst=[self._attacker(attack, asn) for asn in _worst(found) if found[asn].fooled],
            tie_attackers=len(spans),
            tie_means=np.mean(spans, axis=0).tolist() if spans else None,
            carriers={scenario.graph.ases[at]: behind[at] for at in most if behind[at]},
            certified=self._certified(found),
            certified_alone=self._certified(found, alone=True),
        )

    def _gets_certificate(self, asn: int, loss: Loss | None, alone: bool = False) -> bool | None:
        return (
            self._issuance.succeeds(asn, loss.reached_from, alone)
            if self._issuance and loss
            else None
        )

    def _certified(self, found: Mapping[int, Loss], alone: bool = False) -> float | None:
        each = (bool(self._gets_certificate(asn, loss, alone)) for asn, loss in found.items())
        return fmean(each) if self._issuance else None

    def _best_provider(self) -> int | None:
        """Against a more specific prefix none helps."""
        attack = next((each for each in self.losses if "sub-prefix" not in each), "hijack")

        def lost(provider: int) -> float:
            with suppress(BadInput):  # it would close a provider cycle, or clash with an exchange
                found = losses(with_provider(self._target, provider), attack, self._for_choosing)
                return fmean([e.weighted_share or e.share for e in found.values()] or [1])
            return 2

        tried = {asn: lost(asn) for asn in possible_providers(self._target)}
        return min((asn for asn in tried if tried[asn] <= 1), key=tried.__getitem__, default=None)

    def _remedy(self, name: str, found: ByAttack, assuming: str = "") -> Remedy:
        of_all = len(self._sample) == len(self._every)
        means, weighted = (
            _means(_shares(found, self._sample, each), of_all) for each in (False, True)
        )
        gets = {
            a: [self._gets_certificate(asn, its.get(asn)) for asn in self._sample]
            for a, its in found.items()
        }
        certified = _means(gets, of_all)
        return Remedy(
            name=name, assuming=assuming, means=means, weighted_means=weighted, certified=certified
        )

    def summary(self, adoption: str, names: Mapping[int, str]) -> Exposure:
        target, scenario = self._target, self._target.scenario
        self._say(f"trying the remedies against {len(self._sample):,} attackers")
        tried = [self._remedy("nothing", self.losses)]
        for name, mended, assuming in remedies(target, adoption, self._best_provider()):
            found = _tried(mended, self.losses, self._sample) if mended else {}
            tried.append(
                self._remedy(name, found, assuming).model_copy(update={"in_place": not mended})
            )
        topology = scenario.topology
        return Exposure(
            testbed=__version__,
            holder=target.holder,
            prefix=str(scenario.shown(target.prefix)),
            graph=GraphSize(ases=len(scenario.graph), links=scenario.graph.link_count),
            graph_name=f"CAIDA's of {topology.caida}"
            if topology.caida
            else Path(topology.file or "").name,
            basis=basis_of(shared.whole(scenario.as_data())),
            defences={name: len(each.ases) for name, each in scenario.defences.items()},
            names=dict(names),
            attacks={attack: self._of_attack(attack) for attack in self.losses},
            sampled=len(self._sample),
            perspectives=target.perspectives,
            is_obtainable=not target.served or target.served.is_obtainable,
            remedies=tried,
        )

    def table(self) -> Finding:
        weighted = bool(self._target.scenario.weights)
        columns = ["attacker", "attack", "fooled_share", "fooled", "ases"]
        columns += [*["weighted_fooled_share"] * weighted, "engine"]
        columns += "decided_by_ties", "least_fooled", "most_fooled"
        columns += ["gets_certificate"] * bool(self._issuance)

        def cells(loss: Loss | None) -> list[float | None]:
            if not loss:
                return [None] * (3 + weighted)
            by_weight = loss.weighted_share and round(loss.weighted_share, 6)
            return [round(loss.share, 6), loss.fooled, loss.ases, *[by_weight] * weighted]

        def span_of(ties: Ties | None) -> tuple[int | None, ...]:
            return (ties.decided, ties.least, ties.most) if ties else (None,) * 3

        rows = [
            (
                *(
                    asn,
                    attack,
                    *cells(found.get(asn)),
                    "model",
                    *span_of(self._ties[attack].get(asn)),
                ),
                *[self._gets_certificate(asn, found.get(asn))] * bool(self._issuance),
            )
            for attack, found in self.losses.items()
            for asn in self._every
        ]
        return Finding("attackers", "Attackers", columns, rows)

    def _to_confirm(self, attack: str) -> list[int]:
        """The worst first. With a CA, in turn one that gets a certificate and one that does not."""
        kinds: dict[bool | None, dict[int, Loss]] = {True: {}, False: {}, None: {}}
        for asn, loss in self.losses[attack].items():
            kinds[self._gets_certificate(asn, loss)] |= {asn: loss} if loss.fooled else {}
        return [asn for each in zip_longest(*map(_worst, kinds.values())) for asn in each if asn]

    def replays(self, count: int, folder: Path) -> list[Replay]:
        """The first attacker of each attack, then the second of each, and so on."""
        ranked = [(n, a, asn) for a in self.losses for n, asn in enumerate(self._to_confirm(a))]
        replays = []
        for _, attack, asn in sorted(ranked, key=lambda each: each[0])[:count]:
            self._say(f"replaying the {attack} by AS {asn} on FRR")
            loss = self.losses[attack][asn]
            replay = Replay(attack=attack, attacker=asn, model_share=loss.share)
            replay.model_issued = self._gets_certificate(asn, loss)
            replays.append(replay)
            scenario = restored(for_the_lab(self._target.attacked(attack, asn)))
            try:
                result = run_scenario(scenario, exposure.replay_folder(folder, replay), force=True)
            except (BadInput, LabBroke) as failure:
                replay.error = str(failure)
                continue
            replay.lab_issued = next((each.issued for each in result.phases[-1].certificates), None)
            tally, (replay.agreed, replay.ases) = result.phases[-1].tally, result.agreed_with_model
            if not (tally and all(phase.against_model for phase in result.phases)):
                replay.error = "a phase did not converge, so it was not compared"
            elif whole := tally.estimate:
                replay.lab_share = whole.fooled_share, whole.low, whole.high
            else:
                replay.lab_share = tally.fooled / tally.ases, None, None
        return replays
