"""The settings of `airs`."""

from collections.abc import Iterable
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from testbed.bgp.values import Asn
from testbed.defences.airs.formulas import direct_evaluation
from testbed.defences.monitor.options import MonitorOptions, named_in
from testbed.inputs.invalid import Place
from testbed.inputs.values import Count, Duration, Fraction, Section, Several, Share

Period = Annotated[Duration, Field(ge=0.5)]


class Adoption(Section):
    """Formula (3), and the least adoptability that an evaluation must have."""

    mu: Share = 0.5
    alpha: Fraction = 0.9
    least: Fraction = 0.5


class AirsOptions(MonitorOptions):
    common: ClassVar[tuple[str, ...]] = (
        *MonitorOptions.common,
        *("prior", "blame", "alliances", "leaders", "radius"),
    )

    window: Period = 600.0
    cache: Period = 30.0
    prior: Annotated[int, Field(ge=0, le=1_000_000)] = 0
    blame: Literal["forger", "neighbour"] = "forger"
    accuracy: Share | None = None  # None: the registry's
    adoption: Adoption = Field(default_factory=Adoption)
    recommenders: Count = 8
    screening: Literal["full", "printed", "none"] = "full"
    margin: Fraction = 0.2
    strikes: Count = 3
    threshold: Fraction = 0.5
    drop_bogus: bool = False
    alliances: bool = True
    leaders: Several[Asn] = ()
    radius: Annotated[int, Field(ge=1, le=20)] = 2
    # What a dishonest AS does.
    slander: Several[Asn] = ()
    slander_value: Fraction = 0.0
    invent_evidence: bool = False
    flatter: Several[Asn] = ()
    collude: Several[Asn] = ()

    @property
    def cheats(self) -> bool:
        return bool(self.slander or self.flatter or self.collude)

    def mentions(self) -> Iterable[tuple[int, Place]]:
        return named_in(self, "delegates", "leaders", "slander", "flatter", "collude")

    def floor(self, bogus: int = 0) -> float:
        """The lowest evaluation that this many bogus routes can account for."""
        return direct_evaluation(self.prior, bogus)

    def reported(self, about: int, honest: float) -> float:
        if about in self.slander:
            return self.slander_value
        return 1.0 if about in self.flatter or about in self.collude else honest
