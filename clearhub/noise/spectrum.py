"""Correlated noise, as interpolation and scanners leave it, and how it is told from structure.

Those filter rows and columns one after the other, so the noise's power spectrum is a product:
N(u, v) = f(u)·g(v). Its coarse end then follows from fine detail alone, where structure is weak:

    N(0, 0) = N(0, v)·N(u, 0) / N(u, v)

For noise, that gives the same at every u and v. For structure, it keeps growing as they fall.

Here u and v are polynomial orders. N(0, 0) is the *coarse variance*: that of the white noise which
has the same power at coarse scales. Powers are in the data's units squared.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clearhub.noise.patches import (
    FINEST_ORDER,
    SIDE,
    TOP_ORDER,
    Patches,
    PolynomialPatches,
    usable_for_spectrum,
)

#: The share of the patches that count as flat.
_FLAT_SHARE = 0.25
#: The fewest patches that tell a spectrum.
_LEAST_PATCHES = 1200
#: Orders below this are mostly the scene's.
_FIRST_ORDER = 3
#: Orders beyond this may hold only rounding.
_LAST_ORDER = 10
#: The variance that rounding to whole counts adds.
_ROUNDING = 1 / 12

# Those below were fitted on `benchmarks/noise.py`, and on real confocal frames, also shifted,
# turned and enlarged. The spectrum's *fall* is its coarse variance over its finest power.
#: The fall must exceed this factor.
_LEAST_FALL = 1.2
#: It must exceed it by so many standard errors.
_SURE = 2.0
# Two readings of the coarse variance agree if their ratio is under min(2, fall^0.5).
_AGREEMENT = 2.0
_AGREEMENT_EXPONENT = 0.5
# The spectrum ends in a white floor if its last step down is under min(1.35, fall^0.22).
_LAST_STEP = 1.35
_LAST_STEP_EXPONENT = 0.22
#: The finest detail is the picture's own if rough patches have so many times more than flat ones.
_UNEVEN = 8.0
#: Under such grain, or under rounding, the fall must exceed this.
_LEAST_HIDDEN_FALL = 200.0
#: Noise fills the image if its coarse variance exceeds this share of the image's variance.
_MOST_OF_IMAGE = 0.8
#: Its reading from the middle orders must then be under so many times that from the high ones.
_MOST_MIDDLE_OVER_HIGH = 1.3
#: And its reading from the low orders must be over so many times that from the middle ones.
_LEAST_LOW_OVER_MIDDLE = 0.85
#: What fills the image is structure if its fall exceeds this.
_STEEPEST_FALL = 1e4
#: It is also structure if its skew exceeds this, and no scene stands out clearly.
_MOST_SKEW = 0.12
#: A scene is looked for in bins of this side.
_BIN = 12
#: It stands out if the bins have so many times the variance that the noise gives them.
_SCENE = 2.0
#: It stands out clearly at so many times.
_CLEAR_SCENE = 6.0


@dataclass(frozen=True)
class Correlated:
    """Correlated noise, by patches in which it looks like white noise of its coarse variance."""

    patches: Patches
    #: A pixel's variance over the coarse variance.
    pixel_share: float
    #: Whether any scene stands out of it. If none does, it may be a fine, even texture itself.
    leaves_a_scene: bool


@dataclass(frozen=True)
class _Decay:
    """How the flat patches' spectrum falls from its coarse end to its fine one."""

    # The coarse variance, as read from the orders 2 and 3, 4 and 5, and 6 and 7 of each axis.
    from_low: float
    from_middle: float
    from_high: float
    #: The mean power in the two orders before the finest band.
    fine: float
    #: The mean power in the finest band.
    finest: float
    #: The relative standard error of a reading of the coarse variance.
    error: float

    @classmethod
    def of(cls, spectrum: np.ndarray, patches: PolynomialPatches, count: int) -> "_Decay":
        """Read a `spectrum` of the shape (coefficients,), chosen from `count` of the `patches`."""
        square = spectrum.reshape(SIDE, SIDE)
        # A reading has three factors, each the mean of four coefficients.
        independent_values = _FLAT_SHARE * count * patches.independent_values(4)
        return cls(
            from_low=_coarse_variance(square, 2),
            from_middle=_coarse_variance(square, 4),
            from_high=_coarse_variance(square, 6),
            fine=spectrum[patches.in_band(FINEST_ORDER - 2, FINEST_ORDER - 1)].mean(),
            finest=spectrum[patches.in_band(FINEST_ORDER, TOP_ORDER)].mean(),
            error=math.sqrt(3 * 2 / independent_values),
        )

    @property
    def fall(self) -> float:
        return self.from_high / self.finest

    @property
    def is_white_at_the_end(self) -> bool:
        """Whether it hardly falls at all, or levels off: then any more is structure."""
        if self.fall < _LEAST_FALL + _SURE * self.error:
            return True
        return self.fine / self.finest < min(_LAST_STEP, self.fall**_LAST_STEP_EXPONENT)

    @property
    def is_a_product(self) -> bool:
        """Whether the middle and the high orders give the same coarse variance."""
        return self.from_middle / self.from_high < min(_AGREEMENT, self.fall**_AGREEMENT_EXPONENT)

    @property
    def is_a_product_throughout(self) -> bool:
        """Whether all three readings agree closely."""
        slack = 1 + self.error
        return (
            self.from_middle / self.from_high < _MOST_MIDDLE_OVER_HIGH * slack
            and self.from_low / self.from_middle > _LEAST_LOW_OVER_MIDDLE / slack
        )


