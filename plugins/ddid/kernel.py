"""The compiled pass of DDID.

A 31 × 31 window is held as four quadrants of 16 × 16, each read outwards from the centre, and the
axes that they share count half. Sums and differences of the quadrants are the window's even and odd
parts, whose DFTs are products of real 16 × 16 matrices.
"""

import functools
from typing import Any

import numpy as np

from .._compiled import aligned, decay, in_threads, inlined, kernel
from .._simd import copy_16, multiply_16
from .portable import FARTHEST, RADIUS, SIDE, SPATIAL_STD

_ROWS = 8  # in a task


@inlined
def _gather(out: Any, image: Any, flipped: Any, y: int, x: int) -> None:
    width = image.shape[1]
    for k in range(16):
        for half in range(2):
            row = (y + (1 - 2 * half) * k) * width
            copy_16(out, 512 * half + 16 * k, image, row + x)
            copy_16(out, 512 * half + 256 + 16 * k, flipped, row + width - 1 - x)


@inlined
def _total(terms: Any, count: int) -> Any:
    """Add up by halves, which vectorises. It uses `terms` up."""
    while count > 8:
        count //= 2
        upper = terms[count:]
        for i in range(count):
            terms[i] += upper[i]
    return ((terms[0] + terms[1]) + (terms[2] + terms[3])) + (
        (terms[4] + terms[5]) + (terms[6] + terms[7])
    )


@inlined
def _inner(a: Any, b: Any, terms: Any) -> Any:
    for i in range(256):
        terms[i] = (a[i] * b[i] + a[i + 256] * b[i + 256]) + (
            a[i + 512] * b[i + 512] + a[i + 768] * b[i + 768]
        )
    return _total(terms, 256)


@inlined
def _fold(window: Any, k: Any, mean: Any) -> None:
    """Turn the quadrants of k·(window − mean) into its parts: even-even, -odd, odd-even, -odd."""
    for i in range(256):
        a, b = k[i] * (window[i] - mean), k[i + 256] * (window[i + 256] - mean)
        c, d = k[i + 512] * (window[i + 512] - mean), k[i + 768] * (window[i + 768] - mean)
        window[i], window[i + 256] = (a + b) + (c + d), (a - b) + (c - d)
        window[i + 512], window[i + 768] = (a + b) - (c + d), (a - b) - (c - d)


@inlined
def _transform(parts: Any, every: int, waves: Any, half: Any) -> None:
    for part in range(0, 4, every):
        block = parts[256 * part :]
        multiply_16(half, waves[part // 2], block)
        multiply_16(block, half, waves[part % 2])


@kernel
def _filter_rows(
    out: Any, top: int, guide: Any, noisy: Any, gammas: Any, tables: Any, work: Any
) -> None:
    (spatial, share, ones, waves), (g, y, k, shared, terms) = tables, work
    real = out.dtype.type
    closeness, farthest, tiny = real(1) / gammas[0], real(FARTHEST), real(1e-20)
    for row in range(top, min(top + _ROWS, out.shape[1])):
        for column in range(out.shape[2]):
            for i in range(1024):
                k[i] = spatial[i]
            for c in range(len(out)):
                _gather(g[c], guide[0, c], guide[1, c], row + RADIUS, column + RADIUS)
                window, centre = g[c], g[c, 0]
                for i in range(1024):
                    k[i] += closeness * (window[i] - centre) * (window[i] - centre)
            for i in range(1024):
                weight = decay(min(k[i], farthest))
                k[i], shared[i] = weight, weight * share[i]
            total, variance = _inner(shared, ones, terms), gammas[1] * _inner(shared, k, terms)
            for c in range(len(out)):
                window = g[c]
                _gather(y, noisy[0, c], noisy[1, c], row + RADIUS, column + RADIUS)
                mean = _inner(shared, y, terms) / total
                _fold(window, shared, _inner(shared, window, terms) / total)
                _fold(y, shared, mean)
                _transform(window, 1, waves, terms)
                _transform(y, 3, waves, terms)  # Only the real part is needed.
                for i in range(256):
                    cc, cs, sc, ss = window[i], window[i + 256], window[i + 512], window[i + 768]
                    plus = decay(variance / ((cc - ss) * (cc - ss) + (sc + cs) * (sc + cs) + tiny))
                    minus = decay(variance / ((cc + ss) * (cc + ss) + (sc - cs) * (sc - cs) + tiny))
                    terms[i] = share[i] * (plus * (y[i] - y[i + 768]) + minus * (y[i] + y[i + 768]))
                out[c, row, column] = mean + real(2 / SIDE**2) * _total(terms, 256)


@functools.cache
def _tables(dtype: np.dtype) -> tuple[np.ndarray, ...]:
    steps = np.arange(16)
    halved, angles = np.where(steps == 0, 0.5, 1), 2 * np.pi * np.outer(steps, steps) / SIDE
    spatial = np.add.outer(steps**2, steps**2) / (2 * SPATIAL_STD**2)
    values = [
        np.tile(table.ravel(), 4) for table in (spatial, np.outer(halved, halved), 1 + 0 * spatial)
    ]
    values.append(np.stack([np.cos(angles), np.sin(angles)]))
    tables = tuple(aligned(table.shape, dtype) for table in values)
    for table, value in zip(tables, values, strict=True):
        table[:] = value
    return tables


def one_pass(
    guide: np.ndarray, noisy: np.ndarray, gamma_r: float, gamma_f: float, workers: int | None
) -> np.ndarray:
    """Do what `portable.one_pass` does."""
    (colours, height, width), dtype = guide.shape, guide.dtype
    out = np.empty((colours, height - 2 * RADIUS, width - 2 * RADIUS), dtype)
    guide, noisy = (np.ascontiguousarray([image, image[..., ::-1]]) for image in (guide, noisy))
    gammas = dtype.type(gamma_r), dtype.type(gamma_f)

    def one(top: int) -> None:
        work = aligned((colours, 1024), dtype), *(aligned((1024,), dtype) for _ in range(4))
        _filter_rows(out, top, guide, noisy, gammas, _tables(dtype), work)

    in_threads(one, range(0, out.shape[1], _ROWS), workers)
    return out
