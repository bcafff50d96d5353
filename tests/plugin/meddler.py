"""A defence for tests. It does to routes whatever its options say, by prefix."""

from pydantic import Field

from testbed.bgp.values import ByPrefix
from testbed.defences import (
    Defence,
    Demote,
    JudgesRoutes,
    Note,
    Options,
    Reconsider,
    Reject,
    Rewrite,
    Wake,
)


class MeddlerOptions(Options):
    imports: ByPrefix[str] = Field(default_factory=dict)
    exports: ByPrefix[str] = Field(default_factory=dict)
    only: int | None = None  # the neighbour to meddle with
    toggle_s: float | None = None  # how long after its first route it changes its mind


class Meddler(JudgesRoutes, Defence):
    options_type = MeddlerOptions
    active = True
    waiting = False
    busy = False  # its change of mind belongs to a later phase

    def importing(self, now, neighbour, route):
        if self.options.toggle_s and not self.waiting:
            self.waiting = True
            yield Wake(now + self.options.toggle_s)
        if mark := route.attribute(255):
            yield Note("marked", {"prefix": str(route.prefix), "size": len(mark)})
        yield from self.meddle(self.options.imports, neighbour, route)

    def exporting(self, now, neighbour, route):
        yield from self.meddle(self.options.exports, neighbour, route)

    def woken(self, now, token):
        self.active = not self.active
        return [Reconsider(), Reconsider(exports=True)]

    def meddle(self, plan, neighbour, route):
        _, later, what = plan.get(route.prefix, "").rpartition("later ")
        if self.options.only not in (None, neighbour) or self.active == bool(later):
            return
        if what == "reject":
            yield Reject("told to")
        elif what == "demote":
            yield Demote("told to")
        elif what == "raise":
            raise RuntimeError("a bug")
        elif what.startswith("spoil"):
            _, code, how = what.split()
            value = route.attribute(int(code)) or b""
            spoiled = {
                "flip": value[:-1] + bytes([value[-1] ^ 1]),
                "cut": value[:-9],
                "empty": b"",
                "noise": bytes(range(256)) * 4,
            }
            yield Rewrite(route.having(int(code), spoiled[how]))
        elif what.isdigit():
            yield Rewrite(route.having(255, bytes(int(what))))
