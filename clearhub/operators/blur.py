"""Convolution with a known kernel."""

from typing import Any, Literal

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.errors import InputError, suggest
from clearhub.operators.base import Operator, kind_of, real, solve_iteratively
from clearhub.tiling.layout import SPACE, Layout

_BOUNDARIES = ("reflect", "periodic")


class Blur(Operator):
    """The operator that convolves, as `scipy.ndimage.convolve` does.

    Parameters
    ----------
    kernel : array
        The point spread function. It is used as given, not normalised. It has an axis for each
        spatial axis of the data, or two for a volume that is blurred slice by slice.
    boundary : {"reflect", "periodic"}
        How the image goes on past its edge.

    Attributes
    ----------
    kernel : numpy.ndarray
    boundary : str

    Examples
    --------
    >>> import numpy as np, clearhub
    >>> clearhub.Blur([0.25, 0.5, 0.25]).forward(np.array([4.0, 4, 8, 4])).round(9)
    array([4., 5., 6., 5.])
    """

    def __init__(self, kernel: Array, boundary: Literal["reflect", "periodic"] = "reflect") -> None:
        if boundary not in _BOUNDARIES:
            raise InputError(f"There is no boundary {boundary!r}. {suggest(boundary, _BOUNDARIES)}")
        self.kernel = arrays.to_numpy(arrays.finite_float(kernel, "The kernel")).astype(np.float64)
        if not self.kernel.any():
            raise InputError("The kernel is all zeros, so nothing of the image would be left.")
        self.boundary = boundary
        # A symmetric kernel keeps a mirrored image mirrored, so a transform diagonalises it.
        self._diagonal = boundary == "periodic" or all(
            n % 2 and np.allclose(self.kernel, np.flip(self.kernel, axis), rtol=1e-13, atol=0)
            for axis, n in enumerate(self.kernel.shape)
        )
        self._axes = tuple(axis for axis, n in enumerate(self.kernel.shape) if n > 1) or (0,)
        self._mirrored = self._axes if boundary == "reflect" else ()
        self._spectra: dict[Any, Array] = {}

    def forward(self, x: Array) -> Array:
        """Compute Φx."""
        x = real(x)
        return self._crop(self._filter(self._extend(x), self._spectrum(x)), x)

    def adjoint(self, y: Array) -> Array:
        """Compute Φᵀy."""
        y = real(y)
        xp, spectrum = arrays.namespace(y), self._spectrum(y)
        for axis in self._mirrored:
            y = xp.concat([y, xp.zeros_like(y)], axis=axis)
        x = self._filter(y, xp.conj(spectrum))
        for axis in self._mirrored:
            half = (slice(None),) * axis + (slice(0, x.shape[axis] // 2), ...)
            x = (x + xp.flip(x, axis=axis))[half]
        return x

    def solve(self, v: Array, tau: float) -> Array:
        """Compute (Id + τΦᵀΦ)⁻¹v."""
        v = real(v)
        if not self._diagonal:
            return solve_iteratively(self, v, tau)
        xp, spectrum = arrays.namespace(v), self._spectrum(v)
        if isinstance(v, np.ndarray) and self._mirrored:
            from scipy import fft

            # The DCT is the mirrored image's FFT at a quarter of the cost.
            gain = 1 + tau * self._crop(spectrum, v).real ** 2
            return fft.idctn(fft.dctn(v, axes=self._axes) / gain, axes=self._axes)
        return self._crop(self._filter(self._extend(v), 1 / (1 + tau * xp.abs(spectrum) ** 2)), v)

    @property
    def reach(self) -> int | None:
        return max(self.kernel.shape) // 2 if self.boundary == "reflect" else None

    def for_data(self, layout: Layout) -> "Blur":
        axes = "".join(layout.block)
        if self.kernel.ndim == len(axes):
            return self
        for letters in (SPACE, "YX"):
            if self.kernel.ndim == sum(letter in letters for letter in axes):
                others = [axis for axis, letter in enumerate(axes) if letter not in letters]
                return Blur(np.expand_dims(self.kernel, others), self.boundary)
        raise InputError(
            f"The kernel has the shape {self.kernel.shape}, but the image has {layout.block_shape} "
            f"(axes {axes!r}). It needs an axis for each spatial axis."
        )

    def _extend(self, x: Array) -> Array:
        """Give one period of the image as the boundary continues it."""
        xp = arrays.namespace(x)
        for axis in self._mirrored:
            x = xp.concat([x, xp.flip(x, axis=axis)], axis=axis)
        return x

    def _crop(self, x: Array, model: Array) -> Array:
        return x[tuple(slice(0, min(n, m)) for n, m in zip(x.shape, model.shape, strict=True))]

    def _filter(self, x: Array, spectrum: Array) -> Array:
        xp, lengths = arrays.namespace(x), [x.shape[axis] for axis in self._axes]
        filtered = xp.fft.rfftn(x, axes=self._axes) * spectrum
        return xp.astype(xp.fft.irfftn(filtered, s=lengths, axes=self._axes), x.dtype, copy=False)

    def _spectrum(self, x: Array) -> Array:
        if not 0 <= x.ndim - self.kernel.ndim <= 1:
            raise InputError(
                f"The kernel has the shape {self.kernel.shape}, but the image {tuple(x.shape)}."
            )
        key = kind_of(x), tuple(x.shape)
        if key not in self._spectra:
            period = [
                n * (1 + (axis in self._mirrored)) if axis in self._axes else 1
                for axis, n in enumerate(x.shape[: self.kernel.ndim])
            ]
            wrapped = np.zeros(period)
            taps = [
                (np.arange(k) - k // 2) % n for k, n in zip(self.kernel.shape, period, strict=True)
            ]
            np.add.at(wrapped, np.ix_(*taps), self.kernel)
            spectrum = np.fft.rfftn(wrapped, axes=self._axes)
            spectrum = spectrum.astype(np.complex128 if arrays.is_double(x) else np.complex64)
            spectrum = spectrum if x.ndim == self.kernel.ndim else spectrum[..., None]
            self._spectra[key] = arrays.like(spectrum, x, cast=False)
        return self._spectra[key]

    def __repr__(self) -> str:
        return f"Blur(shape={self.kernel.shape}, boundary={self.boundary!r})"
