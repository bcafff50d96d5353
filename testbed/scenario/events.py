"""The things that can happen in a scenario."""

from collections.abc import Callable
from itertools import dropwhile, islice
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, WrapValidator, model_validator

from testbed.bgp.addresses import Network, covers
from testbed.bgp.asn import parse_asn
from testbed.bgp.communities import Community
from testbed.bgp.relationships import Role
from testbed.bgp.sites import is_site
from testbed.bgp.values import SHORTEST_VALID, Asn, AsOrSite, AsPath, ByAs, LinkEnds, Prefix
from testbed.defences.base.publishers import Providers
from testbed.defences.base.rule import Strippable, Tampering
from testbed.inputs.errors import did_you_mean, quoted
from testbed.inputs.invalid import Invalid
from testbed.inputs.values import (
    Also,
    Duration,
    Impairment,
    OneOrMore,
    Section,
    Several,
    Share,
    Text,
    is_word,
)
from testbed.scenario.roas import Roas
from testbed.scenario.services import HostName

MOST_COVER = 0.5
MOST_COMMUNITIES, MOST_PREPENDED = 50, 20
MOST_FLAPS, MOST_FLOODED = 1000, 8192


def _path_or_word(written: Any, read: Any) -> Any:
    if is_word(written, SHORTEST_VALID):
        return ()
    if isinstance(written, str) and (hint := did_you_mean(written.lower(), [SHORTEST_VALID])):
        raise ValueError(f"{quoted(written)} is not a path{hint}")
    return read(written)


def _one_as(written: object) -> object:
    if isinstance(written, list | tuple):
        raise ValueError("name one AS; give each other one an event with together: true")
    return written


_By = Annotated[Asn, BeforeValidator(_one_as)]
_ByAsOrSite = Annotated[AsOrSite, BeforeValidator(_one_as)]
_Forged = Annotated[
    AsPath,
    WrapValidator(_path_or_word),
    PlainSerializer(lambda path: list(path) or SHORTEST_VALID),
    Also.words(SHORTEST_VALID),
    Also({"type": "array"}),
]
"""Empty until the shortest valid path has been worked out."""


def _check_start(by: int, path: tuple[int, ...] | None, key: str = "path") -> None:
    if path and path[0] != by:
        raise Invalid(f"a path starts with the AS that holds it (did you mean {[by, *path]}?)", key)


class Announce(Section):
    """An AS originates prefixes that are rightfully its own."""

    by: _ByAsOrSite
    prefix: OneOrMore[Prefix]
    path: AsPath | None = None
    """The path to announce, which may only prepend or poison."""
    to: OneOrMore[Asn] | None = None
    communities: Annotated[Several[Community], Field(max_length=MOST_COMMUNITIES)] = ()
    """Up to 50, standard or large."""

    @model_validator(mode="after")
    def _path_starts_here(self) -> Self:
        if self.path and is_site(self.by):
            raise Invalid("its other sites would take this for a loop; use a prepend event", "path")
        _check_start(self.by, self.path)
        return self

    @property
    def intercepts(self) -> bool:
        return isinstance(self, Hijack) and self.intercept


