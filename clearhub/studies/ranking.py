"""The answer of a study: each denoiser and method at its own best setting."""

from collections import defaultdict
from dataclasses import dataclass, replace
from enum import StrEnum
from statistics import fmean
from typing import Any

import numpy as np

from clearhub.pages.words import is_number
from clearhub.studies.criteria import Criterion
from clearhub.studies.intervals import ENOUGH_IMAGES, Doubt, Gap, paired_gap
from clearhub.studies.results import Row, StudyResults, setting, settings_of

#: An entry beats a control by at least so many dB.
BEATS = 0.2


class Unranked(StrEnum):
    """Why a denoiser and method have no place in a ranking."""

    FAILED = "failed"
    NO_PSNR = "has no PSNR"
    NO_SCORE = "has no such score"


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

    def merit(self, criterion: Criterion) -> float:
        return fmean(criterion.merit(row) or 0 for row in self.rows)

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
    #: Each image at the setting that is best on the others. None for a lone image.
    held_out: Point | None
    #: Its merit less the leader's.
    gap: Gap | None = None
    #: The controls that it does not beat.
    unbeaten: tuple[str, ...] = ()

    @property
    def is_held_out(self) -> bool:
        return self.held_out is not None and len(self.held_out.rows) >= ENOUGH_IMAGES

    @property
    def judged(self) -> Point:
        """The rows by which it is ranked and compared."""
        return self.held_out if self.held_out and self.is_held_out else self.best

    def gap_to(self, other: "Entry", criterion: Criterion) -> Gap | None:
        """Give the difference of their `judged` rows, with an interval that allows for the choice.

        Held-out scores share their choices, so by their own interval chance names a winner in up
        to a fifth of studies. It is widened to hold that of the best settings too.
        """
        fewest, most = sorted(len(entry.curve) for entry in (self, other))
        choices = most / fewest if self.is_held_out else most
        at_best = paired_gap(self.best.rows, other.best.rows, criterion, choices)
        if not self.is_held_out or at_best is None:
            return at_best
        gap = paired_gap(self.judged.rows, other.judged.rows, criterion)
        if gap is None or gap.margin is None or at_best.margin is None:
            return gap
        reach = abs(gap.mean - at_best.mean) + at_best.margin
        return replace(gap, margin=max(gap.margin, reach))


@dataclass(frozen=True)
class Ranking:
    """One condition's entries, the best first."""

    entries: list[Entry]
    #: The denoisers and methods that have no PSNR at all, with the reason.
    unranked: list[tuple[str, str, Unranked]]
    #: Why no winner can be named, if SURE is not to be believed.
    doubt: str | None
    #: The rows of each control that has a PSNR on all its images.
    controls: dict[str, Point]

    @property
    def has_winner(self) -> bool:
        """Whether the first entry is surely ahead of all others that can be compared with it."""
        gaps = [entry.gap for entry in self.entries[1:] if entry.gap]
        return not self.doubt and not any(gap.doubt for gap in gaps)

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


def rank(study: StudyResults) -> dict[str, Ranking]:
    conditions: dict[str, list[Row]] = defaultdict(list)
    for row in study.rows:
        conditions[row["condition"]].append(row)
    controls: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in study.controls:
        if row["psnr"] is not None:
            controls[row["condition"], row["control"]].append(row)
    rankings = {}
    for condition, rows in conditions.items():
        own = {name: Point(of) for (where, name), of in controls.items() if where == condition}
        rankings[condition] = _rank(rows, study.criterion, own)
    return rankings


def _rank(rows: list[Row], criterion: Criterion, controls: dict[str, Point]) -> Ranking:
    groups: dict[tuple[str, str, bool], list[Row]] = defaultdict(list)
    for row in rows:
        is_automatic = settings_of(row).get("strength") == "auto"
        groups[row["denoiser"], row["method"], is_automatic].append(row)
    images = {row["image"] for row in rows if _is_scored(row, criterion)}
    controls = {name: point for name, point in controls.items() if len(point.rows) >= len(images)}
    entries = []
    unranked = []
    for (denoiser, method, automatic), members in groups.items():
        curve, lost = _curve(members, criterion)
        if not curve:
            unranked.append((denoiser, method, _why_unranked(members)))
            continue
        best = max(curve, key=lambda point: point.merit(criterion.of_settings))
        entry = Entry(
            denoiser,
            method,
            is_plain=members[0].get("kind", method) == "plain",
            automatic=automatic,
            curve=curve,
            best=best,
            at_edge=_at_edge(best, members),
            lost=lost,
            complete=len(best.rows) == len(images),
            held_out=_held_out(curve, best, criterion.of_settings),
        )
        unbeaten = tuple(name for name, point in controls.items() if not _beats(entry, point))
        entries.append(replace(entry, unbeaten=unbeaten))
    entries.sort(key=lambda entry: (not entry.complete, -entry.judged.merit(criterion)))
    entries[1:] = [replace(entry, gap=entry.gap_to(entries[0], criterion)) for entry in entries[1:]]
    return Ranking(entries, unranked, _doubt(rows), controls)


def _is_scored(row: Row, criterion: Criterion) -> bool:
    return row["psnr"] is not None and criterion.merit(row) is not None


def _why_unranked(rows: list[Row]) -> Unranked:
    if all(row["error"] for row in rows):
        return Unranked.FAILED
    return Unranked.NO_PSNR if all(row["psnr"] is None for row in rows) else Unranked.NO_SCORE


def _held_out(curve: list[Point], best: Point, criterion: Criterion) -> Point | None:
    images = [row["image"] for row in best.rows]
    if len(images) < 2:
        return None
    settings = [{row["image"]: row for row in point.rows} for point in curve]
    settings = [rows for rows in settings if rows.keys() == set(images)]
    merits = np.array([[criterion.merit(rows[image]) for image in images] for rows in settings])
    merits = np.nan_to_num(merits, posinf=1e9)  # The PSNR of a perfect result.
    on_others = merits.sum(axis=1, keepdims=True) - merits
    chosen = np.argmax(on_others, axis=0)
    return Point([settings[n][image] for n, image in zip(chosen, images, strict=True)])


def _beats(entry: Entry, control: Point) -> bool:
    images = {row["image"] for row in entry.judged.rows}
    same = Point([row for row in control.rows if row["image"] in images] or control.rows)
    return entry.judged.psnr >= same.psnr + BEATS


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


def _curve(rows: list[Row], criterion: Criterion) -> tuple[list[Point], list[str]]:
    """Gather each setting. One that failed on some image is left out: its mean would mislead."""
    settings: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        settings[repr(row["value"])].append(row)
    points = [
        Point([row for row in members if _is_scored(row, criterion)])
        for members in settings.values()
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
