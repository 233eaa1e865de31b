"""The noise of an image, from the finest detail of its flattest patches.

The method follows Ponomarenko, Lukin, Zriakhov, Kaarna and Astola (2007). Applied level by level
of brightness, it also gives the line that photon noise follows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from clearhub.errors import InputError
from clearhub.noise.patches import Patches, patches_of

_LEAST_VALUES = 32
_LEAST_PATCHES = 300


@dataclass(frozen=True)
class Profile:
    """What an image shows of its noise. The variance at a level x is ``gain * x + intercept``."""

    sigma: float
    gain: float = 0.0
    intercept: float = 0.0
    mean: float = 0.0
    signal_dependent: bool = False
    correlated: bool = False


def profile(planes: Sequence[np.ndarray], *, photons: bool = False) -> Profile:
    """Measure the noise that 2-D planes of one shape share.

    Its line is fitted for `photons`, or where the noise turns out to grow with the signal.
    """
    if planes[0].size < _LEAST_VALUES:
        raise InputError(
            f"The image is too small to estimate its noise from: that takes {_LEAST_VALUES} values "
            f"in a plane, and it has {planes[0].size}. Give sigma."
        )
    patches = patches_of(planes)
    if len(patches) == 0 or _is_noiseless(patches):
        return Profile(0.0)
    mean = float(patches.mean.mean())
    # Clipping at black would pass for noise that grows with the signal.
    unclipped = patches[~patches.floored]
    if len(unclipped) < 0.05 * len(patches):
        unclipped = patches
    flattest = unclipped[unclipped.lowest <= np.quantile(unclipped.lowest, 0.25)]
    correlated = (
        len(flattest) >= _LEAST_PATCHES and flattest.middle.mean() > 3 * flattest.fine.mean()
    )
    dependent, gain, intercept = not correlated and _grows(_levels(unclipped)), 0.0, 0.0
    if photons or dependent:
        # Small patches find flat ground even inside small objects, which are often the bright ones.
        gain, intercept = _line(_levels(patches_of(planes, side=4, fine_share=6 / 16)))
        dependent = dependent and gain > 0
    if correlated:  # Its finest detail is nearly empty, so take all of a flat patch for noise.
        variance = float(np.quantile(unclipped.coarse, 0.35))
    elif dependent:
        variance = max(gain * mean + intercept, 0.0)
    else:
        variance = float(
            _quiet(unclipped, max(_LEAST_PATCHES, len(unclipped) // 70))[0].fine.mean()
        )
    return Profile(math.sqrt(variance), gain, intercept, mean, dependent, bool(correlated))


def _is_noiseless(patches: Patches) -> bool:
    """Recognise a drawing, in which all that is not flat is an edge or an exact gradient."""
    quiet, passed = _quiet(patches, _LEAST_PATCHES)
    if quiet.fine.mean() < 1e-20 * patches.coarse.max():
        return True
    # Sparse photons repeat their values too, but they pass for noise.
    return bool(patches.repeats.mean() > 0.5 and passed < 0.02 * len(patches))


def sigma_between_gaps(planes: Sequence[np.ndarray], known: Sequence[np.ndarray]) -> float:
    """Measure σ where missing pixels leave no whole patch: from the known runs of three."""
    curvature = []
    for plane, mask in zip(planes, known, strict=True):
        values = np.where(mask != 0, plane, np.nan).astype(np.float64)
        curvature += [np.diff(values, 2, axis=axis).ravel() for axis in (0, 1)]
    sizes = np.abs(np.concatenate(curvature))
    sizes = sizes[sizes > 0]
    if len(sizes) < _LEAST_VALUES:
        raise InputError("Too few known pixels lie together to estimate the noise. Give sigma.")
    return float(np.median(sizes)) / 0.6745 / math.sqrt(6)


def _quiet(patches: Patches, least: int) -> tuple[Patches, int]:
    """Choose the patches that hold nothing but noise, or failing that the `least` flattest.

    Also count those that pass for pure noise: half of them would, if all were.
    """
    order = np.argsort(patches.coarse, kind="stable")
    count = passed = math.ceil(len(patches) / 2)
    least = min(least, count)
    for _ in range(5):
        passed = int(np.count_nonzero(patches.coarse <= patches.fine[order[:count]].mean()))
        count = max(passed, least)
    return patches[order[:count]], passed


def _levels(patches: Patches) -> np.ndarray:
    """Give rows of brightness, variance and its relative error, for slices of the histogram."""
    low, high = np.quantile(patches.mean, [0.001, 0.999])
    edges = np.union1d(np.quantile(patches.mean, np.linspace(0, 1, 9)), np.linspace(low, high, 13))
    rows = []
    for lower, upper in pairwise([*edges[:-1], math.inf]):
        level = patches[(patches.mean >= lower) & (patches.mean < upper)]
        if len(level) >= 16:
            quiet, passed = _quiet(level, 30)
            # Where few patches are flat, texture has got into the flattest ones too.
            texture = 0.3 / (1 + (10 * passed / len(level)) ** 2)
            error = math.hypot(math.sqrt(2 / (passed * level.worth[0] + 0.2)), texture, 0.02)
            rows.append((quiet.mean.mean(), quiet.fine.mean(), error))
    return np.array(rows).reshape(-1, 3)


def _line(levels: np.ndarray) -> tuple[float, float]:
    """Fit variance against brightness. Texture only adds, so high outliers count for little."""
    x, variance, relative_error = levels.T
    if len(x) < 2 or not variance.any():
        return 0.0, float(variance.mean()) if len(x) else 0.0
    least = 0.05 * np.average(variance, weights=relative_error**-2)
    error, trust = relative_error * np.maximum(variance, least), np.ones_like(x)
    for _ in range(8):
        weight = trust / error**2
        x0, v0 = np.average(x, weights=weight), np.average(variance, weights=weight)
        gain = np.sum(weight * (x - x0) * (variance - v0)) / np.sum(weight * (x - x0) ** 2)
        fitted = v0 + gain * (x - x0)
        error = relative_error * np.maximum(fitted, least)
        miss = (variance - fitted) / error
        trust = 1 / (1 + np.where(miss > 0, miss, miss / 4) ** 2)
    intercept = v0 - gain * x0
    simple = np.sum(weight * x * variance) / np.sum(weight * x**2)
    uncertainty = 1 / math.sqrt(np.sum(weight * (x - x0) ** 2))
    if 0 < simple < 2 * uncertainty and abs(simple - gain) < 2 * uncertainty:
        # The levels are too close together to fix a line, so take the one through the origin.
        return float(simple), 0.0
    return float(gain), float(intercept)


def _grows(levels: np.ndarray) -> bool:
    """Say whether the variance clearly rises with brightness, among the well-measured levels."""
    levels = levels[levels[:, 2] < 0.25]
    if len(levels) < 2:
        return False
    gain, intercept = _line(levels)
    darkest, brightest = gain * levels[[0, -1], 0] + intercept
    return bool(brightest > 1.8 * darkest and levels[-1, 1] > 1.5 * levels[0, 1])
