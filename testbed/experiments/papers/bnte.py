"""Section 5 of the BNTE-BG paper, with its values beside ours."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import Any

from testbed.defences.base.findings import Cell, Finding, Plot
from testbed.defences.bnte.bargaining import Side, concession
from testbed.defences.bnte.messages import TERMS, Message, Verb, packed
from testbed.defences.bnte.options import BnteOptions
from testbed.defences.bnte.terms import Service
from testbed.defences.bnte.trust import printed_trust, trust
from testbed.experiments.papers.trials import Claim, Labs, Mean, Output, curves, topology
from testbed.gate.messages import talk
from testbed.results.result import Phase
from testbed.scenario.load import from_data
from testbed.scenario.model import Scenario

# Section 5.1, in the paper's units: Gbit/s, a share, ms and ms.
AGREED = Service(50, 0.1, 15, 60)
WORST = Service(0, 1, 200, 500)
THETA = 0.3
TABLE_1 = (
    Service(50, 0, 10, 40),
    Service(52, 0.05, 13, 45),
    Service(53, 0.2, 25, 70),
    Service(40, 0.1, 16, 50),
    Service(45, 0.5, 113, 172),
    Service(7, 0.7, 148, 230),
    Service(5, 0.9, 156, 389),
)
PAPER_TRUST = (1, 1, 0.8331, 0.8729, 0.4998, 0.3126, 0.2557)
PAPER_STORED_BYTES, PAPER_QUOTE_BYTES = 20, 5

# The paper times the bargaining, so no test packets are sent. With k 1 the first quote is taken.
VARIANTS: dict[str, dict[str, Any]] = {
    "BGP": {},
    "idle gate": {"idle": {}},
    "BNTE-BG": {"bnte": {"interval": "24h"}},
    "BNTE-BG, one quote": {"bnte": {"interval": "24h", "k": 1}},
    "NS-BGP": {"ns_bgp": {}},
}
NEGLIGIBLE_DELAY = "0.1ms"


def trust_table() -> Iterator[Output]:
    printed = printed_trust(AGREED, TABLE_1, WORST, THETA)
    sound = [trust(AGREED, sample, WORST, THETA) for sample in TABLE_1]
    scores = {"paper": PAPER_TRUST, "as printed": printed, "our default": sound}
    differing = [
        f"sample {number} scores {ours:.4f}, where the paper has {theirs}"
        for number, (theirs, ours) in enumerate(zip(PAPER_TRUST, printed, strict=True), start=1)
        if round(ours, 4) != theirs
    ]
    yield Finding(
        "trust",
        "Behavioural trust (Table 1, Figure 2)",
        ["sample", *Service._fields, *scores],
        [
            [at + 1, *sample, *(round(column[at], 4) for column in scores.values())]
            for at, sample in enumerate(TABLE_1)
        ],
        "Computed from the paper's samples. " + "; ".join(differing).capitalize() + ".",
        Plot("sample", "trust", {name: list(enumerate(s, start=1)) for name, s in scores.items()}),
    )
    yield Claim(
        "Trust falls as service worsens.",
        "Table 1",
        "its seven samples; exact",
        "; ".join([f"{len(TABLE_1) - len(differing)} scores are the same", *differing]),
        sorted(range(7), key=printed.__getitem__) == sorted(range(7), key=PAPER_TRUST.__getitem__),
    )


def _concession(
    name: str, title: str, settings: dict[str, tuple[float, float, int]], remark: str
) -> Finding:
    lines = {
        label: [(t, concession(k, delta, t, rounds)) for t in range(rounds + 1)]
        for label, (k, delta, rounds) in settings.items()
    }
    rows: list[list[Cell]] = [
        [t, *(round(line[t][1], 4) if t < len(line) else None for line in lines.values())]
        for t in range(max(map(len, lines.values())))
    ]
    return Finding(name, title, ["quote", *lines], rows, remark, Plot("quote", "concession", lines))


def concession_figures() -> Iterator[Output]:
    """The paper's text gives neither T for Figures 3 and 5 nor delta for Figure 4."""
    yield _concession(
        "concession-k",
        "Concession against k (Figure 3; delta 0.8, T 7)",
        {f"k={k}": (k, 0.8, 7) for k in (0.1, 0.5, 0.9)},
        "As the paper says, a greater k concedes more, at a lower rate.",
    )
    yield _concession(
        "concession-rounds",
        "Concession against T (Figure 4; k 0.4, delta 0.8)",
        {f"T={rounds}": (0.4, 0.8, rounds) for rounds in (3, 5, 7)},
        "As the paper says, fewer quotes concede more, and faster.",
    )
    yield _concession(
        "concession-delta",
        "Concession against delta (Figure 5; k 0.4, T 7)",
        {f"delta={delta}": (0.4, delta, 7) for delta in (0.1, 0.5, 0.9)},
        "The paper says that a greater delta concedes more. By its own formula it concedes less.",
    )
    usual = concession(0.4, 0.5, 1, 7)
    for claim, others in (
        ("A greater k, or fewer quotes, concede more.", [(0.9, 0.5, 1, 7), (0.4, 0.5, 1, 3)]),
        ("A greater delta concedes more.", [(0.4, 0.9, 1, 7)]),
    ):
        more = [concession(*each) for each in others]
        ours = f"the share conceded in round 1 goes from {usual:.2f} to "
        ours += " or ".join(f"{each:.2f}" for each in more)
        yield Claim(claim, "Figures 3 to 5", "its formula; exact", ours, min(more) > usual)


