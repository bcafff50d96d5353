"""A sample of a graph on real routers: which links to lay, and what the routers then show."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from testbed.model.cut import ExactCut
from testbed.model.limits import NotComputable, is_rule
from testbed.model.network import Model, Settled
from testbed.model.phases import as_phases, forwarding, scenes
from testbed.model.services import ComputedServices
from testbed.results.intervals import share_interval
from testbed.results.measure import harm
from testbed.results.next_hops import Scene, most_telling
from testbed.results.result import (
    AgainstModel,
    Counts,
    Cut,
    Disagreement,
    Estimate,
    GraphSize,
    Phase,
    Served,
    Tally,
)
from testbed.scenario.expect import Outcome
from testbed.scenario.model import Scenario
from testbed.scenario.part import Part, written_out
from testbed.topology.arrays import as_arrays
from testbed.topology.choice import TIERS, tiers
from testbed.topology.graph import Pair


def forecast(scenario: Scenario) -> list[Settled]:
    return list(Model(scenario).phases())


def _spelled(path: Sequence[int]) -> str:
    return " ".join(map(str, path)) or "no route"


def _differences(lab: Phase, model: Phase) -> Iterator[Disagreement]:
    for asn, computed in model.routes.items():
        for prefix in sorted(computed.keys() | (held := lab.routes[asn])):
            if (paths := (held.get(prefix, ()), computed.get(prefix, ())))[0] != paths[1]:
                yield Disagreement(
                    asn=asn, to=prefix, lab=_spelled(paths[0]), model=_spelled(paths[1])
                )
    for address, fates in model.traffic.items():
        sides = [(phase.traffic[address], set(phase.fooled[address])) for phase in (lab, model)]
        for asn in fates:
            probed, foreseen = (
                f"{its[asn].outcome}{' and fooled' * (asn in fooled)}: {_spelled(its[asn].path)}"
                for its, fooled in sides
            )
            if probed != foreseen:
                yield Disagreement(asn=asn, to=address, lab=probed, model=foreseen)


def _of_services(served: Served) -> dict[tuple[int, str], str]:
    visits = {
        (asn, n): str(its) for n, by_as in served.visits.items() for asn, its in by_as.items()
    }
    asked = ((each.by, f"the CA, for {each.name}") for each in served.certificates)
    return visits | {
        key: c.reason or "issued" for key, c in zip(asked, served.certificates, strict=True)
    }


class SampledGraph:
    """`part` is the scenario that the lab is to run. It grows if links prove to be missing."""

    def __init__(self, whole: Scenario) -> None:
        self._whole, self._cut = whole, ExactCut(whole)
        self._inexact = tuple(name for name in whole.defences if not is_rule(name))
        everything = whole.topology.sample == "all"
        self._inexact_cut = () if everything else self._inexact
        self._every_link, self._added = self._cut.every_link(), set[Pair]()
        # A forecast's links are those of the best ranks, and sites do not choose by rank alone.
        self._lean = whole.topology.sample_links == "likely" and not (everything or whole.sites)
        self._no_model = ""
        try:
            self._forecast = {each.phases[-1]: each for each in forecast(whole)}
        except NotComputable as refusal:
            self._forecast, self._lean, self._no_model = {}, False, refusal.cause
        settled = list(self._forecast.values())
        services = whole.services and ComputedServices(whole)
        self._served = {each.phases[-1]: services.after(each) for each in settled if services}
        self._links = self._cut.likely_links(settled) if self._lean else self._every_link
        self._lay()

    def _lay(self) -> None:
        self.part = Part.of(self._whole, written_out(self._whole, self._cut.laid(self._links)))
        self._held = Model(self._whole) if self._lean else None
        self._missing: set[Pair] = set()
        self._topology = self.part.as_data()["topology"]
        self.scenes: list[Scene] = []

    def lay_missing_links(self) -> bool:
        """Whether there were any. The lab must then be built and run again."""
        if not self._missing:
            return False
        self._links, self._added = self._links | self._missing, self._added | self._missing
        self._lay()
        return True

    def assess(self, phases: Sequence[Phase], first: int) -> list[Phase]:
        """To be called in turn with the phases that were measured together; `first` is a number."""
        phase, numbers = phases[-1], tuple(range(first, first + len(phases)))
        counts = {address: self._counts(phase, address) for address in phase.traffic}
        added: dict[str, Any] = {"counts": counts}
        added["warnings"] = (
            *phase.warnings,
            *self._doubts(),
            *self._check_links_left_out(phase, numbers),
        )
        tally = harm.tally(self._whole, numbers[-1], phase, set(self._cut.sample))
        if isinstance(self._whole.topology.sample, int) and not self._inexact_cut:
            added["estimate"] = {
                to: self._estimate(c, harm.of_ases((*phase.attackers[to], *phase.holders[to])))
                for to, c in counts.items()
                if c.ases
            }
            if tally and tally.ases:
                addresses = harm.counted_addresses(self._whole, numbers[-1])
                left_out = harm.uncounted(self._whole.situations[numbers[-1]], addresses)
                estimate = self._estimate(
                    tally, left_out.difference(*map(harm.of_ases, phase.fooled.values()))
                )
                tally = tally.model_copy(update={"estimate": estimate})
        added["tally"] = tally
        if (settled := self._forecast.get(numbers[-1])) and phase.converged and not self._inexact:
            added["against_model"] = beside = self._against_model(phase, settled)
            if differing := beside.ases - beside.agreed:
                added["warnings"] += (
                    f"the routers differ from the model for {differing:,} of the ASes",
                )
            added["warnings"] += tuple(
                f"in the model, {each}" for each in settled.warnings if each not in phase.warnings
            )
        return [each.model_copy(update=added) for each in phases]

    def _counts(self, phase: Phase, address: str) -> Counts:
        fates = {a: phase.traffic[address][r] for a, r in harm.worst_off(phase, address).items()}
        exposed = fates.keys() & self._cut.sample
        tally = Counter(fates[asn].outcome for asn in exposed)
        fooled = exposed & harm.of_ases(phase.fooled[address])
        delivered = (asn for asn in exposed if fates[asn].outcome is Outcome.DELIVERED)
        return Counts(
            ases=len(exposed),
            fooled=len(fooled),
            outcomes={each: tally[each] for each in Outcome},
            stealthy=len(fooled & harm.of_ases((phase.stealthy or {}).get(address, ()))),
            by_weight=harm.by_weight(self._whole, exposed, fooled, delivered),
        )

    def _estimate(self, sample: Counts | Tally, left_out: Collection[int]) -> Estimate:
        population = len(self._whole.graph) - len(left_out)
        low, high = share_interval(sample.fooled, sample.ases, population)
        share = sample.fooled / sample.ases
        return Estimate(fooled_share=round(share, 6), low=round(low, 6), high=round(high, 6))

    def _doubts(self) -> Iterator[str]:
        if self._inexact_cut:
            yield (
                f"the cut is not exact for {', '.join(self._inexact_cut)}, which had only the "
                "lab's ASes: on the whole graph the routes may differ"
            )
        elif self._inexact:
            yield f"there is no model to compare with, since it lacks {', '.join(self._inexact)}"
        if self._no_model:
            yield f"there is no model to compare with, since {self._no_model}"

    def _check_links_left_out(self, phase: Phase, numbers: tuple[int, ...]) -> Iterator[str]:
        """Keeps those that prove to be missing, and gives warnings."""
        if not self._held:
            return
        held = self._held.step(numbers, partial(self._cut.as_held, phase))
        if not phase.converged:
            yield "the links left out are not checked, since the phase did not converge"
        elif missing := self._cut.missing_links(held, self.part.graph):
            self._missing |= missing
            yield f"{len(missing):,} of the links left out would change a route; the run repeats"

    def _against_model(self, phase: Phase, settled: Settled) -> AgainstModel:
        fates, graph = forwarding(self._whole, settled), as_arrays(self._whole.sessions)
        ases = graph.asns[self._cut.kept].tolist()
        model = next(as_phases(self._whole, settled, fates, ases))
        self.scenes = most_telling([*self.scenes, *scenes(settled, fates)])
        differences, served = tuple(_differences(phase, model)), _of_services(phase)
        differences += tuple(
            Disagreement(asn=asn, to=to, lab=served[asn, to], model=computed)
            for (asn, to), computed in _of_services(
                self._served.get(settled.phases[-1], Served())
            ).items()
            if served[asn, to] != computed
        )
        agreed = len(ases) - len(harm.of_ases(each.asn for each in differences))
        return AgainstModel(
            ases=len(ases), agreed=agreed, differences=differences, counts=model.counts
        )

    def facts(self) -> dict[str, Any]:
        """For the result."""
        graph, laid = as_arrays(self._whole.graph), self.part.graph
        groups = (graph.ases, laid.ases, self._cut.sample)
        sizes = [
            np.bincount(tiers(graph)[graph.mask(each)], minlength=len(TIERS)) for each in groups
        ]
        cut = Cut(
            sample_links="likely" if self._lean else "all",
            topology=self._topology,
            links_left_out=len(self._every_link - self._links),
            links_added=tuple(sorted(self._added)),
            inexact_for=self._inexact_cut,
            tiers=dict(zip(TIERS, np.transpose(sizes).tolist(), strict=True)),
        )
        whole = GraphSize(ases=len(graph), links=graph.link_count)
        return {"sample": self._cut.sample, "cut": cut, "whole_graph": whole}