class Hijack(Announce):
    """An AS originates prefixes that are not its own."""

    by: _By
    path: _Forged | None = None
    """A forged path, like `[666, 777]`, or `shortest-valid`. It may name ASes that do not exist,
    and may end in an AS_SET, like `[666, [777, 778]]`."""
    intercept: bool = False
    """Goes on forwarding to the neighbour that the AS was using. Without a `path` it announces its
    real one, which the ASes on that path drop as a loop. With one, that neighbour is
    not told unless `to` says so."""
    evidence: Tampering | None = None
    """The signatures that the route carries: `sign`, `strip`, `replay` or `splice`."""
    customer_path: AsPath | None = None
    """Is sent to customers in place of `path`."""
    omit_own_asn: bool = False
    """Leaves the attacker's ASN off the front of the path. The route goes unsigned, and
    further on the AS that passed it on seems to be the forger."""
    as_set: Annotated[int, Field(ge=0)] = 0
    """How a result records an AS_SET: the number of ASes at the path's end that form it."""

    @model_validator(mode="before")
    @classmethod
    def _set_in_line(cls, written: Any) -> Any:
        """From a path like [666, [777, 778]]. Routers sort a set's members."""
        path = written.get("path") if isinstance(written, dict) else None
        if not (isinstance(path, list) and path[1:] and isinstance(path[-1], list) and path[-1]):
            return written
        try:
            members = sorted({*map(parse_asn, path[-1])})
        except ValueError as error:
            raise Invalid(str(error), "path") from None
        return written | {"path": [*path[:-1], *members], "as_set": len(members)}

    @model_validator(mode="after")
    def _can_be_sent(self) -> Self:
        _check_start(self.by, self.customer_path, "customer_path")
        if self.as_set and (
            self.as_set >= len(self.path or ()) or self.customer_path or self.omit_own_asn
        ):
            alone = "and goes with no customer_path or omit_own_asn"
            raise Invalid(f"an AS_SET ends a path, like [666, [777]], {alone}", "path")
        if self.customer_path and not self.path:
            raise Invalid("this needs a list of ASes in path, for the others", "customer_path")
        if self.path != () and () in self.sent_as.values():
            key = "customer_path" if self.sent_as[Role.PEER] else "path"
            raise Invalid(f"that leaves an empty path; put another AS in {key}", "omit_own_asn")
        return self

    @property
    def sent_as(self) -> dict[Role, tuple[int, ...]]:
        """What goes to neighbours in these roles, in place of the router's own path."""
        paths = {Role.CUSTOMER: self.customer_path} if self.customer_path else {}
        if not self.omit_own_asn:
            return paths
        whole = {role: paths.get(role) or self.path or () for role in Role}
        return {role: tuple(dropwhile(self.by.__eq__, path)) for role, path in whole.items()}


class Withdraw(Section):
    by: _ByAsOrSite
    prefix: OneOrMore[Prefix]


class Flap(Withdraw):
    """An AS withdraws prefixes, and announces them again half way to the next time."""

    times: Annotated[int, Field(ge=1, le=MOST_FLAPS)] = 3
    every: Annotated[Duration, Field(ge=0.002, le=3600)] = 60.0

    @property
    def changes_s(self) -> list[float]:
        """Each withdrawal and each announcement, in turn."""
        return [round(n * self.every / 2, 3) for n in range(2 * self.times)]


class Flood(Section):
    """An AS announces so many more specifics of a prefix, its own or another's."""

    by: _By
    prefix: Prefix
    count: Annotated[int, Field(ge=2, le=MOST_FLOODED)] = 256
    to: OneOrMore[Asn] | None = None

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.count > self.prefix.num_addresses:
            raise Invalid(f"{self.prefix} has only {self.prefix.num_addresses} addresses", "count")
        return self

    def spelled_out(self, is_own: bool) -> dict[str, Announce]:
        """As the event that it stands for."""
        parts = islice(self.prefix.subnets((self.count - 1).bit_length()), self.count)
        kind, how = ("announce", Announce) if is_own else ("hijack", Hijack)
        return {kind: how(by=self.by, prefix=tuple(parts), to=self.to)}


class Prepend(Section):
    """An AS repeats its own number in the routes that it sends, its own or not."""

    by: _ByAsOrSite
    times: Annotated[int, Field(ge=0, le=MOST_PREPENDED)] = 1
    prefix: OneOrMore[Prefix] | None = None
    to: OneOrMore[Asn] | None = None


class Leak(Section):
    """An AS passes routes from its peers and providers to its other peers and providers."""

    by: _By
    prefix: OneOrMore[Prefix] | None = None
    to: OneOrMore[Asn] | None = None

    def takes(self, prefix: Network) -> bool:
        """A prefix that is named stands for its more specifics too."""
        return not self.prefix or any(covers(each, prefix) for each in self.prefix)


class Lie(Section):
    """An AS announces a path of its choice, and goes on using its best one."""

    by: _By
    prefix: OneOrMore[Prefix]
    path: AsPath
    to: OneOrMore[Asn] | None = None
    cover: Share = 0.0
    """The share of packets, up to 50%, that does take the announced path. Probes never do."""

    @model_validator(mode="after")
    def _can_be_told(self) -> Self:
        _check_start(self.by, self.path)
        if self.cover > MOST_COVER:
            raise Invalid("cover is the lesser part of the traffic; use at most 50%", "cover")
        if 0 < self.cover < 1e-6:
            raise Invalid("that is next to no packet; use 0%, or at least 0.0001%", "cover")
        if self.cover and not self.announced_hop:
            raise Invalid("this path has no next hop to send cover traffic to", "cover")
        return self

    @property
    def announced_hop(self) -> int | None:
        return next((asn for asn in self.path if asn != self.by), None)


