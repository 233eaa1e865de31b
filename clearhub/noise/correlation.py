"""Noise that neighbours share: its correlation, its power spectrum, and how to draw it.

A correlation is an array of odd sides with the lag 0 in its middle, where it is 1. Its Fourier
transform is the power spectrum P, whose mean is 1. A side of 1 means that nothing is shared there.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.errors import InputError

#: No frequency is taken to have less than this share of the mean power.
_LEAST_POWER = 1e-4
#: A correlation that was cut off or measured may go below 0 by this share of its greatest power.
_NEGATIVE_POWER = 0.05
#: The rounding that a correlation's centre and its symmetry may have.
_ROUNDING = 1e-3
#: A filter reaches so much further than the correlation that it comes from.
_FILTER_MARGIN = 4
#: It never reaches further than this.
FILTER_REACH = 16
#: The widths of the objects, in pixels, against which noise is weighed.
_OBJECT_WIDTHS = (0.5, 1.0, 2.0, 4.0)


def checked_correlation(values: np.ndarray) -> np.ndarray:
    """Accept a correlation whose centre lies at n // 2, and give it odd sides."""
    if values.ndim > 3:
        raise InputError(
            f"The noise's correlation has {values.ndim} axes. It takes those of a plane, and one "
            "for frames or slices in front."
        )
    centre = tuple(n // 2 for n in values.shape)
    if abs(values[centre] - 1) > _ROUNDING:
        raise InputError(
            f"The noise's correlation must be 1 at its centre, index {centre}, and is "
            f"{values[centre]:.4g} there. Divide a covariance by the variance."
        )
    if np.abs(values).max() > 1 + _ROUNDING:
        raise InputError(
            f"No noise has this correlation: it reaches {np.abs(values).max():.4g} in size, and "
            "none can exceed 1."
        )
    # An even side's first lag has no opposite, so it is left out.
    odd = values[tuple(slice(1 - n % 2, None) for n in values.shape)]
    if np.abs(odd - np.flip(odd)).max() > _ROUNDING:
        raise InputError(
            "No noise has this correlation: it must be the same at opposite lags, so symmetric "
            "about its centre."
        )
    power = _transform(odd, [max(n, 32) if n > 1 else 1 for n in odd.shape])
    if power.min() < -_NEGATIVE_POWER * power.max():
        raise InputError(
            f"No noise has this correlation: its power would be negative ({power.min():.2g} times "
            "the variance) at some frequencies. If it was cut off too early, give more lags."
        )
    return odd


@dataclass(frozen=True, eq=False)
class Correlation:
    """A correlation, whose axes are those of some array. It lacks any in front that are white."""

    lags: np.ndarray

    @classmethod
    def of(cls, lags: np.ndarray) -> "Correlation | None":
        """Give None for white noise."""
        return cls(lags) if np.count_nonzero(lags) > 1 else None

    def along(self, own: str, letters: str) -> "Correlation | None":
        """Give it for an array with the axes `letters`, where its `own` axes have these names."""
        own = own[-self.lags.ndim :].replace("-", "?")
        sides = dict(zip(own, self.lags.shape, strict=True))
        kept = [slice(None) if letter in letters else n // 2 for letter, n in sides.items()]
        order = [letters.index(letter) for letter in own if letter in letters]
        lags = np.transpose(self.lags[(*kept, ...)], np.argsort(order).astype(int))
        return Correlation.of(lags.reshape([sides.get(letter, 1) for letter in letters]))

    def power(self, shape: Sequence[int]) -> np.ndarray:
        """Give P at the frequencies of `numpy.fft.fftn`. It broadcasts to this `shape`."""
        pairs = zip(shape[-self.lags.ndim :], self.lags.shape, strict=True)
        power = _transform(self.lags, [n if side > 1 else 1 for n, side in pairs])
        power = np.maximum(power, _LEAST_POWER)
        return power / power.mean()

    @functools.cached_property
    def spectrum(self) -> np.ndarray:
        """P on a grid that is fine enough to design filters on."""
        return self.power([2 * (side + 2 * _FILTER_MARGIN) for side in self.lags.shape])

    def kernel(self, gain: np.ndarray) -> np.ndarray:
        """Give the short filter that has this `gain` at each frequency of the `spectrum`."""
        kernel = np.fft.ifftn(gain).real
        for axis, side in enumerate(self.lags.shape):
            reach = min(side // 2 + _FILTER_MARGIN, FILTER_REACH) if side > 1 else 0
            kernel = kernel.take(np.arange(-reach, reach + 1), axis)
        return kernel

    @functools.cached_property
    def colouring(self) -> np.ndarray:
        """The filter √P, which turns white noise into this one, and keeps its variance."""
        kernel = self.kernel(np.sqrt(self.spectrum))
        return kernel / np.linalg.norm(kernel)

    def level(self, width: float) -> float:
        """Give the noise that a Gaussian blur leaves of it, over what that leaves of white noise.

        That is √Σ c(d)·exp(−|d|² / 4·width²), along all of its axes.
        """
        weighted = self.lags
        for side in reversed(self.lags.shape):
            lag = np.arange(side) - side // 2
            weighted = weighted @ np.exp(-((lag / (2 * width)) ** 2))
        return math.sqrt(max(float(weighted), _LEAST_POWER))

    @functools.cached_property
    def worst_level(self) -> float:
        """The σ, over its own, of the white noise that mimics objects of any size as strongly."""
        return max(map(self.level, _OBJECT_WIDTHS))

    def independent(self, count: int) -> float:
        """Count the independent values among so many in a row, of a correlation with one axis."""
        distance = np.abs(np.arange(len(self.lags)) - len(self.lags) // 2)
        shared = float(self.lags @ np.maximum(1 - distance / count, 0))
        return count / max(shared, 1.0)


def filtered(x: Array, kernel: np.ndarray) -> Array:
    """Convolve with a centred, symmetric kernel that has the axes of `x`. Beyond them lies 0."""
    xp = arrays.namespace(x)
    axes = tuple(axis for axis, side in enumerate(kernel.shape) if side > 1)
    grid = [1] * x.ndim
    for axis in axes:
        grid[axis] = 8 * math.ceil((x.shape[axis] + kernel.shape[axis] // 2) / 8)
    sides = tuple(grid[axis] for axis in axes)
    gain = arrays.along(_transform(kernel, grid), axes[-1], 0, sides[-1] // 2 + 1)
    spectrum = xp.fft.rfftn(x, s=sides, axes=axes) * arrays.like(gain, x)
    return xp.fft.irfftn(spectrum, s=sides, axes=axes)[tuple(slice(0, n) for n in x.shape)]


def _transform(centred: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Give the Fourier transform of a centred, symmetric array, on a grid of this shape."""
    wrapped = np.zeros(shape)
    pairs = zip(centred.shape, shape, strict=True)
    places = [(np.arange(side) - side // 2) % n for side, n in pairs]
    np.add.at(wrapped, np.ix_(*places), centred)
    return np.fft.fftn(wrapped).real
