"""The floor of the spectrum: noise is added after the optics, so what is flat there is the noise.

Structure can only raise the finest detail. Blurred structure hardly reaches it. Sharp texture does,
but it is uneven, so its share shows in how the finest detail follows the coarser among patches.
"""

import math
from dataclasses import dataclass

import numpy as np

from clearhub.noise.detail import FINEST, TOP, Detail
from clearhub.noise.levels import Levels, slices

#: The orders by which patches are chosen, and the two bands that lead up to the finest.
_CHOOSING, _MIDDLE, _NEXT = (3, 6), (7, 9), (10, 11)
#: The shares of the patches that count as flat, and as fairly flat.
_FLAT, _FAIR = 0.3, 0.7
# Fitted on `benchmarks/noise.py`.
#: Texture has at most this share of its middle band's power in the finest band.
_SHARPEST = 0.5
#: Blurred texture has less: at most so many times the square of its fall into the middle band.
_BLURRED = 10.0
#: And at most so many times what the next band has more.
_SLOWEST_FALL = 4.0
#: What is taken off for texture is uncertain by this share.
_UNCERTAIN = 0.5
#: Where texture is all that there is, this share of its power is taken for the noise.
_LEAST_SHARE = 0.02
#: A reading is clean if texture makes up less than this share of it.
_CLEAN = 0.2
#: If it is not, the lowest level is taken that would cost so many dB, if the reading were true.
_AFFORDABLE = 0.65
#: A mean within so many of its standard errors of another counts as equal to it.
_CHANCE = 1.5


@dataclass(frozen=True)
class _Bands:
    """The mean power of some patches."""

    level: float
    coarse: float
    middle: float
    next: float
    finest: float
    #: The relative error of `finest`.
    chance: float

    def texture(self, share: float) -> float:
        """Give texture's power in the finest band, if that is this `share` of its middle one."""
        slack = self.finest * (1 + _CHANCE * self.chance)
        above = max(self.middle - self.finest, 0)
        fall = above / max(self.coarse - self.finest, above, 1e-300)
        share = min(share, _BLURRED * fall**2)
        by_middle = share / (1 - share) * (self.middle - slack)
        by_next = _SLOWEST_FALL * (self.next - self.finest)
        # Even the most blurred structure is still falling, if the next band is far higher.
        falling = max(self.next - slack, 0) ** 2 / max(self.middle - self.finest, self.next, 1e-300)
        return max(min(by_middle, by_next), falling)


class Floor:
    """The white noise that the finest detail leaves room for: overall, and at each level."""

    def __init__(self, detail: Detail, usable: np.ndarray) -> None:
        self._detail, self._choosing = detail, detail.band(*_CHOOSING)
        bands = [detail.band(*orders) for orders in (_MIDDLE, _NEXT, (FINEST, TOP))]
        self._columns = np.array([detail.level, self._choosing, *bands])
        self._band = int(np.count_nonzero(detail.orders >= FINEST))
        self._worth = detail.sample.worth(self._band)
        pairs = [self._flat_and_fair(members) for members in slices(detail.level)]
        self._share = _share_of_texture(pairs)
        self.levels = Levels.of([self._row(flat, fair) for flat, fair in pairs])
        flat, fair = self._flat_and_fair(np.flatnonzero(usable))
        _, self.variance, self.error, self.is_clean = self._row(flat, fair)

    def cautious(self, variance: float) -> float:
        """Lower a level that may be all structure, as far as that costs little if it is not.

        The cost is that of a Wiener filter on each band of each patch.
        """
        bands = [(1, 2), (3, 4), (5, 6), _MIDDLE, (_NEXT[0], TOP)]
        sizes = [
            np.count_nonzero((self._detail.orders >= a) & (self._detail.orders <= b))
            for a, b in bands
        ]
        step = len(self._detail) // 4000 + 1
        power = np.maximum([self._detail.band(*band)[::step] / variance for band in bands], 1)
        shares = 0.8 ** np.arange(math.ceil(math.log(_LEAST_SHARE, 0.8)))
        taken = shares[:, None, None] / power
        errors = np.average((taken**2 * (power - 1) + (1 - taken) ** 2).mean(axis=2), 1, sizes)
        share = shares[errors <= errors[0] * 10 ** (_AFFORDABLE / 10)].min()
        return variance * float(share)

    def _flat_and_fair(self, members: np.ndarray) -> tuple[_Bands, _Bands]:
        order = members[np.argsort(self._choosing[members], kind="stable")]
        flat, fair = (math.ceil(share * len(order)) for share in (_FLAT, _FAIR))
        return self._bands(order[:flat]), self._bands(order[min(flat, fair - 1) : fair])

    def _bands(self, members: np.ndarray) -> _Bands:
        # Chosen patches are scattered, and so they overlap less than all do.
        values = max(len(members) * min(self._worth * 1.3, self._band), self._band)
        level, coarse, middle, following, finest = self._columns[:, members].mean(axis=1)
        return _Bands(level, coarse, middle, following, finest, math.sqrt(2 / values))

    def _row(self, flat: _Bands, fair: _Bands) -> tuple[float, float, float, bool]:
        texture = flat.texture(self._share)
        variance = max(flat.finest - texture, _LEAST_SHARE * flat.finest, 1e-300)
        error = math.hypot(flat.chance * flat.finest, _UNCERTAIN * texture) / variance
        return flat.level, variance, max(error, flat.chance), bool(texture < _CLEAN * flat.finest)


def _share_of_texture(pairs: list[tuple[_Bands, _Bands]]) -> float:
    """Fit how the finest band rises with the middle one, from flat patches to rougher ones."""
    middle = finest = weight = 0.0
    for flat, fair in (pair for pair in pairs if pair[1].middle > 0):
        weight += (own := flat.chance**-2)
        middle += own * (fair.middle - flat.middle) / fair.middle
        finest += own * (fair.finest - flat.finest) / fair.middle
    sure = middle > 3 * math.sqrt(weight)
    return float(np.clip(finest / middle, 0, _SHARPEST)) if sure else 0.0
