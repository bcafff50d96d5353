"""What the lab needs of a BGP implementation, and the routes and sessions that it reads there."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import jinja2

from testbed.bgp import preferences
from testbed.bgp.addresses import Network
from testbed.bgp.relationships import Role
from testbed.bgp.vrps import Vrp
from testbed.inputs.shipped import shipped
from testbed.lab.plan import Plan
from testbed.lab.routers.packs import Pack
from testbed.lab.system.processes import Supervise


@cache
def templates(folder: str) -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(shipped(folder)),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
        auto_reload=False,
    )


@dataclass(frozen=True)
class Route:
    prefix: Network
    path: tuple[int, ...]  # starts with the AS that holds it
    best: bool
    sender: int | None  # None for its own
    preference: int
    weight: int
    med: int

    @property
    def learned(self) -> bool:
        return self.sender is not None

    @property
    def is_blackhole(self) -> bool:
        return self.preference in (preferences.BLACKHOLE, preferences.ASKED_BLACKHOLE)


@dataclass(frozen=True)
class Session:
    state: str

    @property
    def established(self) -> bool:
        return self.state == "Established"


class Speaker(Protocol):
    """The processes that speak BGP for one pack of ASes."""

    plan: Plan
    pack: Pack

    @property
    def running(self) -> bool: ...

    @property
    def pids(self) -> list[int]: ...

    @property
    def is_configuring(self) -> bool: ...

    async def start(self, supervise: Supervise) -> None: ...

    async def version(self) -> str: ...

    async def check(self) -> None:
        """Raises LabBroke if a process hangs."""

    async def incomplete(self) -> set[int]:
        """The ASes that lack a session on some link."""

    async def routes(self, asn: int) -> list[Route]: ...

    async def sessions(self, asn: int) -> dict[int, Session]: ...

    async def reset(self, asn: int, neighbour: int) -> None: ...

    async def relate(self, asn: int, neighbour: int, role: Role | None) -> None:
        """Gives a neighbour another role, or with None its own again."""

    async def take_roas(self, roas: Collection[Vrp]) -> None:
        """Waits until it filters by these."""

    async def revalidate(self, roas: Collection[Vrp]) -> None: ...
