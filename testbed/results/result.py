"""The contents of result.json."""

from typing import Any, Final, Literal, Self

from pydantic import BaseModel, ConfigDict, model_validator

from testbed.bgp.sites import Router, asn_of
from testbed.scenario.expect import Outcome
from testbed.scenario.model import Clock
from testbed.scenario.services import Authority, Visit


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True)


class Traffic(_Part):
    """What became of one AS's probes to one address."""

    outcome: Outcome
    path: tuple[Router, ...]
    sent: int
    received: int
    delay_s: float | None


class Outage(_Part):
    """What became of one AS's steady probes to one address."""

    interval_s: float
    sent: int
    lost: int
    regained_s: float | None


class AsActivity(_Part):
    convergence_s: float | None
    updates_sent: int
    updates_received: int
    forwarding_changes: int


class PhaseAlarm(_Part):
    defence: str
    by: Router
    about: int
    at_s: float
    reason: str
    evidence: dict[str, Any]
    false: bool | None = None  # it detected no attack; None: not recorded


class RefusedRoute(_Part):
    """A route that a neighbour has sent, and that the AS does not hold."""

    by: Router
    sender: Router
    prefix: str
    path: tuple[int, ...]  # as it was sent
    defence: str | None  # None for a rule of plain BGP, such as that against loops
    reason: str


class SessionDown(_Part):
    """A link on which FRR has no session, and the defences that refused one, if any did."""

    between: tuple[Router, Router]
    refusals: tuple[dict[str, Any], ...]


class Difference(_Part):
    """One vantage point's path in reality, and in the replay; empty if it had none there."""

    real: tuple[int, ...]
    replayed: tuple[int, ...]


class Agreement(_Part):
    """How near the replay came to what real vantage points saw, for one address."""

    vantage_points: int
    same_origin: int
    same_path: int
    commonest_origin: int | None = None  # how many a guess of that for all would get right
    differences: tuple[Difference, ...]
    held_out: tuple[int, int] | None = None  # of those not learnt from: on the same path, and all

    @property
    def path_score(self) -> tuple[int, int]:
        """A path that was learnt from proves nothing, in whichever phase it is seen."""
        return self.held_out or (self.same_path, self.vantage_points)


class Unsent(_Part):
    """An attack of which no UPDATE has left the attacker."""

    by: int
    attack: str  # hijack, lie or leak
    prefixes: tuple[str, ...]  # none for a leak


class TrustedAttacker(_Part):
    asn: int
    defence: str
    part: str  # in which the defence trusts it, like "hub"


class AttackOutcome(_Part):
    """What one attack that stands has come to."""

    phase: int  # of its event
    attack: str  # hijack, leak, lie or suppress
    by: int
    fooled: int
    refused_by: dict[str, tuple[int, ...]]  # by defence: the ASes that refuse its routes


class HonestRefusal(_Part):
    """A holder's routes that came of no attack, and that a defence refuses."""

    defence: str
    origin: int
    prefixes: tuple[str, ...]
    real: tuple[str, ...] = ()  # for which they stand
    by: tuple[int, ...]
    reason: str


class Cost(_Part):
    """What one defence has put on the wire."""

    messages: int = 0  # between gates
    message_bytes: int = 0
    attribute_bytes: int = 0  # in UPDATEs
    test_packets: int = 0
    test_bytes: int = 0


class ByWeight(_Part):
    """The sums of the scenario's `weights` over the ASes that are counted."""

    total: float
    fooled: float
    delivered: float

    @classmethod
    def of(cls, total: float, fooled: float, delivered: float) -> Self:
        return cls(total=total, fooled=fooled, delivered=delivered)

    @property
    def fooled_share(self) -> float | None:
        return self.fooled / self.total if self.total else None

    @property
    def delivered_share(self) -> float | None:
        return self.delivered / self.total if self.total else None


class Counts(_Part):
    """Of the ASes that neither attack nor hold one address."""

    ases: int
    fooled: int
    outcomes: dict[Outcome, int]
    tiers: dict[str, tuple[int, int]] = {}  # how many are fooled, of how many
    carriers: dict[Router, int] = {}  # by AS: the others whose traffic it carries to an attacker
    stealthy: int | None = None
    by_weight: ByWeight | None = None

    @property
    def fooled_share(self) -> float | None:
        return self.fooled / self.ases if self.ases else None


class Estimate(_Part):
    """The whole graph's share, from a random sample, with its 95% interval."""

    fooled_share: float
    low: float
    high: float


class Tally(_Part):
    """The ASes that count in a phase's shares, for all the attacked addresses together."""

    ases: int
    fooled: int  # for any of the addresses
    delivered: int  # to all of them
    stealthy: int | None = None  # fooled for an address to which they hold no bogus route
    by_weight: ByWeight | None = None
    estimate: Estimate | None = None  # if they are a random sample


