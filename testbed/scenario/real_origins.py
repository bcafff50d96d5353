"""A scenario that is written with real prefixes, moved into the lab's ranges."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from ipaddress import ip_network
from typing import Any

from testbed.bgp.addresses import Network, covers, free_blocks, in_order, is_in_lab
from testbed.bgp.values import any_prefix
from testbed.inputs.errors import BadInput
from testbed.inputs.invalid import Invalid
from testbed.inputs.values import as_list
from testbed.scenario.real import MOST_REAL, to_lab, to_real

# A larger block is made this small, so that several fit beside the lab's own addresses.
LARGEST_BLOCK = {4: 12, 6: 40}


def _outermost(ordered: Sequence[Network]) -> dict[Network, list[Network]]:
    """Each with those inside it."""
    found: dict[Network, list[Network]] = {}
    for prefix in ordered:
        if found and covers(outer := next(reversed(found)), prefix):
            found[outer].append(prefix)
        else:
            found[prefix] = []
    return found


def _length(prefix: Network, inside: Sequence[Network], shift: int) -> int:
    """Longer by `shift` bits, as far as that leaves room for the prefixes inside it."""
    most = prefix.max_prefixlen
    sizes = [1 << most - _length(*each, shift) for each in _outermost(inside).items()]
    needed = max(sum(sizes), 2 * max(sizes)) if sizes else 1
    return min(prefix.prefixlen + shift, most - (needed - 1).bit_length())


def _place(
    prefix: Network, inside: Sequence[Network], lab: Network, shift: int
) -> dict[Network, Network]:
    """Each in the place that it has in the real prefix, unless it has lost the bits for that."""
    placed, taken, parts = {prefix: lab}, list[Network](), _outermost(inside)
    lengths = {part: _length(part, parts[part], shift) for part in parts}
    for part in sorted(parts, key=lengths.__getitem__):
        offset = (int(part[0]) - int(prefix[0])) * lab.num_addresses // prefix.num_addresses
        block = type(lab)((int(lab[0]) + offset, lengths[part]), strict=False)
        if any(covers(each, block) for each in taken):
            block = next(free_blocks(lab.version, lengths[part], taken, [lab]))
        taken.append(block)
        placed |= _place(part, parts[part], block, shift)
    return placed


def lab_prefixes(real: Iterable[Network], taken: Iterable[Network] = ()) -> dict[Network, Network]:
    """By real prefix: one of the lab's, nested in the same way."""
    placed: dict[Network, Network] = {}
    ordered, taken = in_order(set(real)), list(taken)
    for prefix, inside in _outermost(ordered).items():
        shift = max(0, LARGEST_BLOCK[prefix.version] - prefix.prefixlen)
        blocks = free_blocks(
            prefix.version, _length(prefix, inside, shift), [*taken, *placed.values()]
        )
        if not (lab := next(blocks, None)):
            raise BadInput(
                f"the lab's ranges have no room for {prefix}; use fewer or smaller prefixes"
            )
        placed |= _place(prefix, inside, lab, shift)
    return {prefix: placed[prefix] for prefix in ordered}


_FILTERS = "leak", "prepend"  # whose prefix only chooses among the routes that there are
_Slot = tuple[Any, Any]
"""A list or a mapping, and a place in it. Whatever is malformed is left for validation."""


def _mappings(written: Any) -> list[dict[Any, Any]]:
    return [each for each in as_list(written) if isinstance(each, dict)]  # type: ignore[attr-defined]


def _slots(parent: dict[Any, Any], key: object) -> Iterator[_Slot]:
    if isinstance(value := parent.get(key), list):
        yield from ((value, at) for at in range(len(value)))
    elif value is not None:
        yield parent, key


def _origins(data: dict[str, Any]) -> Iterator[_Slot]:
    return (s for its in _mappings(data.get("origins")) for asn in its for s in _slots(its, asn))


def _of_events(data: dict[str, Any]) -> Iterator[_Slot]:
    for event in _mappings(data.get("events")):
        for action in _mappings([event[kind] for kind in event if kind not in _FILTERS]):
            yield from _slots(action, "prefix")


def _addresses(data: dict[str, Any]) -> list[_Slot]:
    entries = _mappings(data.get("expect")) + _mappings(data.get("observed"))
    slots = [*_slots(data, "watch"), *(s for entry in entries for s in _slots(entry, "address"))]
    for services in _mappings(data.get("services")):
        slots += _slots(services, "dns")
        slots += (s for web in _mappings(services.get("web")) for n in web for s in _slots(web, n))
    return slots


