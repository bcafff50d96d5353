from typing import Annotated

from pydantic import Field

from testbed.defences.interface import Defence, Options


class Lengths(Options):
    ipv4: Annotated[int, Field(ge=1, le=32)] = 24
    ipv6: Annotated[int, Field(ge=1, le=128)] = 48


class MaxLength(Defence[Lengths]):
    """FRR refuses prefixes that are too specific."""

    options_type = Lengths
    template = "max_length"
