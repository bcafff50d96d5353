"""Each attack against each defence, on one topology."""

import random
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from testbed.defences.registry import find
from testbed.errors import BadInput
from testbed.findings import Cell, Finding, Matrix
from testbed.measure.result import Result
from testbed.scenario.load import from_data
from testbed.scenario.model import Scenario
from testbed.sweep.design import Trial
from testbed.sweep.tables import TRUSTED, Row, estimate, interval, labels, measures, unsent_remark
from testbed.topology.graph import RESTRICTED

NONE = "none"
DEFENCES = ("rov", "otc", "aspa", "bnte", "dttm", "sbgp", "next_hop", "airs", "coism")
ATTACKS = ("hijack", "sub-prefix", "forged-origin", "forged-sub-prefix", "leak", "lie")

_PREFIX, _PART, _WATCHED = "198.18.0.0/16", "198.18.3.0/24", "198.18.3.1"


def _event(attack: str, by: int, victim: int) -> dict[str, Any]:
    if attack == "leak":
        return {"leak": {"by": by}}
    action: dict[str, Any] = {"by": by, "prefix": _PART if "sub-prefix" in attack else _PREFIX}
    if attack.startswith("forged") or attack == "lie":
        action["path"] = [by, victim]
    return {"lie" if attack == "lie" else "hijack": action}


@dataclass(frozen=True)
class Comparison:
    base: Scenario  # its topology, settings, seed and defences' options are used
    attacks: Sequence[str] = ATTACKS
    defences: Sequence[str] = DEFENCES
    share: str = "all"
    repeats: int = 1
    attacker: int | None = None
    victim: int | None = None

    def _pair(self, draw: random.Random) -> tuple[int, int]:
        """An attacker that can leak, and a victim to which it can only claim a link."""
        graph = self.base.graph
        if self.attacker and self.attacker == self.victim:
            raise BadInput("--attacker and --victim must differ")
        leakers = [
            a for a in graph.ases if sum(r in RESTRICTED for r in graph.neighbours(a).values()) > 1
        ]
        attackers = [self.attacker] if self.attacker else leakers or list(graph.ases)
        for attacker in draw.sample(attackers, len(attackers)):
            distant = [
                a for a in graph.ases if a != attacker and a not in graph.neighbours(attacker)
            ]
            if self.victim and (
                self.victim in distant or (self.attacker and self.victim != attacker)
            ):
                return attacker, self.victim
            if distant and not self.victim:
                return attacker, draw.choice(distant)
        raise BadInput(
            "no attacker and victim that are not neighbours; name --attacker and --victim"
        )

    def _deployment(self, name: str, attacker: int) -> dict[str, Any]:
        """The attacker defends nobody, but it has keys where routes are signed."""
        given = self.base.defences.get(name)
        options = given.options.model_dump(mode="json") if given else {}
        signs = (kind := find(name)) and kind.signs
        return options | {"ases": self.share, "except": [] if signs else [attacker]}

    def trials(self) -> Iterator[Trial]:
        written = self.base.as_data()
        settings = {"mrai": written["settings"]["mrai"], "prefix_per_as": True}
        for repeat in range(1, self.repeats + 1):
            draw = random.Random(f"{self.base.seed} {repeat}")
            seed, (attacker, victim) = draw.getrandbits(32), self._pair(draw)
            for attack, name in product(self.attacks, (NONE, *self.defences)):
                scenario = {
                    "seed": seed,
                    "topology": written["topology"],
                    "origins": {victim: _PREFIX},
                    "roas": "origins",
                    "defences": {} if name == NONE else {name: self._deployment(name, attacker)},
                    "events": [_event(attack, attacker, victim)],
                    "watch": _WATCHED,
                    "settings": settings,
                }
                drawn = {"attacker": attacker, "victim": victim}
                point = {"attack": attack, "defence": name}
                yield Trial(point, repeat, drawn, from_data(scenario, "compare").as_data())


