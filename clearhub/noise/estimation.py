"""What some planes show of the noise that they share. NaN marks what is to be left out.

Too high a level erases structure, which nobody sees. Too low a level leaves noise, which they do.
And structure can only raise a reading. Hence the rules:

1. Bare ground, where the spectrum is flat, shows white noise and its level.
2. Elsewhere the level is that of the flattest patches, unless the spectrum's `floor` is lower.
3. Noise is correlated only if its `spectrum` is one that a filter leaves of white noise.
4. It is photon noise if it grows among the levels that were read cleanly, or else if its
   distribution is that of `counting`, and no level speaks against that.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from clearhub.errors import InputError
from clearhub.noise import counting, levels
from clearhub.noise.detail import Detail
from clearhub.noise.floor import Floor
from clearhub.noise.levels import GROWTH, Levels, Line
from clearhub.noise.patches import (
    NEAR_FLOOR,
    Patches,
    ceiling,
    patches_of,
    small_patches,
    tiny_patches,
    unless_few,
    without_flat_areas,
)
from clearhub.noise.spectrum import Correlated, correlated_noise

_LEAST_VALUES, _LEAST_PATCHES = 32, 300
#: The level is read from at least this share of the patches.
_FLATTEST = 1 / 70
#: One reading replaces another if it is lower by so many of its standard errors, and by this share.
_SURE, _LOWER = 2.5, 0.08
#: Under texture, noise can be seen to grow only if this share of the levels is clean.
_MOST = 0.6
#: Noise is smooth if a pixel's variance is so many times what the finest detail suggests.
_SMOOTH = 3.0
#: One line replaces another if its χ² is lower by this much.
_BETTER = 20.0


class Profile:
    """The evidence in 2-D planes of one shape. With `white`, what is correlated is structure."""

    def __init__(self, planes: Sequence[np.ndarray], *, white: bool = False) -> None:
        if planes[0].size < _LEAST_VALUES:
            raise InputError(
                f"The image is too small to estimate its noise from: that takes {_LEAST_VALUES} "
                f"values in a plane, and it has {planes[0].size}. Give sigma."
            )
        planes = closed_up(planes)
        self.must_be_white = white
        self._planes = [without_flat_areas(plane) for plane in planes]
        self._patches = patches = patches_of(self._planes)
        found = len(patches) > 0 and not _is_noiseless(patches)
        self._sparse = counting.sparse_levels(planes, otherwise_found=found)
        self.is_noiseless = not found and self._sparse is None
        #: Whether there is noise in nearly every pixel.
        self.is_dense = found and self._sparse is None
        #: The mean level of the patches from which the noise was read.
        self.mean = float(patches.mean.mean()) if found else 0.0
        if self._sparse is not None:
            self.mean = float(np.nanmean(planes))
        self.least = min(float(np.nanmin(plane, initial=np.inf)) for plane in self._planes)

    @functools.cached_property
    def _detail(self) -> Detail | None:
        return (
            Detail(self._planes) if self.is_dense and len(self._patches) >= _LEAST_PATCHES else None
        )

    @functools.cached_property
    def _small(self) -> Patches:
        return small_patches(self._planes)

    @functools.cached_property
    def _is_bare(self) -> bool:
        return levels.tilt(self._small) < levels.BARE

    @functools.cached_property
    def _floor(self) -> Floor | None:
        if (detail := self._detail) is None:
            return None
        return Floor(detail, unless_few(~detail.floored, np.ones(len(detail), bool)))

    @functools.cached_property
    def correlated(self) -> Correlated | None:
        if self._detail is None or self.must_be_white or self._is_bare:
            return None
        return correlated_noise(self._detail, self._planes)

    @functools.cached_property
    def is_undecided(self) -> bool:
        """Whether structure reaches the finest detail, so that the noise may be any lower level."""
        floor = self._floor
        return bool(floor and not (floor.is_clean or self._is_bare or self.correlated))

    @functools.cached_property
    def white(self) -> float:
        """The variance of white noise in the flattest patches."""
        if not self.is_dense:
            return self._sparse[0] if self._sparse else 0.0
        flat, floor = _flattest(self._patches), self._floor
        if floor is None or self.correlated:
            return flat
        if self.is_undecided:
            return floor.cautious(min(flat, floor.variance / (1 + floor.error)))
        is_lower = floor.variance * (1 + max(_SURE * floor.error, _LOWER)) < flat
        level = floor.variance if is_lower and floor.is_clean else flat
        ground = _flattest(self._small) if self._is_bare else math.inf
        return ground if ground * levels.BARE < level else level

    @functools.cached_property
    def coarse(self) -> float:
        """The variance of the white noise which has this noise's power at coarse scales.

        A denoiser takes correlated noise for detail unless it is told that level.
        """
        return _flattest(self.correlated.patches) if self.correlated else self.white

    @property
    def may_be_texture(self) -> bool:
        """Whether what passes for correlated noise is all that there is in the image."""
        return self.correlated is not None and not self.correlated.leaves_a_scene

    def variance(self, level: float) -> float:
        """Give the variance that a denoiser is to be told, at this level."""
        return max(self.line(level), 0.0) if self.grows and self.line.gain > 0 else self.coarse

    @property
    def is_smooth(self) -> bool:
        """Whether the finest detail shows only a small part of a pixel's noise."""
        return bool(
            self.correlated and self.coarse * self.correlated.pixel_share > _SMOOTH * self.white
        )

    @property
    def pixel_variance(self) -> float:
        """The mean variance of a pixel's noise. Slight correlation makes it read low."""
        share = self.white / self.coarse if self.correlated else 1.0
        if self.correlated and self.is_smooth:
            share = self.correlated.pixel_share
        return share * self.variance(self.mean)

    @functools.cached_property
    def _of_flat_patches(self) -> Levels:
        if self._sparse is not None:
            return self._sparse[1]
        return levels.measure(self._small)

    @functools.cached_property
    def _levels(self) -> Levels:
        """All that is known of the levels. Those of correlated noise are its coarse ones."""
        if self.correlated:
            known = levels.measure(self.correlated.patches)
            bounds = self._bounds.matching(known)
            return known.under(bounds).with_tops(bounds)
        flat = self._of_flat_patches
        if self._floor is None:
            return flat
        known = flat[flat.clean] + self._floor.levels
        return known if self.falling else known.under(self._bounds).with_tops(self._bounds)

    @functools.cached_property
    def _bounds(self) -> Levels:
        found = levels.bounds(tiny_patches(self._planes), white=not self.correlated)
        # Noise that is cut off at a ceiling bounds nothing.
        return found[found.level + NEAR_FLOOR * np.sqrt(found.variance) < ceiling(self._planes)]

    @functools.cached_property
    def _counted(self) -> Line | None:
        """The line that the noise's distribution gives, where its levels do not."""
        if not self.is_dense or self.correlated:
            return None
        rare = counting.rare_photons(self._planes)
        if rare and self._of_flat_patches.fit()(self.mean) <= 0.8 * rare(self.mean):
            return rare
        known = self._levels
        if not len(known) or known.grow(self.least):
            return None
        line = counting.from_background(self._planes, self.white)
        brightest = max(float(np.nanmax(plane, initial=-np.inf)) for plane in self._planes)
        if line is None or line(brightest) < 2 * GROWTH * self.white:
            return None
        return line if known.misfit(line) < known.misfit(Line(0, self.white)) + _BETTER else None

    @functools.cached_property
    def grows(self) -> bool:
        """Whether photon noise is the better model."""
        if self.is_noiseless:
            return False
        if self._floor and self.is_undecided and self._floor.levels.clean.mean() < _MOST:
            return False
        if self.least >= 0 and not self._sparse and self._of_flat_patches.are_of_a_magnitude():
            return False
        return self._counted is not None or self._levels.grow(self.least)

    @functools.cached_property
    def falling(self) -> Line | None:
        """The line of noise that is weaker where the image is brighter, as in a negative."""
        if self._floor is None or self.is_undecided or self.correlated:
            return None
        flat = self._of_flat_patches
        readings = (
            -(-each).under(-self._bounds) for each in (flat[flat.clean], self._floor.levels)
        )
        falling = (r for r in readings if r[r.clean].are_apart and r.change() < 1 / GROWTH)
        return next((known.telling().fit() for known in falling), None)

    @functools.cached_property
    def line(self) -> Line:
        """The variance at each level. That of correlated noise is its coarse one."""
        if self.is_noiseless:
            return Line(0.0, 0.0)
        if self._counted:
            return self._counted
        known = self._levels.merged()
        line = known.telling().fit() if self._floor and known.clean.any() else known.fit()
        if self.correlated:
            return line
        flat = self._of_flat_patches.fit()
        line = line if known.misfit(line) + _BETTER < known.misfit(flat) else flat
        return self._of_flat_patches.with_darkness(line, self.mean)


