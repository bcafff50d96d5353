"""Section 4: behavioural trust, by grey correlation."""

from collections.abc import Sequence
from statistics import fmean

from testbed.defences.bnte.terms import Service


def coefficient(difference: float, least: float, most: float, theta: float) -> float:
    """Line 11 of Algorithm 2."""
    return (least + theta * most) / (difference + theta * most)


def meets(sample: Service, agreed: Service) -> bool:
    """Line 4."""
    costs = zip(sample[1:], agreed[1:], strict=True)
    return sample.bandwidth >= agreed.bandwidth and all(got <= limit for got, limit in costs)


def _benefits(service: Service, worst: Service) -> list[float]:
    """Lines 1 and 8: the costs are turned round, so that more is better in all four."""
    return [service.bandwidth, *(w - x for x, w in zip(service[1:], worst[1:], strict=True))]


def printed_trust(
    agreed: Service, samples: Sequence[Service], worst: Service, theta: float
) -> list[float]:
    """Algorithm 2, with the step that the paper leaves out: dividing each attribute by its mean.

    A sample's score depends on the other samples in the batch.
    """
    target = _benefits(agreed, worst)
    short = {at: _benefits(s, worst) for at, s in enumerate(samples) if not meets(s, agreed)}
    means = [abs(fmean(column)) or 1.0 for column in zip(target, *short.values(), strict=True)]
    differences = {
        at: [abs(t - x) / mean for t, x, mean in zip(target, row, means, strict=True)]
        for at, row in short.items()
    }
    every = [difference for row in differences.values() for difference in row]
    return [
        fmean(coefficient(d, min(every), max(every), theta) for d in differences[at])
        if at in differences and max(every)
        else 1.0
        for at in range(len(samples))
    ]


def shortfalls(agreed: Service, sample: Service, worst: Service) -> Service:
    """For each attribute, from 0 if it meets the agreement to 1 if it is as bad as `worst`."""
    pairs = zip(_benefits(agreed, worst), _benefits(sample, worst), strict=True)
    return Service(
        *(0.0 if got >= due else min(1.0, 1 - got / due) if due > 0 else 1.0 for due, got in pairs)
    )


def trust(agreed: Service, sample: Service, worst: Service, theta: float) -> float:
    """The grey coefficient of the weakest attribute, on a fixed scale."""
    return coefficient(max(shortfalls(agreed, sample, worst)), 0, 1, theta)