def costs(outcomes: Iterable[tuple[int, Trial, Result | str]]) -> Iterator[Row]:
    """A row for each trial. Each comes after its baseline, the same attack with no defence."""
    plain: Result | None = None
    for number, trial, result in outcomes:
        row: Row = {"trial": number, "repeat": trial.repeat, **trial.point, **trial.drawn}
        if trial.point["defence"] == NONE:
            plain = None if isinstance(result, str) else result
        if isinstance(result, str):
            yield row | {"error": result}
            continue
        start, attack = result.phases
        measured = measures(attack)
        row |= labels(result) | {key: measured[key] for key in ("fooled_share", "first_alarm_s")}
        row["messages"] = sum(p.updates + p.gate_messages for p in result.phases)
        row["bytes"] = sum(p.update_bytes + p.gate_bytes for p in result.phases)
        row["in_doubt"] = any(p.saturated or p.warnings or not p.converged for p in result.phases)
        if plain:
            tables = {
                a: t for a, t in plain.phases[0].routes.items() if a != trial.drawn["attacker"]
            }
            row["honest_routes_lost"] = sum(
                len(t.keys() - attack.routes[a]) for a, t in tables.items()
            )
            if start.convergence_s is not None and plain.phases[0].convergence_s is not None:
                row["added_convergence_s"] = round(
                    start.convergence_s - plain.phases[0].convergence_s, 6
                )
        yield row


_MEASURES = {
    "fooled_share": ("Share of ASes fooled", ".0%"),
    "first_alarm_s": ("Seconds to the first alarm", ".2f"),
    "added_convergence_s": ("Seconds added to the start's convergence", "z.2f"),
    "messages": ("UPDATEs and gates' messages, start included", ",.0f"),
    "bytes": ("Their bytes", ",.0f"),
    "honest_routes_lost": ("Honest routes lost", "g"),
}


def case_of(row: Row) -> str:
    """A defence that trusts the attacker is a case of its own."""
    part = row.get(TRUSTED, "no")
    return str(row["defence"]) if part == "no" else f"{row['defence']} (the attacker is a {part})"


def tables(rows: Sequence[Row]) -> tuple[list[Finding], list[Finding]]:
    """For the files: the trials and their summary. For the terminal: a matrix of each measure."""
    columns = [
        "trial",
        "repeat",
        "attack",
        "defence",
        "attacker",
        "victim",
        *_MEASURES,
        "in_doubt",
        "error",
        TRUSTED,
        "attack_unsent",
    ]
    cells: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        cells.setdefault((case_of(row), row["attack"]), []).append(row)
    parts = {case_of(row): (row["defence"], row.get(TRUSTED, "no")) for row in rows}
    defences, attacks = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    found = {
        (d, a, m): estimate(row.get(m) for row in cells.get((d, a), ()))
        for a, d, m in product(attacks, defences, _MEASURES)
    }
    every: list[list[Cell]] = [
        [parts[d][0], a, m, *each, parts[d][1]] for (d, a, m), each in found.items()
    ]
    files = [
        Finding("trials", "Trials", columns, [[row.get(key) for key in columns] for row in rows]),
        Finding(
            "summary",
            "Summary",
            ["defence", "attack", "measure", "n", "median", "low", "high", TRUSTED],
            every,
        ),
    ]
    doubted = sum(bool(row.get("in_doubt")) for row in rows)
    remark = (
        f"{doubted} of {len(rows)} trials saturated the CPUs, had a warning or did not converge."
    )
    return files, [
        Finding(
            measure,
            f"{title} (medians)",
            ["defence", *attacks],
            [[d, *(interval(found[d, a, measure], form) for a in attacks)] for d in defences],
            remark
            if doubted and measure.endswith("_s")
            else unsent_remark(rows) * (measure == "fooled_share"),
            Matrix(
                "attack",
                "defence",
                attacks,
                defences,
                [[found[d, a, measure].median for a in attacks] for d in defences],
                form,
                1.0 if measure.endswith("_share") else None,
            ),
        )
        for measure, (title, form) in _MEASURES.items()
    ]
