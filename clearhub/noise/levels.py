"""The noise's variance at each level of brightness, and the line through it.

Levels are rows of brightness, variance, and the variance's relative error.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from clearhub.noise.patches import Patches, patches_of

_LEAST_EVENTS = 20


def quiet(patches: Patches, least: int) -> tuple[Patches, int]:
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


def measure(patches: Patches) -> np.ndarray:
    """Give a level for each slice of the histogram."""
    if len(patches) == 0:
        return np.empty((0, 3))
    low, high = np.quantile(patches.mean, [0.001, 0.999])
    edges = np.union1d(np.quantile(patches.mean, np.linspace(0, 1, 9)), np.linspace(low, high, 13))
    rows = []
    for lower, upper in pairwise([*edges[:-1], math.inf]):
        level = patches[(patches.mean >= lower) & (patches.mean < upper)]
        if len(level) >= 16:
            flat, passed = quiet(level, 30)
            # Where few patches are flat, texture has got into the flattest ones too.
            texture = 0.3 / (1 + (10 * passed / len(level)) ** 2)
            error = math.hypot(math.sqrt(2 / (passed * level.worth[0] + 0.2)), texture, 0.02)
            rows.append((flat.mean.mean(), flat.fine.mean(), error))
    return np.array(rows).reshape(-1, 3)


def fit(levels: np.ndarray) -> tuple[float, float]:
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


def clearly_rise(levels: np.ndarray) -> bool:
    """Say whether the variance clearly rises with brightness, among the well-measured levels."""
    levels = levels[levels[:, 2] < 0.25]
    levels = levels[np.argsort(levels[:, 0], kind="stable")]
    if len(levels) < 2:
        return False
    gain, intercept = fit(levels)
    darkest, brightest = gain * levels[[0, -1], 0] + intercept
    return bool(brightest > 1.8 * darkest and levels[-1, 1] > 1.5 * levels[0, 1])


def rise(levels: np.ndarray, darkest: float, floor: float) -> bool:
    """Say whether the variance rises markedly from the level `darkest` to the brightest."""
    unclipped = levels[levels[:, 0] > floor + 1.6 * np.sqrt(levels[:, 1])]
    # Clipping at a floor lowers the variance near it, but not as steeply as few photons do.
    enough = np.sum(1 / unclipped[:, 2]) >= 0.3 * np.sum(1 / levels[:, 2])
    levels, least = (unclipped, 1.4) if enough else (levels, 3.0)
    if len(levels) < 4:
        return False
    gain, intercept = fit(levels)
    dark, bright = gain * np.array([max(darkest, levels[0, 0]), levels[-1, 0]]) + intercept
    weights, logs = levels[:, 2] ** -2, np.log(levels[:, 1] + 1e-300)
    lower = levels[:, 0] < np.average(levels[:, 0], weights=weights)
    if lower.all() or not lower.any():
        return False
    step = np.average(logs[~lower], weights=weights[~lower]) - np.average(
        logs[lower], weights=weights[lower]
    )
    error = math.sqrt(1 / weights[lower].sum() + 1 / weights[~lower].sum())
    return bool(gain > 0 and bright > least * dark and step > 4 * error)


def sparse_levels(planes: Sequence[np.ndarray], *, otherwise_found: bool) -> np.ndarray | None:
    """Measure noise that leaves most pixels at one value: few photons, or less than one count.

    There the flattest patches are the empty ones, so all that lie near that value are taken. The
    first level is theirs.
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
    patches = patches_of(planes, side=4, fine_share=6 / 16, saturation=False)
    near, one_sided = np.abs(patches.mean - usual) <= 2 * event, usual == values.min()
    dim, bright = patches[near], patches[~near]
    rough = dim[dim.coarse > 0]
    # A drawing's edges have far less power in the finest band than in the lowest.
    if len(rough) == 0 or rough.fine.mean() < 0.4 * rough.lowest.mean():
        return None
    is_padded = len(rough) < 0.2 * len(bright) or len(alone) < 0.05 * np.count_nonzero(
        values != usual
    )
    if otherwise_found and is_padded:
        return None
    own = np.array([[dim.mean.mean(), dim.fine.mean(), 0.03]])
    darkness = np.array([[usual, 0.0, 0.03]] * bool(one_sided)).reshape(-1, 3)
    return np.concatenate([own, darkness, measure(bright)])


def _unlike(values: np.ndarray, usual: float) -> np.ndarray:
    return (values != usual) & ~np.isnan(values)


def from_skew(planes: Sequence[np.ndarray]) -> tuple[float, float] | None:
    """Give the line of markedly skewed white noise, from its cumulants.

    For λ photons of gain g they are g²λ plus the read noise's variance, g³λ and g⁴λ.
    """
    if min(planes[0].shape) < 8:
        return None
    values = np.array(planes, np.float64)
    unit = float(np.nanstd(values)) or 1.0
    bends = -np.diff(values / unit, 2, axis=2)
    here, below = bends[:, :-1].ravel(), bends[:, 1:].ravel()
    known = ~np.isnan(here + below)
    here, below = here[known], below[known]
    squares = here * here
    # Photons come singly. Small objects are skewed too, but differ more from a little further off.
    if len(here) < 1000 or _step(values, 3) > 1.15 * _step(values, 1):
        return None
    # The row below has the same variance and other noise, so an uneven level cancels.
    second, third = squares.mean() / 6, np.mean(squares * here) / 6
    fourth = np.mean(squares * (squares - 3 * below * below)) / 18
    if third < second**1.5 or fourth <= 0 or third**4 / fourth**3 * len(here) < 10 * _LEAST_EVENTS:
        return None
    gain = fourth / third * unit
    if second * unit**2 > 2 * gain**2:  # With more photons, the skew is that of bright edges.
        return None
    return float(gain), float(second * unit**2 - gain * np.nanmean(values))


def _step(values: np.ndarray, lag: int) -> float:
    steps = values[..., lag:] - values[..., :-lag]
    return float(np.mean(np.nan_to_num(steps) ** 2))