class Strip(Section):
    """An AS takes something off every route that it passes on."""

    by: _By
    attribute: Strippable


class Suppress(Section):
    """An AS passes on no withdrawal or other change, so its neighbours keep what they have."""

    by: _By
    prefix: OneOrMore[Prefix]


class Degrade(Impairment):
    """An AS impairs the packets that it forwards."""

    by: _By
    favours_tests: bool = False
    """Also spares ICMP, and packets to the routers' own addresses."""


class Stop(Section):
    """An AS ends all its attacks."""

    by: _By


class Restore(Section):
    link: LinkEnds | None = None
    asn: AsOrSite | None = Field(None, alias="as")
    validator: OneOrMore[Asn] | None = None  # of the RPKI, at these ASes

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if sum(each is not None for each in (self.link, self.asn, self.validator)) != 1:
            raise ValueError(
                "name either a link or an AS, like {link: [1, 2]} or {as: 2}, or {validator: 2}"
            )
        return self


class Fail(Restore):
    silent: bool = False
    """Frames just vanish, and the routers notice when `hold_time` runs out. Otherwise the carrier
    is lost."""

    @model_validator(mode="after")
    def _can_be_silent(self) -> Self:
        if self.silent and self.validator:
            raise Invalid("a router keeps a failed validator's data in any case", "silent")
        return self


class ChangeRoas(Section):
    add: Roas = ()
    remove: Roas = ()

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not (self.add or self.remove):
            raise ValueError("give ROAs to add or to remove")
        return self


class ChangeAspas(Section):
    """ASes publish ASPA records in place of those that they had, or remove them."""

    providers: ByAs[Providers] = Field(default_factory=dict)
    remove: Several[Asn] = ()

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not (self.providers or self.remove):
            raise ValueError(
                "give providers by AS, like {providers: {777: [2]}}, or ASes to remove"
            )
        for asn in self.providers.keys() & self.remove:
            raise Invalid(f"AS {asn} is also given providers here; leave out one of them", "remove")
        return self


class ChangeKey(Section):
    """An AS's CA revokes its key, issues one after that, or replaces one that is in force."""

    by: _By
    change: Literal["issue", "roll", "revoke"]


class Transfer(Section):
    """The records give an AS's prefixes to another."""

    by: _By
    prefix: OneOrMore[Prefix]
    to: Asn


class Certify(Section):
    """An AS asks the CA for a certificate."""

    by: _By
    name: HostName


class Probe(Section):
    """Nothing changes. The routes are read and the probes are sent once more."""


Attack = Hijack | Leak | Lie | Strip | Suppress
_OfRecords = ChangeRoas | ChangeAspas | ChangeKey | Transfer
_OfOperators = Announce | Withdraw | Prepend | Degrade | Stop | Fail | Restore | Probe | Certify
Action = Attack | _OfOperators | _OfRecords

KINDS = (
    *("hijack", "leak", "lie", "announce", "withdraw", "degrade", "stop", "fail", "restore"),
    *("roas", "aspa", "strip", "suppress", "key", "transfer", "prepend", "probe", "flap", "flood"),
    "certify",
)


