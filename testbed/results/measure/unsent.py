"""Attacks of which no UPDATE has left the attacker, so that they have tested nobody's defence."""

from collections.abc import Callable

from testbed.bgp.addresses import Network
from testbed.results.measure.provenance import Provenance
from testbed.results.result import Unsent
from testbed.scenario.model import Scenario


def never_left(unsent: Unsent, scenario: Scenario) -> str:
    own = [name for name, each in scenario.defences.items() if unsent.by in each.ases]
    what = f" for {', '.join(unsent.prefixes[:4])}" if unsent.prefixes else ""
    what += f" and {len(unsent.prefixes) - 4} more" if unsent.prefixes[4:] else ""
    runs = f", which itself runs {', '.join(own)}" if own else ""
    return f"the {unsent.attack}{what} never left AS {unsent.by}{runs}"


class UnsentAttacks:
    def __init__(self) -> None:
        self._left: set[tuple[int, Network | None]] = set()

    def after(
        self, now: Provenance, leaves: Callable[[int, Network | None], bool]
    ) -> tuple[Unsent, ...]:
        """To be called for each phase in turn. `leaves`: whether it sends that prefix, or any."""
        found: dict[tuple[int, str], dict[str, None]] = {}
        for attack, prefix in now.standing():
            event = now.scenario.events[attack - 1]
            how = event.hijack or event.lie or event.leak
            if not how or (attack, prefix) in self._left:
                continue
            if leaves(attack, prefix):
                self._left.add((attack, prefix))
            else:
                prefixes = found.setdefault((how.by, event.kind), {})
                prefixes |= {str(prefix): None} if prefix else {}
        return tuple(
            Unsent(by=by, attack=kind, prefixes=tuple(p)) for (by, kind), p in found.items()
        )
