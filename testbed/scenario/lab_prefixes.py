"""Prefixes of the lab's ranges that stand for real ones."""

from collections.abc import Iterable, Sequence

from testbed.bgp.addresses import Network, covers, free_blocks, in_order
from testbed.inputs.errors import BadInput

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
