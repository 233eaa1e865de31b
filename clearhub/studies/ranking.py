"""The answer of a study: each denoiser and method at its own best strength."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean
from typing import Any

#: One case, with the columns of results.csv. A number that does not apply is None.
Row = dict[str, Any]


@dataclass(frozen=True)
class Point:
    """The means over the images at one setting."""

    #: The strength, or the swept parameter's value. None for a denoiser that has neither.
    setting: Any
    psnr: float
    ssim: float | None
    contrast: float | None
    seconds: float
    rows: list[Row]


@dataclass(frozen=True)
class Entry:
    """One denoiser with one method, under one condition."""

    condition: str
    denoiser: str
    method: str
    #: "strength", or the name of the parameter that was swept.
    parameter: str
    curve: list[Point]
    best: Point
    #: Whether the best setting is the first or the last of several, so a better may lie beyond.
    at_edge: bool
    #: Whether it covers every image. If not, its means cannot be compared, and it ranks last.
    complete: bool


def rank(rows: list[Row]) -> dict[str, list[Entry]]:
    """Give each condition's entries, the best first."""
    groups: dict[tuple[str, str, str], list[Row]] = defaultdict(list)
    images: dict[str, set[str]] = defaultdict(set)
    for row in rows:
        if not row["error"]:
            groups[row["condition"], row["denoiser"], row["method"]].append(row)
            images[row["condition"]].add(row["image"])
    ranking: dict[str, list[Entry]] = defaultdict(list)
    for (condition, denoiser, method), members in groups.items():
        curve = _curve(members)
        best = max(curve, key=lambda point: point.psnr)
        ordered = len(curve) > 1 and all(isinstance(p.setting, int | float) for p in curve)
        at_edge = ordered and (best is curve[0] or best is curve[-1])
        parameter, complete = members[0]["parameter"], len(best.rows) == len(images[condition])
        entry = Entry(condition, denoiser, method, parameter, curve, best, at_edge, complete)
        ranking[condition].append(entry)
    return {
        condition: sorted(entries, key=lambda entry: (not entry.complete, -entry.best.psnr))
        for condition, entries in ranking.items()
    }


def _curve(rows: list[Row]) -> list[Point]:
    """Average each setting. One that failed on some image is left out: its mean would mislead."""
    settings: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        settings[repr(row["value"])].append(row)
    most = max(map(len, settings.values()))
    points = [
        Point(
            members[0]["value"],
            fmean(row["psnr"] for row in members),
            mean(members, "ssim"),
            mean(members, "contrast"),
            fmean(row["seconds"] for row in members),
            members,
        )
        for members in settings.values()
        if len(members) == most
    ]
    numeric = all(isinstance(point.setting, int | float) for point in points)
    return sorted(points, key=lambda point: point.setting) if numeric else points


def mean(rows: list[Row], column: str, power: int = 1) -> float | None:
    """Average a power of a column over the rows to which it applies."""
    values = [row[column] ** power for row in rows if row[column] is not None]
    return fmean(values) if values else None
