"""Whether one entry's lead over another could be chance. Both saw the same images and noise."""

import math
from dataclasses import dataclass
from enum import StrEnum
from statistics import fmean, stdev

from clearhub.studies.results import Row

#: With fewer images than this, their spread alone is too uncertain to say anything.
ENOUGH_IMAGES = 4


class Doubt(StrEnum):
    """Why a difference is not sure."""

    TIE = "tie"
    TOO_FEW = "too few images to be sure"


@dataclass(frozen=True)
class Gap:
    """A mean difference in PSNR, and half the width of its 95 % interval if that is known."""

    mean: float
    margin: float | None
    #: Whether there are several images, and the difference has one sign on all of them.
    is_unanimous: bool = False

    @property
    def is_tie(self) -> bool:
        """Whether the difference could be chance."""
        return self.mean == 0 or (self.margin is not None and abs(self.mean) <= self.margin)

    @property
    def doubt(self) -> Doubt | None:
        if not self.is_tie:
            return None
        return Doubt.TOO_FEW if self.is_unanimous else Doubt.TIE


def paired_gap(rows: list[Row], others: list[Row]) -> Gap | None:
    """Give `rows` less `others`, by Student's t. Repeats on one image are not further images."""
    from scipy.special import stdtrit

    theirs = {row["image"]: row for row in others}
    images = [_differences(row, theirs[row["image"]]) for row in rows if row["image"] in theirs]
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
    return Gap(fmean(means), float(stdtrit(count - 1, 0.975)) * error, is_unanimous)


def _differences(row: Row, other: Row) -> list[float]:
    ours = row.get("repeats") or [row]
    theirs = other.get("repeats") or [other]
    if len(ours) != len(theirs):  # Version 0.1 stored only the mean.
        return [row["psnr"] - other["psnr"]]
    return [a["psnr"] - b["psnr"] for a, b in zip(ours, theirs, strict=True)]
