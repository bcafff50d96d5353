"""The settings of `sbgp`, and those that `ttm` and `dttm` add to them."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, WrapValidator

from testbed.bgp.values import Asn, ByAs
from testbed.defences import Options
from testbed.defences.base.delays import Delays, SigningDelays
from testbed.inputs.errors import quoted
from testbed.inputs.invalid import Place
from testbed.inputs.values import Also, Count, Duration, Several


def _list_or_mapping(written: Any, read: Any) -> Any:
    """Hubs alone are hubs whose members are left to be derived."""
    if isinstance(written, list | tuple):
        written = {hub if isinstance(hub, int | str) else str(hub): [] for hub in written}
    elif not isinstance(written, dict):
        raise ValueError(
            f"expected hubs, like [1, 2], or hubs with members, like {{1: [3, 4]}}, "
            f"not {quoted(written)}"
        )
    return read({hub: [] if members is None else members for hub, members in written.items()})


Hubs = Annotated[
    ByAs[Several[Asn]], WrapValidator(_list_or_mapping), Also({"type": ["array", "object"]})
]


def _mentions(key: str, hubs: dict[int, tuple[int, ...]]) -> Iterable[tuple[int, Place]]:
    for hub, members in hubs.items():
        yield hub, (key, hub)
        yield from ((asn, (key, hub, index)) for index, asn in enumerate(members))


class SbgpOptions(Options):
    common: ClassVar[tuple[str, ...]] = ("revoke",)

    unsigned: Literal["accept", "demote", "refuse"] = "accept"
    """`accept`, `demote` or `refuse` a route that is unsigned because an AS on its path does not
    sign."""
    revoke: bool = True
    """Takes back the signatures of withdrawn routes."""
    delays: SigningDelays = Delays()
    """The time that a signature and a verification cost. The default is P-256's, and `paper` is
    DSA's."""
    patience: Annotated[Duration, Field(gt=0)] | None = None
    """How long an answer is awaited; by default 1 s plus 12 link delays."""


class TtmOptions(SbgpOptions):
    common: ClassVar[tuple[str, ...]] = (
        *SbgpOptions.common,
        *("algorithm", "alliances", "leaders", "structure"),
    )
    added: ClassVar[Mapping[str, object]] = {"structure": "clusters"}

    algorithm: Literal["sound", "printed"] = "sound"
    """`sound`, or section 6.2 as `printed`, which also revokes nothing."""
    alliances: Count | None = None
    """How many; by default 0.3% of the ASes, and at least 2."""
    leaders: Hubs = Field(default_factory=dict)
    """Like `[1, 2]`, or with members like `{1: [3, 4]}`. By default the ASes with most links
    lead."""
    structure: Literal["cheaper", "balanced", "clusters"] = "cheaper"
    """Sub-groups follow the graph's `clusters`, or are `balanced` in size. `cheaper` takes the one
    with fewer certificates."""

    def mentions(self) -> Iterable[tuple[int, Place]]:
        return _mentions("leaders", self.leaders)


class DttmOptions(TtmOptions):
    common: ClassVar[tuple[str, ...]] = (*TtmOptions.common, "k", "hubs")

    k: Count = 3
    """The sub-groups in an alliance; at most half its size."""
    hubs: Hubs = Field(default_factory=dict)
    """The hubs beside the leaders, written like `leaders`. An alliance with any ignores `k`."""

    def mentions(self) -> Iterable[tuple[int, Place]]:
        return (*super().mentions(), *_mentions("hubs", self.hubs))
