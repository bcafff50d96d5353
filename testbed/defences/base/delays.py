"""What a signature and a verification cost the AS that makes them."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from testbed.inputs.errors import quoted
from testbed.inputs.values import Also, Latency, Section, is_word

FREE = {"sign": "0s", "verify": "0s"}
DTTM_PAPER = {"sign": "25.5ms", "verify": "31ms"}


class Delays(Section):
    """How long an AS's one processor takes for an operation. By default P-256, as measured."""

    sign: Latency = 17e-6
    verify: Latency = 47e-6


def _named_delays(written: Any) -> Any:
    if is_word(written, "paper"):
        return DTTM_PAPER
    if not isinstance(written, dict | Delays):
        raise ValueError(f"expected paper, or {{sign: 1ms, verify: 2ms}}, not {quoted(written)}")
    return written


SigningDelays = Annotated[Delays, BeforeValidator(_named_delays), Also.words("paper")]
