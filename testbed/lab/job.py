"""What the outside asks of a sealed lab."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Job:
    scenario: dict[str, Any]
    epoch: float  # time.monotonic() when the run began
    records_fd: int
    out_fd: int  # the output folder, which the seal's mounts might hide by name
    pcap: bool
    logs: bool
    warm: bool = False  # more jobs may follow
    keep_start: bool = False


PLAY = b"play\n"
