"""What a neighbour is to an AS, and what that means for export."""

from enum import StrEnum


class Role(StrEnum):
    """What a neighbour is to an AS."""

    CUSTOMER = "customer"
    PEER = "peer"
    PROVIDER = "provider"
    PLAIN = "plain"  # no business relationship


RESTRICTED = (Role.PEER, Role.PROVIDER)
"""Routes from these neighbours are not exported to others like them, except by a leak."""

OPPOSITE = {
    Role.CUSTOMER: Role.PROVIDER,
    Role.PROVIDER: Role.CUSTOMER,
    Role.PEER: Role.PEER,
    Role.PLAIN: Role.PLAIN,
}
