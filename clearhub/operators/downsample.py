"""A coarser grid: binning, or a blur and then every so many samples."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, averages
from clearhub.errors import InputError
from clearhub.operators.base import Operator, real, solve_iteratively
from clearhub.operators.blur import Blur
from clearhub.tiling import SPACE, Layout
from clearhub.validation import is_sequence, whole

LARGEST_FACTOR = 16


class Downsample(Operator):
    """The operator that makes data on a coarser grid than the image's.

    Parameters
    ----------
    factor : int or sequence of int
        How many of the image's pixels there are to one of the data's, along every spatial axis or
        along each. It is at most 16.
    kernel : array or Image, optional
        A blur on the image's grid, as in `Blur`. The data is then every `factor`-th sample of the
        blurred image, from the first. Without it, the data is the mean of each block.
    exact : bool, default False
        Whether to use the kernel as it is, as in `Blur`.

    Attributes
    ----------
    factor : int or tuple of int

    Examples
    --------
    >>> import numpy as np, clearhub
    >>> clearhub.Downsample(2).forward(np.array([1.0, 3, 10, 20]))
    array([ 2., 15.])
    """

    kind = "downsample"

    def __init__(
        self, factor: int | Sequence[int], kernel: Array | None = None, *, exact: bool = False
    ) -> None:
        given: Any = factor if is_sequence(factor) else [factor]
        try:
            factors = [whole(1)(n) for n in given]
        except ValueError as error:
            raise InputError(f"The factor {error}.") from None
        if not factors or max(factors) > LARGEST_FACTOR:
            raise InputError(f"The factor goes from 1 to {LARGEST_FACTOR}, and cannot be {factor}.")
        self.factor = tuple(factors) if is_sequence(factor) else factors[0]
        self._blur = None if kernel is None else Blur(kernel, exact=exact)
        self.preparation = self._blur.preparation if self._blur else None
        self.takes_means = kernel is None
        self.gain = self._blur.gain if self._blur else 1.0

    def forward(self, x: Array) -> Array:
        """Compute Φx."""
        x = real(x)
        factors = self._factors(x)
        _check_divisible(tuple(x.shape), factors)
        if self._blur is None:
            return averages.cell_means(x, factors)
        return self._blur.forward(x)[tuple(slice(None, None, n) for n in factors)]

    def adjoint(self, y: Array) -> Array:
        """Compute Φᵀy."""
        x = real(y)
        xp = arrays.namespace(x)
        for axis, factor in enumerate(self._factors(x)):
            if self._blur is None:  # A mean is shared out over its cell.
                cell = [x / factor] * factor
            else:  # A sample goes back to its cell's first pixel.
                cell = [x] + [xp.zeros_like(x)] * (factor - 1)
            shape = (*x.shape[:axis], x.shape[axis] * factor, *x.shape[axis + 1 :])
            x = xp.reshape(xp.stack(cell, axis=axis + 1), shape)
        return x if self._blur is None else self._blur.adjoint(x)

    def solve(self, v: Array, tau: float) -> Array:
        """Compute (Id + τΦᵀΦ)⁻¹v."""
        v = real(v)
        return self.solve_roughly(v, tau) if self._blur is None else solve_iteratively(self, v, tau)

    def solve_roughly(self, v: Array, tau: float) -> Array:
        if self._blur is not None:
            return v
        # Woodbury's identity, with ΦΦᵀ = Id / cell.
        cell = int(np.prod(self._factors(v)))
        return v - tau / (1 + tau / cell) * self.adjoint(self.forward(v))

    def image_shape(self, y: Array) -> tuple[int, ...]:
        return tuple(n * factor for n, factor in zip(y.shape, self._factors(y), strict=True))

    def couples(self, space: int) -> int:
        coupled = len(self._factors_for(space))
        if self._blur:
            coupled = max(coupled, self._blur.couples(space))
        return min(coupled, space)

    @property
    def point_spread(self) -> np.ndarray | None:
        return self._blur.point_spread if self._blur else None

    def for_data(self, layout: Layout) -> "Downsample":
        space = [letter for letter in SPACE if letter in layout.block]
        given = self._factors_for(len(space))
        if len(given) == len(layout.block) > len(space):  # It has been fitted already.
            return self
        if len(given) > len(space) or len(given) < min(len(space), 2):
            raise InputError(
                f"The factor has {len(given)} value(s), but the data has {len(space)} spatial axes "
                f"(axes {layout.axes!r}). Give one, or one for each."
            )
        factors = dict(zip(reversed(space), reversed(given), strict=False))
        fitted = copy.copy(self)
        fitted.factor = tuple(factors.get(letter, 1) for letter in layout.block)
        fitted._blur = self._blur and self._blur.for_data(layout)
        return fitted

    def for_image(self, layout: Layout) -> "Downsample":
        fitted = self.for_data(layout)
        _check_divisible(layout.block_shape, np.atleast_1d(fitted.factor).tolist())
        return fitted

    def for_one_colour(self, axis: int) -> "Downsample | None":
        factors = np.atleast_1d(self.factor)
        fitted = copy.copy(self)
        fitted.factor = tuple(np.delete(factors, axis).tolist())
        fitted._blur = self._blur and self._blur.for_one_colour(axis)
        mixes_colours = factors[axis] > 1 or (self._blur and not fitted._blur)
        return None if mixes_colours else fitted

    def _factors_for(self, axes: int) -> tuple[int, ...]:
        """Give the factors as they were given, or a single one repeated for so many `axes`."""
        return self.factor if isinstance(self.factor, tuple) else (self.factor,) * axes

    def _factors(self, x: Array) -> tuple[int, ...]:
        """Give a factor for each axis of `x`. That of its colours is 1."""
        factors = self._factors_for(x.ndim)
        if not 0 <= x.ndim - len(factors) <= 1:
            raise InputError(f"The factors {factors} do not fit the shape {tuple(x.shape)}.")
        return factors + (1,) * (x.ndim - len(factors))

    def __repr__(self) -> str:
        if self._blur is None:
            return f"Downsample({self.factor})"
        return f"Downsample({self.factor}, with a kernel)"


def _check_divisible(shape: tuple[int, ...], factors: Sequence[int]) -> None:
    if any(n % factor for n, factor in zip(shape, factors, strict=True)):
        raise InputError(
            f"An image of the shape {shape} cannot be downsampled by {tuple(factors)}. Crop it to "
            "a multiple."
        )
