"""Photon noise that its levels do not show: it is sparse, or all of it lies at one level.

Then the shape of its distribution tells. For λ photons of gain g, the cumulants are

    κ₂ = g²λ + the read noise's variance,    κ₃ = g³λ,    κ₄ = g⁴λ.

The numbers here are held by `tests/noise/test_auto.py`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from clearhub.arrays.averages import local_mean
from clearhub.noise.levels import LevelReading, Levels, VarianceLine, measure
from clearhub.noise.patches import CLIPPED_PIXELS, NEAR_MINIMUM, small_patches

#: The fewest lone events that show sparse noise.
_LEAST_EVENTS = 20
#: The fewest pixels that show a cumulant.
_LEAST_PIXELS = 1000
#: A drawing's edges have less than this share of their lowest band's power in their fine one.
_DRAWN_FINE_SHARE = 0.4
#: Less than this share of a drawing's pixels stand alone.
_DRAWN_ISOLATED_SHARE = 0.1
#: Around padding, rough dim patches are rarer than this, against the bright ones.
_PADDED_ROUGH_SHARE = 0.2
#: Around padding, lone events are rarer than this, among the pixels that differ from it.
_PADDED_LONE_SHARE = 0.05
#: The relative error of a level that is read from nearly all patches.
_LEVEL_ERROR = 0.03
#: Photons come singly: pixels three apart differ by at most so many times the power of neighbours.
_MOST_RISE_WITH_LAG = 1.15
#: An object stands so many σ out of the local means.
_OBJECT_HEIGHT = 4.5
#: A stray pixel stands so many σ out of its neighbours.
_STRAY_HEIGHT = 6.0
#: Just above a value is within so many σ of it. That holds the next count of 7 photons or more.
_JUST_ABOVE = 0.4
#: The skew must be so many of its standard errors.
_SURE = 4.0
#: Failing that, photons without an offset must lower its χ² by this much.
_LIKELIER = 6.0
#: Or the variance must be that of counts, within this share.
_COUNTS = 0.06
#: An outlier lies so many σ out. Gaussian noise has 0.00023 on each side, and this share is common.
_OUTLIER = 3.5
_COMMON = 0.001
#: The background must hold at least this share of the pixels.
_LEAST_BACKGROUND = 0.3


@dataclass(frozen=True)
class SparseNoise:
    """Noise that leaves most pixels at one value: few photons, or less than one count."""

    #: The variance near that value.
    variance: float
    levels: Levels


def sparse_noise(planes: Sequence[np.ndarray], *, patches_show_noise: bool) -> SparseNoise | None:
    """Measure the noise if it is sparse, and the usual value is no drawing's ground or padding.

    There the flattest patches are the empty ones, so all that lie near the usual value are taken.
    """
    values = np.concatenate([plane.ravel() for plane in planes])
    values = values[~np.isnan(values)]
    usual = _majority_value(values)
    if usual is None:
        return None
    events = np.concatenate([_lone_events(plane, usual) for plane in planes])
    if len(events) < _LEAST_EVENTS:
        return None
    event_size = float(np.median(np.abs(events - usual)))
    patches = small_patches(planes, skip_saturated=False)
    is_dim = np.abs(patches.mean - usual) <= 2 * event_size
    dim = patches[is_dim]
    bright = patches[~is_dim]
    rough = dim[dim.coarse > 0]
    if len(rough) == 0:
        return None

    unusual_pixels = np.count_nonzero(values != usual)
    is_speckled = _count_isolated(planes, usual) > _DRAWN_ISOLATED_SHARE * unusual_pixels
    shows_edges = rough.fine.mean() < _DRAWN_FINE_SHARE * rough.lowest.mean()
    if shows_edges and not is_speckled:
        return None
    few_are_rough = len(rough) < _PADDED_ROUGH_SHARE * len(bright)
    few_are_lone = len(events) < _PADDED_LONE_SHARE * unusual_pixels
    if patches_show_noise and (few_are_rough or few_are_lone):
        return None

    variance = dim.fine.mean()
    readings = [LevelReading(dim.mean.mean(), variance, _LEVEL_ERROR, clean=True)]
    if usual == values.min():  # Events only add, so the usual value is darkness, without noise.
        readings.append(LevelReading(usual, 0.0, _LEVEL_ERROR, clean=True))
    return SparseNoise(float(variance), Levels.of(readings) + measure(bright))


def _majority_value(values: np.ndarray) -> float | None:
    """Give the value that more than half of these have, if there is one."""
    # An odd stride does not fall into step with the usual image widths.
    sample = values[:: (len(values) // 20_000) | 1]
    if not len(sample):
        return None
    median = np.quantile(sample, 0.5, method="lower")
    return median if np.count_nonzero(sample == median) > 0.5 * len(sample) else None


def _lone_events(plane: np.ndarray, usual: float) -> np.ndarray:
    """Give the unusual values whose left and right neighbours have the usual one."""
    inner = plane[:, 1:-1]
    is_between_usual = (plane[:, :-2] == usual) & (plane[:, 2:] == usual)
    return inner[is_between_usual & (inner != usual) & ~np.isnan(inner)]


def _count_isolated(planes: Sequence[np.ndarray], usual: float) -> int:
    """Count the unusual pixels whose eight neighbours all have the usual value."""
    is_unusual = np.array(planes) != usual
    if min(is_unusual.shape[1:]) < 3:
        return 0
    windows = sliding_window_view(is_unusual, (3, 3), (1, 2))[is_unusual[:, 1:-1, 1:-1]]
    return int(np.count_nonzero(windows.sum(axis=(1, 2)) == 1))


def rare_photons(planes: Sequence[np.ndarray]) -> VarianceLine | None:
    """Give the line of photons so rare, above read noise, that flat patches hold none.

    The gain is κ₄ / κ₃. The cumulants are read from second differences along the rows, whose
    weights (−1, 2, −1) multiply κ₂ and κ₃ by 6, and κ₄ by 18.
    """
    if min(planes[0].shape) < 8:
        return None
    values = np.array(planes, np.float64)
    unit = float(np.nanstd(values)) or 1.0
    bends = -np.diff(values / unit, 2, axis=2)
    here = bends[:, :-1].ravel()
    below = bends[:, 1:].ravel()
    known = ~np.isnan(here + below)
    here = here[known]
    below = below[known]
    if len(here) < _LEAST_PIXELS:
        return None
    if _mean_squared_step(values, 3) > _MOST_RISE_WITH_LAG * _mean_squared_step(values, 1):
        return None
    squares = here * here
    second = squares.mean() / 6
    third = np.mean(squares * here) / 6
    # κ₄ = E x⁴ − 3 (E x²)². The row below has the same variance and other noise, so taking one
    # factor from there cancels an uneven level.
    fourth = np.mean(squares * (squares - 3 * below * below)) / 18
    if third < second**1.5 or fourth <= 0:
        return None
    photons = third**4 / fourth**3 * len(here)  # λ = κ₃⁴ / κ₄³ for each pixel.
    if photons < 10 * _LEAST_EVENTS:
        return None
    gain = fourth / third * unit
    variance = second * unit**2
    if variance > 2 * gain**2:  # With more photons, the skew is that of bright edges.
        return None
    return VarianceLine(float(gain), float(variance - gain * np.nanmean(values)))


def has_even_tails(planes: Sequence[np.ndarray]) -> bool:
    """Say whether outliers are common, and as often dark as bright. Those of photons are bright."""
    values = np.array(planes, np.float64)
    heights = (values - local_mean(values, (1, 4, 4))).ravel()
    heights = heights[~np.isnan(heights)]
    if len(heights) < _LEAST_PIXELS:
        return False
    far = _OUTLIER * np.median(np.abs(heights)) / 0.6745
    bright = np.count_nonzero(heights > far)
    dark = np.count_nonzero(heights < -far)
    return bool(dark > _COMMON * len(heights) and bright - dark < _SURE * math.sqrt(bright + dark))


def _mean_squared_step(values: np.ndarray, lag: int) -> float:
    steps = values[..., lag:] - values[..., :-lag]
    return float(np.mean(np.nan_to_num(steps) ** 2))


def from_background(planes: Sequence[np.ndarray], variance: float) -> VarianceLine | None:
    """Give the line that the skew of an even background shows, whose noise has this `variance`.

    The gain is κ₃ / κ₂. Read noise makes that too low. Many photons have too little skew for that.
    """
    values = np.array(planes, np.float64)
    if min(values.shape[1:]) < 8 or variance <= 0:
        return None
    sigma = math.sqrt(variance)
    ground = float(np.nanmedian(values[:, ::3, ::3]))
    if not ground - np.nanmin(values) > NEAR_MINIMUM * sigma:
        return None
    step = _step_of(values)
    values = (values - ground) / sigma
    if _is_clipped_below(values):  # That skews any noise.
        return None
    noise = _background_noise(values)
    if len(noise) < max(_LEAST_PIXELS, _LEAST_BACKGROUND * np.count_nonzero(~np.isnan(values))):
        return None
    # The divisors are the sums of the squares and of the cubes of the filter's weights.
    second = np.mean(noise**2) / (5 / 4)
    third = np.mean(noise**3) / (15 / 16)
    skew = third / second**1.5
    skew_error = math.sqrt(10.5 / len(noise))
    variance *= float(second)
    if skew > _SURE * skew_error:
        gain = float(third / second) * sigma
        return VarianceLine(gain, variance - gain * ground)
    if ground <= 0:
        return None
    # Photons counted from 0 would have this skew, and a variance of their step times the ground.
    expected = math.sqrt(variance) / ground
    are_counts = (
        abs(variance / ground - step) < _COUNTS * step < math.inf
        and skew > expected - 3 * skew_error
    )
    is_likelier = expected * (2 * skew - expected) / skew_error**2 > _LIKELIER
    return VarianceLine(variance / ground, 0.0) if are_counts or is_likelier else None


def _step_of(values: np.ndarray) -> float:
    """Give the least step between values, if they come in steps, and else about 0."""
    return float(np.nanmin(np.diff(np.unique(values[0, :64, :64])), initial=np.inf))


def _is_clipped_below(values: np.ndarray) -> bool:
    """Say whether more lie at the least value than just above it. They are in units of σ."""
    height = values - np.nanmin(values)
    just_above = np.count_nonzero((height > 0) & (height < _JUST_ABOVE))
    return bool(np.count_nonzero(height == 0) > CLIPPED_PIXELS + just_above)


def _background_noise(values: np.ndarray) -> np.ndarray:
    """Give each pixel less the mean of its four neighbours, away from objects, as a vector.

    The `values` have the shape (planes, Y, X), and count σ above the ground.
    """
    # A triangle of radius 2 leaves 3/8 of white noise.
    is_object = ~(np.abs(local_mean(values, (1, 2, 2))) < _OBJECT_HEIGHT * 3 / 8)
    is_background = local_mean(is_object.astype(np.float32), (1, 2, 2))[:, 1:-1, 1:-1] == 0
    around = values[:, :-2, 1:-1] + values[:, 2:, 1:-1] + values[:, 1:-1, :-2] + values[:, 1:-1, 2:]
    noise = (values[:, 1:-1, 1:-1] - around / 4)[is_background]
    return noise[np.abs(noise) < _STRAY_HEIGHT]
