"""Noise does not repeat from frame to frame, or from slice to slice. Structure does."""

import math
from collections.abc import Sequence

import numpy as np

from clearhub.arrays.averages import local_mean
from clearhub.noise.estimation import Profile

#: Differences replace a reading that is so many times their own variance.
_LOWER = 1.3
#: Planes share structure if their fine detail correlates by more than this, and by so many errors.
_SHARED, _SURE = 0.1, 5.0
#: If it correlates by more than this, they are copies, and share their noise too.
COPY = 1 - 1e-5


def with_differences(found: Profile, pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> Profile:
    """Give the reading of these neighbours' differences, if it is lower or surer than `found`."""
    if not found.is_dense:
        return found
    if not (planes := [plane for a, b in pairs if (plane := _difference(a, b)) is not None]):
        return found
    other = Profile(planes, white=found.must_be_white)
    if not other.is_dense or other.is_undecided:
        return found
    is_lower = _LOWER * other.variance(other.mean) < found.variance(other.mean)
    # Structure only adds, so an even level cannot be true if the dark parts alone show less.
    if found.grows and not other.grows and other.coarse > _LOWER * found.variance(found.least) > 0:
        return found
    return other if is_lower or found.is_undecided or found.may_be_texture else found


def repeating(a: np.ndarray, b: np.ndarray) -> float:
    """Give the correlation of two planes, or 0 where that may be chance."""
    known = ~np.isnan(a + b)
    a, b = a[known].astype(np.float64), b[known].astype(np.float64)
    if (power := math.sqrt(a @ a) * math.sqrt(b @ b)) == 0:
        return 0.0
    found = float(a @ b) / power
    return found if found > _SURE / math.sqrt(len(a)) else 0.0


def _difference(a: np.ndarray, b: np.ndarray) -> np.ndarray | None:
    """Give the planes' noise on their smoothed levels, if they share detail that then cancels."""
    known = ~np.isnan(a + b)
    a, b = (np.where(known, each.astype(np.float64), np.nan) for each in (a, b))
    fine = [each - local_mean(each, (2, 2)) for each in (a, b)]
    if not _SHARED < repeating(*fine) < COPY:
        return None
    weight = np.maximum(local_mean(1.0 * known, (4, 4)), 1e-9)
    level = local_mean(np.nan_to_num(a / 2 + b / 2), (4, 4)) / weight
    # One may be dimmer, by bleaching or depth. These weights cancel it and keep the noise's power.
    turn = math.atan2(*(float(np.nanstd(each)) for each in fine))
    rest = math.cos(turn) * a - math.sin(turn) * b
    return level + rest - np.nanmean(rest)
