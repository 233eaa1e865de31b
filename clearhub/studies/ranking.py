"""The answer of a study: each denoiser and method at its own best setting."""

from collections import defaultdict
from dataclasses import dataclass, replace
from enum import StrEnum
from statistics import fmean
from typing import Any

from clearhub.pages.words import is_number
from clearhub.studies.intervals import Doubt, Gap, paired_gap
from clearhub.studies.results import Row, setting, settings_of


class Unranked(StrEnum):
    """Why a denoiser and method have no place in a ranking."""

    FAILED = "failed"
    NO_PSNR = "has no PSNR"


@dataclass(frozen=True)
class Point:
    """One setting, on all images."""

    rows: list[Row]

    @property
    def settings(self) -> dict[str, Any]:
        return settings_of(self.rows[0])

    @property
    def name(self) -> str:
        return setting(self.rows[0])

    @property
    def psnr(self) -> float:
        return fmean(row["psnr"] for row in self.rows)

    def mean(self, column: str, power: int = 1) -> float | None:
        """Average a power of a column over the rows to which it applies."""
        values = [row[column] ** power for row in self.rows if row.get(column) is not None]
        # A metric that failed on some image has no mean that could be compared.
        failed = any(row.get("failed") and row.get(column) is None for row in self.rows)
        return sum(values) / len(values) if values and not failed else None


@dataclass(frozen=True)
class Entry:
    """One denoiser with one method, under one condition. An automatic strength is its own entry."""

    denoiser: str
    method: str
    is_plain: bool
    automatic: bool
    curve: list[Point]
    best: Point
    #: Whether the best setting is the first or the last that was tried, so a better may lie beyond.
    at_edge: bool
    #: The settings that were left out, because they failed or have no PSNR on some image.
    lost: list[str]
    #: Whether it covers every image. If not, its means cannot be compared, and it ranks last.
    complete: bool
    #: Its PSNR less the leader's.
    gap: Gap | None = None


@dataclass(frozen=True)
class Ranking:
    """One condition's entries, the best first."""

    entries: list[Entry]
    #: The denoisers and methods that have no PSNR at all, with the reason.
    unranked: list[tuple[str, str, Unranked]]
    #: Why no winner can be named, if SURE is not to be believed.
    doubt: str | None

    def unsure(self, doubt: Doubt) -> list[Entry]:
        """List the entries that are not surely behind the first, for this reason."""
        return [entry for entry in self.entries[1:] if entry.gap and entry.gap.doubt == doubt]

    def plain_of(self, entry: Entry) -> Entry | None:
        """Find the same denoiser alone, unless that is this entry."""
        plain = [
            other for other in self.entries if other.denoiser == entry.denoiser and other.is_plain
        ]
        plain.sort(key=lambda other: other.automatic != entry.automatic)
        return plain[0] if plain and not entry.is_plain else None

    @property
    def refits(self) -> list[tuple[Entry, Entry]]:
        """Pair each complete entry that is not plain with its denoiser's plain one."""
        pairs = ((entry, self.plain_of(entry)) for entry in self.entries if entry.complete)
        return [(entry, plain) for entry, plain in pairs if plain and plain.complete]


def rank(rows: list[Row]) -> dict[str, Ranking]:
    conditions: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        conditions[row["condition"]].append(row)
    return {condition: _rank(members) for condition, members in conditions.items()}


def _rank(rows: list[Row]) -> Ranking:
    groups: dict[tuple[str, str, bool], list[Row]] = defaultdict(list)
    for row in rows:
        is_automatic = settings_of(row).get("strength") == "auto"
        groups[row["denoiser"], row["method"], is_automatic].append(row)
    images = {row["image"] for row in rows if row["psnr"] is not None}
    entries = []
    unranked = []
    for (denoiser, method, automatic), members in groups.items():
        curve, lost = _curve(members)
        if not curve:
            failed = all(row["error"] for row in members)
            unranked.append((denoiser, method, Unranked.FAILED if failed else Unranked.NO_PSNR))
            continue
        best = max(curve, key=lambda point: point.psnr)
        is_plain = members[0].get("kind", method) == "plain"
        at_edge = _at_edge(best, members)
        complete = len(best.rows) == len(images)
        entries.append(
            Entry(denoiser, method, is_plain, automatic, curve, best, at_edge, lost, complete)
        )
    entries.sort(key=lambda entry: (not entry.complete, -entry.best.psnr))
    entries[1:] = [
        replace(entry, gap=paired_gap(entry.best.rows, entries[0].best.rows))
        for entry in entries[1:]
    ]
    return Ranking(entries, unranked, _doubt(rows))


def _doubt(rows: list[Row]) -> str | None:
    for row in rows:
        if row.get("doubt"):
            return f"{row['image']}: {row['doubt']}"
    # Estimates made elsewhere make no calls, and never had a PSNR to lose.
    broken = [row for row in rows if row["psnr"] is None and row["calls"]]
    if broken:
        return (
            f"SURE has broken down in {len(broken)} of {len(rows)} cases, which may be the best: "
            "their error is too small for it to measure. Give references, or larger images."
        )
    return None


def _curve(rows: list[Row]) -> tuple[list[Point], list[str]]:
    """Gather each setting. One that failed on some image is left out: its mean would mislead."""
    settings: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        settings[repr(row["value"])].append(row)
    points = [
        Point([row for row in members if row["psnr"] is not None]) for members in settings.values()
    ]
    most = max(len(point.rows) for point in points) or 1
    lost = [
        setting(members[0])
        for members, point in zip(settings.values(), points, strict=True)
        if len(point.rows) < most
    ]
    points = [point for point in points if len(point.rows) == most]
    if all(is_number(value) for point in points for value in point.settings.values()):
        points.sort(key=lambda point: tuple(point.settings.values()))
    return points, lost


def _at_edge(best: Point, rows: list[Row]) -> bool:
    for name, value in best.settings.items():
        tried: list[Any] = [settings_of(row).get(name) for row in rows]
        is_range = all(map(is_number, tried)) and min(tried) < max(tried)
        if is_range and value in (min(tried), max(tried)):
            return True
    return False
