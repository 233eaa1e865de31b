"""The floor of the spectrum: noise is added after the optics, so what is flat there is the noise.

Structure can only raise the finest detail. Blurred structure hardly reaches it. Sharp texture does,
but it is uneven, so its share shows in how the finest detail follows the coarser among patches.

Powers and variances are in the data's units squared.
"""

import math
from dataclasses import dataclass

import numpy as np

from clearhub.noise.levels import LevelReading, Levels, by_brightness
from clearhub.noise.patches import FINEST_ORDER, TOP_ORDER, PolynomialPatches, usable_for_variance

# Four bands of polynomial orders, each with both its ends. Patches are chosen by the coarse one.
_COARSE = (3, 6)
_MIDDLE = (7, 9)
_FINE = (10, 11)
_FINEST = (FINEST_ORDER, TOP_ORDER)
#: The patches below this quantile of coarse power are the flat ones.
_FLAT_QUANTILE = 0.3
#: Those from there to this quantile are the rougher ones.
_ROUGHER_QUANTILE = 0.7

# Those below were fitted on `benchmarks/noise.py`.
#: Texture has at most this share of its middle band's power in the finest band.
_SHARPEST = 0.5
#: For blurred texture that share is at most 10·(its middle power / its coarse power)².
_BLURRED = 10.0
#: Texture's power in the finest band is at most 4·(the fine band's power − the finest one's).
_SLOWEST_FALL = 4.0
#: What is taken off for texture is uncertain by this share.
_TEXTURE_ERROR = 0.5
#: Where texture is all that there is, this share of its power is taken for the noise.
_LEAST_NOISE_SHARE = 0.02
#: A reading is clean if texture makes up less than this share of it.
_CLEAN_TEXTURE_SHARE = 0.2
#: If it is not, the lowest variance is taken that would cost so many dB, if the reading were true.
_AFFORDABLE_DB = 0.65
#: A mean within so many of its standard errors of another counts as equal to it.
_BY_CHANCE = 1.5


@dataclass(frozen=True)
class _BandPowers:
    """The mean level of some patches, and their mean power in each band."""

    level: float
    coarse: float
    middle: float
    fine: float
    finest: float
    #: The relative standard error of `finest`.
    error: float

    def texture(self, share: float) -> float:
        """Give texture's power T in the finest band, if that is this `share` of its middle one.

        With the noise N, finest = N + T and middle = N + T / share. So
        T = (middle − finest)·share / (1 − share).
        """
        finest_limit = self.finest * (1 + _BY_CHANCE * self.error)
        middle_excess = max(self.middle - self.finest, 0)
        fall = middle_excess / max(self.coarse - self.finest, middle_excess, 1e-300)
        share = min(share, _BLURRED * fall**2)
        from_middle = share / (1 - share) * (self.middle - finest_limit)
        at_most = _SLOWEST_FALL * (self.fine - self.finest)
        # Even the most blurred structure goes on falling at its last rate: fine² / middle.
        fine_excess = max(self.fine - finest_limit, 0)
        at_least = fine_excess**2 / max(self.middle - self.finest, self.fine, 1e-300)
        return max(min(from_middle, at_most), at_least)

    def noise(self, texture_share: float) -> LevelReading:
        """Read the noise's variance: the finest band's power, less what texture has there."""
        texture = self.texture(texture_share)
        variance = max(self.finest - texture, _LEAST_NOISE_SHARE * self.finest, 1e-300)
        error = math.hypot(self.error * self.finest, _TEXTURE_ERROR * texture) / variance
        is_clean = bool(texture < _CLEAN_TEXTURE_SHARE * self.finest)
        return LevelReading(self.level, variance, max(error, self.error), is_clean)