def storage() -> Iterator[Output]:
    ends = [end for requesting in (True, False) for end in Side(BnteOptions(), requesting).ends]
    stored = sum(len(TERMS.pack(*map(packed, end))) for end in ends)
    on_the_wire = talk("bnte", Message(Verb.QUOTE, True, ends[0]).encode())
    yield Finding(
        "storage",
        "Storage (Table 2)",
        ["bytes", "paper", "ours"],
        [
            ["both ranges", PAPER_STORED_BYTES, stored],
            ["a quote's five values", PAPER_QUOTE_BYTES, TERMS.size],
            ["a quote on the wire", None, len(on_the_wire)],
        ],
        "The paper gives a value one byte. We give it two, which hold three digits at any scale.",
    )
    ours = f"{stored} bytes, at two bytes a value"
    yield Claim(
        "An AS stores little.",
        f"{PAPER_STORED_BYTES} bytes",
        "its buying and selling ranges; exact",
        ours,
        None,
    )


Key = tuple[str, int, str, int]
"""The links' delay, the size, the variant and the seed."""


@dataclass(frozen=True)
class Parameters:
    caida: Path | None
    sizes: Sequence[int]
    delay: str
    repeats: int

    def scenarios(self) -> dict[Key, Scenario]:
        """Every AS has a prefix, and the time counts from when the links come up.

        The largest size is run again on links so short that round trips cost nothing.
        """
        graphs = [*product([self.delay], self.sizes), (NEGLIGIBLE_DELAY, self.sizes[-1])]
        settings = {"prefix_per_as": True, "cold_start": True, "ases_per_process": 20}
        return {
            (delay, size, variant, seed): from_data(
                {
                    "seed": seed,
                    "topology": topology(self.caida, size) | {"link": {"delay": delay}},
                    "origins": {},
                    "defences": {name: {"ases": "all"} | its for name, its in defences.items()},
                    "watch": [],
                    "settings": settings | {"timeout": "10min"},
                },
                "reproduce bnte",
            )
            for (delay, size), (variant, defences), seed in product(
                graphs, VARIANTS.items(), range(1, self.repeats + 1)
            )
        }


def convergence(scenarios: dict[Key, Scenario], labs: Labs) -> Iterator[Output]:
    starts = {key: run.phases[0] for key, run in labs.play(scenarios).items()}
    points, (delay, *_) = dict[tuple[str, int, str], list[Phase]](), next(iter(starts))
    for key, start in starts.items():
        points.setdefault(key[:3], []).append(start)
    means = {p: Mean.of((e.convergence_s or 0.0 for e in each), 0) for p, each in points.items()}
    yield Finding(
        "convergence",
        "Convergence from a cold start, on real routers (Figure 6)",
        ["link delay", "ASes", "variant", "mean s", "low", "high", "last OPEN", "gate bytes"],
        [
            [
                *p,
                *means[p].cells(2),
                round(fmean(e.last_open_s or 0 for e in each), 2),
                round(fmean(e.gate_bytes or 0 for e in each)),
            ]
            for p, each in points.items()
        ],
        "The time of the last OPEN shows what the round trips of the bargaining cost.",
        Plot(
            "ASes",
            "convergence (s)",
            **curves({(v, n): m for (d, n, v), m in means.items() if d == delay}),
        ),
    )

    def later(one: str, other: str, on: str = delay) -> Mean:
        own = (key for key in starts if (key[0], key[2]) == (on, one))
        pairs = ((starts[key], starts[*key[:2], other, key[3]]) for key in own)
        return Mean.of((a.convergence_s or 0) - (b.convergence_s or 0) for a, b in pairs)

    graphs = sum((key[0], key[2]) == (delay, "BGP") for key in starts)
    setting, slower = f"{delay} links, {graphs} cuts of CAIDA's graph", later("BNTE-BG", "BGP")
    one, near = later("BNTE-BG, one quote", "BGP"), later("BNTE-BG", "BGP", NEGLIGIBLE_DELAY)
    ours = (
        f"{slower:+.2f} s; {one:+.2f} s with one quote; {near:+.2f} s on {NEGLIGIBLE_DELAY} links"
    )
    # In the paper the quotes ride on TCP's handshake, which the short links stand for.
    yield Claim("BNTE-BG converges later than BGP.", "a ranking", setting, ours, near.exceeds(0))
    slower, near = (later("NS-BGP", "BNTE-BG", on) for on in (delay, NEGLIGIBLE_DELAY))
    ours = f"{slower:+.2f} s; {near:+.2f} s on {NEGLIGIBLE_DELAY} links"
    yield Claim("NS-BGP converges later than BNTE-BG.", "a ranking", setting, ours, near.exceeds(0))


def reproduce(scenarios: dict[Key, Scenario], labs: Labs) -> Iterator[Output]:
    yield from trust_table()
    yield from concession_figures()
    yield from storage()
    yield from convergence(scenarios, labs)
