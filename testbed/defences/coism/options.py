"""The settings of `coism`."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from testbed.defences.base.delays import FREE, Delays, SigningDelays
from testbed.defences.monitor.options import MonitorOptions, Period, RegistryOptions, RegistryOrWord


class CoismOptions(MonitorOptions):
    common: ClassVar[tuple[str, ...]] = (*MonitorOptions.common, "scheme", "acknowledgements")
    added: ClassVar[Mapping[str, object]] = {
        "acknowledgements": "printed",
        "delays": FREE,
        "notifies": True,
    }

    registry: RegistryOrWord = Field(default_factory=lambda: RegistryOptions(coverage="0%"))
    scheme: Literal["coism", "irv", "flooding"] = "coism"
    """`irv` asks only the ASes on the path, and sends no notices. `flooding` sends each notice to
    all."""
    acknowledgements: Literal["carried", "printed"] = "carried"
    """They are `carried` by other messages, or each is a message as `printed`."""
    action: Literal["drop", "report"] = "drop"
    """`drop` a bogus route, or only `report` it."""
    # Above 0.5 no first notice would ever be sent.
    threshold: Annotated[float, Field(ge=0, le=0.5)] = 0.5
    """The least chance of being useful at which a notice is sent."""
    window: Period = 600.0
    """How long acknowledgements count."""
    max_path: Annotated[int, Field(ge=1, le=100)] = 4
    """The most monitors in a chain of referrals or reflections."""
    search: Literal["doubling", "printed"] = "doubling"
    """`doubling` asks 1, 2, 4 and so on at a time; `printed` asks one."""
    vouch: bool = False
    """An attacker answers that its forgeries are true."""
    notifies: bool = True
    """A selfish monitor asks and answers, but gives no notice."""
    delays: SigningDelays = Delays()
    """The time that a signature and a verification cost. The default is P-256's, and `paper` is
    DSA's."""
