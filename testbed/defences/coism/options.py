"""The settings of `coism`."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from testbed.defences.base.delays import FREE, Delays, SigningDelays
from testbed.defences.monitor.options import MonitorOptions, Period, RegistryOptions, RegistryOrWord


class CoismOptions(MonitorOptions):
    common: ClassVar[tuple[str, ...]] = (*MonitorOptions.common, "scheme", "acknowledgements")
    added: ClassVar[Mapping[str, object]] = {"acknowledgements": "printed", "delays": FREE}

    registry: RegistryOrWord = Field(default_factory=lambda: RegistryOptions(coverage="0%"))
    scheme: Literal["coism", "irv", "flooding"] = "coism"
    acknowledgements: Literal["carried", "printed"] = "carried"
    action: Literal["drop", "report"] = "drop"
    # Above 0.5 no first notice would ever be sent.
    threshold: Annotated[float, Field(ge=0, le=0.5)] = 0.5
    window: Period = 600.0
    max_path: Annotated[int, Field(ge=1, le=100)] = 4
    search: Literal["doubling", "printed"] = "doubling"
    vouch: bool = False
    notifies: bool = True  # a selfish monitor asks and answers, and gives no notice
    delays: SigningDelays = Delays()