def correlated_noise(patches: PolynomialPatches, planes: Sequence[np.ndarray]) -> Correlated | None:
    """Give the noise of these `planes`, if the spectrum of their `patches` shows it correlated."""
    usable = usable_for_spectrum(patches.near_minimum)
    usable_count = int(np.count_nonzero(usable))
    if patches.shape != (SIDE, SIDE) or usable_count < _LEAST_PATCHES:
        return None
    orders = patches.orders
    power = patches.power[usable][:: len(patches) // 20_000 + 1]
    spectrum = _mean_spectrum(power, orders, orders >= _FIRST_ORDER, (0, _FLAT_SHARE))
    spectrum = spectrum * patches.unit**2
    if not np.all(spectrum[1:] > 0):
        return None

    values = np.array(planes, np.float64)[:, ::2, ::2]
    values = values[~np.isnan(values)]
    image_variance = float(values.var())
    is_rounded = np.array_equal(values, np.rint(values))
    # Rounding is white, and is added last.
    unrounded = np.maximum(spectrum - _ROUNDING, spectrum / 4) if is_rounded else spectrum
    decay = _Decay.of(unrounded, patches, usable_count)
    if decay.is_white_at_the_end:
        return None

    if decay.is_a_product:
        variance = decay.from_high
        # Noise that fills the image leaves no scene to explain any disagreement.
        if variance > _MOST_OF_IMAGE * image_variance and not decay.is_a_product_throughout:
            return None
    else:
        # Very smooth noise may lie under rounding, or the picture's grain, in the high orders.
        variance = decay.from_middle
        ends_in_rounding = is_rounded and decay.finest < 2 * _ROUNDING
        if not (ends_in_rounding or _unevenness(power, orders) > _UNEVEN):
            return None
        if decay.from_low / decay.from_middle > _AGREEMENT:
            return None
        if not _LEAST_HIDDEN_FALL * decay.finest < variance < image_variance:
            return None

    scene = _variance_of_bins(planes) / variance
    if variance > _MOST_OF_IMAGE * image_variance:
        if decay.fall > _STEEPEST_FALL:
            return None
        if scene < _CLEAR_SCENE and _quantile_skew(values) > _MOST_SKEW:
            return None

    pixel_share = float(np.minimum(spectrum[1:] / variance, 1).mean())
    whitened = _whitened(patches, spectrum, variance)
    # Noise that is stronger than in the flattest patches makes the bins vary more by itself.
    overall_strength = max(float(whitened.fine.mean()) / variance, 1)
    return Correlated(whitened, pixel_share, leaves_a_scene=scene > _SCENE * overall_strength)


def _mean_spectrum(
    power: np.ndarray, orders: np.ndarray, ranking: np.ndarray, quantiles: tuple[float, float]
) -> np.ndarray:
    """Average the patches between two `quantiles` of their power in the coefficients `ranking`.

    `power` has the shape (patches, coefficients), and the result has (coefficients,). Even and odd
    orders of any noise are independent, so each is chosen by the other without bias.
    """
    usual_power = np.median(power[::8], axis=0) + 1e-30
    spectrum = np.zeros(len(orders))
    for parity in (1, 0):
        choosing = orders % 2 == parity
        score = power @ np.where(ranking & choosing, 1 / usual_power, 0).astype(np.float32)
        least, most = np.quantile(score, quantiles)
        chosen = (score >= least) & (score <= most)
        spectrum[~choosing] = power[chosen].mean(axis=0, dtype=float)[~choosing]
    return spectrum


def _coarse_variance(spectrum: np.ndarray, order: int) -> float:
    """Give N(0, 0) = N(0, v)·N(u, 0) / N(u, v), where u and v are this `order` and the next."""
    pair = slice(order, order + 2)
    first_row = _at_order_zero(spectrum[:, pair].mean(axis=1))
    first_column = _at_order_zero(spectrum.T[:, pair].mean(axis=1))
    return float(first_row * first_column / spectrum[pair, pair].mean())


def _at_order_zero(profile: np.ndarray) -> float:
    """Give the start of a spectrum along one axis.

    Lines that run along the rows or columns raise the order 0 alone, so the next two limit it.
    """
    extrapolated = profile[1] * max(profile[1] / profile[2], 1) ** 0.5
    return min(profile[:2].mean(), extrapolated)


def _unevenness(power: np.ndarray, orders: np.ndarray) -> float:
    """Give the power of the highest orders in rough patches, over that in flat ones."""
    highest = orders > _LAST_ORDER
    flat = _mean_spectrum(power, orders, highest, (0, 0.3))[highest]
    rough = _mean_spectrum(power, orders, highest, (0.6, 0.95))[highest]
    return float(rough.sum() / flat.sum())


def _variance_of_bins(planes: Sequence[np.ndarray]) -> float:
    """Give the variance of the white noise whose bins would vary as much as these planes' do."""
    rows = planes[0].shape[0] // _BIN
    columns = planes[0].shape[1] // _BIN
    cropped = np.array(planes, np.float64)[:, : rows * _BIN, : columns * _BIN]
    bins = cropped.reshape(len(planes), rows, _BIN, columns, _BIN).mean(axis=(2, 4))
    bins = bins[~np.isnan(bins)]
    return float(bins.var()) * _BIN**2 if len(bins) else math.inf


def _quantile_skew(values: np.ndarray) -> float:
    """Give |q₁₀ + q₉₀ − 2·median| / (q₉₀ − q₁₀), which is 0 for a symmetric distribution."""
    low, median, high = np.quantile(values, [0.1, 0.5, 0.9])
    return float(abs(low + high - 2 * median) / max(high - low, 1e-300))


def _whitened(patches: PolynomialPatches, spectrum: np.ndarray, variance: float) -> Patches:
    """Weigh each coefficient by `variance` / `spectrum`, so that the noise looks white.

    Odd orders make the coarse band and even ones the fine band, which keeps the two independent.
    """
    is_odd = patches.orders % 2 == 1
    coarse_band = is_odd & patches.in_band(_FIRST_ORDER, _LAST_ORDER - 1)
    fine_band = ~is_odd & patches.in_band(TOP_ORDER // 2 + 1, _LAST_ORDER)

    def mean_power(band: np.ndarray) -> np.ndarray:
        return patches.weighted_power(np.where(band, variance / spectrum / band.sum(), 0))

    coarse = mean_power(coarse_band)
    return Patches(
        mean=patches.level,
        lowest=coarse,
        coarse=coarse,
        fine=mean_power(fine_band),
        near_minimum=patches.near_minimum,
        repeats=np.zeros(len(patches)),
        independent_values=np.full(len(patches), patches.independent_values(int(fine_band.sum()))),
    )
