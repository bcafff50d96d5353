"""The `Defence` that has every method and sets its own flags, with its `Charter` and kits."""

from collections.abc import Mapping
from typing import Any

from testbed import defences as new
from testbed.defences.base.defence import OptionsT
from testbed.defences.base.parts import PARTS


class Charter(new.Setup):
    def kits(self) -> Mapping[int, object]:
        return {}

    def configs(self) -> Mapping[int, object]:
        return self.kits()


class Defence(*dict.fromkeys(PARTS.values()), new.Defence[OptionsT]):  # type: ignore[misc]
    posts = samples = sends_trains = filters_exports = False

    @classmethod
    def found(cls, founders: new.PublicFacts, options: OptionsT) -> Charter:
        return Charter()

    @classmethod
    def set_up(cls, public: new.PublicFacts, options: OptionsT) -> Charter:
        return cls.found(public, options)

    def ordered(self, now: float, conduct: new.OwnAttacks) -> new.Actions:
        return ()

    def attacking(self, now: float, attacks: new.OwnAttacks) -> new.Actions:
        return self.ordered(now, attacks)


def _with_kit(self: new.OwnAs, *fields: Any, init: Any = new.OwnAs.__init__, **named: Any) -> None:
    if "kit" in named:
        named["config"] = named.pop("kit")
    init(self, *fields, **named)


new.OwnAs.__init__ = _with_kit  # type: ignore[method-assign]
new.OwnAs.kit = property(lambda own: own.config)  # type: ignore[attr-defined]
