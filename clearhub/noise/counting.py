"""Photon noise that its levels do not show: it is sparse, or all of it lies at one level.

Then the shape of its distribution tells. For λ photons of gain g, the cumulants are g²λ plus the
read noise's variance, g³λ and g⁴λ. The numbers here are held by `tests/noise/test_auto.py`.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from clearhub.arrays.averages import local_mean
from clearhub.noise.levels import Levels, Line, measure
from clearhub.noise.patches import NEAR_FLOOR, PILE, small_patches

_LEAST_EVENTS, _LEAST_PIXELS = 20, 1000
#: A drawing's edges have less than this share of their lowest band's power in their finest, and
#: less than that share of its pixels stand alone.
_DRAWN, _ISOLATED = 0.4, 0.1
#: Around padding, rough dim patches and lone events are rarer than these shares.
_ROUGH, _LONE = 0.2, 0.05
#: The relative error of a level that is read from nearly all patches.
_ERROR = 0.03


def sparse_levels(
    planes: Sequence[np.ndarray], *, otherwise_found: bool
) -> tuple[float, Levels] | None:
    """Measure noise that leaves most pixels at one value: few photons, or less than one count.

    There the flattest patches are the empty ones, so all that lie near that value are taken. Give
    their variance, and all levels.
    """
    values = np.concatenate([plane.ravel() for plane in planes])
    values = values[~np.isnan(values)]
    sample = values[:: len(values) // 20_000 | 1]
    usual = np.quantile(sample, 0.5, method="lower") if len(sample) else np.nan
    if np.count_nonzero(sample == usual) <= 0.5 * len(sample):
        return None
    alone = np.concatenate(
        [
            p[:, 1:-1][(p[:, :-2] == usual) & (p[:, 2:] == usual) & _unlike(p[:, 1:-1], usual)]
            for p in planes
        ]
    )
    if len(alone) < _LEAST_EVENTS:
        return None
    event = float(np.median(np.abs(alone - usual)))
    patches = small_patches(planes, saturation=False)
    near, one_sided = np.abs(patches.mean - usual) <= 2 * event, usual == values.min()
    dim, bright = patches[near], patches[~near]
    rough = dim[dim.coarse > 0]
    if len(rough) == 0:
        return None
    is_speckled = _isolated(planes, usual) > _ISOLATED * np.count_nonzero(values != usual)
    if rough.fine.mean() < _DRAWN * rough.lowest.mean() and not is_speckled:
        return None
    is_padded = len(rough) < _ROUGH * len(bright) or len(alone) < _LONE * np.count_nonzero(
        values != usual
    )
    if otherwise_found and is_padded:
        return None
    rows = [(dim.mean.mean(), dim.fine.mean(), _ERROR, True), (usual, 0.0, _ERROR, True)]
    return float(dim.fine.mean()), Levels.of(rows[: 1 + one_sided]) + measure(bright)


def _isolated(planes: Sequence[np.ndarray], usual: float) -> int:
    """Count the unusual pixels whose eight neighbours all have the usual value."""
    unlike = np.array(planes) != usual
    if min(unlike.shape[1:]) < 3:
        return 0
    around = sliding_window_view(unlike, (3, 3), (1, 2))[unlike[:, 1:-1, 1:-1]]
    return int(np.count_nonzero(around.sum(axis=(1, 2)) == 1))


def _unlike(values: np.ndarray, usual: float) -> np.ndarray:
    return (values != usual) & ~np.isnan(values)


#: Photons come singly. Pixels three apart may differ by so much more than neighbours do.
_SINGLY = 1.15


def rare_photons(planes: Sequence[np.ndarray]) -> Line | None:
    """Give the line of photons so rare, above read noise, that flat patches hold none."""
    if min(planes[0].shape) < 8:
        return None
    values = np.array(planes, np.float64)
    unit = float(np.nanstd(values)) or 1.0
    bends = -np.diff(values / unit, 2, axis=2)
    here, below = bends[:, :-1].ravel(), bends[:, 1:].ravel()
    known = ~np.isnan(here + below)
    here, below = here[known], below[known]
    squares = here * here
    if len(here) < _LEAST_PIXELS or _step(values, 3) > _SINGLY * _step(values, 1):
        return None
    # The row below has the same variance and other noise, so an uneven level cancels.
    second, third = squares.mean() / 6, np.mean(squares * here) / 6
    fourth = np.mean(squares * (squares - 3 * below * below)) / 18
    if third < second**1.5 or fourth <= 0 or third**4 / fourth**3 * len(here) < 10 * _LEAST_EVENTS:
        return None
    gain = fourth / third * unit
    if second * unit**2 > 2 * gain**2:  # With more photons, the skew is that of bright edges.
        return None
    return Line(float(gain), float(second * unit**2 - gain * np.nanmean(values)))


def _step(values: np.ndarray, lag: int) -> float:
    steps = values[..., lag:] - values[..., :-lag]
    return float(np.mean(np.nan_to_num(steps) ** 2))


#: An object stands so many σ out of the local means, and a stray pixel out of its own noise.
_OBJECT, _STRAY = 4.5, 6.0
#: Just above a value is within this many σ. That holds the next count of 7 photons or more.
_BESIDE = 0.4
#: The skew must be so many standard errors, in a background of at least this share of the pixels.
_SURE, _LEAST_BACKGROUND = 4.0, 0.3


def from_background(planes: Sequence[np.ndarray], variance: float) -> Line | None:
    """Give the line that an even background's skew shows. Read noise makes its gain too low."""
    values = np.array(planes, np.float64)
    if min(values.shape[1:]) < 8 or variance <= 0:
        return None
    ground = float(np.nanmedian(values[:, ::3, ::3]))
    if not ground - np.nanmin(values) > NEAR_FLOOR * math.sqrt(variance):
        return None
    values = (values - ground) / math.sqrt(variance)
    above = values - np.nanmin(values)
    # Clipping skews any noise, and leaves more at the least value than just above it.
    if np.count_nonzero(above == 0) > PILE + np.count_nonzero((above > 0) & (above < _BESIDE)):
        return None
    # A triangle of radius 2 leaves 3/8 of white noise.
    busy = ~(np.abs(local_mean(values, (1, 2, 2))) < _OBJECT * 3 / 8)
    calm = local_mean(busy.astype(np.float32), (1, 2, 2))[:, 1:-1, 1:-1] == 0
    around = values[:, :-2, 1:-1] + values[:, 2:, 1:-1] + values[:, 1:-1, :-2] + values[:, 1:-1, 2:]
    own = (values[:, 1:-1, 1:-1] - around / 4)[calm]
    own = own[np.abs(own) < _STRAY]
    if len(own) < max(_LEAST_PIXELS, _LEAST_BACKGROUND * np.count_nonzero(~np.isnan(values))):
        return None
    # The sums of the squares and of the cubes of that filter's weights.
    second, third = np.mean(own**2) / (5 / 4), np.mean(own**3) / (15 / 16)
    if third / second**1.5 < _SURE * math.sqrt(10.5 / len(own)):
        return None
    gain = float(third / second) * math.sqrt(variance)
    return Line(gain, float(second) * variance - gain * ground)
