from typing import Literal

from testbed.defences.interface import Defence, Options


class RovOptions(Options):
    invalid: Literal["drop", "demote"] = "drop"


class Rov(Defence[RovOptions]):
    """FRR validates origins against the scenario's ROAs."""

    options_type = RovOptions
    template = "rov"
    needs_roas = True
