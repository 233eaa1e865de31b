"""Noise does not repeat from frame to frame, or from slice to slice. Structure does."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from clearhub.arrays.averages import local_mean
from clearhub.noise.estimation import Corners, Profile

#: Differences replace a reading that is so many times their own variance.
_NOTABLY_HIGHER = 1.3
#: Planes share structure if their fine detail correlates by more than this.
_SHARED = 0.1
#: If it correlates by more than this, they are copies, and share their noise too.
COPY = 1 - 1e-5
#: A correlation counts from so many of its standard errors.
_SURE = 5.0


def with_differences(
    direct: Profile, pairs: Sequence[tuple[np.ndarray, np.ndarray]], corners: Corners | None = None
) -> Profile:
    """Give the reading of these neighbours' differences, if it is lower or surer than `direct`."""
    if not direct.is_dense:
        return direct
    differences = [_difference(first, second) for first, second in pairs]
    are_made = [plane is not None for plane in differences]
    if not any(are_made):
        return direct
    levels, noises = zip(*filter(None, differences), strict=True)
    planes = [level + noise for level, noise in zip(levels, noises, strict=True)]
    corners = corners and list(itertools.compress(corners, are_made))
    differenced = Profile(planes, corners, white=direct.must_be_white)
    if not differenced.is_dense or differenced.is_undecided:
        return direct
    if direct.grows and not differenced.grows:
        # Structure only adds, so an even level cannot be true if the dark parts alone show less.
        darkest_variance = direct.variance(direct.minimum)
        if differenced.pixel_variance > _NOTABLY_HIGHER * darkest_variance > 0:
            return direct
    # Not the mean: around small bright objects, the differences' smoothed level is too high.
    level = float(np.nanmedian([plane[::4, ::4] for plane in planes]))
    is_lower = _NOTABLY_HIGHER * differenced.variance(level) < direct.variance(level)
    if is_lower and direct.grows:
        # Thin structure is smoothed in that level too. The mean over all pixels is still right.
        mean_square = np.nanmean(np.square(noises))
        is_lower = _NOTABLY_HIGHER * mean_square < direct.variance(float(np.mean(levels)))
    shows_more = differenced.correlated and not direct.correlated
    if is_lower or shows_more or direct.is_undecided or direct.may_be_texture:
        return differenced
    return direct


def repeating(a: np.ndarray, b: np.ndarray) -> float:
    """Give the correlation a·b / (|a|·|b|) of two planes, or 0 where that may be chance."""
    known = ~np.isnan(a + b)
    a = a[known].astype(np.float64)
    b = b[known].astype(np.float64)
    norms = math.sqrt(a @ a) * math.sqrt(b @ b)
    if norms == 0:
        return 0.0
    correlation = float(a @ b) / norms
    return correlation if correlation > _SURE / math.sqrt(len(a)) else 0.0


def _difference(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Give two planes' smoothed level and their noise, if they share detail that then cancels.

    One may be dimmer, by bleaching or depth. So the difference is a·cos θ − b·sin θ, where tan θ
    is the ratio of their detail. That cancels it, and keeps the noise's power.
    """
    known = ~np.isnan(a + b)
    a = np.where(known, a.astype(np.float64), np.nan)
    b = np.where(known, b.astype(np.float64), np.nan)
    detail_a = a - local_mean(a, (2, 2))
    detail_b = b - local_mean(b, (2, 2))
    if not _SHARED < repeating(detail_a, detail_b) < COPY:
        return None
    known_share = np.maximum(local_mean(known.astype(np.float64), (4, 4)), 1e-9)
    angle = math.atan2(float(np.nanstd(detail_a)), float(np.nanstd(detail_b)))
    # The variances add as cos² θ and sin² θ, so the levels must too.
    mixed = math.cos(angle) ** 2 * a + math.sin(angle) ** 2 * b
    level = local_mean(np.nan_to_num(mixed), (4, 4)) / known_share
    noise = math.cos(angle) * a - math.sin(angle) * b
    return level, noise - np.nanmean(noise)
