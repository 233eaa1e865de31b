"""Convolution by Fourier and cosine transforms, with a mirrored or a periodic boundary."""

import itertools
from collections.abc import Iterable, Mapping

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, along

#: An odd part below this share of the peak is rounding.
_ROUNDING = 1e-13


def cosine_spectrum(kernel: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Give the kernel's power at the frequencies of the DCT, as a mean over their signs.

    Those are ω = π·j / n along an axis of length n, and the power is |Σ kernel(t)·exp(∓iωt)|². The
    result broadcasts against an image of this `shape`.
    """
    waves_of_axes = []
    for axis, (taps, length) in enumerate(zip(kernel.shape, shape, strict=False)):
        waves = np.exp(-1j * np.pi * np.outer(_harmonics(taps, length), np.arange(taps)) / length)
        # Turning the signs of all axes at once makes no difference, so the first keeps its own.
        has_two_signs = axis > 0 and taps > 1
        waves_of_axes.append([waves, waves.conj()] if has_two_signs else [waves])
    powers = []
    for signed_waves in itertools.product(*waves_of_axes):
        transform = kernel
        for waves in signed_waves:
            transform = np.tensordot(transform, waves, (0, 1))
        powers.append(transform.real**2 + transform.imag**2)
    mean = sum(powers[1:], powers[0]) / len(powers)
    return _with_axes(mean, len(shape))


#: For each axis: whether a part of a kernel is odd along it, rather than even.
Parity = tuple[bool, ...]


def parities(kernel: np.ndarray) -> list[Parity]:
    """Name the parts, even or odd along each axis about the index n // 2, that a kernel has."""
    centred = np.pad(kernel, [(0, 1 - length % 2) for length in kernel.shape])
    choices = []
    for axis in range(kernel.ndim):
        odd_part = np.abs(centred - np.flip(centred, axis)).max()
        is_even = odd_part <= _ROUNDING * np.abs(kernel).max()
        choices.append([False] if is_even else [False, True])
    return list(itertools.product(*choices))


def cosine_gains(kernel: np.ndarray, shape: tuple[int, ...], parity: Parity) -> np.ndarray:
    """Give a part's gain on each coefficient of the DCT: Σ kernel(t)·cos ωt, or sin ωt if odd.

    Here t counts from the kernel's centre. The result broadcasts against an image of this `shape`.
    """
    gains = kernel
    for taps, length, is_odd in zip(kernel.shape, shape, parity, strict=False):
        offsets = np.arange(taps) - taps // 2
        phases = np.pi * np.outer(_harmonics(taps, length), offsets) / length
        gains = np.tensordot(gains, np.sin(phases) if is_odd else np.cos(phases), (0, 1))
    return _with_axes(gains, len(shape))


def by_cosines(
    x: np.ndarray, gains: Mapping[Parity, np.ndarray], axes: tuple[int, ...]
) -> np.ndarray:
    """Convolve with mirrored edges, without making the mirror images.

    The DCT writes x as a sum of cos ω(m + ½). Moved by t, each of those is
    cos ω(m + ½)·cos ωt + sin ω(m + ½)·sin ωt. So a kernel's odd parts come back through the DST.
    """
    from scipy import fft

    coefficients = fft.dctn(x, axes=axes, norm="ortho")

    def summed(parts: list[Parity], later: list[int]) -> np.ndarray:
        if not later:
            return coefficients * gains[parts[0]]
        axis, *inner = later
        even = summed([part for part in parts if not part[axis]], inner)
        image = fft.idct(even, axis=axis, norm="ortho", overwrite_x=True)
        odd_parts = [part for part in parts if part[axis]]
        if odd_parts:
            # The DST's frequencies start at 1, and the DCT's at 0.
            odd = np.roll(summed(odd_parts, inner), -1, axis)
            image += fft.idst(odd, axis=axis, norm="ortho", overwrite_x=True)
        return image

    return summed(list(gains), _even_axes_first(gains, axes))


def transposed_by_cosines(
    y: np.ndarray, gains: Mapping[Parity, np.ndarray], axes: tuple[int, ...]
) -> np.ndarray:
    """Give the transpose of `by_cosines`."""
    from scipy import fft

    def summed(image: np.ndarray, parts: list[Parity], later: list[int]) -> np.ndarray:
        if not later:
            return image * gains[parts[0]]
        axis, *inner = later
        even = fft.dct(image, axis=axis, norm="ortho")
        coefficients = summed(even, [part for part in parts if not part[axis]], inner)
        odd_parts = [part for part in parts if part[axis]]
        if odd_parts:
            odd = np.roll(fft.dst(image, axis=axis, norm="ortho"), 1, axis)
            coefficients += summed(odd, odd_parts, inner)
        return coefficients

    coefficients = summed(y, list(gains), _even_axes_first(gains, axes))
    return fft.idctn(coefficients, axes=axes, norm="ortho", overwrite_x=True)


def _even_axes_first(parts: Iterable[Parity], axes: tuple[int, ...]) -> list[int]:
    """Order the axes so that those without an odd part are transformed only once."""
    return sorted(axes, key=lambda axis: any(part[axis] for part in parts))


def _harmonics(taps: int, length: int) -> np.ndarray:
    """Number the frequencies of an axis. A single tap treats all alike, so one stands for them."""
    return np.arange(length if taps > 1 else 1)


def _with_axes(x: np.ndarray, ndim: int) -> np.ndarray:
    return x.reshape(x.shape + (1,) * (ndim - x.ndim))


def cosine_filter(x: Array, gains: Array) -> Array:
    """Multiply each coefficient of the DCT of `x` by its gain. Axes of one gain are skipped."""
    xp = arrays.namespace(x)
    axes = tuple(axis for axis, length in enumerate(gains.shape) if length > 1)
    if not axes:
        return x * gains
    if isinstance(x, np.ndarray):
        from scipy import fft

        return fft.idctn(fft.dctn(x, axes=axes) * gains, axes=axes, overwrite_x=True)
    # The DCT is the mirrored image's FFT.
    whole = x
    for axis in axes:
        whole = xp.concat([whole, xp.flip(whole, axis=axis)], axis=axis)
        # That has no power at Nyquist's frequency, so any gain will do there.
        parts = [gains, along(gains, axis, 0, 1)]
        if axis != axes[-1]:  # A real FFT leaves the last axis's negative frequencies out.
            parts.append(xp.flip(along(gains, axis, 1, None), axis=axis))
        gains = xp.concat(parts, axis=axis)
    return fourier_filter(whole, gains, axes)[tuple(slice(0, n) for n in x.shape)]


def fourier_filter(x: Array, spectrum: Array, axes: tuple[int, ...]) -> Array:
    """Multiply the real FFT of `x` along these axes by `spectrum`."""
    xp = arrays.namespace(x)
    lengths = [x.shape[axis] for axis in axes]
    if isinstance(x, np.ndarray):
        from scipy import fft
    else:
        fft = xp.fft
    filtered = fft.irfftn(fft.rfftn(x, axes=axes) * spectrum, s=lengths, axes=axes)
    return xp.astype(filtered, x.dtype, copy=False)


def fourier_spectrum(kernel: np.ndarray, period: list[int], axes: tuple[int, ...]) -> np.ndarray:
    """Give the real FFT of the kernel, wrapped around a `period` with its centre at 0."""
    wrapped = np.zeros(period)
    taps = [(np.arange(k) - k // 2) % n for k, n in zip(kernel.shape, period, strict=True)]
    np.add.at(wrapped, np.ix_(*taps), kernel)
    return np.fft.rfftn(wrapped, axes=axes)


def mirror_widths(length: int, taps: int) -> tuple[int, int]:
    """Give how much mirror image must follow an axis, past its end and then before its start."""
    from scipy import fft

    reach = taps // 2
    total = fft.next_fast_len(length + 2 * reach, real=True)
    if total >= 2 * length:
        # A whole mirror image makes one period, which serves a kernel of any width.
        return length, 0
    return total - length - reach, reach


def mirrored(x: Array, axis: int, widths: tuple[int, int]) -> Array:
    """Append the mirror images of the end and of the start. In a period, the last comes first."""
    xp = arrays.namespace(x)
    after, before = widths
    end = xp.flip(along(x, axis, x.shape[axis] - after, None), axis=axis)
    start = xp.flip(along(x, axis, 0, before), axis=axis)
    return xp.concat([x, end, start], axis=axis)


def folded(x: Array, axis: int, widths: tuple[int, int]) -> Array:
    """Give the transpose of `mirrored`."""
    xp = arrays.namespace(x)
    after, before = widths
    length = x.shape[axis] - after - before
    end = xp.flip(along(x, axis, length, length + after), axis=axis)
    start = xp.flip(along(x, axis, length + after, None), axis=axis)
    between = xp.zeros_like(along(x, axis, 0, length - after - before))
    return along(x, axis, 0, length) + xp.concat([start, between, end], axis=axis)
