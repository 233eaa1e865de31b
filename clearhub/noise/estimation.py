"""What some planes show of the noise that they share. NaN marks what is to be left out.

Too high a level erases structure, which nobody sees. Too low a level leaves noise, which they do.
And structure can only raise a reading. Hence the rules:

1. Bare ground, where the spectrum is flat, shows white noise and its level.
2. Elsewhere the level is that of the flattest patches, unless the spectrum's `floor` is lower.
3. Noise is correlated only if its `spectrum` is one that a filter leaves of white noise.
4. It is photon noise if it grows among the levels that were read cleanly, or else if its
   distribution is that of `counting`, and no level speaks against that.

Levels of brightness are in the data's units, and variances in those squared.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from clearhub.arrays.threads import in_threads
from clearhub.errors import InputError
from clearhub.noise import counting, levels
from clearhub.noise.floor import SpectralFloor
from clearhub.noise.fringes import without_fringes
from clearhub.noise.levels import BARE_TILT, GROWTH, Levels, VarianceLine
from clearhub.noise.patches import (
    NEAR_MINIMUM,
    SIDE,
    Patches,
    PolynomialPatches,
    ceiling_of,
    cosine_patches,
    maximum_of,
    minimum_of,
    small_patches,
    tiny_patches,
    usable_for_variance,
    without_flat_areas,
)
from clearhub.noise.readings import Readings
from clearhub.noise.spectrum import Correlated, correlated_noise

#: The fewest values from which noise is estimated.
_LEAST_VALUES = 32
#: The variance is read from at least so many patches, and a spectrum needs as many.
_LEAST_PATCHES = 300
#: It is also read from at least this share of the patches.
_LEAST_PATCH_SHARE = 1 / 70
#: The floor replaces the flattest patches if it is lower by so many of its standard errors.
_SURE = 2.5
#: It must also be lower by this share.
_NOTABLY_LOWER = 0.08
#: Under texture, noise can be seen to grow only if this share of the levels is clean.
_LEAST_CLEAN_SHARE = 0.6
#: One line replaces another if its χ² is lower by this much.
_BETTER_FIT = 20.0
#: Photons are rare if flat patches show at most this share of the variance that they bring.
_RARE_PHOTONS = 0.8
#: Gaps are scattered if more than this share of the known pixels is followed by one.
_SCATTERED_GAPS = 0.02

#: Where some planes start in their frame.
Corners = Sequence[tuple[int, int]]


class Profile:
    """The evidence in 2-D planes of one shape. With `white`, what is correlated is structure.

    A scene that `is_levelled` has had its objects taken off, so that it has no slopes.
    Each piece of evidence is gathered when a conclusion first needs it.
    """

    def __init__(
        self,
        planes: Sequence[np.ndarray],
        corners: Corners | None = None,
        *,
        white: bool = False,
        is_levelled: bool = False,
    ) -> None:
        if planes[0].size < _LEAST_VALUES:
            raise InputError(
                f"The image is too small to estimate its noise from: that takes {_LEAST_VALUES} "
                f"values in a plane, and it has {planes[0].size}. Give sigma."
            )
        given = planes
        planes = closed_up(given)
        self._is_closed_up = planes is not given
        self.must_be_white = white
        self._is_levelled = is_levelled
        self._corners = np.array(corners or [(0, 0)] * len(planes))
        self.planes, self._patches = _clearest([without_flat_areas(plane) for plane in planes])
        patches_show_noise = len(self._patches) > 0 and not _is_drawing(self._patches)
        self._sparse = counting.sparse_noise(planes, patches_show_noise=patches_show_noise)
        self.is_noiseless = not patches_show_noise and self._sparse is None
        #: Whether there is noise in nearly every pixel.
        self.is_dense = patches_show_noise and self._sparse is None
        #: The least value outside flat areas.
        self.minimum = minimum_of(self.planes)
        #: The mean level of the patches from which the noise was read.
        self.mean = 0.0
        if self._sparse is not None:
            self.mean = float(np.nanmean(planes))
        elif patches_show_noise:
            self.mean = float(self._patches.mean.mean())

    # The spectrum: rule 3.

    @functools.cached_property
    def correlated(self) -> Correlated | None:
        """The noise, if it is correlated between neighbouring pixels."""
        if self._polynomial_patches is None or self.must_be_white:
            return None
        return correlated_noise(self._polynomial_patches, self.planes, self._is_levelled)

    @property
    def may_be_texture(self) -> bool:
        """Whether what passes for correlated noise is all that there is in the image."""
        return self.correlated is not None and not self.correlated.leaves_a_scene

    # The variance: rules 1 and 2.

    @functools.cached_property
    def is_undecided(self) -> bool:
        """Whether structure reaches the finest detail, so that the noise may be any lower level."""
        if self._floor is None:
            return False
        return not (self._floor.is_clean or self._has_bare_ground or self.correlated)

    @functools.cached_property
    def white_variance(self) -> float:
        """The variance of the white noise that the finest detail shows."""
        if self._sparse is not None:
            return self._sparse.variance
        if self.is_noiseless:
            return 0.0
        variance = _flattest_variance(self._patches)
        floor = self._floor
        if floor is None or self.correlated:
            return variance
        if self.is_undecided:
            return floor.cautious(min(variance, floor.variance / (1 + floor.error)))
        margin = max(_SURE * floor.error, _NOTABLY_LOWER)
        if floor.is_clean and floor.variance * (1 + margin) < variance:
            variance = floor.variance
        if self._has_bare_ground:
            ground_variance = _flattest_variance(self._small_patches)
            if ground_variance * BARE_TILT < variance:
                return ground_variance
        return variance

    @functools.cached_property
    def pixel_variance(self) -> float:
        """The variance of a pixel's noise, if that is the same at every level."""
        if self.correlated:
            return _flattest_variance(self.correlated.patches)
        return self.white_variance

    def variance(self, level: float) -> float:
        """Give the variance of a pixel's noise at this level."""
        if self.grows and self.line.gain > 0:
            return max(self.line(level), 0.0)
        return self.pixel_variance

    @functools.cached_property
    def readings(self) -> Readings | None:
        """The noise in each patch, if there are enough to tell how it goes with the place."""
        patches = self._polynomial_patches
        if patches is None or patches.shape != (SIDE, SIDE) or self._is_closed_up:
            return None
        whitening = self.correlated.whitening if self.correlated else None
        return Readings.of(patches, whitening, self._corners)

    # How the variance goes with the level: rule 4.

    @functools.cached_property
    def looks_rician(self) -> bool:
        """Whether it is a magnitude's noise, which is weaker only in air."""
        return self.minimum >= 0 and self.is_dense and self._flat_patch_levels.are_rician()

    @functools.cached_property
    def grows(self) -> bool:
        """Whether photon noise is the better model."""
        if self.is_noiseless:
            return False
        # These take most of the time, and do not depend on each other.
        evidence = ("_floor", "_flat_patch_levels", "_upper_bounds")
        in_threads(functools.partial(getattr, self), evidence, None)
        floor = self._floor
        if floor and self.is_undecided and floor.levels.clean.mean() < _LEAST_CLEAN_SHARE:
            return False
        if self.looks_rician:
            return False
        if self._line_from_counting is not None:
            return True
        if not self._levels.grow(self.minimum) or self._levels.mostly_under(self.line):
            return False
        # On one ground, an outlier raises both its patch's level and its variance.
        return self._levels.only_clean().are_apart() or not counting.has_even_tails(self.planes)

    @functools.cached_property
    def line(self) -> VarianceLine:
        """The variance at each level."""
        if self.is_noiseless:
            return VarianceLine(0.0, 0.0)
        if self._line_from_counting:
            return self._line_from_counting
        known = self._levels.merged()
        has_clean_levels = self._floor is not None and known.clean.any()
        line = known.informative().fit() if has_clean_levels else known.fit()
        if self.correlated:
            return line
        # The flat patches' own line stands, unless all the levels together speak against it.
        flat_patch_line = self._flat_patch_levels.fit()
        is_better = known.misfit(line) + _BETTER_FIT < known.misfit(flat_patch_line)
        if not is_better:
            line = flat_patch_line
        return self._flat_patch_levels.through_darkest(line, self.mean)

    @property
    def clean_levels(self) -> Levels:
        """The variance at those levels where structure cannot have raised it much."""
        return self._levels.only_clean()

    @functools.cached_property
    def falling(self) -> VarianceLine | None:
        """The line of noise that is weaker where the image is brighter, as in a negative."""
        if self._floor is None or self.is_undecided or self.correlated:
            return None
        for readings in (self._flat_patch_levels.only_clean(), self._floor.levels):
            # A bound holds for all levels with less noise, which here are the brighter ones.
            known = readings.negated().below(self._upper_bounds.negated()).negated()
            if known.only_clean().are_apart() and known.growth() < 1 / GROWTH:
                return known.informative().fit()
        return None

    @functools.cached_property
    def _line_from_counting(self) -> VarianceLine | None:
        """The line that the noise's distribution gives, where its levels do not."""
        if not self.is_dense or self.correlated:
            return None
        rare = counting.rare_photons(self.planes)
        if rare and self._flat_patch_levels.fit()(self.mean) <= _RARE_PHOTONS * rare(self.mean):
            return rare
        known = self._levels
        if not len(known) or known.grow(self.minimum):
            return None
        line = counting.from_background(self.planes, self.white_variance)
        if line is None or line(maximum_of(self.planes)) < GROWTH * self.white_variance:
            return None
        constant = VarianceLine(0, self.white_variance)
        is_compatible = known.misfit(line) < known.misfit(constant) + _BETTER_FIT
        return line if is_compatible else None

    # The evidence.

    @functools.cached_property
    def _small_patches(self) -> Patches:
        return small_patches(self.planes)

    @functools.cached_property
    def _polynomial_patches(self) -> PolynomialPatches | None:
        if not self.is_dense or len(self._patches) < _LEAST_PATCHES:
            return None
        return PolynomialPatches(self.planes)

    @functools.cached_property
    def _has_bare_ground(self) -> bool:
        return levels.tilt(self._small_patches) < BARE_TILT

    @functools.cached_property
    def _floor(self) -> SpectralFloor | None:
        if self._polynomial_patches is None:
            return None
        return SpectralFloor(self._polynomial_patches)

    @functools.cached_property
    def _flat_patch_levels(self) -> Levels:
        if self._sparse is not None:
            return self._sparse.levels
        return levels.measure(self._small_patches)

    @functools.cached_property
    def _upper_bounds(self) -> Levels:
        bounds = levels.upper_bounds(tiny_patches(self.planes), white=not self.correlated)
        # Noise that is cut off at a ceiling bounds nothing.
        reach = bounds.level + NEAR_MINIMUM * np.sqrt(bounds.variance)
        return bounds[reach < ceiling_of(self.planes)]

    @functools.cached_property
    def _levels(self) -> Levels:
        """All that is known of the levels."""
        if self.correlated:
            known = levels.measure(self.correlated.patches)
            bounds = self._upper_bounds.scaled_to(known)
            return known.below(bounds).with_object_tops(bounds)
        if self._floor is None:
            return self._flat_patch_levels
        known = self._flat_patch_levels.only_clean() + self._floor.levels
        if self.falling:
            return known
        return known.below(self._upper_bounds).with_object_tops(self._upper_bounds)


