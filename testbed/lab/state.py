"""All the routes of a lab, by which it is known to be back where it was."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

from testbed.lab import processes
from testbed.lab.build import Lab
from testbed.lab.frr import Route
from testbed.lab.router import Router


@dataclass(frozen=True)
class State:
    routes: Mapping[int, list[Route]]  # all that each bgpd has accepted, best or not
    forwarding: Mapping[int, Mapping[str, int]]  # each kernel's next hops

    @classmethod
    def empty(cls, ases: Iterable[int]) -> Self:
        return cls({asn: [] for asn in ases}, {asn: {} for asn in ases})

    def difference(self, wanted: "State") -> str | None:
        """The first router that differs."""
        for asn, routes in self.routes.items():
            if {*routes} != {*wanted.routes[asn]}:
                return f"bgpd of AS {asn}"
            if self.forwarding[asn] != wanted.forwarding[asn]:
                return f"the kernel of AS {asn}"
        return None


async def read_state(lab: Lab) -> State:
    tables = await processes.in_parallel(Router.routes, lab.routers.values())
    await lab.observer.decode()
    return State(dict(zip(lab.routers, tables, strict=True)), lab.observer.forwarding())
