"""Whether one entry's lead over another could be chance. Both saw the same images and noise."""

import math
from dataclasses import dataclass
from statistics import fmean, stdev

from clearhub.studies.results import Row

#: With fewer images than this, their spread alone is too uncertain to say anything.
ENOUGH_IMAGES = 4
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
    def doubt(self) -> str:
        """Say in a word or two why the difference is not sure. Empty if it is."""
        return "" if not self.is_tie else TOO_FEW if self.is_unanimous else "tie"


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
    error, count = stdev(means) / math.sqrt(len(means)) if means[1:] else 0.0, len(means)
    if len(means) < ENOUGH_IMAGES:
        error, count = max(error, stdev(pairs) / math.sqrt(len(pairs))), len(pairs)
    is_unanimous = len(means) > 1 and (min(means) > 0 or max(means) < 0)
    return Gap(fmean(means), float(stdtrit(count - 1, 0.975)) * error, is_unanimous)


def _differences(row: Row, other: Row) -> list[float]:
    ours, theirs = row.get("repeats") or [row], other.get("repeats") or [other]
    if len(ours) != len(theirs):  # Version 0.1 stored only the mean.
        ours, theirs = [row], [other]
    return [a["psnr"] - b["psnr"] for a, b in zip(ours, theirs, strict=True)]
