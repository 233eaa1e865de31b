"""Convolution by Fourier and cosine transforms, with a mirrored or a periodic boundary."""

import itertools
from typing import Any

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, along


def cosine_spectrum(kernel: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Give the kernel's power at the frequencies of the DCT, as a mean over their signs."""
    waves = [
        np.exp(-1j * np.pi * np.outer(np.arange(n if k > 1 else 1), np.arange(k)) / n)
        for k, n in zip(kernel.shape, shape, strict=False)
    ]
    # The signs of all axes at once make no difference, so the first keeps its own.
    signs = [(False, True)[: 1 + (k > 1 and axis > 0)] for axis, k in enumerate(kernel.shape)]
    powers = []
    for flips in itertools.product(*signs):
        part: Any = kernel
        for wave, flip in zip(waves, flips, strict=True):
            part = np.tensordot(part, wave.conj() if flip else wave, (0, 1))
        powers.append(part.real**2 + part.imag**2)
    mean = sum(powers[1:], powers[0]) / len(powers)
    return mean.reshape(*mean.shape, *[1] * (len(shape) - kernel.ndim))


def cosine_gains(kernel: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Give what a symmetric kernel does to each coefficient of the DCT."""
    gains = kernel
    for k, n in zip(kernel.shape, shape, strict=False):
        waves = np.cos(np.pi * np.outer(np.arange(n if k > 1 else 1), np.arange(k) - k // 2) / n)
        gains = np.einsum("k...,nk->...n", gains, waves)
    return gains.reshape(*gains.shape, *[1] * (len(shape) - kernel.ndim))


def cosine_filter(x: Array, gains: Array) -> Array:
    """Multiply each coefficient of the DCT of `x` by its gain. Axes of one gain are skipped."""
    xp, axes = arrays.namespace(x), tuple(a for a, n in enumerate(gains.shape) if n > 1)
    if not axes:
        return x * gains
    if isinstance(x, np.ndarray):
        from scipy import fft

        return fft.idctn(fft.dctn(x, axes=axes) * gains, axes=axes, overwrite_x=True)
    # The DCT is the mirrored image's FFT.
    whole = x
    for axis in axes:
        whole = xp.concat([whole, xp.flip(whole, axis=axis)], axis=axis)
        parts = [gains, along(gains, axis, 0, 1), xp.flip(along(gains, axis, 1, None), axis=axis)]
        gains = xp.concat(parts[:2] if axis == axes[-1] else parts, axis=axis)
    return fourier_filter(whole, gains, axes)[tuple(slice(0, n) for n in x.shape)]


def fourier_filter(x: Array, spectrum: Array, axes: tuple[int, ...]) -> Array:
    xp, lengths = arrays.namespace(x), [x.shape[axis] for axis in axes]
    if isinstance(x, np.ndarray):
        from scipy import fft
    else:
        fft = xp.fft
    filtered = fft.irfftn(fft.rfftn(x, axes=axes) * spectrum, s=lengths, axes=axes)
    return xp.astype(filtered, x.dtype, copy=False)


def fourier_spectrum(kernel: np.ndarray, period: list[int], axes: tuple[int, ...]) -> np.ndarray:
    wrapped = np.zeros(period)
    taps = [(np.arange(k) - k // 2) % n for k, n in zip(kernel.shape, period, strict=True)]
    np.add.at(wrapped, np.ix_(*taps), kernel)
    return np.fft.rfftn(wrapped, axes=axes)


def mirror_widths(length: int, taps: int) -> tuple[int, int]:
    """Give how much mirror image must follow an axis, past its end and then before its start."""
    from scipy import fft

    total = fft.next_fast_len(length + 2 * (taps // 2), real=True)
    # A whole mirror image makes one period, which serves a kernel of any width.
    return (length, 0) if total >= 2 * length else (total - length - taps // 2, taps // 2)


def mirrored(x: Array, axis: int, widths: tuple[int, int]) -> Array:
    xp, n = arrays.namespace(x), x.shape[axis]
    ends = along(x, axis, n - widths[0], None), along(x, axis, 0, widths[1])
    return xp.concat([x, *(xp.flip(end, axis=axis) for end in ends)], axis=axis)


def folded(x: Array, axis: int, widths: tuple[int, int]) -> Array:
    """Give the transpose of `mirrored`."""
    xp, (after, before) = arrays.namespace(x), widths
    n = x.shape[axis] - after - before
    start, end = (
        xp.flip(along(x, axis, *at), axis=axis) for at in ((n + after, None), (n, n + after))
    )
    between = xp.zeros_like(along(x, axis, 0, n - after - before))
    return along(x, axis, 0, n) + xp.concat([start, between, end], axis=axis)