class Ties(_Part):
    """By the model: how many of the `ases` other ways of breaking ties would have fooled."""

    ases: int
    decided: int  # those that are fooled under one way, and not under another
    least: int
    most: int
    weighted_shares: tuple[float, float] | None = None  # of those two


ALL_ADDRESSES = "all"


class Disagreement(_Part):
    """One AS's route to a prefix, or the way of its traffic to an address."""

    asn: Router
    to: str
    lab: str
    model: str


class AgainstModel(_Part):
    """The routers beside the model, which has computed the whole graph."""

    ases: int
    agreed: int
    differences: tuple[Disagreement, ...]
    counts: dict[str, Counts]  # the model's


class Activity(_Part):
    """What happened while a phase converged. The model has no times, and counts no messages."""

    began_s: float | None = None
    converged: bool = True
    ended_by: Literal["settled", "timeout", "next event"] = "settled"
    kept: bool = False
    convergence_s: float | None = None
    last_update_s: float | None = None
    last_forwarding_change_s: float | None = None
    read_s: float | None = None
    last_open_s: float | None = None
    cpu_busy: float | None = None
    process_busy: float | None = None
    saturated: bool = False
    updates: int | None = None
    update_bytes: int | None = None
    forwarding_changes: int | None = None
    paths_explored: int | None = None
    per_as: dict[Router, AsActivity] = {}
    outages: dict[str, dict[Router, Outage]] = {}


class DefenceActivity(_Part):
    alarms: tuple[PhaseAlarm, ...] = ()
    routes_filtered: int | None = None
    gate_messages: int | None = None
    gate_bytes: int | None = None
    costs: dict[str, Cost] = {}  # by defence
    refused: tuple[RefusedRoute, ...] | None = None  # None: not recorded
    damped: tuple[RefusedRoute, ...] = ()  # those whose suppression began in the phase
    trusted_attackers: tuple[TrustedAttacker, ...] = ()


class Certificate(_Part):
    """One request to the CA."""

    by: int
    name: str
    issued: bool
    passed: dict[
        Router, bool
    ] = {}  # by perspective, the CA's own first; none if it was not reached
    reason: str = ""  # why it was not issued

    @classmethod
    def unreached(cls, by: int, name: str) -> Self:
        return cls(by=by, name=name, issued=False, reason="it could not reach the CA")

    @classmethod
    def judged(cls, by: int, name: str, ca: Authority, passed: dict[int, bool]) -> Self:
        issued = ca.has_quorum([router for router in passed if passed[router]])
        failed = ", ".join(str(router) for router in passed if not passed[router])
        reason = "" if issued else f"validation failed from AS {failed}"
        return cls(by=by, name=name, issued=issued, passed=passed, reason=reason)


class Served(_Part):
    """What the services did."""

    certificates: tuple[Certificate, ...] = ()
    visits: dict[str, dict[Router, Visit]] = {}  # by name
    servers: dict[str, tuple[int, ...]] = {}  # likewise: the ASes whose own visits do not count


class Ending(_Part):
    """The routes at the end of a phase, and where they led the traffic."""

    routes: dict[Router, dict[str, tuple[int, ...]]]
    heard_from: dict[Router, dict[str, Router]] = {}  # where a path does not say
    blackholes: dict[Router, tuple[str, ...]] = {}  # the routes that discard their traffic
    sessions_down: tuple[SessionDown, ...]
    traffic: dict[str, dict[Router, Traffic]]
    attackers: dict[str, tuple[Router, ...]]
    holders: dict[str, tuple[Router, ...]] = {}
    fooled: dict[str, tuple[Router, ...]]
    stealthy: dict[str, tuple[Router, ...]] | None = None  # of those, they with no bogus route
    counts: dict[str, Counts] = {}  # by address: the model's of the graph, or the lab's of a sample
    tally: Tally | None = None  # None: no address was probed
    unsent: tuple[Unsent, ...] = ()
    no_effect: dict[str, str] = {}  # by defence: why it did nothing against an attack that worked
    warnings: tuple[str, ...]


class _Named(_Part):
    name: str
    together_with: tuple[int, ...]


