from typing import Annotated, Literal

from pydantic import Field

from testbed.bgp.policy import SessionState
from testbed.defences import Defence, Options, Several


class Limit(Options):
    most: Annotated[int, Field(ge=1, le=1_000_000)] = 100
    """The prefixes of one IP version that a neighbour may send, counted after the filters."""
    senders: Several[Literal["customer", "peer", "provider", "plain"]] = ("customer", "peer")
    """The roles that are limited."""


class PrefixLimit(Defence[Limit]):
    """FRR ends the session of a neighbour that sends too many prefixes."""

    options_type = Limit
    in_router = only_in_frr = True

    @staticmethod
    def on_session(session: SessionState, records: None, options: Limit) -> SessionState:
        limited = session.role in options.senders
        return session._replace(most_prefixes=options.most) if limited else session

    @classmethod
    def suits_exchanges(cls) -> bool:
        return True