class Event(Section):
    """One action and its timing. Each event is one measured phase."""

    hijack: Hijack | None = None
    """Originates prefixes that the AS does not hold. It replaces the AS's earlier hijack of
    them."""
    leak: Leak | None = None
    """Exports routes from peers and providers to peers and providers: all of them, or those within
    `prefix`."""
    lie: Lie | None = None
    """Announces `path`, whatever the export policy, and goes on using the best route."""
    announce: Announce | None = None
    """Originates prefixes rightfully, which makes the AS their holder."""
    withdraw: Withdraw | None = None
    """Ends an announcement or a hijack."""
    degrade: Degrade | None = None
    """Impairs the packets that the AS forwards, and spares its own. The `bandwidth` is for all
    of them together. It replaces the AS's earlier `degrade`."""
    stop: Stop | None = None
    """Ends all the AS's attacks and degrading."""
    fail: Fail | None = None
    """Fails one `link`, all the links of an `as`, or an AS's RPKI `validator`."""
    restore: Restore | None = None
    """Undoes that failure; with `as`, also a `degrade`."""
    roas: ChangeRoas | None = None
    """Changes the ROAs."""
    aspa: ChangeAspas | None = None
    """Replaces ASPA records, as in `providers: {777: [3]}`, or removes those of the ASes listed."""
    strip: Strip | None = None
    """Takes the `attribute` `otc` or `signatures` off the routes that the AS passes on."""
    suppress: Suppress | None = None
    """Passes on no withdrawal or other change of these prefixes."""
    key: ChangeKey | None = None
    """Has the AS's signing key replaced, revoked or issued again: `change` is `roll`, `revoke` or
    `issue`."""
    transfer: Transfer | None = None
    """Gives a withdrawn prefix `to` another AS in certificates and registries. ROAs stay as they
    are."""
    prepend: Prepend | None = None
    """Repeats the AS in the paths that it sends, from 0 to 20 more `times`; by default once."""
    probe: Probe | None = None
    """Changes nothing, and measures again. Write `probe: {}`."""
    flap: Flap | None = None
    """Withdraws a prefix and announces it again; by default 3 `times`, once in `every` 60 s."""
    flood: Flood | None = None  # a resolved scenario has a hijack or an announce for it
    """Announces `count` more specifics, by default 256. It is a hijack unless the AS holds the
    prefix."""
    certify: Certify | None = None
    """Asks the CA for a certificate for `name`."""
    name: Text | None = None
    """The name of its phase."""
    at: Duration | None = None
    """It comes this long after the start phase has ended, whether or not the phase before has
    settled."""
    together: bool = False
    """It comes at the same moment as the event before it."""
    hold: Duration = 0.0
    """The phase lasts at least this long."""
    probe_every: Duration | None = None
    """Every AS probes at this interval throughout the phase. The default is never, but 20ms for a
    `fail` under `ttm` or `dttm`."""

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        given = [kind for kind in KINDS if getattr(self, kind)]
        if not given:
            raise ValueError(f"an event needs one of {', '.join(KINDS)}, with its details")
        if len(given) > 1:
            raise Invalid(f"{given[0]} and {given[1]} share an event; begin each with -", given[1])
        if self.together and self.at is not None:
            raise Invalid("this comes with the event before it, so give that one the time", "at")
        return self

    @property
    def kind(self) -> str:
        return next(kind for kind in KINDS if getattr(self, kind))

    @property
    def action(self) -> Action:
        action: Action = getattr(self, self.kind)
        return action

    @property
    def needs_lab_for(self) -> str | None:
        return {"degrade": "packets", "key": "keys", "flap": "times"}.get(self.kind)

    @property
    def lasts_s(self) -> float:
        return max(self.hold, self.flap.changes_s[-1] if self.flap else 0)

    @property
    def by(self) -> int:
        """The AS that acts, or 0."""
        action = self.action
        return 0 if isinstance(action, ChangeRoas | ChangeAspas | Restore | Probe) else action.by

    @property
    def prefixes(self) -> tuple[Network, ...]:
        return getattr(self.action, "prefix", None) or ()

    def attacks(self, prefix: Network) -> bool:
        """Whether it is an attack that can change the routes to this prefix."""
        if self.leak:
            return self.leak.takes(prefix)
        return bool(self.strip) or (isinstance(self.action, Attack) and prefix in self.prefixes)

    def title_with(self, shown: Callable[[Network], Network]) -> str:
        """The name of the event's phase."""
        action = self.action
        if self.name:
            return self.name
        if isinstance(action, Probe):
            return "probe again"
        if isinstance(action, Certify):
            return f"certify {action.name} by AS {action.by}"
        if isinstance(action, ChangeRoas):
            return " and ".join(key for key, roas in action if roas) + " ROAs"
        if isinstance(action, ChangeAspas):
            return "change ASPA records"
        if isinstance(action, Restore):
            if action.validator:
                return f"{self.kind} the validator of AS {', '.join(map(str, action.validator))}"
            if action.link:
                return f"{self.kind} link {action.link[0]}-{action.link[1]}"
            return f"{self.kind} AS {action.asn}"
        if isinstance(action, Strip):
            return f"strip {action.attribute} by AS {action.by}"
        if isinstance(action, ChangeKey):
            return f"{action.change} the key of AS {action.by}"
        what = (
            [f"{len(self.prefixes)} prefixes"] if self.prefixes[2:] else map(shown, self.prefixes)
        )
        return " ".join([self.kind, *map(str, what), f"by AS {action.by}"])
