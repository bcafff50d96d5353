"""Whom a monitor would ask first, or refer another to (section 3.1)."""

from collections.abc import Iterator

from testbed.defences.coism.messages import Topics
from testbed.defences.monitor.claims import Path

_Tally = dict[Path, dict[int, int]]


def _count(tally: _Tally, topics: Topics, asn: int) -> None:
    for topic in topics:
        counts = tally.setdefault(topic, {})
        counts[asn] = counts.get(asn, 0) + 1


def _ranked(tally: _Tally, topics: Topics) -> Iterator[int]:
    for topic in topics:
        if counts := tally.get(topic):
            yield from sorted(counts, key=counts.__getitem__, reverse=True)


class Contacts:
    def __init__(self) -> None:
        self._servers: _Tally = {}
        self._applicants: _Tally = {}

    def answered(self, topics: Topics, server: int) -> None:
        _count(self._servers, topics, server)

    def asked(self, topics: Topics, applicant: int) -> None:
        _count(self._applicants, topics, applicant)

    def best(self, topics: Topics) -> Iterator[int]:
        """Those who have answered related requests, then those who have made them."""
        yield from _ranked(self._servers, topics)
        yield from _ranked(self._applicants, topics)