class SpectralFloor:
    """The white noise that the finest detail leaves room for.

    `levels` has it at each level of brightness. `variance`, its relative `error` and `is_clean`
    are for the whole image.
    """

    def __init__(self, patches: PolynomialPatches) -> None:
        self._patches = patches
        self._coarse = patches.band(*_COARSE)
        finer = [patches.band(*orders) for orders in (_MIDDLE, _FINE, _FINEST)]
        self._level_and_powers = np.array([patches.level, self._coarse, *finer])

        pairs = [self._flat_and_rougher(members) for members in by_brightness(patches.level)]
        texture_share = _share_of_texture(pairs)
        self.levels = Levels.of([flat.noise(texture_share) for flat, _ in pairs])

        flat, _ = self._flat_and_rougher(np.flatnonzero(usable_for_variance(patches.near_minimum)))
        overall = flat.noise(texture_share)
        self.variance = overall.variance
        self.error = overall.error
        self.is_clean = overall.clean

    def cautious(self, variance: float) -> float:
        """Lower a `variance` that may be all structure, as far as that costs little if it is not.

        The cost is that of a Wiener filter on each band of each patch. In units of the variance,
        a band has the power P: noise 1, and signal P − 1. A filter that is told the share s of
        the variance removes r = s / P of it, and has the squared error r²·(P − 1) + (1 − r)².
        """
        patches = self._patches
        bands = [(1, 2), (3, 4), (5, 6), _MIDDLE, (_FINE[0], TOP_ORDER)]
        band_sizes = [np.count_nonzero(patches.in_band(*band)) for band in bands]
        stride = len(patches) // 4000 + 1
        power = np.maximum([patches.band(*band)[::stride] / variance for band in bands], 1)
        shares = 0.8 ** np.arange(math.ceil(math.log(_LEAST_NOISE_SHARE, 0.8)))
        removed = shares[:, None, None] / power  # Of the shape (shares, bands, patches).
        band_errors = (removed**2 * (power - 1) + (1 - removed) ** 2).mean(axis=2)
        errors = np.average(band_errors, axis=1, weights=band_sizes)
        is_affordable = errors <= errors[0] * 10 ** (_AFFORDABLE_DB / 10)
        return variance * float(shares[is_affordable].min())

    def _flat_and_rougher(self, members: np.ndarray) -> tuple[_BandPowers, _BandPowers]:
        order = members[np.argsort(self._coarse[members])]
        flat_end = math.ceil(_FLAT_QUANTILE * len(order))
        rougher_end = math.ceil(_ROUGHER_QUANTILE * len(order))
        rougher_start = min(flat_end, rougher_end - 1)
        return self._mean_of(order[:flat_end]), self._mean_of(order[rougher_start:rougher_end])

    def _mean_of(self, members: np.ndarray) -> _BandPowers:
        coefficients = int(np.count_nonzero(self._patches.in_band(*_FINEST)))
        # Chosen patches are scattered, and so they overlap less than all do.
        values_per_patch = min(self._patches.independent_values(coefficients) * 1.3, coefficients)
        independent_values = max(len(members) * values_per_patch, coefficients)
        level, coarse, middle, fine, finest = self._level_and_powers[:, members].mean(axis=1)
        return _BandPowers(level, coarse, middle, fine, finest, math.sqrt(2 / independent_values))


def _share_of_texture(pairs: list[tuple[_BandPowers, _BandPowers]]) -> float:
    """Give texture's power in the finest band over that in the middle one.

    Each pair is one level's flat patches and its rougher ones. Both have the same noise, so what
    either band gains from the first to the second is texture.
    """
    total_weight = 0.0
    middle_rise = 0.0
    finest_rise = 0.0
    for flat, rougher in pairs:
        if rougher.middle > 0:
            weight = flat.error**-2
            total_weight += weight
            middle_rise += weight * (rougher.middle - flat.middle) / rougher.middle
            finest_rise += weight * (rougher.finest - flat.finest) / rougher.middle
    is_sure = middle_rise > 3 * math.sqrt(total_weight)
    return float(np.clip(finest_rise / middle_rise, 0, _SHARPEST)) if is_sure else 0.0
