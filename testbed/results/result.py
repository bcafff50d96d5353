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
    """From the event to the first probe after the last that was lost; 0 if none was, and null if
    the last was."""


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
    """Since the event."""
    reason: str
    evidence: dict[str, Any]
    false: bool | None = None
    """No attack or bad service gave cause for it; null if that was not recorded."""


class RefusedRoute(_Part):
    """A route that a neighbour has sent, and that the AS does not hold."""

    by: Router
    sender: Router
    prefix: str
    path: tuple[int, ...]
    """As it was sent."""
    defence: str | None
    """Null for a rule of plain BGP, such as that against loops."""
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
    commonest_origin: int | None = None
    """How many a guess of that for all would get right."""
    differences: tuple[Difference, ...]
    held_out: tuple[int, int] | None = None
    """Of those not learnt from: on the same path, and all."""

    @property
    def path_score(self) -> tuple[int, int]:
        """A path that was learnt from proves nothing, in whichever phase it is seen."""
        return self.held_out or (self.same_path, self.vantage_points)


class Unsent(_Part):
    """An attack of which no UPDATE has left the attacker."""

    by: int
    attack: str
    """Hijack, lie or leak."""
    prefixes: tuple[str, ...]
    """None for a leak."""


class TrustedAttacker(_Part):
    asn: int
    defence: str
    part: str
    """In which the defence trusts it, like "hub"."""


class AttackOutcome(_Part):
    """What one attack that stands has come to."""

    phase: int
    """Of its event."""
    attack: str
    """Hijack, leak, lie or suppress."""
    by: int
    fooled: int
    refused_by: dict[str, tuple[int, ...]]
    """By defence: the ASes that refuse its routes."""


class HonestRefusal(_Part):
    """A holder's routes that came of no attack, and that a defence refuses."""

    defence: str
    origin: int
    prefixes: tuple[str, ...]
    real: tuple[str, ...] = ()
    """For which they stand."""
    by: tuple[int, ...]
    reason: str


class Cost(_Part):
    """What one defence has put on the wire."""

    messages: int = 0
    """Between gates."""
    message_bytes: int = 0
    attribute_bytes: int = 0
    """In UPDATEs."""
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
    tiers: dict[str, tuple[int, int]] = {}
    """How many are fooled, of how many."""
    carriers: dict[Router, int] = {}
    """By AS: the others whose traffic it carries to an attacker."""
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
    fooled: int
    """For any of the addresses."""
    delivered: int
    """To all of them."""
    stealthy: int | None = None
    """Fooled for an address to which they hold no bogus route."""
    by_weight: ByWeight | None = None
    estimate: Estimate | None = None
    """If they are a random sample."""


class Ties(_Part):
    """By the model: how many of the `ases` other ways of breaking ties would have fooled."""

    ases: int
    decided: int
    """Those that are fooled under one way, and not under another."""
    least: int
    most: int
    weighted_shares: tuple[float, float] | None = None
    """Of those two."""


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
    counts: dict[str, Counts]
    """The model's."""


class Activity(_Part):
    """What happened while a phase converged. The model has no times, and counts no messages."""

    began_s: float | None = None
    """When its event took place."""
    converged: bool = True
    ended_by: Literal["settled", "timeout", "next event"] = "settled"
    kept: bool = False
    """A warm lab had this start already, so it was only read and probed."""
    convergence_s: float | None = None
    """From the event to its last UPDATE or forwarding change; null if it did not settle, or was
    kept."""
    last_update_s: float | None = None
    last_forwarding_change_s: float | None = None
    read_s: float | None = None
    """From the event to the reading of routes and the first probes."""
    last_open_s: float | None = None
    """From the event to the last OPEN, if a session was set up."""
    cpu_busy: float | None = None
    """On the wall clock, the share of the lab's CPUs in use by any program, from the event to the
    last change. A control group's quota is not seen."""
    process_busy: float | None = None
    """On the wall clock, the largest share of one CPU that a shared daemon took."""
    saturated: bool = False
    """Either of those reached 85%, so the time measures the host."""
    updates: int | None = None
    update_bytes: int | None = None
    forwarding_changes: int | None = None
    paths_explored: int | None = None
    """The distinct paths that the ASes announced, counted for each AS and prefix."""
    per_as: dict[Router, AsActivity] = {}
    """An AS's own convergence ends at the last UPDATE that it received, or the last change to its
    kernel's table."""
    outages: dict[str, dict[Router, Outage]] = {}
    """With `probe_every`, by address and AS."""


class DefenceActivity(_Part):
    alarms: tuple[PhaseAlarm, ...] = ()
    """The start also has those from while the lab was built."""
    routes_filtered: int | None = None
    """How often a gate rejected, demoted, blackholed or withheld a route, or a router damped
    one."""
    gate_messages: int | None = None
    gate_bytes: int | None = None
    """Of the messages between gates, without TCP's headers or test packets."""
    costs: dict[str, Cost] = {}
    """By defence."""
    refused: tuple[RefusedRoute, ...] | None = None
    """Null in the model, and for a kept start."""
    damped: tuple[RefusedRoute, ...] = ()
    """The routes whose suppression began in the phase."""
    trusted_attackers: tuple[TrustedAttacker, ...] = ()


