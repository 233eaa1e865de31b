"""Whether one entry's lead over another could be chance. Both saw the same images and noise."""

import math
from dataclasses import dataclass
from enum import StrEnum
from statistics import fmean, stdev

from clearhub.studies.criteria import PSNR, Criterion
from clearhub.studies.results import Row

#: With fewer images than this, their spread alone is too uncertain to say anything.
ENOUGH_IMAGES = 4


class Doubt(StrEnum):
    """Why a difference is not sure."""

    TIE = "tie"
    TOO_FEW = "too few images to be sure"


@dataclass(frozen=True)
class Gap:
    """A mean difference in merit, and half the width of its 95 % interval if that is known."""

    mean: float
    margin: float | None
    #: Whether there are several images, and the difference has one sign on all of them.
    is_unanimous: bool = False

    @property
    def is_tie(self) -> bool:
        """Whether the difference could be chance."""
        return self.margin is None or abs(self.mean) <= self.margin

    @property
    def doubt(self) -> Doubt | None:
        if not self.is_tie:
            return None
        is_open = self.mean != 0 and (self.is_unanimous or self.margin is None)
        return Doubt.TOO_FEW if is_open else Doubt.TIE


def paired_gap(
    rows: list[Row], others: list[Row], criterion: Criterion = PSNR, choices: float = 1
) -> Gap | None:
    """Give `rows` less `others`, by Student's t. Repeats on one image are not further images.

    If one of them was the best of so many `choices` on these very images, the interval is wider by
    Bonferroni's rule.
    """
    from scipy.special import stdtrit

    theirs = {row["image"]: row for row in others}
    images = [
        _differences(row, theirs[row["image"]], criterion) for row in rows if row["image"] in theirs
    ]
    pairs = [difference for image in images for difference in image]
    if not pairs or len(images) < max(len(rows), len(others)) or not math.isfinite(sum(pairs)):
        return None
    means = list(map(fmean, images))
    if len(pairs) < 2:
        return Gap(means[0], None)
    count = len(means)
    error = stdev(means) / math.sqrt(count) if count > 1 else 0.0
    if len(means) < ENOUGH_IMAGES:
        count = len(pairs)
        error = max(error, stdev(pairs) / math.sqrt(count))
    is_unanimous = len(means) > 1 and (min(means) > 0 or max(means) < 0)
    return Gap(fmean(means), float(stdtrit(count - 1, 1 - 0.025 / choices)) * error, is_unanimous)


def _differences(row: Row, other: Row, criterion: Criterion) -> list[float]:
    ours, theirs = (_merits(each, criterion) for each in (row, other))
    return [a - b for a, b in zip(ours, theirs, strict=True)]


def _merits(row: Row, criterion: Criterion) -> list[float]:
    """Give each repeat's, or the case's own if repeats have none, as they have no bias."""
    merits = [criterion.merit(repeat) for repeat in row.get("repeats") or [row]]
    if None in merits:
        merits = [criterion.merit(row)]
    return [math.nan if merit is None else merit for merit in merits]
