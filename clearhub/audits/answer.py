"""An audit's findings in words, in the data's units."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter

from clearhub.audits.findings import ALONE, REFIT, ChannelAudit
from clearhub.audits.inventions import Inventions
from clearhub.audits.recovery import Recovery
from clearhub.audits.shapes import Shape
from clearhub.pages.words import counted, plain

_HALF = 0.5
#: An object that keeps more than this share of its height is called too bright.
_TOO_MUCH = 1.15
#: A share is uncertain by max(_ERRORS · its standard error, _LEAST_DOUBT).
_ERRORS = 2
_LEAST_DOUBT = 0.02


def by_radius(recoveries: list[Recovery]) -> dict[float, list[Recovery]]:
    """Give each radius its curve: its recoveries from the faintest to the brightest."""
    ordered = sorted(recoveries, key=attrgetter("radius", "height"))
    return {radius: list(curve) for radius, curve in groupby(ordered, attrgetter("radius"))}


def amount(value: float, unit: str) -> str:
    return f"{plain(value, 2)} {unit}"


def answer(shape: Shape, recoveries: list[Recovery], which: int, unit: str) -> Iterator[str]:
    """Say for each radius which objects are lost, in one of the results."""
    for radius, curve in by_radius(recoveries).items():
        points = [_Point.of(recovery, which, unit) for recovery in curve]
        said = f"{shape.name.capitalize()}s of radius {radius:g} {_verdict(points)}"
        most = max(points, key=lambda point: point.share)
        if most.share - most.doubt > _TOO_MUCH:
            said += f" Some come out too bright: {most}."
        yield said


def invented(inventions: Inventions, which: int, unit: str) -> str:
    """Say what one of the results shows where there is nothing."""
    counts = {height: of_methods[which] for height, of_methods in inventions.counts.items()}
    field = f"In {inventions.pixels:,} empty pixels with this data's noise, it invents"
    noise = f"higher than that noise ({amount(inventions.noise, unit)})"
    if not counts[1.0]:
        return f"{field} no spot {noise}."
    said = f"{field} {counted(counts[1.0], 'spot')} {noise}."
    highest = max(height for height, count in counts.items() if count)
    if highest > 1:
        said += f" Above {amount(highest * inventions.noise, unit)}: {counts[highest]}."
    return said


@dataclass(frozen=True)
class _Point:
    amplitude: float
    unit: str
    share: float
    doubt: float

    @classmethod
    def of(cls, recovery: Recovery, which: int, unit: str) -> "_Point":
        doubt = max(_ERRORS * (recovery.errors[which] or 0), _LEAST_DOUBT)
        return cls(recovery.amplitude, unit, recovery.shares[which], doubt)

    @property
    def height(self) -> str:
        return amount(self.amplitude, self.unit)

    def __str__(self) -> str:
        return f"{self.share:.0%} at {self.height}"


def _verdict(points: list[_Point]) -> str:
    """Say where half is lost. Only what the error bars allow counts as more or less than half."""
    lost = [n for n, point in enumerate(points) if point.share + point.doubt < _HALF]
    first_kept = lost[-1] + 1 if lost else 0
    brightest = points[-1]
    if first_kept == len(points):
        return f"lose more than half even at the brightest tried: they keep {brightest}."
    rest = points[first_kept:]
    unsure = [point for point in rest if abs(point.share - _HALF) <= point.doubt]
    ending = "." if brightest in unsure else f". They keep {brightest}."
    if unsure:
        heights = " to ".join(dict.fromkeys([unsure[0].height, unsure[-1].height]))
        verdict = f"keep about half at {heights}{ending}"
        if lost:
            return f"lose more than half at {points[lost[-1]].height}, and {verdict}"
        return verdict
    if lost:
        limit = amount(_crossing(points[lost[-1]], rest[0]), brightest.unit)
        return f"below {limit} lose more than half{ending}"
    faintest = f"{rest[0].height}, the faintest tried: {rest[0].share:.0%} there"
    if len(rest) == 1:
        return f"keep more than half even at {faintest}."
    return f"keep more than half even at {faintest}, and {brightest}."


def _crossing(below: _Point, above: _Point) -> float:
    """Interpolate the height at which half is kept, on a logarithmic scale."""
    way = (_HALF - below.share) / (above.share - below.share)
    return below.amplitude * math.pow(above.amplitude / below.amplitude, way)


def titles(channel: ChannelAudit) -> dict[int, str]:
    """Name the two results that are put into words, each with the denoiser's strength."""
    setup = channel.setup

    def at_strength(strength: float | None) -> str:
        return f", at strength {strength:.3g}" if strength else ""

    return {
        ALONE: f"With {setup.name} alone{at_strength(channel.strength_alone)}",
        REFIT: f"After the refit{at_strength(setup.strength)}",
    }