class Certificate(_Part):
    """One request to the CA."""

    by: int
    name: str
    issued: bool
    passed: dict[Router, bool] = {}
    """By perspective, the CA's own first; empty if the CA was not reached."""
    reason: str = ""
    """Why it was not issued."""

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
    visits: dict[str, dict[Router, Visit]] = {}
    """By host name and client."""
    servers: dict[str, tuple[int, ...]] = {}
    """By host name, the ASes that serve it, whose own visits do not count."""


class Ending(_Part):
    """The routes at the end of a phase, and where they led the traffic."""

    routes: dict[Router, dict[str, tuple[int, ...]]]
    """By AS and prefix, the router's best path; none for a liar that has no real route."""
    heard_from: dict[Router, dict[str, Router]] = {}
    """The neighbour that sent a route, where the path leaves it out or it is a site."""
    blackholes: dict[Router, tuple[str, ...]] = {}
    """By AS, the prefixes whose routes discard their traffic."""
    sessions_down: tuple[SessionDown, ...]
    traffic: dict[str, dict[Router, Traffic]]
    """By address and AS. The model sends no probes."""
    attackers: dict[str, tuple[Router, ...]]
    """By address, who hijacks, leaks, lies about, strips or suppresses the routes to it."""
    holders: dict[str, tuple[Router, ...]] = {}
    """By address, who rightfully announces it."""
    fooled: dict[str, tuple[Router, ...]]
    """By address."""
    stealthy: dict[str, tuple[Router, ...]] | None = None
    """By address, the fooled ASes that hold no bogus route."""
    counts: dict[str, Counts] = {}
    """By address: the model's of the whole graph, or the lab's of a sample."""
    tally: Tally | None = None
    """What the phase's shares are made of; null if no address was probed."""
    unsent: tuple[Unsent, ...] = ()
    """Attacks of which no UPDATE left the attacker, so that they tested nobody."""
    no_effect: dict[str, str] = {}
    """By defence, why it did nothing against an attack that worked, where that can be known."""
    warnings: tuple[str, ...]
    """Whatever casts doubt on the figures."""


class _Named(_Part):
    name: str
    together_with: tuple[int, ...]
    """The phases whose events came at the same moment. They hold the same figures, so count them
    once."""


class Phase(Served, DefenceActivity, Ending, Activity, _Named):
    attacks: tuple[AttackOutcome, ...] = ()
    """Each attack that stands, how many it fooled, and who refused it."""
    honest_refused: tuple[HonestRefusal, ...] = ()
    """Holders' own routes that a defence refuses."""
    catchments: dict[str, dict[Router, tuple[Router, ...]]] = {}
    """By address and by site of its holder, the other ASes' routers whose traffic it gets."""
    ties: dict[str, Ties] = {}
    """By attacked address, and for `all` of the tally. A sweep's trials have none."""
    agreement: dict[str, Agreement] = {}
    """By address, with `observed`."""
    estimate: dict[str, Estimate] = {}
    """By address, for a random sample."""
    against_model: AgainstModel | None = None
    fooled_over_time: tuple[tuple[float, int], ...] = ()
    """Each change of the number fooled, with its time. It is computed from the recorded routes."""
    peak_fooled_share: float | None = None
    """The greatest share in `fooled_over_time`."""
    weighted_peak_fooled_share: float | None = None
    fooled_as_s: float | None = None
    """Its sum in AS-seconds, through `window_s`."""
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
    links_left_out: int
    """Of the exact cut."""
    links_added: tuple[tuple[int, int], ...]
    """To the forecast, since the routers' routes needed them."""
    inexact_for: tuple[str, ...]
    """Defences."""
    tiers: dict[str, tuple[int, int, int]]
    """ASes in the whole graph, the lab and the sample."""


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
    definitions: Literal[1, 2] = 1
    """Of its figures and defaults. A result without it counted as release 0.1.0 did."""
    status: Status
    """It stays `running` if the run was killed. A `broken` one has an `error`."""
    error: str | None
    started_unix: float
    """When the run began. Its times count from here, also in captures and the collector's files."""
    timing: Timing
    """How long the user waited: until all sessions were up, and until the last phase was
    measured."""
    versions: Versions
    machine: Machine
    scenario: dict[str, Any]
    """With its graph, watched addresses and settings written out."""
    phases: tuple[Phase, ...]
    """The start, then one for each event."""
    defences: dict[str, dict[str, Any]]
    """By name, the `ases` that ran it, and its own findings."""
    expect: tuple[Verdict, ...]
    added_links: tuple[LinkAdded, ...] = ()
    """The links that were laid for a defence."""
    warm: bool = False
    """The lab had served an earlier trial, so `build_s` is the time to undo that one."""
    crashes: tuple[Crash, ...] = ()
    """The defences that raised exceptions. The status is then `broken`."""
    extras: tuple[Literal["pcap", "logs"], ...] | None = None
    """What else was kept; null if that was not recorded."""
    engine: Engine = "lab"
    clock: Clock | None = "wall"
    """Of all times but `timing`. The model has none."""
    whole_graph: GraphSize | None = None
    """Its size, for the model and for a sample."""
    sample: tuple[int, ...] = ()
    """The sampled ASes."""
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
