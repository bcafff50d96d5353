"""An AS's private settings. None of them is ever sent."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from testbed.defences import Options
from testbed.defences.bnte.terms import Terms
from testbed.inputs.invalid import Invalid
from testbed.inputs.values import Bandwidth, Duration, Fraction, Latency, Section, Share

T = TypeVar("T")


def _two(written: Any) -> Any:
    if not isinstance(written, list | tuple) or len(written) != 2:
        raise ValueError("a range is its lowest and highest value, like [5ms, 20ms]")
    return written


def _ascending(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError("the lowest value comes first; swap the two")
    return ends


Range = Annotated[tuple[T, T], BeforeValidator(_two), AfterValidator(_ascending)]
Amount = Annotated[float, Field(ge=0, le=1e12)]


class Accept(Section):
    bandwidth: Range[Bandwidth] = (8e6, 20e6)
    loss: Range[Share] = (0.0, 0.03)
    jitter: Range[Latency] = (0.0, 0.004)
    delay: Range[Latency] = (0.0, 0.03)
    price: Range[Amount] = (100.0, 400.0)

    def richest(self) -> Terms:
        """The most service for the least money."""
        return Terms(self.bandwidth[1], self.loss[0], self.jitter[0], self.delay[0], self.price[0])

    def poorest(self) -> Terms:
        return Terms(self.bandwidth[0], self.loss[1], self.jitter[1], self.delay[1], self.price[1])


class Provide(Accept):
    bandwidth: Range[Bandwidth] = (5e6, 15e6)
    loss: Range[Share] = (0.01, 0.05)
    jitter: Range[Latency] = (0.001, 0.005)
    delay: Range[Latency] = (0.01, 0.05)
    price: Range[Amount] = (200.0, 500.0)


class Weights(Section):
    bandwidth: Amount = 1.0
    loss: Amount = 1.0
    jitter: Amount = 1.0
    delay: Amount = 1.0
    price: Amount = 1.0

    @model_validator(mode="after")
    def _some_weight(self) -> Self:
        if not any(dict(self).values()):
            raise ValueError("all weights are 0; give at least one attribute some")
        return self

    def shares(self) -> Terms:
        total = sum(dict(self).values())
        return Terms(**{name: weight / total for name, weight in self})


class ExpectedPayoff(Section):
    requesting: Fraction = 0.45
    providing: Fraction = 0.45


class Worst(Section):
    """The paper's R, J and D: the values that count as no service at all."""

    loss: Share = 0.4
    jitter: Latency = 0.012
    delay: Latency = 0.1


class BnteOptions(Options):
    added: ClassVar[Mapping[str, object]] = {"flows": False}

    accept: Accept = Field(default_factory=Accept)
    """The ranges that the AS accepts when it buys. The price is for a minute."""
    provide: Provide = Field(default_factory=Provide)
    """Those that it offers when it sells."""
    weights: Weights = Field(default_factory=Weights)
    """Of the five attributes in a payoff."""
    k: Fraction = 0.5
    """Quote t concedes `k + (1-k)(t/T)^delta` of the range."""
    delta: Annotated[float, Field(gt=0, le=100)] = 0.7
    """See `k`."""
    rounds: Annotated[int, Field(ge=1, le=50)] = 3
    """T in that formula."""
    expected_payoff: ExpectedPayoff = Field(default_factory=ExpectedPayoff)
    """The least that each side accepts."""
    payoffs: Literal["sound", "printed"] = "sound"
    """`sound`, or the paper's `printed`."""
    outsiders: Literal["accept", "refuse"] = "accept"
    """`accept` or `refuse` a neighbour that does not take part."""

    interval: Duration = 1.0
    """Between measurements."""
    flows: bool = True
    """Also measures with packets that a provider cannot recognise."""
    window: Annotated[int, Field(ge=3, le=1000)] = 7
    """The intervals from a warning to the verdict."""
    threshold: Fraction = 0.55
    """The trust below which a sample is abnormal."""
    theta: Annotated[float, Field(gt=0, le=1)] = 0.3
    """A sample's trust is `theta / (shortfall + theta)`."""
    worst: Worst = Field(default_factory=Worst)
    """The paper's R, J and D, at which the shortfall is 1."""
    scoring: Literal["sound", "printed"] = "sound"
    """`sound`, or the paper's `printed`."""

    @model_validator(mode="after")
    def _bounded_traffic(self) -> Self:
        if self.interval < 0.1:
            raise Invalid(
                "that would flood the link with test packets; use 100ms or more", "interval"
            )
        return self
