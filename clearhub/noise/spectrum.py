"""Correlated noise, as interpolation and scanners leave it, and how it is told from structure.

Those filter rows and columns one after the other, so the noise's spectrum is a product:
N(u, v) = f(u)·g(v). Its coarse end then follows from fine detail alone, where structure is weak:

    N(0, 0) = N(0, v)·N(u, 0) / N(u, v)

For noise, that gives the same at every u and v. For structure, it keeps growing as they fall.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clearhub.noise.detail import FINEST, SIDE, TOP, Detail
from clearhub.noise.patches import MOST_FLOORED, Patches

#: The share of the patches that count as flat, and the fewest that tell a spectrum.
_FLAT, _LEAST_PATCHES = 0.25, 1200
#: Orders below this are mostly the scene's, and those from that on may hold only rounding.
_FIRST_ORDER, _LAST_ORDER = 3, 10
#: The variance that rounding to whole counts adds.
_ROUNDING = 1 / 12
# Fitted on `benchmarks/noise.py`, and on real confocal frames, also shifted, turned and enlarged.
#: The coarse level must exceed the finest by this factor, and by so many standard errors.
_NOTABLE, _SURE = 1.2, 2.0
#: Two readings of the coarse level may differ by this factor, and by this power of that excess.
_AGREEING, _OF_EXCESS = 2.0, 0.5
#: There is no floor if the spectrum's last step is this factor, or this power of its whole fall.
_STEP, _OF_FALL = 1.35, 0.22
#: The finest detail is the picture's own if rough patches have so many times more than flat ones.
_UNEVEN = 8.0
#: Noise whose level exceeds this share of the image's variance leaves too little of a scene to
#: explain much disagreement. Its three readings must then agree within these factors.
_MOST_OF_IMAGE, _CLOSE, _LEVEL = 0.8, 1.3, 0.85
#: A scene stands out if bins of this side vary so many times more than the noise makes them.
_BIN, _SCENE, _CLEAR_SCENE = 12, 2.0, 6.0
#: What fills the image is structure if its spectrum falls by more than this, or if it is this
#: skewed and no scene stands out clearly.
_STEEPEST, _SKEW = 1e4, 0.12
#: Under rounding or grain, the spectrum must fall by this factor.
_STEEP = 200.0


@dataclass(frozen=True)
class Correlated:
    """Correlated noise, by patches in which it looks like white noise of its coarse level."""

    patches: Patches
    #: A pixel's variance over that level.
    pixel_share: float
    #: Whether any scene stands out of it. If none does, it may be a fine, even texture itself.
    leaves_a_scene: bool


def correlated_noise(detail: Detail, planes: Sequence[np.ndarray]) -> Correlated | None:
    usable = ~detail.floored | (detail.floored.mean() > MOST_FLOORED)
    if detail.shape != (SIDE, SIDE) or np.count_nonzero(usable) < _LEAST_PATCHES:
        return None
    power, orders = detail.power[usable][:: len(detail) // 20_000 + 1], detail.orders
    seen = _spectrum(power, orders, orders >= _FIRST_ORDER, 0, _FLAT) * detail.unit**2
    if not np.all(seen[1:] > 0):
        return None
    values = np.array(planes, np.float64)[:, ::2, ::2]
    values = values[~np.isnan(values)]
    variance, whole = float(values.var()), np.array_equal(values, np.rint(values))
    # Rounding is white, and is added last.
    rest = np.maximum(seen - _ROUNDING, seen / 4) if whole else seen
    low, middle, high = (_coarse_end(rest.reshape(SIDE, SIDE), at) for at in (2, 4, 6))
    finest, before = (rest[band].mean() for band in (orders >= FINEST, abs(orders - 10.5) < 1))
    chance = math.sqrt(3 * 2 / (_FLAT * np.count_nonzero(usable) * detail.sample.worth(4)))
    fall = high / finest
    if fall < _NOTABLE + _SURE * chance or before / finest < min(_STEP, fall**_OF_FALL):
        return None
    if middle / high < min(_AGREEING, fall**_OF_EXCESS):
        level = high
        slack = 1 + chance
        agree = middle / high < _CLOSE * slack and low / middle > _LEVEL / slack
        if level > _MOST_OF_IMAGE * variance and not agree:
            return None
    else:
        level, is_rounding = middle, whole and finest < 2 * _ROUNDING
        is_hidden = is_rounding or _unevenness(power, orders) > _UNEVEN
        if not is_hidden or low / middle > _AGREEING or not _STEEP * finest < level < variance:
            return None
    scene = _coarsest(planes) / level
    if level > _MOST_OF_IMAGE * variance and (
        fall > _STEEPEST or (scene < _CLEAR_SCENE and _skew(values) > _SKEW)
    ):
        return None
    share = float(np.minimum(seen[1:] / level, 1).mean())
    patches = _whitened(detail, seen, level)
    # Where it is stronger than in the flattest patches, it makes the bins vary more by itself.
    stronger = max(float(patches.fine.mean()) / level, 1)
    return Correlated(patches, share, scene > _SCENE * stronger)


def _coarsest(planes: Sequence[np.ndarray]) -> float:
    """Give the variance of the white noise whose bins would vary as much as these planes' do."""
    rows, columns = (n // _BIN for n in planes[0].shape)
    whole = np.array(planes, np.float64)[:, : rows * _BIN, : columns * _BIN]
    bins = whole.reshape(len(planes), rows, _BIN, columns, _BIN).mean(axis=(2, 4))
    bins = bins[~np.isnan(bins)]
    return float(bins.var()) * _BIN**2 if len(bins) else math.inf


def _skew(values: np.ndarray) -> float:
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
    return float(abs(low + high - 2 * middle) / max(high - low, 1e-300))


def _profile(spectrum: np.ndarray, at: int) -> np.ndarray:
    """Give f(u), up to a factor, from two columns."""
    return spectrum[:, at : at + 2].mean(axis=1)


def _coarse_end(spectrum: np.ndarray, at: int) -> float:
    """Give N(0, 0) from the orders `at` and the next."""
    ends = []
    for profile in (_profile(each, at) for each in (spectrum, spectrum.T)):
        # Lines that run along the rows or columns raise the order 0 alone.
        ends.append(min(profile[:2].mean(), profile[1] * max(profile[1] / profile[2], 1) ** 0.5))
    return float(ends[0] * ends[1] / spectrum[at : at + 2, at : at + 2].mean())


def _spectrum(
    power: np.ndarray, orders: np.ndarray, by: np.ndarray, start: float, stop: float
) -> np.ndarray:
    """Average the patches between two quantiles of their power in the orders `by`.

    Even and odd orders of any noise are independent, so each is chosen by the other without bias.
    """
    usual, spectrum = np.median(power[::8], axis=0) + 1e-30, np.zeros(len(orders))
    for odd in (orders % 2 == 1, orders % 2 == 0):
        score = power @ np.where(by & odd, 1 / usual, 0).astype(np.float32)
        least, most = np.quantile(score, [start, stop])
        spectrum[~odd] = power[(score >= least) & (score <= most)].mean(axis=0, dtype=float)[~odd]
    return spectrum


def _unevenness(power: np.ndarray, orders: np.ndarray) -> float:
    fine = orders > _LAST_ORDER
    flat, rough = (_spectrum(power, orders, fine, *span)[fine] for span in ((0, 0.3), (0.6, 0.95)))
    return float(rough.sum() / flat.sum())


def _whitened(detail: Detail, spectrum: np.ndarray, level: float) -> Patches:
    orders, count = detail.orders, len(detail)
    odd = (orders % 2 == 1) & (orders >= _FIRST_ORDER) & (orders < _LAST_ORDER)
    even = (orders % 2 == 0) & (orders > TOP // 2) & (orders <= _LAST_ORDER)
    coarse, fine = (
        detail.mean(np.where(band, level / spectrum / band.sum(), 0)) for band in (odd, even)
    )
    worth = np.full(count, detail.sample.worth(int(even.sum())))
    return Patches(detail.level, coarse, coarse, fine, detail.floored, np.zeros(count), worth)
