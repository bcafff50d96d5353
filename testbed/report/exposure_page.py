"""The report of `testbed exposure`."""

from collections.abc import Iterator, Mapping

from testbed.defences.base.findings import Cell, Finding, Plot
from testbed.report.page import Chapter, Page
from testbed.report.words import BASES, counted, in_words, percent
from testbed.results.exposure import BEST, Exposure, Interval, replay_folder
from testbed.results.result import Ties
from testbed.results.run_folder import REPORT

_WORDS = {
    "hijack": "an exact hijack",
    "sub-prefix": "a more specific hijack",
    "forged-origin": "a forged origin",
    "forged-sub-prefix": "a forged origin for a more specific prefix",
    BEST: "each attacker's best",
}


_ISSUED: dict[bool | None, str] = {True: "issued", False: "refused"}


def _share(share: float | None) -> Cell:
    return None if share is None else percent(share)


def _interval(found: Interval | None) -> Cell:
    mean, low, high = found or (None, None, None)
    if mean is None or low is None or high is None:
        return _share(mean)
    return f"{percent(mean)} ({percent(low)} to {percent(high)})"


def _span(ties: Ties | None) -> Cell:
    if not (ties and ties.ases):
        return None
    return f"{percent(ties.least / ties.ases)} to {percent(ties.most / ties.ases)}"


def _named(found: Exposure, asn: int) -> str:
    return f"AS {asn}" + f" ({found.names.get(asn)})" * (asn in found.names)


def spread(found: Exposure) -> Finding:
    rows: list[list[Cell]] = [
        [
            attack,
            its.prefix,
            *map(
                _share, (its.mean, its.weighted_mean, *(its.percentiles[n] for n in (50, 90, 100)))
            ),
        ]
        for attack, its in found.attacks.items()
    ]
    columns = ["attack", "prefix", "mean", "by weight", "median", "90th percentile", "worst"]
    if not any(row[3] for row in rows):
        rows, columns = [row[:3] + row[4:] for row in rows], columns[:3] + columns[4:]
    lines = {
        attack: [(100 - n, 100 * share) for n, share in enumerate(its.percentiles)][::-1]
        for attack, its in found.attacks.items()
    }
    plot = Plot("attackers that fool at least so many (%)", "ASes fooled, by the model (%)", lines)
    return Finding("spread", "The share of ASes fooled, by the model", columns, rows, plot=plot)


def worst(found: Exposure, attack: str, most: int | None = None) -> Finding:
    weighted = found.attacks[attack].weighted_mean is not None
    rows: list[list[Cell]] = [
        [
            _named(found, each.asn),
            _share(each.fooled_share),
            *[_share(each.weighted_fooled_share)] * weighted,
            _span(each.ties),
            each.stealthy or None,
            ", ".join(f"{_named(found, a)}: {percent(s, 0)}" for a, s in each.carriers.items()),
        ]
        for each in found.attacks[attack].worst[:most]
    ]
    columns = ["attacker", "fooled", *["by weight"] * weighted, "under other ties"]
    columns += "with no bogus route", "through"
    remark = "Beside a transit AS is the share of the fooled ASes whose traffic crosses it."
    title = f"The worst attackers with {_WORDS[attack]}, by the model"
    return Finding(f"worst-{attack}", title, columns, rows, remark)


def carriers(found: Exposure) -> Finding:
    shares = [its.carriers for its in found.attacks.values()]
    ases = sorted(
        {asn for each in shares for asn in each}, key=lambda a: -sum(s.get(a, 0) for s in shares)
    )
    rows = [[_named(found, asn), *(_share(each.get(asn)) for each in shares)] for asn in ases]
    remark = (
        "The mean share of all ASes whose traffic it takes to an attacker, over "
        f"{counted(found.sampled, 'attacker')}. A cell is empty if it is not among the first 20."
    )
    title = "The transit ASes that carry most, by the model"
    return Finding("transit", title, ["AS", *found.attacks], rows, remark)


def remedies(found: Exposure, weighted: bool = False) -> Finding:
    means: list[Mapping[str, Interval]] = [
        each.weighted_means if weighted else each.means for each in found.remedies
    ]
    rows: list[list[Cell]] = [
        [
            each.name,
            *("in place" if each.in_place else _interval(its.get(a)) for a in means[0]),
            each.assuming,
        ]
        for each, its in zip(found.remedies, means, strict=True)
    ]
    remark = (
        f"All are tried against the same {counted(found.sampled, 'attacker')}. "
        + "In brackets are 95% intervals. " * (found.sampled < found.graph.ases - 1)
        + "`best` is each attacker's most harmful attack. " * (BEST in means[0])
        + "The provider is the best of the largest that the holder lacks."
    )
    title = f"The mean share fooled{' by weight' * weighted} with each remedy, by the model"
    columns = ["remedy", *means[0], "if"]
    return Finding("remedies" + "-by-weight" * weighted, title, columns, rows, remark)


