"""CoISM in a report: how far each attack came, and what the messages covered."""

from collections.abc import Iterator

from testbed.defences.account import Account
from testbed.findings import Finding, Map

_CLASSES = ("infected", "immune", "isolated")


def reach(account: Account) -> Finding:
    attacks, plot, remark = account.facts["attacks"], None, ""
    if worst := max(attacks, key=lambda attack: len(attack["infected"]), default=None):
        ases = {
            "attacker": [worst["by"]],
            "infected, then informed": list(map(int, worst["informed_s"])),
        }
        plot = Map(ases | {name: worst[name] for name in _CLASSES})
        remark = (
            f"The map is of the attack that infected most: {worst['prefix']}, "
            f"by AS {worst['by']} in phase {worst['phase']}."
        )
    return Finding(
        "reach",
        "How far each attack came",
        ["phase", "by", "prefix", *_CLASSES, "informed", "the last after (s)"],
        [
            [
                *(attack[key] for key in ("phase", "by", "prefix")),
                *(len(attack[key]) for key in (*_CLASSES, "informed_s")),
                max(attack["informed_s"].values(), default=None),
            ]
            for attack in attacks
        ],
        remark,
        plot,
    )


def pictures(account: Account) -> Iterator[Finding]:
    yield reach(account)
    measures = account.facts["measures"]
    yield Finding(
        "coverage",
        "Coverage, benefit and overhead",
        ["messages", *(key.replace("_", " ") for key in measures["all"])],
        [[name, *values.values()] for name, values in measures.items()],
    )
