"""An audit's findings in words, in the data's units."""

import math
from collections.abc import Iterator
from itertools import groupby

from clearhub.audits.recovery import Recovery

_HALF, _TOO_MUCH = 0.5, 1.15


def by_radius(recoveries: list[Recovery]) -> dict[float, list[Recovery]]:
    ordered = sorted(recoveries, key=lambda each: (each.radius, each.height))
    return {radius: list(own) for radius, own in groupby(ordered, lambda each: each.radius)}


def amount(value: float, unit: str) -> str:
    return f"{float(f'{value:.2g}'):g} {unit}"


def answer(recoveries: list[Recovery], which: int, unit: str) -> Iterator[str]:
    """Say for each radius which spots are lost, in the estimate (0) or in the refit (1)."""
    for radius, curve in by_radius(recoveries).items():
        spots, shares = f"Spots of radius {radius:g}", [each.shares[which] for each in curve]
        lost = [n for n, share in enumerate(shares) if share < _HALF]
        brightest = f"{shares[-1]:.0%} at {amount(curve[-1].amplitude, unit)}"
        if not lost:
            said = (
                f"{spots} keep more than half even at {amount(curve[0].amplitude, unit)}, the "
                f"faintest tried: {shares[0]:.0%} there"
                + f", and {brightest}" * (len(curve) > 1)
                + "."
            )
        elif lost[-1] == len(curve) - 1:
            said = (
                f"{spots} lose more than half even at the brightest tried: they keep {brightest}."
            )
        else:
            limit = _crossing(curve[lost[-1]], curve[lost[-1] + 1], which)
            said = (
                f"{spots} below {amount(limit, unit)} lose more than half. They keep {brightest}."
            )
        most = max(curve, key=lambda each: each.shares[which])
        if most.shares[which] - 2 * (most.errors[which] or 0) > _TOO_MUCH:
            said += (
                f" Some come out too bright: {most.shares[which]:.0%} at "
                f"{amount(most.amplitude, unit)}."
            )
        yield said


def _crossing(below: Recovery, above: Recovery, which: int) -> float:
    """Interpolate the height at which half is kept, on a logarithmic scale."""
    way = (_HALF - below.shares[which]) / (above.shares[which] - below.shares[which])
    return below.amplitude * math.pow(above.amplitude / below.amplitude, way)
