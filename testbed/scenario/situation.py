"""Who announces, attacks or has failed at one point in a scenario.

This is only what the events have done. What the routers make of it is measured, not computed.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from itertools import product
from typing import TypeVar

from testbed.bgp.addresses import Address, Network, PrefixTable, covers
from testbed.bgp.sites import asn_of
from testbed.bgp.vrps import Vrp
from testbed.defences.base.rule import Strippable
from testbed.defences.base.setup import KeyStatus
from testbed.inputs.invalid import Invalid
from testbed.scenario import events
from testbed.scenario.events import Action
from testbed.scenario.roas import payloads
from testbed.scenario.sites import Sites
from testbed.topology.graph import Pair, pair

K = TypeVar("K")
V = TypeVar("V")


class LinkState(Enum):
    UP = "up"
    SILENT = "silent"
    DOWN = "down"


@dataclass(frozen=True)
class Situation:
    """What is `announced` or has `failed` is by router, as are the answers. The rest is by AS."""

    origins: frozenset[tuple[int, Network]] = frozenset()
    announced: Mapping[tuple[int, Network], events.Announce] = field(default_factory=dict)
    leaks: tuple[events.Leak, ...] = ()
    degraded: Mapping[int, events.Degrade] = field(default_factory=dict)
    failed: Mapping[int | Pair, LinkState] = field(default_factory=dict)
    lies: tuple[events.Lie, ...] = ()  # where two meet, the later counts
    roas: frozenset[Vrp] = frozenset()
    # What the records say by now. A withdrawal leaves them, or routes still on their way out would
    # count as bogus; a later hijack by the same AS shows that it had given the prefix back.
    holdings: frozenset[tuple[int, Network]] = frozenset()
    strips: frozenset[tuple[int, Strippable]] = frozenset()
    suppressed: frozenset[tuple[int, Network]] = frozenset()
    keys: Mapping[int, KeyStatus] = field(default_factory=dict)  # those that have changed
    aspas: Mapping[int, tuple[int, ...] | None] = field(default_factory=dict)  # likewise
    begun: bool = False  # until then no router has any route
    prepends: tuple[events.Prepend, ...] = ()  # where two meet, the later counts
    ever_failed: frozenset[int | Pair] = frozenset()
    told: tuple[events.Lie, ...] = ()  # all the lies so far
    failed_validators: frozenset[int] = frozenset()
    sites: Sites = field(default_factory=Sites, compare=False)

    @classmethod
    def at_start(cls, origins: Mapping[int, Iterable[Network]], sites: Sites) -> "Situation":
        announced = {
            (router, prefix): events.Announce(by=named, prefix=(prefix,))
            for named, prefixes in origins.items()
            for router, prefix in product(sites.of(named), prefixes)
        }
        held = _of_ases(announced)
        return cls(held, announced, holdings=held, begun=True, sites=sites)

    @cached_property
    def _rightful(self) -> list[tuple[int, Network]]:
        return [key for key, how in self.announced.items() if not isinstance(how, events.Hijack)]

    @cached_property
    def _held(self) -> PrefixTable:
        return PrefixTable(self._rightful)

    @cached_property
    def _hijacked(self) -> PrefixTable:
        return PrefixTable(
            key for key, how in self.announced.items() if isinstance(how, events.Hijack)
        )

    @cached_property
    def on_record(self) -> PrefixTable:
        """The `holdings`."""
        return PrefixTable(self.holdings)

    def holders(self, target: Address | Network) -> frozenset[int]:
        """Those who rightly announce the most specific prefix that covers `target`."""
        return frozenset(next(self._held.covering(target), ()))

    def sites_of_holders(self, target: Address) -> list[int]:
        """Those that do not announce it too. Like the holders, they never count as fooled."""
        return self.sites.of_all(map(asn_of, self.holders(target))) if self.sites else []

    def hijackers(self, target: Address | Network) -> frozenset[int]:
        return frozenset().union(*self._hijacked.covering(target))

    @cached_property
    def _misrouted(self) -> PrefixTable:
        """The prefixes that are leaked, lied about or suppressed, with the ASes that do it."""
        announced = {prefix for _, prefix in (*self.announced, *self.suppressed)}
        announced.update(*(lie.prefix for lie in self.lies))
        leaked = (
            each
            for leak in self.leaks
            for each in product(self.sites.of(leak.by), filter(leak.takes, announced))
            if leak.prefix
        )
        lied = ((lie.by, prefix) for lie in self.lies for prefix in lie.prefix)
        return PrefixTable((*leaked, *lied, *self.suppressed))

    def _senders_of_bogus_routes(self, target: Address | Network) -> frozenset[int]:
        leaking_all = self.sites.of_all(leak.by for leak in self.leaks if not leak.prefix)
        return self.hijackers(target).union(leaking_all, *self._misrouted.covering(target))

    def is_attacked(self, address: Address) -> bool:
        """By more than a `strip`, which by itself misleads nobody."""
        return bool(self._senders_of_bogus_routes(address))

    def attackers(self, target: Address | Network) -> frozenset[int]:
        """The ASes that attack the routes to a prefix in which `target` lies."""
        return self._senders_of_bogus_routes(target) | {asn for asn, _ in self.strips}

    @cached_property
    def attacking(self) -> frozenset[int]:
        """The ASes that attack any route."""
        hijacks = (how for how in self.announced.values() if isinstance(how, events.Hijack))
        announcing = self.sites.of_all(
            h.by for its in (hijacks, self.leaks, self.lies) for h in its
        )
        return frozenset((*announcing, *(asn for asn, _ in self.strips | self.suppressed)))

    def lie_told(self, by: int, to: int, prefix: Network) -> events.Lie | None:
        own = (lie for lie in reversed(self.lies) if lie.by == by and prefix in lie.prefix)
        return next((lie for lie in own if lie.to is None or asn_of(to) in lie.to), None)

    def cover(self, by: int) -> dict[Network, tuple[int, float]]:
        """By prefix: the next hop that a liar has claimed, and its share of the traffic."""
        own = [lie for lie in self.lies if lie.by == by]
        return {
            prefix: (lie.announced_hop or 0, lie.cover)
            for at, lie in enumerate(own)
            for prefix in (lie.prefix if lie.cover else ())
            if not _replaced(lie, prefix, own[at + 1 :])
        }

    def new_intercepts(self, before: "Situation") -> list[tuple[int, Network]]:
        """Each of these ASes now keeps the route that it has to that prefix."""
        new = (key for key, how in self.announced.items() if how.intercepts)
        return [key for key in new if before.announced.get(key) != self.announced[key]]

    @property
    def with_export_terms(self) -> set[int]:
        """The ASes to which events have given some."""
        return {leak.by for leak in self.leaks} | {asn_of(how.by) for how in self.prepends}

    @property
    def records(self) -> object:
        """All of it from which the defences' published records follow."""
        return self.holdings, self.roas, self.keys, self.aspas

    def was_lost(self, asn: int) -> bool:
        """Whether it, or more than one of its links, has failed by now."""
        links = sum(asn in part for part in self.ever_failed if isinstance(part, tuple))
        return asn in self.ever_failed or links > 1

    def link_state(self, a: int, b: int) -> LinkState:
        states = [self.failed.get(part) for part in (a, b, pair(a, b))]
        return next((s for s in (LinkState.DOWN, LinkState.SILENT) if s in states), LinkState.UP)

    def after(self, action: Action) -> "Situation":
        """Raises Invalid if the action makes no sense here."""
        match action:
            case events.Announce():
                return self._announce(action)
            case events.Flap():
                self._withdraw(action)
                return self
            case events.Withdraw():
                return self._withdraw(action)
            case events.Prepend():
                return replace(self, prepends=(*self.prepends, action))
            case events.Leak():
                return replace(self, leaks=(*self.leaks, action))
            case events.Lie():
                return replace(self, lies=(*self.lies, action), told=(*self.told, action))
            case events.Strip():
                return replace(self, strips=self.strips | {(action.by, action.attribute)})
            case events.Suppress():
                added = {(action.by, prefix) for prefix in action.prefix}
                return replace(self, suppressed=self.suppressed | added)
            case events.Degrade():
                others = _without(self.degraded, [action.by])
                return replace(
                    self, degraded=others | {action.by: action} if action.impairs else others
                )
            case events.Stop():
                return self._stop(action.by)
            case events.Restore(validator=tuple(ases)):
                return self._change_validators(ases, fails=isinstance(action, events.Fail))
            case events.Fail():
                state = LinkState.SILENT if action.silent else LinkState.DOWN
                failed = {**self.failed, **dict.fromkeys(self._parts(action), state)}
                return replace(self, failed=failed, ever_failed=self.ever_failed.union(failed))
            case events.Restore():
                return self._restore(action)
            case events.ChangeRoas():
                return self._change_roas(action)
            case events.ChangeAspas():
                changed = {**action.providers, **dict.fromkeys(action.remove)}
                return replace(self, aspas={**self.aspas, **changed})
            case events.ChangeKey():
                return self._change_key(action)
            case events.Probe() | events.Certify():
                return self
            case events.Transfer():
                return self._transfer(action)

    def _change_validators(self, ases: Iterable[int], fails: bool) -> "Situation":
        for at, asn in enumerate(ases):
            if (asn in self.failed_validators) == fails:
                state = "has failed already" if fails else "has not failed at this point"
                raise Invalid(f"the validator of AS {asn} {state}", "validator", at)
        return replace(self, failed_validators=self.failed_validators.symmetric_difference(ases))

    def without(self, flaps: Iterable[events.Flap]) -> "Situation":
        """While those have their prefixes withdrawn."""
        gone = (key for each in flaps for key in product(self.sites.of(each.by), each.prefix))
        return replace(self, announced=_without(self.announced, gone))

    def _change_key(self, action: events.ChangeKey) -> "Situation":
        number, revoked = self.keys.get(action.by, KeyStatus())
        if revoked != (action.change == "issue"):
            state = "revoked at this point; use issue" if revoked else "in force; use roll"
            raise Invalid(f"the key of AS {action.by} is {state}", "change")
        revoking = action.change == "revoke"
        status = KeyStatus(number if revoking else number + 1, revoking)
        return replace(self, keys={**self.keys, action.by: status})

    def _transfer(self, action: events.Transfer) -> "Situation":
        by = action.by
        if action.to == by:
            raise Invalid(f"AS {by} has it already; name the new holder", "to")
        for at, prefix in enumerate(action.prefix):
            if (by, prefix) not in self.holdings:
                raise Invalid(f"AS {by} does not hold {prefix} at this point", "prefix", at)
            if (by, prefix) in _of_ases(self.announced):
                advice = "withdraw it first; it can hijack it afterwards"
                raise Invalid(f"AS {by} still announces {prefix}; {advice}", "prefix", at)
            if isinstance(self.announced.get((self.sites.of(action.to)[0], prefix)), events.Hijack):
                raise Invalid(f"AS {action.to} is hijacking {prefix}; stop that first", "to")
        old, new = ({(asn, prefix) for prefix in action.prefix} for asn in (by, action.to))
        return replace(self, holdings=self.holdings - old | new, origins=self.origins - old | new)

    def _change_roas(self, action: events.ChangeRoas) -> "Situation":
        gone = payloads(action.remove)
        for vrp in sorted(gone - self.roas, key=str):
            raise Invalid(f"there is no ROA of {vrp} at this point", "remove")
        return replace(self, roas=self.roas - gone | payloads(action.add))

    def _announce(self, action: events.Announce) -> "Situation":
        own = (
            {*self.origins, *_of_ases(self._rightful)}
            if isinstance(action, events.Hijack)
            else set()
        )
        owners = PrefixTable(own)
        for index, prefix in enumerate(action.prefix):
            if action.by in next(owners.covering(prefix), ()):
                raise Invalid(
                    f"AS {action.by} is the rightful holder of {prefix}; use announce",
                    "prefix",
                    index,
                )
            if (
                isinstance(action, events.Hijack)
                and action.intercept
                and not any(
                    asn != action.by and covers(other, prefix) for asn, other in self.announced
                )
            ):
                raise Invalid(
                    f"nobody else announces {prefix} or a prefix around it, so there is no route "
                    "to keep; leave out intercept",
                    "intercept",
                )
        new = dict.fromkeys(product(self.sites.of(action.by), action.prefix), action)
        if isinstance(action, events.Hijack):
            holdings = self.holdings - {
                (asn, held)
                for asn, held in self.holdings - own
                if asn == action.by and any(covers(held, prefix) for prefix in action.prefix)
            }
        else:
            holdings = self.holdings | _of_ases(new)
        return replace(self, announced={**self.announced, **new}, holdings=holdings)

    def _withdraw(self, action: events.Withdraw) -> "Situation":
        routers = self.sites.of(action.by)
        for index, prefix in enumerate(action.prefix):
            if not any((router, prefix) in self.announced for router in routers):
                own = [*{str(p): None for router, p in self.announced if router in routers}]
                raise Invalid(
                    f"AS {action.by} does not announce {prefix} at this point; "
                    f"it announces {', '.join(own[:5]) or 'nothing'}",
                    "prefix",
                    index,
                )
        return replace(self, announced=_without(self.announced, product(routers, action.prefix)))

    def _stop(self, by: int) -> "Situation":
        hijacks = [
            k
            for k, how in self.announced.items()
            if how.by == by and isinstance(how, events.Hijack)
        ]
        stopped = replace(
            self,
            announced=_without(self.announced, hijacks),
            leaks=tuple(leak for leak in self.leaks if leak.by != by),
            lies=tuple(lie for lie in self.lies if lie.by != by),
            degraded=_without(self.degraded, [by]),
            strips=frozenset(each for each in self.strips if each[0] != by),
            suppressed=frozenset(each for each in self.suppressed if each[0] != by),
        )
        if stopped == self:
            raise Invalid(
                f"AS {by} has no attack to stop at this point; stop follows a hijack, leak, "
                "lie, strip, suppress or degrade by the same AS",
                "by",
            )
        return stopped

    def _restore(self, action: events.Restore) -> "Situation":
        restored = replace(
            self,
            failed=_without(self.failed, self._parts(action)),
            degraded=_without(self.degraded, [action.asn]),
        )
        if restored == self:
            key, what = ("link", "this link") if action.link else ("as", f"AS {action.asn}")
            raise Invalid(f"{what} has not failed at this point; name what a fail named", key)
        return restored

    def _parts(self, action: events.Restore) -> Iterable[int | Pair]:
        return self.sites.between(*action.link) if action.link else self.sites.of(action.asn or 0)


def nothing_to_keep(asn: int, prefix: Network) -> str:
    return f"AS {asn} had no route to {prefix} to keep, so it only hijacks"


def _replaced(lie: events.Lie, prefix: Network, later: Iterable[events.Lie]) -> bool:
    told = [each.to for each in later if prefix in each.prefix]
    return None in told or bool(lie.to and not {*lie.to}.difference(*filter(None, told)))


def _of_ases(announced: Iterable[tuple[int, Network]]) -> frozenset[tuple[int, Network]]:
    return frozenset((asn_of(router), prefix) for router, prefix in announced)


def _without(mapping: Mapping[K, V], keys: Iterable[object]) -> dict[K, V]:
    gone = set(keys)
    return {key: value for key, value in mapping.items() if key not in gone}