def _flattest(patches: Patches) -> float:
    patches = patches[unless_few(~patches.floored, np.ones(len(patches), bool))]
    least = max(_LEAST_PATCHES, int(len(patches) * _FLATTEST))
    return float(levels.quiet(patches, least)[0].fine.mean())


def closed_up(planes: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
    """Where scattered gaps leave few whole patches, push each row's known pixels together."""
    gaps = np.isnan(planes)
    openings = np.count_nonzero(gaps[..., 1:] & ~gaps[..., :-1])
    if openings <= 0.02 * np.count_nonzero(~gaps):
        return planes
    return list(np.take_along_axis(np.array(planes), np.argsort(gaps, -1, kind="stable"), -1))


def _is_noiseless(patches: Patches) -> bool:
    """Recognise a drawing, in which all that is not flat is an edge or an exact gradient."""
    quiet, passed = levels.quiet(patches, _LEAST_PATCHES)
    if quiet.fine.mean() < 1e-20 * patches.coarse.max():
        return True
    # Sparse photons repeat their values too, but they pass for noise.
    return bool(patches.repeats.mean() > 0.5 and passed < 0.02 * len(patches))


def sigma_between_gaps(planes: Sequence[np.ndarray]) -> float:
    """Measure σ where missing pixels leave no whole patch: from the known runs of three."""
    curvature = [np.diff(p.astype(np.float64), 2, axis=a).ravel() for p in planes for a in (0, 1)]
    sizes = np.abs(np.concatenate(curvature))
    sizes = sizes[sizes > 0]
    if len(sizes) < _LEAST_VALUES:
        raise InputError("Too few known pixels lie together to estimate the noise. Give sigma.")
    return float(np.median(sizes)) / 0.6745 / math.sqrt(6)
