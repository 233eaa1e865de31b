"""Convolution with a known kernel."""

import copy
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.errors import InputError, suggest
from clearhub.io import Image
from clearhub.io.axes import by_letter, named_axes
from clearhub.io.calibration import in_metres
from clearhub.operators import convolution
from clearhub.operators.base import Copies, Operator, real, solve_iteratively
from clearhub.operators.beads.sampling import line_through
from clearhub.operators.point_spread import NEGATIVE, Preparation, on_voxels, prepared
from clearhub.tiling import SPACE, Layout

_BOUNDARIES = ("reflect", "periodic")
#: The share of a kernel that may lie beyond a tile's halo.
_TAIL = 1e-3
#: A widefield's far light has no end, but it is smooth. So a halo may end at so many pixels.
_FAR = 32
#: For a wide kernel, it may end only at so many of its half widths at half height.
_HALF_WIDTHS = 4
#: A cosine transform takes so many times as long as a real FFT.
_COSINES = 1.3


class Blur(Operator):
    """The operator that convolves, as `scipy.ndimage.convolve` does.

    Parameters
    ----------
    kernel : array or Image
        The point spread function (PSF), or a recording of beads that shows it. It has an axis for
        each spatial axis of the data, or two for a volume that is blurred slice by slice. An
        `Image` that names its axes is matched to the data's by letter, and one with a voxel size
        is resampled to the data's.
    boundary : {"reflect", "periodic"}
        How the image goes on past its edge.
    exact : bool, default False
        Whether to use the kernel as it is. Otherwise it is divided by its sum, and moved off the
        corner if it wraps around. If it has noise, its beads are found, centred and averaged,
        without their background. A filter with negative lobes is always used as it is.

    Attributes
    ----------
    kernel : numpy.ndarray
        What it convolves with.
    boundary : str

    Examples
    --------
    >>> import numpy as np, clearhub
    >>> clearhub.Blur([0.25, 0.5, 0.25]).forward(np.array([4.0, 4, 8, 4])).round(9)
    array([4., 5., 6., 5.])
    """

    kind = "blur"

    def __init__(
        self,
        kernel: Array,
        boundary: Literal["reflect", "periodic"] = "reflect",
        *,
        exact: bool = False,
    ) -> None:
        if boundary not in _BOUNDARIES:
            raise InputError(f"There is no boundary {boundary!r}. {suggest(boundary, _BOUNDARIES)}")
        self.boundary = boundary
        self._is_exact = exact
        self._spacing: Mapping[str, float] = {}
        self._letters = ""
        if isinstance(kernel, Image):
            self._spacing = in_metres(kernel)
            self._letters = named_axes(kernel)
            kernel = kernel.data
        self._is_by_position = True
        kernel = arrays.to_numpy(arrays.finite_float(kernel, "The kernel")).astype(np.float64)
        if not kernel.any():
            raise InputError("The kernel is all zeros, so nothing of the image would be left.")
        self.preparation: Preparation | None = Preparation()
        if not exact:
            kernel, self.preparation = prepared(kernel, self._letters)
        self._take(kernel)

    def _take(self, kernel: np.ndarray) -> None:
        self.kernel = kernel
        self.gain = float(kernel.sum())
        self._parities = convolution.parities(kernel)
        # A symmetric kernel keeps a mirrored image mirrored, so a transform diagonalises it.
        self._diagonal = self.boundary == "periodic" or len(self._parities) == 1
        self._axes = tuple(axis for axis, n in enumerate(kernel.shape) if n > 1) or (0,)
        self.widths = _widths(kernel)
        self._reach = _reach(kernel) if self.boundary == "reflect" else None
        self._spectra = Copies()

    def forward(self, x: Array) -> Array:
        """Compute Φx."""
        x = real(x)
        if self._is_quicker_by_cosines(x):
            return convolution.by_cosines(x, self._cosine_gains(x), self._axes)
        padded = x
        for axis, widths in self._mirror_widths(x).items():
            padded = convolution.mirrored(padded, axis, widths)
        padded = convolution.fourier_filter(padded, self._spectrum(padded), self._axes)
        return padded[tuple(slice(0, n) for n in x.shape)]

    def adjoint(self, y: Array) -> Array:
        """Compute Φᵀy."""
        y = real(y)
        if self._is_quicker_by_cosines(y):
            return convolution.transposed_by_cosines(y, self._cosine_gains(y), self._axes)
        # The transposes of forward's steps, in reverse: pad for crop, correlate, fold for mirror.
        xp = arrays.namespace(y)
        mirrors = self._mirror_widths(y)
        for axis, widths in mirrors.items():
            zeros = xp.zeros_like(arrays.along(y, axis, 0, sum(widths)))
            y = xp.concat([y, zeros], axis=axis)
        x = convolution.fourier_filter(y, xp.conj(self._spectrum(y)), self._axes)
        for axis, widths in mirrors.items():
            x = convolution.folded(x, axis, widths)
        return x

    def solve(self, v: Array, tau: float) -> Array:
        """Compute (Id + τΦᵀΦ)⁻¹v."""
        v = real(v)
        return self.solve_roughly(v, tau) if self._diagonal else solve_iteratively(self, v, tau)

    def solve_roughly(self, v: Array, tau: float) -> Array:
        self._check_axes(v)
        if self.boundary == "periodic":
            gains = 1 / (1 + tau * arrays.namespace(v).abs(self._spectrum(v)) ** 2)
            return convolution.fourier_filter(v, gains, self._axes)
        return convolution.cosine_filter(v, 1 / (1 + tau * self._power(v)))

    def cosine_filter(self, x: Array, gains: Callable[[Array], Array]) -> Array:
        """Filter `x` in the cosine basis, for a solver that works in the blur's own transform.

        Parameters
        ----------
        x : array
            An image.
        gains : callable
            Is given the power that the blur leaves of each coefficient of the DCT, and returns
            each one's gain. For a kernel that is symmetric along every axis, with reflecting
            edges, that power is ΦᵀΦ itself.
        """
        return convolution.cosine_filter(x, gains(self._power(x)))

    def couples(self, space: int) -> int:
        return space if "Z" in self._letters else min(self.kernel.ndim, space)

    @property
    def point_spread(self) -> np.ndarray:
        return self.kernel.squeeze()

    @property
    def spreads_light(self) -> bool:
        return bool(-self.kernel[self.kernel < 0].sum() < NEGATIVE * self.gain)

    @property
    def reach(self) -> int | None:
        return self._reach

    def for_grid(self, layout: Layout, voxel: Mapping[str, float]) -> "Blur":
        if (
            self.preparation is None
            or self._is_exact
            or not self.spreads_light
            or self.kernel.ndim > len(SPACE)
        ):
            return self
        letters = self._letters or SPACE[-self.kernel.ndim :]
        kernel, resampled = on_voxels(self.kernel, letters, self._spacing, voxel)
        fitted = self._with_kernel(kernel) if resampled else copy.copy(self)
        fitted._spacing = {}
        fitted.preparation = replace(self.preparation, resampled=resampled)
        if self.preparation.beads and letters == SPACE and "Z" not in layout.space:
            in_focus = kernel[len(kernel) // 2]
            fitted._take(in_focus / in_focus.sum())
            fitted._letters = "YX"
            fitted.preparation = replace(self.preparation, resampled=resampled, is_focal_plane=True)
        return fitted

    def for_data(self, layout: Layout) -> "Blur":
        axes = "".join(layout.block)
        spatial_axes = set(axes) & set(SPACE)
        if self._letters and set(self._letters) <= spatial_axes:
            fitted = self._with_kernel(by_letter(self.kernel, self._letters, axes))
            fitted._letters = ""
            fitted._is_by_position = False
            return fitted
        if self.kernel.ndim == len(axes):
            return self
        for letters in (SPACE, "YX"):
            if self.kernel.ndim == sum(letter in letters for letter in axes):
                others = [axis for axis, letter in enumerate(axes) if letter not in letters]
                return self._with_kernel(np.expand_dims(self.kernel, others))
        raise InputError(
            f"The kernel has the shape {self.kernel.shape}, but the image has {layout.block_shape} "
            f"(axes {axes!r}). It needs an axis for each spatial axis."
        )

    def for_one_colour(self, axis: int) -> "Blur | None":
        if self.kernel.shape[axis] > 1:
            return None
        return self._with_kernel(self.kernel.squeeze(axis))

    def flipped(self, axes: tuple[int, ...]) -> "Blur":
        if len(self._parities) == 1:
            return self
        centred = np.pad(self.kernel, [(0, 1 - length % 2) for length in self.kernel.shape])
        return self._with_kernel(np.flip(centred, axes))

    def _with_kernel(self, kernel: np.ndarray) -> "Blur":
        fitted = copy.copy(self)
        fitted._take(kernel)
        if kernel.ndim != self.kernel.ndim:
            fitted._letters = ""
        return fitted

    def _is_quicker_by_cosines(self, x: Array) -> bool:
        """Say whether mirroring would cost more than the cosine transforms, which need none."""
        mirrors = self._mirror_widths(x)
        growth = math.prod(1 + sum(widths) / x.shape[axis] for axis, widths in mirrors.items())
        # Both are counted in transforms along one axis of the image.
        by_mirrors = 2 * len(self._axes) * growth
        by_cosines = 2 * len(self._axes) + 2 * len(self._parities) - 2
        return bool(mirrors) and isinstance(x, np.ndarray) and _COSINES * by_cosines < by_mirrors

    def _cosine_gains(self, x: Array) -> dict[convolution.Parity, Array]:
        def compute() -> dict[convolution.Parity, Array]:
            return {
                parity: arrays.like(convolution.cosine_gains(self.kernel, x.shape, parity), x)
                for parity in self._parities
            }

        return self._spectra.of(x, ("gains", x.shape), compute)

    def _check_axes(self, x: Array) -> None:
        """Refuse an image without the kernel's axes. It may have one more, for its colours."""
        if not 0 <= x.ndim - self.kernel.ndim <= 1:
            raise InputError(
                f"The kernel has the shape {self.kernel.shape}, but the image {tuple(x.shape)}."
            )

    def _mirror_widths(self, x: Array) -> dict[int, tuple[int, int]]:
        """Give the widths of `convolution.mirrored`, for each axis that needs it."""
        self._check_axes(x)
        if self.boundary == "periodic":
            return {}
        return {
            axis: convolution.mirror_widths(x.shape[axis], self.kernel.shape[axis])
            for axis in self._axes
        }

    def _spectrum(self, x: Array) -> Array:
        def compute() -> np.ndarray:
            period = [x.shape[a] if a in self._axes else 1 for a in range(self.kernel.ndim)]
            spectrum = convolution.fourier_spectrum(self.kernel, period, self._axes)
            spectrum = spectrum.astype(np.complex128 if arrays.is_double(x) else np.complex64)
            if x.ndim > self.kernel.ndim:
                spectrum = spectrum[..., None]
            return arrays.like(spectrum, x, cast=False)

        return self._spectra.of(x, ("fourier", x.shape), compute)

    def _power(self, x: Array) -> Array:
        power = functools.partial(convolution.cosine_spectrum, self.kernel, x.shape)
        return self._spectra.of(x, ("cosine", x.shape), lambda: arrays.like(power(), x))

    def __repr__(self) -> str:
        return f"Blur(shape={self.kernel.shape}, boundary={self.boundary!r})"


def _widths(kernel: np.ndarray) -> list[int]:
    peak = np.unravel_index(np.argmax(kernel), kernel.shape)
    lines = [line_through(kernel, peak, axis) for axis in range(kernel.ndim)]
    return [int(np.sum(line >= line.max() / 2)) if len(line) > 1 else 0 for line in lines]


def _reach(kernel: np.ndarray) -> int:
    """Give the distance within which all but the kernel's tail lies, along any axis."""
    light = np.abs(kernel)
    reach = 0
    for axis, length in enumerate(kernel.shape):
        profile = np.moveaxis(light, axis, 0).reshape(length, -1).sum(axis=1)
        distance = np.abs(np.arange(length) - length // 2)
        enclosed = np.cumsum(np.bincount(distance, profile))
        reach = max(reach, int(np.searchsorted(enclosed, (1 - _TAIL) * enclosed[-1])) + 1)
    centre = np.array(kernel.shape) // 2
    half_width = int(np.abs(np.argwhere(light >= light.max() / 2) - centre).max())
    far = max(_FAR, _HALF_WIDTHS * half_width)
    return min(reach, max(kernel.shape) // 2, far)
