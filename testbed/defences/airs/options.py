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
    """How long a route counts after it was announced."""
    cache: Period = 30.0
    """How long a reputation holds."""
    prior: Annotated[int, Field(ge=0, le=1_000_000)] = 0
    """The true routes with which every AS begins."""
    blame: Literal["forger", "neighbour"] = "forger"
    """A bogus route counts against its `forger`, or against the `neighbour` that passed it on."""
    accuracy: Share | None = None
    """The monitor's accuracy, theta in formula (3); by default the registry's."""
    adoption: Adoption = Field(default_factory=Adoption)
    """The rest of formula (3), and the least adoptability at which a rating counts."""
    recommenders: Count = 8
    """How many of an AS's neighbours are asked about it."""
    screening: Literal["full", "printed", "none"] = "full"
    """Of dishonest ratings: `full`, the paper's `printed`, or `none`."""
    margin: Fraction = 0.2
    """How far from the median a rating must lie to be an outlier."""
    strikes: Count = 3
    """After this many malicious ratings, an AS is no longer asked."""
    threshold: Fraction = 0.5
    """The reputation below which routes are held back."""
    drop_bogus: bool = False
    """Also drops what the monitor finds bogus, whoever sent it."""
    alliances: bool = True
    """Members ask their leader."""
    leaders: Several[Asn] = ()
    """By default an AS leads unless a larger one within `radius` does."""
    radius: Annotated[int, Field(ge=1, le=20)] = 2
    """Of an alliance, in links."""
    slander: Several[Asn] = ()
    """A dishonest AS rates these ASes at `slander_value`, by default 0."""
    slander_value: Fraction = 0.0
    invent_evidence: bool = False
    """It backs its slander with routes that the registry would call bogus."""
    flatter: Several[Asn] = ()
    """It rates these ASes at 1."""
    collude: Several[Asn] = ()
    """It flatters these ASes, confirms their claims, and holds none of their routes back."""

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