def _read(written: object) -> Network | None:
    with suppress(ValueError):
        return any_prefix(written) if "/" in str(written) else ip_network(str(written).strip())
    return None


def _prefixes(slots: Iterator[_Slot]) -> list[Network]:
    return [p for at, key in slots if "/" in str(at[key]) and (p := _read(at[key]))]


def _in_lab(written: object, real: dict[Network, Network]) -> object:
    """For a prefix or an address."""
    prefix = _read(written)
    if not (own := prefix and not is_in_lab(prefix) and to_lab(real, prefix)):
        return written
    return str(own if "/" in str(written) else own[0])


def _filter_in_lab(written: object, real: dict[Network, Network]) -> list[object]:
    """One that is wider than the blocks stands for those inside it."""
    prefix = _read(written)
    wider = prefix and not is_in_lab(prefix) and not to_lab(real, prefix)
    inside = [str(lab) for lab, its in real.items() if prefix and wider and covers(prefix, its)]
    return [*inside] or [_in_lab(written, real)]


def _blocks(
    new: set[Network], taken: list[Network], data: dict[str, Any]
) -> dict[Network, Network]:
    """An address for which a shrunk block has too few bits gets a place of its own."""
    real = {lab: its for its, lab in lab_prefixes(new, taken).items()}
    hosts = (host for at, key in _addresses(data) if (host := _read(at[key])))
    lost = {host for host in hosts if (own := to_lab(real, host)) and to_real(real, own) != host}
    return lab_prefixes(new | lost, taken)


def _refuse_shrunk(data: dict[str, Any], added: dict[Network, Network]) -> None:
    """A block that is shrunk has longer prefixes, which a filter of lengths would misjudge."""
    if any("max_length" in each for each in _mappings(data.get("defences"))):
        for lab, its in added.items():
            if lab.prefixlen != its.prefixlen:
                raise Invalid(
                    f"{its} is too large for the lab, and would be a /{lab.prefixlen} there; write "
                    f"real: {{{lab}: {its}}}, and give the lengths as the lab has them",
                    *("defences", "max_length"),
                )


def with_lab_prefixes(data: dict[str, Any]) -> dict[str, Any]:
    """Only if an origin is outside the lab's ranges, or `real` is given. Otherwise a prefix that
    is outside them is more likely mistyped. ROAs are moved when they are resolved.
    """
    given = data.get("real") or {}
    outside = not all(map(is_in_lab, _prefixes(_origins(data))))
    if not ((outside or given) and isinstance(given, dict)):
        return data
    real = {lab: its for key in given if (lab := _read(key)) and (its := _read(given[key]))}
    real = {lab: its for lab, its in real.items() if lab.version == its.version}
    keys = "origins", "events", "watch", "expect", "observed", "services"
    data = data | copy.deepcopy({key: data[key] for key in keys if key in data})
    if outside:
        announced = _prefixes(_origins(data)) + _prefixes(_of_events(data))
        new = {
            p
            for p in announced
            if not is_in_lab(p) and not any(covers(r, p) for r in real.values())
        }
        if len(new) > MOST_REAL:
            raise Invalid(f"over the limit of {MOST_REAL} real prefixes", "origins")
        try:
            added = _blocks(new, [*real, *filter(is_in_lab, announced)], data)
        except BadInput as error:
            raise Invalid(str(error), "origins") from None
        _refuse_shrunk(data, blocks := {lab: its for its, lab in added.items()})
        real |= blocks
        data["real"] = given | {str(lab): str(its) for lab, its in blocks.items()}
    for at, key in [*_origins(data), *_of_events(data), *_addresses(data)]:
        at[key] = _in_lab(at[key], real)
    for event in _mappings(data.get("events")):
        for action in _mappings([event.get(kind) for kind in _FILTERS]):
            if written := [at[key] for at, key in _slots(action, "prefix")]:
                action["prefix"] = [own for each in written for own in _filter_in_lab(each, real)]
    for by_as in _mappings([entry.get("routes") for entry in _mappings(data.get("expect"))]):
        for asn, routes in by_as.items():
            if isinstance(routes, dict):
                by_as[asn] = {_in_lab(prefix, real): path for prefix, path in routes.items()}
    return data