def _clearest(planes: Sequence[np.ndarray]) -> tuple[Sequence[np.ndarray], Patches]:
    """Give the planes and their patches, without any fringes that fill even the flattest ones."""
    patches = cosine_patches(planes)
    notched = without_fringes(planes)
    if notched is planes or not len(patches):
        return planes, patches
    if 1 / BARE_TILT < levels.tilt(small_patches(planes)) < BARE_TILT:
        return planes, patches
    clearer = cosine_patches(notched)
    before, after = (np.quantile(each.coarse + each.fine, 0.2) for each in (patches, clearer))
    return (notched, clearer) if after < (1 - _NOTABLY_LOWER) * before else (planes, patches)


def _flattest_variance(patches: Patches) -> float:
    """Give the mean fine power of the flattest patches, whatever their brightness."""
    patches = patches[usable_for_variance(patches.near_minimum)]
    at_least = max(_LEAST_PATCHES, int(len(patches) * _LEAST_PATCH_SHARE))
    flat, _ = levels.flattest(patches, at_least)
    return float(flat.fine.mean())


def _is_drawing(patches: Patches) -> bool:
    """Recognise an image without noise: all that is not flat is an edge or an exact gradient."""
    flat, passed = levels.flattest(patches, _LEAST_PATCHES)
    if flat.fine.mean() < 1e-20 * patches.coarse.max():
        return True
    # Sparse photons repeat their values too, but they pass for noise.
    return bool(patches.repeats.mean() > 0.5 and passed < 0.02 * len(patches))


def closed_up(planes: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
    """Where scattered gaps leave few whole patches, push each row's known pixels together."""
    is_gap = np.isnan(planes)
    gap_starts = np.count_nonzero(is_gap[..., 1:] & ~is_gap[..., :-1])
    if gap_starts <= _SCATTERED_GAPS * np.count_nonzero(~is_gap):
        return planes
    known_first = np.argsort(is_gap, -1, kind="stable")
    return list(np.take_along_axis(np.array(planes), known_first, -1))


def sigma_between_gaps(planes: Sequence[np.ndarray]) -> float:
    """Measure σ where missing pixels leave no whole patch: from the known runs of three.

    The second difference of white noise has the variance 6σ², and the median size of a Gaussian
    value is 0.6745 of its standard deviation.
    """
    second_differences = [
        np.diff(plane.astype(np.float64), 2, axis=axis).ravel()
        for plane in planes
        for axis in (0, 1)
    ]
    sizes = np.abs(np.concatenate(second_differences))
    sizes = sizes[sizes > 0]
    if len(sizes) < _LEAST_VALUES:
        raise InputError("Too few known pixels lie together to estimate the noise. Give sigma.")
    return float(np.median(sizes)) / 0.6745 / math.sqrt(6)
