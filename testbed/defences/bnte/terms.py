"""The five attributes of Definition 1."""

from typing import NamedTuple


class Terms(NamedTuple):
    """A quote, an agreement, or one end of an AS's ranges."""

    bandwidth: float  # bit/s; the one attribute of which the requester wants more
    loss: float  # from 0 to 1
    jitter: float  # seconds
    delay: float  # seconds
    price: float  # per minute


class Service(NamedTuple):
    """The four that can be measured."""

    bandwidth: float
    loss: float
    jitter: float
    delay: float


def spoken(attribute: str, value: float) -> str:
    if attribute == "bandwidth":
        return f"{value / 1e6:.3g} Mbit/s"
    if attribute == "loss":
        return f"{value * 100:.3g}%"
    return f"{value:.4g}" if attribute == "price" else f"{value * 1000:.3g} ms"
