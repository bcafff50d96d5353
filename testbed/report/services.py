"""What became of the visits and the requests for certificates, in words and tables."""

from collections import Counter
from collections.abc import Iterator

from testbed.bgp.sites import asn_of
from testbed.defences.base.findings import Cell, Finding
from testbed.report.page import Chapter
from testbed.report.words import counted, in_words
from testbed.results.result import Certificate, Phase, Result
from testbed.scenario.services import Visit

MOST_LISTED = 40


def request_line(request: Certificate) -> str:
    if not request.issued:
        return f"AS {request.by} got no certificate for {request.name}: {request.reason}"
    passed = f"{sum(request.passed.values())} of {counted(len(request.passed), 'perspective')}"
    return f"AS {request.by} got a certificate for {request.name}, validated from {passed}"


def counted_visits(phase: Phase, name: str) -> dict[int, Visit]:
    """Those of the clients in ASes that serve no page of the name themselves."""
    own = phase.servers.get(name, ())
    return {client: its for client, its in phase.visits[name].items() if asn_of(client) not in own}


def having(phase: Phase, name: str, visit: Visit) -> list[int]:
    return [client for client, its in counted_visits(phase, name).items() if its == visit]


def visits_line(phase: Phase, name: str) -> str:
    tally = Counter(counted_visits(phase, name).values())
    counts = ", ".join(f"{tally[each]} {each}" for each in Visit if tally[each])
    deceived = in_words(having(phase, name, Visit.IMPOSTOR), MOST_LISTED)
    return (
        f"https://{name}: {counts or 'no other AS is a client'}"
        + f"; the impostor was trusted in {deceived}" * bool(deceived)
    )


def clauses(result: Result) -> Iterator[str]:
    """For the verdict."""
    phases = result.measured.values()
    got: dict[tuple[int, str], bool] = {}
    for each in (each for phase in phases for each in phase.certificates):
        got[each.by, each.name] = each.issued or got.get((each.by, each.name), False)
    for (by, name), issued in got.items():
        yield f"AS {by} got {'a' if issued else 'no'} certificate for {name}"
    for visit, did in (
        (Visit.IMPOSTOR, "trusted an impostor of"),
        (Visit.REFUSED, "got a certificate warning from"),
    ):
        found = [
            (len(having(p, name, visit)), len(counted_visits(p, name)), name)
            for p in phases
            for name in p.visits
        ]
        some, clients, name = max(found, default=(0, 0, ""))
        if some:
            yield f"{some} of {counted(clients, 'client')} {did} {name}"
            return


def chapter(result: Result) -> Iterator[Chapter]:
    phases, by_model = result.measured, ", by the model" * (result.engine == "model")
    visits: list[list[Cell]] = [
        [number, name, *(in_words(having(phase, name, each), MOST_LISTED) for each in Visit)]
        for number, phase in phases.items()
        for name in phase.visits
    ]
    requests: list[list[Cell]] = [
        [
            *(number, each.by, each.name, each.issued),
            in_words([router for router, passed in each.passed.items() if passed], MOST_LISTED),
            each.reason,
        ]
        for number, phase in phases.items()
        for each in phase.certificates
    ]
    remark = (
        "A client trusts an `impostor` that has a valid certificate. It has `refused` one that has "
        "none, where a browser would show a warning."
    )
    findings = (
        Finding(
            "visits",
            f"The page that each client got{by_model}",
            ["phase", "name", *Visit],
            visits,
            remark,
        ),
        Finding(
            "certificates",
            f"Requests to the CA{by_model}",
            ["phase", "by AS", "name", "issued", "validated from", "why not"],
            requests,
        ),
    )
    if visits or requests:
        yield Chapter("Services", [each for each in findings if each.rows])
