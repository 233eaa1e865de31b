"""Correlated noise, as interpolation, scanners and back projection leave it, against structure.

The flattest patches' spectrum is fitted as filtered noise plus a scene (`spectrum_fit`). An even,
fine texture fits as noise too. But a detector adds white noise after its optics, so under a texture
the spectrum ends in a floor. Hence what was fitted is noise if:

1. it makes up the finest detail too, and is as strong in rough patches as in flat ones; or
2. it levels off well before the coarse scales, as no image of a scene does; or
3. it lies far above a floor, in a scene with sharp edges, whose optics cannot have blurred it.

Powers are in the data's units squared. The numbers were fitted on `benchmarks/noise.py`, and on
photographs and confocal frames under the same noises.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from clearhub.noise import spectrum_fit
from clearhub.noise.patches import (
    FINEST_ORDER,
    SIDE,
    Patches,
    PolynomialPatches,
    usable_for_spectrum,
)
from clearhub.noise.spectrum_fit import SpectrumFit

#: The fewest patches that tell a spectrum, and the most that are needed.
_LEAST_PATCHES = 1200
_MOST_PATCHES = 12_000
#: The quantiles between which patches count as flat, and as rough.
_FLAT = (0.0, 0.2)
_ROUGH = (0.2, 0.6)
#: Fewer count as flat if that divides their coarse power by this: as few as give so many values of
#: each coefficient, down to this share.
_CROWDED = 1.25
_ENOUGH_VALUES = 120
_LEAST_FLAT = 0.04
#: The variance that rounding to whole counts adds.
_ROUNDING = 1 / 12

#: The finest detail is white if its power differs by less than this factor along both axes.
_LEAST_TILT = 1.12
#: The model's own error, in the logarithm of a coefficient's power.
_MODEL_ERROR = 0.03
#: The error that the scene adds, where it has all of the power.
_SCENE_ERROR = 0.35
#: A further term must lower χ² by this much.
_WORTH_A_TERM = 10.0
#: Filtered noise must lower it by this much, against white noise.
_WORTH_A_FILTER = 40.0
#: It must also divide it by this.
_BETTER = 3.2
#: Beyond this χ² the spectrum has a peak, or another shape that no filter leaves.
_WORST_FIT = 1500.0
#: Noise prevails in a coefficient if it has this share of its power.
_PREVAILS = 0.6

# A spectrum's *slope* is its power in the orders 1 and 2, over that in 3 and 4. Its *height* is its
# greatest power, over all that the finest band has.
#: A steeper slope than this, which a Gaussian blur of 0.75 pixels leaves, may be a texture's.
_STEEP = 2.0
#: Noise has this share of the orders 3 to 5: if its slope is gentle, and if steep.
_MIDDLE_SHARE = (0.45, 0.65)
#: By rule 1, noise has this share of the finest band: if its slope is gentle, and if steep.
_FINEST_SHARE = (0.7, 0.85)
#: It also prevails in this share of the coefficients.
_WIDELY = 0.52
#: Rough patches may have so many times the power of flat ones.
_EVEN = 1.25
#: They are compared at one level, or within places of this side.
_PLACE = 32
#: They may have more if it prevails in this share of the flat ones' coefficients.
_EVERYWHERE = 0.98
#: By rule 2, the slope is under this.
_LEVEL = 1.88
#: The height is then over this, and noise prevails in this share of the coefficients.
_LEAST_HEIGHT = 16.0
_MOSTLY = 0.65
#: By rule 3, the height is over this.
_FAR_ABOVE = 120.0
#: A scene is sharp if some patches have so many times the others' finest detail.
_SHARP = 2.5
#: That excess falls by this much to the finest band: more than uneven noise, less than a blur.
_EDGE_FALL = (1.25, 5.0)
#: Speckle grows with the level. Noise must not, by more than this factor.
_MOST_GROWTH = 2.0
#: Noise fills the image if it has over this share of its variance. A steep one is then structure,
#: from this height on.
_FILLS = 0.65
_HIGHEST_FILLING = 800.0
#: A scene is looked for in bins of this side.
_BIN = 12
#: It stands out if the bins have so many times the variance that the noise gives them.
_SCENE = 2.0


@dataclass(frozen=True)
class Whitening:
    """Weights for a patch's coefficients, under which noise shows the variance of one pixel.

    Odd orders make the coarse band and even ones the fine band, which keeps the two independent.
    """

    coarse: np.ndarray
    fine: np.ndarray
    #: All odd orders alike, which shows the scene most.
    broad: np.ndarray
    #: How many coefficients of equal weight the fine band is worth.
    coefficients: float

    def of(self, patches: PolynomialPatches) -> Patches:
        coarse = patches.weighted_power(self.coarse)
        independent_values = self.coefficients * patches.independent_values(1)
        return Patches(
            mean=patches.level,
            lowest=coarse,
            coarse=coarse,
            fine=patches.weighted_power(self.fine),
            near_minimum=patches.near_minimum,
            repeats=np.zeros(len(patches)),
            independent_values=np.full(len(patches), independent_values),
        )


@dataclass(frozen=True)
class Correlated:
    #: Patches in which it looks like white noise with the variance of one pixel.
    patches: Patches
    whitening: Whitening
    correlation: np.ndarray
    #: Whether any scene stands out of it. If none does, it may be a fine, even texture itself.
    leaves_a_scene: bool


def correlated_noise(
    patches: PolynomialPatches, planes: Sequence[np.ndarray], is_levelled: bool
) -> Correlated | None:
    """Give the noise of these `planes`, if the spectrum of their `patches` shows it correlated."""
    usable = np.flatnonzero(usable_for_spectrum(patches.near_minimum))
    if patches.shape != (SIDE, SIDE) or len(usable) < _LEAST_PATCHES:
        return None
    evidence = _Evidence(patches, usable, planes, is_levelled)
    if evidence.is_white_at_the_end or not evidence.is_noise:
        return None
    power = evidence.fit.power
    # Noise that is stronger than in the flattest patches makes the bins vary more by itself.
    strength = max(float(evidence.whitened.fine.mean() / power.mean()), 1)
    leaves_a_scene = _variance_of_bins(planes) > _SCENE * strength * power[:2, :2].mean()
    correlation = spectrum_fit.correlation_of(power)
    return Correlated(evidence.whitened, evidence.whitening, correlation, bool(leaves_a_scene))


class _Evidence:
    """The spectra of flat and rough patches, and what follows from them."""

    def __init__(
        self,
        patches: PolynomialPatches,
        usable: np.ndarray,
        planes: Sequence[np.ndarray],
        is_levelled: bool,
    ) -> None:
        self._is_levelled = is_levelled
        self._patches = patches
        self._usable = usable
        self._orders = patches.orders[1:]
        self._power = patches.power[usable[:: len(usable) // _MOST_PATCHES + 1], 1:]
        ranking = np.where(self._orders <= 5, 1.0, 0.5)
        values_in_all = len(usable) * patches.independent_values(1)
        share = min(max(_ENOUGH_VALUES / values_in_all, _LEAST_FLAT), _FLAT[1])
        flattest, self._flat, self._rough = self._mean_spectra(ranking, (0, share), _FLAT, _ROUGH)
        is_coarse = self._orders <= 4
        if np.median(self._flat[is_coarse] / (flattest[is_coarse] + 1e-300)) > _CROWDED:
            self._flat = flattest
        else:
            share = _FLAT[1]
        values = np.array([plane[::2, ::2] for plane in planes], np.float64)
        self._values = values[~np.isnan(values)]
        #: The relative error of one coefficient's power.
        self._error = math.sqrt(2 / (share * values_in_all))

    def _mean_spectra(self, ranking: np.ndarray, *ranges: tuple[float, float]) -> np.ndarray:
        """Average the patches between quantiles of their power, weighted by `ranking`.

        Even and odd orders of any noise are independent, so each can choose for the other.
        """
        usual_power = np.median(self._power[::8], axis=0) + 1e-30
        spectra = np.zeros((len(ranges), len(self._orders)))
        for parity in (0, 1):
            choosing = self._orders % 2 == parity
            score = self._power @ (choosing * ranking / usual_power).astype(np.float32)
            for spectrum, (least, most) in zip(spectra, np.quantile(score, ranges), strict=True):
                chosen = self._power[(score >= least) & (score <= most)]
                spectrum[~choosing] = chosen.mean(axis=0, dtype=float)[~choosing]
        return spectra * self._patches.unit**2

    @property
    def is_white_at_the_end(self) -> bool:
        return not np.all(self._flat > 0) or self._tilts.max() < _LEAST_TILT + self._error

    @property
    def _tilts(self) -> np.ndarray:
        """How much the power falls along each axis, in what is fine along the other."""
        square = np.r_[0, self._flat].reshape(SIDE, SIDE)
        return np.array([square[1:3, 5:].mean(), square[5:, 1:3].mean()]) / square[5:, 5:].mean()

    # The fit.

    @functools.cached_property
    def _scene(self) -> np.ndarray:
        """What rough patches have beyond the flat ones' shape, which is the scene's spectrum."""
        stronger = max(np.quantile(self._rough / self._flat, 0.15), 1)
        return np.maximum(self._rough / stronger - self._flat, 0)

    def _fitted(self, *more: np.ndarray, noise: spectrum_fit.Family) -> SpectrumFit:
        rise = self._scene / self._flat
        scene_share = np.minimum(rise / max(np.sort(rise)[-3:].mean(), 1), 1)
        if not self._is_levelled:
            # A scene's slopes reach the flattest patches too.
            scene_share[self._orders == 1] = 1
        errors = np.sqrt(self._error**2 + _MODEL_ERROR**2 + (_SCENE_ERROR * scene_share) ** 2)
        usual = spectrum_fit.sharp_texture(2, 3), spectrum_fit.blurred_texture(2.2, 3.5)
        return SpectrumFit.of(self._flat, errors, np.vstack([self._scene, *usual, *more]), noise)

    @functools.cached_property
    def fit(self) -> SpectrumFit:
        """The simplest fit that will do. Of two even parts, the smoother is the scene's."""
        floor = np.ones(len(self._orders))
        fine_texture = spectrum_fit.blurred_texture(1, 1.4)
        best = self._fitted(noise="filtered")
        further: list[np.ndarray] = []
        family: spectrum_fit.Family = "filtered"
        # No optics blur along one axis only, so such a spectrum's level end is not a floor.
        is_lopsided = self._tilts.min() ** 2 < self._tilts.max()
        for term in (None, fine_texture) if is_lopsided else (None, floor, fine_texture):
            if best.chi_squared < _WORTH_A_TERM:
                break
            terms = further if term is None else [*further, term]
            tried: spectrum_fit.Family = "back projected" if term is None else family
            candidate = self._fitted(*terms, noise=tried)
            if candidate.chi_squared + _WORTH_A_TERM < best.chi_squared:
                best = candidate
                further = terms
                family = tried
        return best

    @functools.cached_property
    def _share(self) -> np.ndarray:
        """The noise's share of each coefficient's power. Rounding is noise too."""
        is_rounded = np.array_equal(self._values, np.rint(self._values))
        return np.minimum((self.fit.noise + is_rounded * _ROUNDING) / self._flat, 1)

    @functools.cached_property
    def whitening(self) -> Whitening:
        """Weigh most the coefficients that hold the least of the scene."""
        noise = self.fit.noise
        purity = (np.minimum(noise / self._flat, 1) / (1 + 4 * self._scene / self._flat)) ** 2
        is_odd = self._orders % 2 == 1
        coarse = is_odd * np.sqrt(purity)
        fine = ~is_odd * purity**2
        # Against all that flat patches have, which takes the scene's share off.
        to_one_pixel = self.fit.power.mean() / np.maximum(noise, self._flat)
        coefficients = fine.sum() ** 2 / np.sum(fine**2)

        def weights(band: np.ndarray) -> np.ndarray:
            return np.r_[0, to_one_pixel * band / band.sum()]

        broad = is_odd & (self._orders > 1)
        return Whitening(weights(coarse), weights(fine), weights(broad), coefficients)

    @functools.cached_property
    def whitened(self) -> Patches:
        return self.whitening.of(self._patches)

    # The rules.

    @functools.cached_property
    def is_noise(self) -> bool:
        white = self._fitted(noise="white")
        if white.chi_squared < _WORTH_A_FILTER:
            return False
        most = min(white.chi_squared - _WORTH_A_FILTER, white.chi_squared / _BETTER, _WORST_FIT)
        if self.fit.chi_squared > most:
            return False
        if spectrum_fit.has_a_peak(self.fit.power):
            return False
        orders = self._orders
        noise = self.fit.noise
        is_finest = orders >= FINEST_ORDER
        height = noise.max() / self._flat[is_finest].mean()
        slope = noise[orders <= 2].mean() / noise[(orders == 3) | (orders == 4)].mean()
        is_steep = bool(slope > _STEEP)
        if self._share[(orders >= 3) & (orders <= 5)].mean() < _MIDDLE_SHARE[is_steep]:
            return False
        fills = self.fit.power.mean() > _FILLS * self._values.var()
        if is_steep and fills and height > _HIGHEST_FILLING and not self._is_sharp:
            return False

        prevailing = np.mean(self._share > _PREVAILS)
        finest_share = np.average(self._share[is_finest], weights=self._flat[is_finest])
        reaches_the_end = finest_share >= _FINEST_SHARE[is_steep] and prevailing >= _WIDELY
        # Between dense objects, even the rough patches may hold edges.
        if reaches_the_end and (prevailing >= _EVERYWHERE or self._is_even):
            return True
        if slope < _LEVEL and height > _LEAST_HEIGHT and prevailing >= _MOSTLY:
            return True
        return bool(height > _FAR_ABOVE and not fills and self._is_sharp and not self._grows)

    @functools.cached_property
    def _is_sharp(self) -> bool:
        is_fine = self._orders >= FINEST_ORDER - 2
        usual, sharpest = self._mean_spectra(1.0 * is_fine, (0, 0.4), (0.9, 0.99))
        if sharpest[is_fine].sum() < _SHARP * usual[is_fine].sum():
            return False
        excess = sharpest - usual
        is_finest = self._orders >= FINEST_ORDER
        fall = excess[is_fine & ~is_finest].mean() / max(excess[is_finest].mean(), 1e-300)
        return bool(_EDGE_FALL[0] < fall < _EDGE_FALL[1])

    @functools.cached_property
    def _by_level(self) -> list[Patches]:
        """The darkest third of the patches, the middle one and the brightest."""
        patches = self.whitened[self._usable]
        return [patches[third] for third in np.array_split(np.argsort(patches.mean), 3)]

    def _within_places(self) -> Patches:
        """Give the patches over the usual power of their place, which a field then leaves alone."""
        patches = self.whitened[self._usable]
        plane, row, column = self._patches.places[:, self._usable] // [[1], [_PLACE], [_PLACE]]
        place = (plane * (row.max() + 1) + row) * (column.max() + 1) + column
        logs = np.bincount(place, np.log(patches.fine + 1e-300))[place] / np.bincount(place)[place]
        usual = np.exp(logs)
        return replace(patches, coarse=patches.coarse / usual, fine=patches.fine / usual)

    @property
    def _is_even(self) -> bool:
        ratios = []
        for patches in [*self._by_level, self._within_places()]:
            least, most = np.quantile(patches.coarse, _ROUGH)
            is_rough = (patches.coarse >= least) & (patches.coarse <= most)
            ratios.append(patches.fine[is_rough].mean() / _flat_power(patches))
        return min(ratios) < _EVEN

    @property
    def _grows(self) -> bool:
        dark, *brighter = map(_flat_power, self._by_level)
        return min(brighter) > _MOST_GROWTH * dark


def _flat_power(patches: Patches) -> float:
    is_flat = patches.coarse <= np.quantile(patches.coarse, _FLAT[1])
    return float(patches.fine[is_flat].mean()) or 1e-300


def _variance_of_bins(planes: Sequence[np.ndarray]) -> float:
    """Give the variance of the white noise whose bins would vary as much as these planes' do."""
    rows = planes[0].shape[0] // _BIN
    columns = planes[0].shape[1] // _BIN
    cropped = np.array(planes, np.float64)[:, : rows * _BIN, : columns * _BIN]
    bins = cropped.reshape(len(planes), rows, _BIN, columns, _BIN).mean(axis=(2, 4))
    bins = bins[~np.isnan(bins)]
    return float(bins.var()) * _BIN**2 if len(bins) else math.inf
