"""How a denoiser's output compares with its input. An `estimate` is judged by the same means.

The numbers were set by trial, against `tests/pipeline/test_strangers.py`.
"""

import functools
import math

from clearhub import arrays
from clearhub.arrays import Array, averages
from clearhub.data.alignment import DetailPair
from clearhub.estimators.cell_fit import CellFit, cell_side
from clearhub.tiling import SPACE

#: A gain within this factor of 1 is the denoiser's own bias.
_OWN_GAIN = 2.0
#: So is a level within the spread of the cells' means and so many σ.
_OWN_LEVEL = 3.0
#: An output in other units lies so many σ from the data.
_FAR = 2.0
#: The line must leave at most this share of that.
_MENDED = 0.7
#: A multiple of the data within this factor has only been shrunk.
_SHRUNK = 10
#: It must be that multiple to within this share of the noise.
_EXACT = 1e-3
#: Structure is clear if the cells' means spread by this share of σ, and by so many times chance.
_CLEAR = 0.5
_BEYOND_CHANCE = 3.0
#: A denoiser takes at least this share of the noise from the data.
_LEAST_TAKEN = 0.15
#: It moves the means of small cells by under this share of what it takes from the pixels. Blurs,
#: medians and TV move them by up to 0.45, and networks at a wrong scale by 0.63 and more.
_MOVED = 0.5
#: The side of a cell whose mean is nearly free of noise.
SMALL_CELL = 8


class Resemblance:
    """An input `y` and the output `x`, with a letter for each of their `axes`, and the noise."""

    def __init__(self, y: Array, x: Array, axes: str, noise: float) -> None:
        self.y = y
        self.x = x
        self.axes = axes
        self.noise = noise
        lengths = zip(axes, y.shape, strict=True)
        self._cells = [cell_side(n) if letter in SPACE else 1 for letter, n in lengths]

    @functools.cached_property
    def fit(self) -> CellFit:
        return CellFit.between(self.y, self.x, self._cells)

    @functools.cached_property
    def taken(self) -> float:
        """The rms of what was taken from the data, over the noise."""
        return arrays.rms(self.y - self.x) / self.noise

    def coarse(self, image: Array) -> Array:
        return averages.cell_means(image, [SMALL_CELL if a in SPACE else 1 for a in self.axes])

    def fine(self, image: Array) -> float:
        """Give the rms of what differs from pixel to pixel."""
        space = [axis for axis, letter in enumerate(self.axes) if letter in SPACE]
        axis = max(space, key=image.shape.__getitem__)
        return arrays.rms(arrays.namespace(image).diff(image, axis=axis, n=2)) / math.sqrt(6)

    @property
    def is_related(self) -> bool:
        return self.fit.is_related(self.noise, self._cells)

    @functools.cached_property
    def multiple(self) -> float | None:
        """The factor on the data, if the output is no more than that."""
        factor = arrays.dot(self.x, self.y) / arrays.dot(self.y, self.y)
        rest = arrays.rms(self.x - factor * self.y)
        return factor if rest < _EXACT * self.noise * min(abs(factor), 1) else None

    @property
    def is_only_shrunk(self) -> bool:
        return 1 / _SHRUNK < abs(self.multiple or 0) < _SHRUNK

    @property
    def has_other_level(self) -> bool:
        """Whether neither shrinking to the mean nor shrinking to 0 explains the output's level."""
        fit = self.fit
        is_halved = not 1 / _OWN_GAIN < (fit.level - fit.gap) / (fit.level or 1) < _OWN_GAIN
        allowed = fit.spread + _OWN_LEVEL * self.noise
        is_lifted = abs(fit.offset) > allowed + 3 * fit.gain_error * abs(fit.level - fit.gap)
        return abs(fit.gap) > allowed and (is_halved or is_lifted)

    @property
    def has_other_units(self) -> bool:
        """Whether the output is plainly the data's image, in other units."""
        fit = self.fit
        if self.taken < _FAR or fit.gain <= 0 or not self.is_related or self.multiple:
            return False
        # Smoothing lowers the contrast too, but no change of units would keep the level.
        keeps_level = abs(fit.gap) < 0.1 * abs(fit.level) and abs(fit.level) > fit.spread
        is_smaller = fit.gain > _OWN_GAIN and not keeps_level
        left = arrays.rms(self.y - float(fit.gain) * self.x - float(fit.offset)) / self.noise
        is_other = is_smaller or fit.gain < 1 / _OWN_GAIN or self.has_other_level
        return is_other and left < _MENDED * self.taken

    @property
    def structure_kept(self) -> float:
        """The share of the data's clear structure that is in the output; 1 if there is none."""
        fit = self.fit
        chance = self.noise / math.sqrt(math.prod(self._cells))
        if fit.spread < max(_CLEAR * self.noise, _BEYOND_CHANCE * chance) or self.is_only_shrunk:
            return 1.0
        explained = 1 - (fit.scatter / fit.spread) ** 2
        return explained / fit.gain if fit.gain else 0.0  # cov(x, y) / var(y)

    @functools.cached_property
    def details(self) -> DetailPair:
        return DetailPair(self.y, self.x, self.axes, self.noise)

    def looks_denoised(self, strength: float) -> bool:
        return self.taken >= _LEAST_TAKEN * min(strength, 1) and self.only_smooths

    @property
    def only_smooths(self) -> bool:
        """Whether what was taken is mostly fine detail. A misfed network distorts the image."""
        removed = self.y - self.x
        return arrays.rms(self.coarse(removed)) < _MOVED * arrays.rms(removed)
