"""The noise of an image, from the finest detail of its flattest patches.

The method follows Ponomarenko, Lukin, Zriakhov, Kaarna and Astola (2007). Applied level by level
of brightness, it also gives the line that photon noise follows. NaN marks what is to be left out.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from clearhub.errors import InputError
from clearhub.noise import levels
from clearhub.noise.patches import Patches, patches_of, without_flat_areas

_LEAST_VALUES = 32
_LEAST_PATCHES = 300
#: The lower quartile of the mean power of 14 coefficients of pure noise, over its mean.
_QUARTILE = 0.726
#: The middle band's power over the finest's, from which on noise counts as correlated.
_STEEP = 1.3


@dataclass(frozen=True)
class Line:
    """The variance at a level x is ``gain * x + intercept``."""

    gain: float
    intercept: float

    def __call__(self, x: float) -> float:
        return self.gain * x + self.intercept


class Profile:
    """What 2-D planes of one shape show of the noise that they share."""

    def __init__(self, planes: Sequence[np.ndarray]) -> None:
        if planes[0].size < _LEAST_VALUES:
            raise InputError(
                f"The image is too small to estimate its noise from: that takes {_LEAST_VALUES} "
                f"values in a plane, and it has {planes[0].size}. Give sigma."
            )
        planes = _closed_up(planes)
        self._planes = [without_flat_areas(plane) for plane in planes]
        self._patches = patches = patches_of(self._planes)
        found = len(patches) > 0 and not _is_noiseless(patches)
        self._sparse = levels.sparse_levels(planes, otherwise_found=found)
        self.is_noiseless = not found and self._sparse is None
        #: The mean level of the patches from which the noise was read.
        self.mean = float(patches.mean.mean()) if found else 0.0
        if self._sparse is not None:
            self.mean = float(np.nanmean(planes))
        #: Whether its finest detail is nearly empty, so that `sigma` is only rough.
        self.is_smooth = found and self._sparse is None and _is_smooth(self._unclipped)

    @functools.cached_property
    def _unclipped(self) -> Patches:
        # Clipping at black would pass for noise that grows with the signal.
        unclipped = self._patches[~self._patches.floored]
        return unclipped if len(unclipped) >= 0.05 * len(self._patches) else self._patches

    @functools.cached_property
    def _levels(self) -> np.ndarray:
        # Small patches find flat ground even inside small objects, which are often the bright ones.
        if self._sparse is not None:
            return self._sparse
        return levels.measure(patches_of(self._planes, side=4, fine_share=6 / 16))

    @functools.cached_property
    def line(self) -> Line:
        if self.is_noiseless:
            return Line(0.0, 0.0)
        return self._few_photons or Line(*levels.fit(self._levels))

    @functools.cached_property
    def _few_photons(self) -> Line | None:
        """Give the line of photons so rare, above read noise, that flat patches hold none."""
        found = None if self._sparse is not None else levels.from_skew(self._planes)
        if found is None or Line(*levels.fit(self._levels))(self.mean) > 0.8 * Line(*found)(
            self.mean
        ):
            return None
        return Line(*found)

    @functools.cached_property
    def clearly_grows(self) -> bool:
        """Whether one σ would be plainly wrong."""
        if self.is_noiseless or self.is_smooth:
            return False
        rows = levels.measure(self._unclipped) if self._sparse is None else self._sparse
        return levels.clearly_rise(rows) and self.line.gain > 0

    @functools.cached_property
    def grows(self) -> bool:
        """Whether photon noise is the better model. To miss it costs far more than to assume it."""
        if self.is_noiseless or self.clearly_grows or self._sparse is not None:
            return self.clearly_grows
        if self._few_photons:
            return True
        floor = min(float(np.nanmin(plane, initial=np.inf)) for plane in self._planes)
        clipped = sum(np.count_nonzero(plane == floor) for plane in self._planes) > 4
        darkest = float(np.quantile(self._patches.mean, 0.05))
        return levels.rise(self._levels, darkest, floor if clipped else -math.inf)

    @functools.cached_property
    def sigma(self) -> float:
        """The rms of a pixel's noise."""
        if self.is_smooth:  # So take all of a flat patch for noise.
            return math.sqrt(np.quantile(self._unclipped.coarse, 0.35))
        return self.white_sigma

    @functools.cached_property
    def white_sigma(self) -> float:
        """The rms of a pixel's noise, if that is white and all the rest is texture."""
        if self.is_noiseless:
            return 0.0
        if self.clearly_grows:
            return math.sqrt(max(self.line(self.mean), 0.0))
        if self._sparse is not None:
            return math.sqrt(self._sparse[0, 1])
        patches = self._unclipped
        flat = levels.quiet(patches, max(_LEAST_PATCHES, len(patches) // 70))[0]
        return math.sqrt(flat.fine.mean())

    @functools.cached_property
    def _spectrum(self) -> tuple[float, float]:
        """Give the power of flat patches: middle band over finest, and lowest over middle."""
        patches, ratios = self._patches, []
        if self.is_noiseless or self._sparse is not None or len(patches) < 4 * _LEAST_PATCHES:
            return 1.0, 1.0
        for lower, upper in pairwise(np.quantile(patches.mean, np.linspace(0, 1, 7))):
            level = (patches.mean >= lower) & (patches.mean <= upper)
            quartile = np.quantile(patches.lowest[level], 0.25)
            flat = level & (patches.lowest <= quartile)
            middle, fine = (band[flat].mean() + 1e-300 for band in (patches.middle, patches.fine))
            ratios.append((middle / fine, quartile / _QUARTILE / middle))
        # Texture raises both, but not at every level.
        high, low = np.sort(ratios, axis=0)[1]
        return float(high), float(low)

    @property
    def is_steep_at_the_finest(self) -> bool:
        return self._is_correlated(1.05)

    def _is_correlated(self, tolerance: float) -> bool:
        """Correlated noise falls off fastest at the finest detail, and texture at the coarsest."""
        high, low = self._spectrum
        return high > _STEEP and low < tolerance * high

    @functools.cached_property
    def _binned(self) -> "Profile | None":
        rows, columns = (n // 2 for n in self._planes[0].shape)
        if min(rows, columns) < 24:
            return None
        cells = [p[: 2 * rows, : 2 * columns].reshape(rows, 2, columns, 2) for p in self._planes]
        binned = Profile([cell.mean(axis=(1, 3), dtype=np.float64) for cell in cells])
        return None if binned.is_noiseless else binned

    def whitened(self, *, photons: bool) -> "tuple[Profile, float] | None":
        """For correlated noise, give a binned copy in which it is white, and its variance's factor.

        A denoiser takes correlated noise for detail unless it is told the level of the coarser
        scales. That is the level of the white noise which has the same power there.
        """
        tolerance, steepness = 1.5 if photons else 1.05, self._spectrum[0]
        if steepness <= _STEEP or (binned := self._binned) is None:
            return None
        if not (self._is_correlated(tolerance) or (steepness > 3 and binned._is_correlated(1.05))):
            return None
        if binned._spectrum[0] > 4 and (further := binned.whitened(photons=photons)):
            return further[0], 4 * further[1]
        own, coarse = (p.line(self.mean) if photons else p.white_sigma**2 for p in (self, binned))
        # Bins of two are still a little correlated. Their texture must not count as that.
        factor = 4 * min(max(binned._spectrum[0], 1.0), steepness**0.3)
        if steepness > 3 or min(own, coarse) <= 0:
            return binned, factor
        # Slight correlation is allowed for by degrees.
        excess = min(max(factor * coarse / own, 1.0), steepness**1.6)
        return binned, excess ** min((steepness - _STEEP) / 0.2, 1) * own / coarse


def _closed_up(planes: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
    """Where scattered gaps leave few whole patches, push each row's known pixels together."""
    gaps = np.isnan(planes)
    openings = np.count_nonzero(gaps[..., 1:] & ~gaps[..., :-1])
    if openings <= 0.02 * np.count_nonzero(~gaps):
        return planes
    return list(np.take_along_axis(np.array(planes), np.argsort(gaps, -1, kind="stable"), -1))


def _is_smooth(patches: Patches) -> bool:
    flattest = patches[patches.lowest <= np.quantile(patches.lowest, 0.25)]
    return len(flattest) >= _LEAST_PATCHES and flattest.middle.mean() > 3 * flattest.fine.mean()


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
