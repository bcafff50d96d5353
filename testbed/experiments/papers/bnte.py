"""Section 5 of the BNTE-BG paper, with its values beside ours."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from testbed.defences.base.findings import Cell, Finding, Plot
from testbed.defences.bnte.bargaining import concession
from testbed.defences.bnte.messages import TERMS, Message, Verb
from testbed.defences.bnte.options import BnteOptions
from testbed.defences.bnte.terms import Service
from testbed.defences.bnte.trust import printed_trust, trust
from testbed.experiments.papers.trials import Progress, alternate, in_doubt, play_to_rest, topology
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

VARIANTS = {"BGP": None, "idle gate": "idle", "BNTE-BG": "bnte", "NS-BGP": "ns_bgp"}


def trust_table() -> Finding:
    printed = printed_trust(AGREED, TABLE_1, WORST, THETA)
    sound = [trust(AGREED, sample, WORST, THETA) for sample in TABLE_1]
    scores = {"paper": PAPER_TRUST, "as printed": printed, "our default": sound}
    differing = [
        f"sample {number} scores {ours:.4f}, where the paper has {theirs}"
        for number, (theirs, ours) in enumerate(zip(PAPER_TRUST, printed, strict=True), start=1)
        if round(ours, 4) != theirs
    ]
    return Finding(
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


def _concession(
    name: str, title: str, curves: dict[str, tuple[float, float, int]], remark: str
) -> Finding:
    lines = {
        label: [(t, concession(k, delta, t, rounds)) for t in range(rounds + 1)]
        for label, (k, delta, rounds) in curves.items()
    }
    rows: list[list[Cell]] = [
        [t, *(round(line[t][1], 4) if t < len(line) else None for line in lines.values())]
        for t in range(max(map(len, lines.values())))
    ]
    return Finding(name, title, ["quote", *lines], rows, remark, Plot("quote", "concession", lines))


def concession_figures() -> Iterator[Finding]:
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


def storage() -> Finding:
    options = BnteOptions()
    ends = [end for r in (options.accept, options.provide) for end in (r.richest(), r.poorest())]
    on_the_wire = talk("bnte", Message(Verb.QUOTE, True, ends[0]).encode())
    return Finding(
        "storage",
        "Storage (Table 2)",
        ["bytes", "paper", "ours"],
        [
            ["both ranges", PAPER_STORED_BYTES, sum(len(TERMS.pack(*end)) for end in ends)],
            ["a quote's five values", PAPER_QUOTE_BYTES, TERMS.size],
            ["a quote on the wire", None, len(on_the_wire)],
        ],
        "The paper has one byte for a value, which cannot hold its own example's price of 300.",
    )


@dataclass(frozen=True)
class Parameters:
    caida: Path | None
    sizes: Sequence[int]
    delay: str

    def scenarios(self) -> dict[tuple[int, str], Scenario]:
        """Every AS has a prefix, and the clock starts as the links come up.

        The paper times the bargaining. Test packets would only add load to the one host.
        """
        options = {"bnte": {"interval": "24h"}}
        return {
            (size, variant): from_data(
                {
                    "topology": topology(self.caida, size) | {"link": {"delay": self.delay}},
                    "origins": {},
                    "defences": {name: {"ases": "all"} | options.get(name, {})} if name else {},
                    "watch": [],
                    "settings": {"prefix_per_as": True, "cold_start": True, "timeout": "10min"},
                },
                "reproduce bnte",
            )
            for size in self.sizes
            for variant, name in VARIANTS.items()
        }


def convergence(
    scenarios: dict[tuple[int, str], Scenario], repeats: int, play: Callable[[str, Scenario], Phase]
) -> Finding:
    phases = alternate(
        scenarios, repeats, lambda key: f"{key[0]}-ases-{VARIANTS[key[1]] or 'bgp'}", play
    )
    rows: list[list[Cell]] = []
    lines: dict[str, list[tuple[float, float]]] = {variant: [] for variant in VARIANTS}
    for (size, variant), runs in phases.items():
        times = [run.convergence_s or 0.0 for run in runs]
        lines[variant].append((size, median(times)))
        rows.append(
            [
                size,
                variant,
                *(round(figure(times), 2) for figure in (median, min, max)),
                round(median(run.last_open_s or 0.0 for run in runs), 2),
                round(median(run.updates or 0 for run in runs)),
                round(median(run.gate_bytes or 0 for run in runs)),
                sum(map(in_doubt, runs)),
            ]
        )

    def beside_bgp(variant: str) -> str:
        extra = [a[1] - b[1] for a, b in zip(lines[variant], lines["BGP"], strict=True)]
        return f"{variant} differs from BGP by {min(extra):+.2f} to {max(extra):+.2f} s"

    return Finding(
        "convergence",
        "Convergence from a cold start, on real routers (Figure 6)",
        [
            "ASes",
            "variant",
            "median s",
            "least",
            "most",
            "last OPEN",
            "UPDATEs",
            "gate bytes",
            "in doubt",
        ],
        rows,
        f"{beside_bgp('BNTE-BG')}, and {beside_bgp('NS-BGP')}. The paper's text gives no values: "
        "it says that all grow with size, and that BNTE-BG lies between the other two. Runs in "
        "doubt have warnings.",
        Plot("ASes", "convergence (s)", lines),
    )


def reproduce(
    scenarios: dict[tuple[int, str], Scenario],
    repeats: int,
    runs: Path,
    force: bool,
    progress: Progress,
) -> Iterator[Finding]:
    def play(name: str, scenario: Scenario) -> Phase:
        return play_to_rest(scenario, runs / name, force, progress).phases[0]

    yield trust_table()
    yield from concession_figures()
    yield storage()
    yield convergence(scenarios, repeats, play)
