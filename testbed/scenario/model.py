"""The scenario as a whole."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    model_validator,
)

from testbed.addresses import Network
from testbed.defences.charter import Charter, Founders, by_holder
from testbed.defences.registry import find
from testbed.errors import did_you_mean, quoted
from testbed.mistakes import Mistake
from testbed.scenario.deployment import Deployment, read_defences
from testbed.scenario.events import Event
from testbed.scenario.expect import Expectation
from testbed.scenario.policy import Preference, Ranking, Withheld
from testbed.scenario.real import Observed, RealPrefixes
from testbed.scenario.roas import Roa as Roa
from testbed.scenario.roas import Roas, payloads
from testbed.scenario.situation import Situation
from testbed.scenario.topology import Topology
from testbed.topology.graph import AsGraph
from testbed.values import (
    ByAs,
    Duration,
    OneOrMore,
    Prefix,
    Section,
    Several,
    Text,
    Watched,
)

START = "start"


def _whole_seconds(low: int, high: int) -> AfterValidator:
    def check(seconds: float) -> float:
        if seconds % 1 or not low <= seconds <= high:
            raise ValueError(f"FRR takes this timer in whole seconds, from {low}s to {high}s")
        return seconds

    return AfterValidator(check)


class Settings(Section):
    """What is left out here is filled in when the scenario is resolved."""

    mrai: Annotated[Duration, _whole_seconds(0, 600)] = 0.0
    keepalive: Annotated[Duration, _whole_seconds(1, 21845)] = 60.0
    hold_time: Annotated[Duration, _whole_seconds(3, 65535)] = 180.0
    timeout: Duration = 60.0
    probes: Annotated[int, Field(ge=1, le=10_000)] = 1
    prefix_per_as: bool = False
    cold_start: bool = False

    @model_validator(mode="after")
    def _timers_agree(self) -> Self:
        both = {"keepalive", "hold_time"} <= self.model_fields_set
        if both and self.keepalive * 3 > self.hold_time:
            raise Mistake(
                "FRR sends three keepalives within the hold time; "
                f"use at most {self.hold_time // 3:g}s",
                "keepalive",
            )
        if "timeout" in self.model_fields_set and self.timeout < self.mrai + 2:
            raise Mistake(
                f"no phase can be seen to settle that soon; use at least {self.mrai + 2:g}s",
                "timeout",
            )
        return self


Defences = Annotated[
    dict[str, Deployment],
    PlainValidator(read_defences, json_schema_input_type=dict[str, dict[str, Any]]),
    PlainSerializer(lambda defences: {name: each.as_data() for name, each in defences.items()}),
]


class Scenario(Section):
    """The lab runs resolved scenarios, as `testbed.scenario.load` returns them."""

    name: Text | None = None
    description: Text | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    topology: Topology
    origins: ByAs[OneOrMore[Prefix]]
    prefer: ByAs[Preference] = Field(default_factory=dict)
    withhold: ByAs[Several[Withheld]] = Field(default_factory=dict)
    real: RealPrefixes = Field(default_factory=dict)
    roas: Roas = ()
    defences: Defences = Field(default_factory=dict)
    events: Annotated[tuple[Event, ...], Field(max_length=1000)] = ()
    watch: Several[Watched] | None = None
    settings: Settings = Field(default_factory=Settings)
    expect: Several[Expectation] = ()
    observed: tuple[Observed, ...] = ()

    @property
    def graph(self) -> AsGraph:
        return self.topology.graph

    @property
    def phase_names(self) -> list[str]:
        return [START, *(event.title for event in self.events)]

    @cached_property
    def situations(self) -> tuple[Situation, ...]:
        """One for each phase."""
        situations = [replace(Situation.at_start(self.origins), roas=payloads(self.roas))]
        for index, event in enumerate(self.events):
            try:
                situations.append(situations[-1].after(event.action))
            except Mistake as mistake:
                raise Mistake(str(mistake), "events", index, event.kind, *mistake.place) from None
        return tuple(situations)

    @cached_property
    def charters(self) -> dict[str, Charter]:
        """One for each defence, from what is so at the start."""
        return self._charters((asn, p) for asn, held in self.origins.items() for p in held)

    @cached_property
    def charters_in_hindsight(self) -> dict[str, Charter]:
        """With every prefix that is ever held. For checks and the result, and for no gate."""
        announces = (event.announce for event in self.events if event.announce)
        if not (later := [(each.by, prefix) for each in announces for prefix in each.prefix]):
            return self.charters
        return self._charters({*Situation.at_start(self.origins).holdings, *later})

    def _charters(self, holdings: Iterable[tuple[int, Network]]) -> dict[str, Charter]:
        held = by_holder(holdings)
        links = (self.topology.link, *self.topology.per_link)
        slowest, loss = max(link.slowest_s for link in links), max(link.loss for link in links)
        kinds = {name: kind for name in self.defences if (kind := find(name))}
        charters: dict[str, Charter] = {}
        for name in sorted(kinds, key=lambda name: not kinds[name].relates):
            deployment, mrai = self.defences[name], self.settings.mrai
            added = frozenset(link.between for each in charters.values() for link in each.links)
            founders = Founders(
                self.graph, deployment.ases, held, slowest, str(self.seed), mrai, loss, added
            )
            try:
                charters[name] = kinds[name].found(founders, deployment.options)
            except Mistake as mistake:
                raise Mistake(str(mistake), "defences", name, *mistake.place) from None
            except Exception as error:
                raise Mistake(f"this defence crashed: {error!r}", "defences", name) from error
        return {name: charters[name] for name in kinds}

    def ranking(self, asn: int) -> Ranking:
        written = self.prefer.get(asn, ())
        return written if isinstance(written, Ranking) else Ranking.model_construct(paths=written)

    def prefixes(self) -> Iterator[Network]:
        """Every prefix that is announced at some point."""
        named = (event.prefixes for event in self.events if not (event.leak or event.lie))
        for prefixes in (*self.origins.values(), *named):
            yield from prefixes

    def phase_of(self, expectation: Expectation) -> int:
        names, wanted = self.phase_names, expectation.phase
        if wanted is None:
            return len(names) - 1
        if names.count(wanted) > 1:
            raise Mistake(f"several phases are named {quoted(wanted)}; use a number", "phase")
        if wanted in names:
            return names.index(wanted)
        if wanted in map(str, range(len(names))):
            return int(wanted)
        hint = did_you_mean(wanted, names) or f"; use a name, or 0 to {len(names) - 1}"
        raise Mistake(f"there is no phase {quoted(wanted)}{hint}", "phase")

    def as_data(self) -> dict[str, Any]:
        """Plain data that loads as this scenario."""
        data = self.model_dump(mode="json", by_alias=True, exclude_defaults=True)
        for written, one in zip(
            data["topology"].get("per_link", ()), self.topology.per_link, strict=True
        ):
            written |= one.model_dump(mode="json", exclude_none=True)  # a zero overrides too
        return data | {"seed": self.seed, "settings": self.settings.model_dump(mode="json")}
