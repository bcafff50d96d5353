from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from testbed.bgp.policy import FlapDamping, SessionState
from testbed.defences import Defence, Duration, Invalid, Options


def _whole_minutes(most: int) -> AfterValidator:
    def check(seconds: float) -> float:
        if seconds % 60 or not 60 <= seconds <= 60 * most:
            raise ValueError(f"FRR takes this in whole minutes, from 1m to {most}m")
        return seconds

    return AfterValidator(check)


class Penalties(Options):
    """FRR's defaults. A withdrawal adds 1,000, and another change 500."""

    half_life: Annotated[Duration, _whole_minutes(45)] = 900.0
    """Of the penalty, in whole minutes."""
    reuse: Annotated[int, Field(ge=1, le=20_000)] = 750
    """The penalty at which a suppressed route is used again."""
    suppress: Annotated[int, Field(ge=1, le=20_000)] = 2000
    """A withdrawal adds 1,000 and another change 500. RFC 7196 advises at least 6000."""
    max_suppress: Annotated[Duration, _whole_minutes(255)] = 3600.0
    """The longest that a steady route stays suppressed."""

    @model_validator(mode="after")
    def _can_suppress(self) -> Self:
        if self.suppress <= self.reuse:
            raise Invalid(f"this must be above reuse, which is {self.reuse}", "suppress")
        if (
            not self.suppress
            < (ceiling := self.reuse * 2 ** (self.max_suppress / self.half_life))
            < 2**31
        ):
            cause = f"with this half_life, penalties would stop at {ceiling:,.0f}"
            raise Invalid(f"{cause}; that must be above suppress, and below 2^31", "max_suppress")
        return self

    @property
    def longest_wait_s(self) -> float:
        return 2 * self.max_suppress  # a route that is used again is a change to the next AS


class Damping(Defence[Penalties]):
    """FRR suppresses a route that changes too often, until its penalty has decayed."""

    options_type = Penalties
    in_router = only_in_frr = True

    @staticmethod
    def on_session(session: SessionState, records: None, options: Penalties) -> SessionState:
        half_life, longest = int(options.half_life // 60), int(options.max_suppress // 60)
        damping = FlapDamping(half_life, options.reuse, options.suppress, longest)
        return session._replace(damping=damping)

    @classmethod
    def suits_exchanges(cls) -> bool:
        return True