def certificates(found: Exposure) -> Finding:
    own, *remote = found.perspectives
    attacks, nothing = found.attacks.values(), found.remedies[0].certified
    rows: list[list[Cell]] = [
        [f"from AS {own} alone", *(_share(a.certified_alone) for a in attacks), None]
    ]
    rows += [
        [f"and from {in_words(remote, 20)}", *(_share(a.certified) for a in attacks), None]
    ] * bool(remote)
    rows += (
        [
            f"with {each.name}",
            *(_interval(each.certified.get(a)) for a in nothing if a != BEST),
            each.assuming,
        ]
        for each in found.remedies[1:]
        if not each.in_place
    )
    remark = (
        "The CA needs its own AS, and a quorum of the others. The remedies are tried with all its "
        f"perspectives, against {counted(found.sampled, 'attacker')}."
    )
    remark += " The holder's DNSSEC or CAA record stops them all." * (not found.is_obtainable)
    title = "The share of attackers that get a certificate, by the model"
    return Finding("certificates", title, ["the CA validates", *found.attacks, "if"], rows, remark)


def replays(found: Exposure) -> Finding:
    rows: list[list[Cell]] = [
        [
            *(_named(found, each.attacker), each.attack, _share(each.model_share)),
            _interval(each.lab_share),
            each.error or f"{each.agreed:,} of {each.ases:,}",
            *map(_ISSUED.get, (each.model_issued, each.lab_issued) * bool(found.perspectives)),
        ]
        for each in found.replays
    ]
    columns = ["attacker", "attack", "by the model", "on FRR", "ASes that agree"]
    columns += ["certificate by the model", "from the real CA"] * bool(found.perspectives)
    links = [(replay_folder(None, each) / REPORT).as_posix() for each in found.replays]
    remark = "On a large graph FRR's share is that of a random sample, with its 95% interval."
    return Finding("confirmed", "Replayed on real routers", columns, rows, remark, links=links)


def tables(found: Exposure) -> Iterator[Finding]:
    """Those that are also files."""
    yield from (spread(found), carriers(found), remedies(found))
    yield from [remedies(found, True)] if found.remedies[0].weighted_means else ()
    yield from [certificates(found)] if found.perspectives else ()
    yield from [replays(found)] if found.replays else ()


def verdict(found: Exposure) -> str:
    means = (f"{percent(its.mean)} with {_WORDS[attack]}" for attack, its in found.attacks.items())
    said = f"By the model, the mean attacker of {found.prefix} fools {in_words([*means])}"
    firsts = [its.worst[0] for its in found.attacks.values() if its.worst]
    if first := max(firsts, key=lambda each: each.fooled_share, default=None):
        said += f"; {_named(found, first.asn)} can fool {percent(first.fooled_share)}"
    if found.perspectives:
        shares = (
            f"{percent(its.certified or 0)} with {_WORDS[a]}" for a, its in found.attacks.items()
        )
        said += f"; of the attackers, those that get a certificate are {in_words([*shares])}"
    agreed = sum(each.confirms for each in found.replays)
    confirmed = f"; real routers agreed for every AS in {agreed} of {len(found.replays)} replays"
    return f"{said}{confirmed * bool(found.replays)}."


def doubts(found: Exposure) -> Iterator[str]:
    for attack, its in found.attacks.items():
        if its.not_computed:
            left_out = counted(its.not_computed, "AS", "ASes")
            yield f"The model could not compute {_WORDS[attack]} by {left_out}, which do not count."
    for each in (each for each in found.replays if not each.confirms):
        yield f"The lab did not confirm the {each.attack} by AS {each.attacker}."


def notes(found: Exposure) -> Iterator[str]:
    for attack, its in found.attacks.items():
        if its.tie_means and its.tie_means[0] < its.tie_means[2]:
            least, usual, most = map(percent, its.tie_means)
            yield (
                f"With {_WORDS[attack]}, other tie-breaks allow a mean of {least} to {most}, for "
                f"{counted(its.tie_attackers, 'attacker')} whose mean is {usual} here."
            )
    yield from [BASES[found.basis]] if found.basis else ()


def exposure_page(found: Exposure) -> Page:
    defences = [f"{name} at {counted(n, 'AS', 'ASes')}" for name, n in found.defences.items()]
    about = (
        f"Computed by the model of testbed {found.testbed}, on a graph"
        f"{f', {found.graph_name},' * bool(found.graph_name)} of {found.graph.ases:,} ASes, with "
        f"{in_words(defences, 10) or 'no defence'}. Every AS but the holder was tried as the "
        "attacker. Nobody announces a prefix longer than a /24, or a /48 of IPv6."
    )
    first, transit, *others = tables(found)
    chapters = [
        Chapter("How much is lost", [first]),
        *(Chapter("Who gets a certificate", [e]) for e in others if e.name == "certificates"),
        Chapter("What each remedy buys", [e for e in others if e.name.startswith("remedies")]),
        Chapter("Who is most dangerous", [*(worst(found, a) for a in found.attacks), transit]),
        *[Chapter("On real routers", others[-1:])] * bool(found.replays),
    ]
    title = f"The exposure of {_named(found, found.holder)}"
    return Page(
        title, verdict(found), about, list(doubts(found)), chapters, notes=list(notes(found))
    )
