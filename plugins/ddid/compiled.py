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
from .._support import DECAY_LIMIT
from .portable import FARTHEST, RADIUS, SIDE, SPATIAL_STD

#: The rows of the image in a task.
_ROWS = 8


@inlined
def _gather(out: Any, image: Any, flipped: Any, y: int, x: int) -> None:
    """Copy the four quadrants of the window around (y, x). `flipped` is the image, mirrored."""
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
def _set_parts(window: Any, i: int, a: Any, b: Any, c: Any, d: Any) -> None:
    window[i] = (a + b) + (c + d)
    window[i + 256] = (a - b) + (c - d)
    window[i + 512] = (a + b) - (c + d)
    window[i + 768] = (a - b) - (c - d)


@inlined
def _fold(window: Any, k: Any, mean: Any) -> None:
    """Turn the quadrants of k·(window − mean) into its parts: even-even, -odd, odd-even, -odd."""
    for i in range(256):
        a = k[i] * (window[i] - mean)
        b = k[i + 256] * (window[i + 256] - mean)
        c = k[i + 512] * (window[i + 512] - mean)
        d = k[i + 768] * (window[i + 768] - mean)
        _set_parts(window, i, a, b, c, d)


@inlined
def _transform(parts: Any, every: int, waves: Any, half: Any) -> None:
    """Take the DFT of all four parts or, with `every` = 3, of the two that make its real part."""
    for part in range(0, 4, every):
        block = parts[256 * part :]
        multiply_16(half, waves[part // 2], block)
        multiply_16(block, half, waves[part % 2])


@kernel
def _filter_rows(
    out: Any, top: int, guide: Any, noisy: Any, gammas: Any, tables: Any, work: Any
) -> None:
    spatial, share, ones, waves = tables
    g, y, k, shared, terms = work
    real = out.dtype.type
    closeness = real(1) / gammas[0]
    farthest = real(FARTHEST)
    tiny = real(1e-20)
    for row in range(top, min(top + _ROWS, out.shape[1])):
        for column in range(out.shape[2]):
            for i in range(1024):
                k[i] = spatial[i]
            for c in range(len(out)):
                _gather(g[c], guide[0, c], guide[1, c], row + RADIUS, column + RADIUS)
                window = g[c]
                centre = g[c, 0]
                for i in range(1024):
                    k[i] += closeness * (window[i] - centre) * (window[i] - centre)
            for i in range(1024):
                weight = decay(min(k[i], farthest))
                k[i] = weight
                shared[i] = weight * share[i]
            total = _inner(shared, ones, terms)
            variance = gammas[1] * _inner(shared, k, terms)
            for c in range(len(out)):
                window = g[c]
                _gather(y, noisy[0, c], noisy[1, c], row + RADIUS, column + RADIUS)
                mean = _inner(shared, y, terms) / total
                _fold(window, shared, _inner(shared, window, terms) / total)
                _fold(y, shared, mean)
                _transform(window, 1, waves, terms)
                _transform(y, 3, waves, terms)  # Only the real part is needed.
                for i in range(256):
                    cc = window[i]
                    cs = window[i + 256]
                    sc = window[i + 512]
                    ss = window[i + 768]
                    plus = decay(variance / ((cc - ss) * (cc - ss) + (sc + cs) * (sc + cs) + tiny))
                    minus = decay(variance / ((cc + ss) * (cc + ss) + (sc - cs) * (sc - cs) + tiny))
                    terms[i] = share[i] * (plus * (y[i] - y[i + 768]) + minus * (y[i] + y[i + 768]))
                out[c, row, column] = mean + real(2 / SIDE**2) * _total(terms, 256)


@inlined
def _fold_with_change(window: Any, change: Any, k: Any, d_k: Any, sums: Any, terms: Any) -> Any:
    """Fold a window and its change, less their means. Give the change of the mean."""
    folded_k, total = sums
    mean = _inner(k, window, terms) / total
    for i in range(256):
        j = i + 256
        m = i + 512
        n = i + 768
        a = window[i] - mean
        b = window[j] - mean
        c = window[m] - mean
        d = window[n] - mean
        _set_parts(
            change,
            i,
            k[i] * change[i] + d_k[i] * a,
            k[j] * change[j] + d_k[j] * b,
            k[m] * change[m] + d_k[m] * c,
            k[n] * change[n] + d_k[n] * d,
        )
        _set_parts(window, i, k[i] * a, k[j] * b, k[m] * c, k[n] * d)
        terms[i] = change[i]
    d_mean = _total(terms, 256) / total
    for i in range(1024):
        change[i] -= folded_k[i] * d_mean
    return d_mean


@inlined
def _gain_terms(
    re: Any, im: Any, d_re: Any, d_im: Any, variance: Any, rise: Any, limits: Any
) -> Any:
    """Give a frequency's gain and its change, where `rise` is the variance's relative change."""
    tiny, limit = limits
    one = limit / limit  # A literal would widen single precision to double.
    inverse = one / (re * re + im * im + tiny)
    exponent = variance * inverse
    gain = decay(exponent)
    slope = (re * d_re + im * d_im) * inverse
    zero = limit - limit
    d_gain = gain * exponent * (slope + slope - rise) if exponent < limit else zero
    return gain, d_gain


@kernel
def _differentiate_rows(
    out: Any, top: int, images: Any, gammas: Any, tables: Any, work: Any
) -> None:
    guide, noisy, d_guide, d_noisy = images
    spatial, share, _, waves = tables
    g, d_g, y, d_y, k, d_k, shared, terms = work
    real = out.dtype.type
    closeness = real(1) / gammas[0]
    farthest = real(FARTHEST)
    zero = real(0)
    limits = real(1e-20), real(DECAY_LIMIT)
    for row in range(top, min(top + _ROWS, out.shape[1])):
        for column in range(out.shape[2]):
            down = row + RADIUS
            across = column + RADIUS
            for i in range(1024):
                k[i] = spatial[i]
                d_k[i] = zero
            for c in range(len(out)):
                _gather(g[c], guide[0, c], guide[1, c], down, across)
                _gather(d_g[c], d_guide[0, c], d_guide[1, c], down, across)
                window = g[c]
                centre = g[c, 0]
                change = d_g[c]
                d_centre = d_g[c, 0]
                for i in range(1024):
                    step = closeness * (window[i] - centre)
                    k[i] += step * (window[i] - centre)
                    d_k[i] -= (step + step) * (change[i] - d_centre)
            for i in range(1024):
                distance = k[i]
                weight = decay(min(distance, farthest))
                k[i] = weight
                shared[i] = weight * share[i]
                d_k[i] *= weight * share[i] if distance < farthest else zero
            power = _inner(shared, k, terms)
            variance = gammas[1] * power
            rise = real(2) * _inner(d_k, k, terms) / power
            for i in range(256):
                _set_parts(k, i, shared[i], shared[i + 256], shared[i + 512], shared[i + 768])
                terms[i] = k[i]
            sums = k, _total(terms, 256)
            for c in range(len(out)):
                w = g[c]
                d_w = d_g[c]
                _gather(y, noisy[0, c], noisy[1, c], down, across)
                _gather(d_y, d_noisy[0, c], d_noisy[1, c], down, across)
                _fold_with_change(w, d_w, shared, d_k, sums, terms)
                d_mean = _fold_with_change(y, d_y, shared, d_k, sums, terms)
                _transform(w, 1, waves, terms)
                _transform(d_w, 1, waves, terms)
                _transform(y, 3, waves, terms)
                _transform(d_y, 3, waves, terms)
                for i in range(256):
                    cc = w[i]
                    cs = w[i + 256]
                    sc = w[i + 512]
                    ss = w[i + 768]
                    a = d_w[i]
                    b = d_w[i + 256]
                    e = d_w[i + 512]
                    f = d_w[i + 768]
                    plus, d_plus = _gain_terms(
                        cc - ss, sc + cs, a - f, e + b, variance, rise, limits
                    )
                    minus, d_minus = _gain_terms(
                        cc + ss, sc - cs, a + f, e - b, variance, rise, limits
                    )
                    terms[i] = share[i] * (
                        (plus * (d_y[i] - d_y[i + 768]) + minus * (d_y[i] + d_y[i + 768]))
                        + (d_plus * (y[i] - y[i + 768]) + d_minus * (y[i] + y[i + 768]))
                    )
                out[c, row, column] = d_mean + real(2 / SIDE**2) * _total(terms, 256)


@functools.cache
def _tables(dtype: np.dtype) -> tuple[np.ndarray, ...]:
    """Give the spatial distance, the share and 1 for each pixel of the quadrants; and the DFT."""
    steps = np.arange(16)
    spatial = np.add.outer(steps**2, steps**2) / (2 * SPATIAL_STD**2)
    halved = np.where(steps == 0, 0.5, 1)
    share = np.outer(halved, halved)
    values = [np.tile(table.ravel(), 4) for table in (spatial, share, np.ones_like(spatial))]
    angles = 2 * np.pi * np.outer(steps, steps) / SIDE
    values.append(np.stack([np.cos(angles), np.sin(angles)]))
    tables = tuple(aligned(table.shape, dtype) for table in values)
    for table, value in zip(tables, values, strict=True):
        table[:] = value
    return tables


def one_pass(
    images: list[np.ndarray], gamma_r: float, gamma_f: float, workers: int | None
) -> np.ndarray:
    colours, height, width = images[0].shape
    dtype = images[0].dtype
    out = np.empty((colours, height - 2 * RADIUS, width - 2 * RADIUS), dtype)
    both_ways = tuple(np.ascontiguousarray([image, image[..., ::-1]]) for image in images)
    gammas = (dtype.type(gamma_r), dtype.type(gamma_f))
    tables = _tables(dtype)

    def scratch(of_all_colours: int, of_one_colour: int) -> tuple[np.ndarray, ...]:
        """Make room for so many windows."""
        shapes = [(colours, 1024)] * of_all_colours + [(1024,)] * of_one_colour
        return tuple(aligned(shape, dtype) for shape in shapes)

    def run_rows(top: int) -> None:
        if len(images) == 2:
            _filter_rows(out, top, *both_ways, gammas, tables, scratch(1, 4))
        else:
            _differentiate_rows(out, top, both_ways, gammas, tables, scratch(2, 6))

    in_threads(run_rows, range(0, out.shape[1], _ROWS), workers)
    return out
