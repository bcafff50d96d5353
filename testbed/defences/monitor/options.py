"""The settings that AIRS and CoISM have in common."""

from collections.abc import Iterable
from typing import Annotated, ClassVar, Literal

from pydantic import BeforeValidator, Field

from testbed.bgp.values import AsesOrAll
from testbed.defences import Options
from testbed.inputs.invalid import Place
from testbed.inputs.values import Also, Duration, Section, Share, is_word

Period = Annotated[Duration, Field(gt=0)]


class RegistryOptions(Section):
    coverage: Share = 1.0  # of the prefixes
    accuracy: Share = 1.0  # of its entries


def _named(written: object) -> object:
    if is_word(written, "none"):
        return {"coverage": "0%"}
    return {} if is_word(written, "complete") else written


RegistryOrWord = Annotated[RegistryOptions, BeforeValidator(_named), Also.words("none", "complete")]


class MonitorOptions(Options):
    common: ClassVar[tuple[str, ...]] = ("registry", "delegates")

    registry: RegistryOrWord = Field(default_factory=RegistryOptions)
    """Of who holds each prefix: `complete`, `none`, or the share of prefixes listed and of entries
    that are right. The default is `complete` under `airs`, and `none` under `coism`."""
    delegates: AsesOrAll = None
    """The ASes without a monitor for which their providers answer: a list, `none`, or by default
    `all`."""
    patience: Period | None = None
    """How long an answer is awaited; by default 1 s plus 24 link delays, and 3 s more under
    loss."""
    agent: Literal["sound", "silent", "slow", "garbage"] = "sound"
    """A faulty monitor is `silent`, `slow`, or sends `garbage`."""

    def mentions(self) -> Iterable[tuple[int, Place]]:
        return named_in(self, "delegates")


def named_in(options: Options, *keys: str) -> list[tuple[int, Place]]:
    return [(asn, (key, at)) for key in keys for at, asn in enumerate(getattr(options, key) or ())]


def transit_s(slowest_link_s: float) -> float:
    """For a first message: TCP's handshake and the message itself, over six links."""
    return 18 * slowest_link_s


def patience_s(slowest_link_s: float, loss: float, queueing_s: float = 0) -> float:
    """For its answer, with time for a loss, and for all other agents to ask the same one first.

    Those that give up too soon ask everybody else, which makes the wait longer still.
    """
    return 1 + 4 / 3 * transit_s(slowest_link_s) + (3 if loss else 0) + queueing_s