class Phase(Served, DefenceActivity, Ending, Activity, _Named):
    attacks: tuple[AttackOutcome, ...] = ()
    honest_refused: tuple[HonestRefusal, ...] = ()
    # By address and by the site of a holder: the other ASes' routers whose traffic it gets.
    catchments: dict[str, dict[Router, tuple[Router, ...]]] = {}
    ties: dict[str, Ties] = {}  # by attacked address, and for those of the `tally` together
    agreement: dict[str, Agreement] = {}
    estimate: dict[str, Estimate] = {}
    against_model: AgainstModel | None = None
    # Computed from the lab's recorded routes: each change of the number fooled, with its time.
    fooled_over_time: tuple[tuple[float, int], ...] = ()
    peak_fooled_share: float | None = None
    weighted_peak_fooled_share: float | None = None
    fooled_as_s: float | None = None  # through the window
    window_s: float | None = None

    @model_validator(mode="after")
    def _addresses_agree(self) -> Self:
        if not self.traffic.keys() <= self.attackers.keys() & self.fooled.keys():
            raise ValueError("an address has traffic, but no attackers or no fooled")
        return self

    def sender(self, asn: int, prefix: str) -> int | None:
        """The neighbour from which an AS has its route; None for its own."""
        path = self.routes[asn][prefix]
        return self.heard_from.get(asn, {}).get(prefix) or next(iter(path[1:]), None)


class LinkAdded(_Part):
    """A link that the topology lacks, laid for a defence."""

    between: tuple[int, int]
    defence: str
    purpose: str
    spare: bool


class Verdict(_Part):
    """One entry of `expect`, judged."""

    phase: int
    passed: bool
    failures: tuple[str, ...]


class Crash(_Part):
    """A defence's exceptions: how many there were, and the first."""

    defence: str
    count: int
    first: str

    def __str__(self) -> str:
        times = f" {self.count:,} times, first" if self.count > 1 else ""
        return f"{self.defence} crashed{times} {self.first}"


class Timing(_Part):
    """How long the user waited."""

    build_s: float | None
    total_s: float


class Versions(_Part):
    testbed: str
    frr: str | None
    kernel: str
    python: str
    bird: str | None = None


class Machine(_Part):
    cpus: int
    shaping: Literal["netem", "relay", "none"] | None
    ases_per_process: int = 1


class GraphSize(_Part):
    ases: int
    links: int


class Cut(_Part):
    """What was built for a `sample`."""

    sample_links: Literal["likely", "all"]
    topology: dict[str, Any]
    links_left_out: int  # of the exact cut
    links_added: tuple[
        tuple[int, int], ...
    ]  # to the forecast, since the routers' routes needed them
    inexact_for: tuple[str, ...]  # defences
    tiers: dict[str, tuple[int, int, int]]  # ASes in the whole graph, the lab and the sample


DEFINITIONS: Final = 2
"""Raised whenever a figure or a default changes its meaning. `released.py` has the earlier ones."""

Engine = Literal["lab", "model"]
Basis = Literal["graph", "paths", "fitted"]
Status = Literal["running", "done", "broken", "interrupted"]


def basis_of(scenario: dict[str, Any]) -> Basis | None:
    """Paths that lead to none of its origins do not count."""
    kinds = scenario["topology"].get("learnt", {}).get("routes", ())
    if any("fitted" in each for each in kinds):
        return "fitted"
    if any(str(each["by"]) in scenario["origins"] for each in kinds):
        return "paths"
    return "graph" if "sha256" in scenario["topology"] else None


class Result(_Part):
    format: Literal[1] = 1
    definitions: Literal[1, 2] = 1  # of its figures and defaults; see `DEFINITIONS`
    status: Status
    error: str | None
    started_unix: float
    timing: Timing
    versions: Versions
    machine: Machine
    scenario: dict[str, Any]
    phases: tuple[Phase, ...]
    defences: dict[str, dict[str, Any]]
    expect: tuple[Verdict, ...]
    added_links: tuple[LinkAdded, ...] = ()
    warm: bool = False
    crashes: tuple[Crash, ...] = ()
    extras: tuple[Literal["pcap", "logs"], ...] | None = None  # None: not recorded
    engine: Engine = "lab"
    clock: Clock | None = "wall"  # of all times but `timing`; the model has none
    whole_graph: GraphSize | None = None  # for the model, and for a sample
    sample: tuple[int, ...] = ()
    cut: Cut | None = None

    @property
    def topology(self) -> dict[str, Any]:
        """That which was built or computed."""
        return self.cut.topology if self.cut else self.scenario["topology"]

    @property
    def basis(self) -> Basis | None:
        """A small graph with no paths claims nothing of the real Internet, and has none."""
        return basis_of(self.scenario) if self.scenario.get("events") else None

    @property
    def measured(self) -> dict[int, Phase]:
        """The phases by number. Of those that were measured together, only the last."""
        return {
            number: phase
            for number, phase in enumerate(self.phases)
            if all(other < number for other in phase.together_with)
        }

    @property
    def agreed_with_model(self) -> tuple[int, int]:
        """How many ASes did so in every phase that was compared, and of how many."""
        beside = [phase.against_model for phase in self.phases if phase.against_model]
        ases = max((each.ases for each in beside), default=0)
        return ases - len({asn_of(one.asn) for each in beside for one in each.differences}), ases

    @property
    def passed(self) -> bool:
        return self.status == "done" and all(verdict.passed for verdict in self.expect)
