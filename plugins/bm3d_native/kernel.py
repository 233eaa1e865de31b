"""Collaborative filtering of the groups of one tile, with or without the tangent.

A group is a flat run of 64 coefficients for each member. Its first is the group's mean, which is
never shrunk: so the filter conserves light, and does not depend on the data's zero.
"""

from typing import Any

import numpy as np

from .._compiled import inlined, kernel
from .._simd import add_patch, transform_patch
from .covariance import LEAST_VARIANCE
from .geometry import STEP

u = np.uint64
Run = np.ndarray


@inlined
def _butterflies(group: Run, size: int, gap: int) -> None:
    root = group.dtype.type(0.5**0.5)
    for member in range(0, size, 2 * gap):
        first = group[64 * member :]
        second = group[64 * (member + gap) :]
        for i in range(64):
            a = first[i]
            b = second[i]
            first[i] = root * (a + b)
            second[i] = root * (a - b)


@inlined
def _analyse(group: Run, frames: Any, places: Any, size: int, table: Any) -> None:
    """Transform each member in 2-D, then across the members by Haar's wavelet."""
    for member in range(size):
        frame = places[member, 0]
        y = places[member, 1]
        x = places[member, 2]
        start = (frame * frames.shape[1] + y) * frames.shape[2] + x
        transform_patch(group, 64 * member, frames, start, frames.shape[2], table)
    gap = 1
    while gap < size:
        _butterflies(group, size, gap)
        gap *= 2


@inlined
def _aggregate(
    group: Run, weight: Any, out: Any, places: Any, size: int, corner: Any, table: Any
) -> None:
    """Add the members to `out[0]`, and their weight to `out[1]` at each member's first pixel."""
    gap = size // 2
    while gap:
        _butterflies(group, size, gap)
        gap //= 2
    for member in range(size):
        frame = places[member, 0] - corner[0]
        y = places[member, 1] - corner[1]
        x = places[member, 2] - corner[2]
        start = (frame * out.shape[2] + y) * out.shape[3] + x
        add_patch(out, start, out.shape[3], group, 64 * member, table)
        out[1, frame, y, x] += weight


@inlined
def _scale(group: Run, count: Any, factor: Any) -> None:
    for i in range(count):
        group[i] *= factor


@inlined
def _sum(values: Run, count: Any, lanes: Run) -> Any:
    """Add up in a fixed order that still vectorises."""
    for i in range(64):
        lanes[i] = values[i]
    for start in range(u(64), count, u(64)):
        for i in range(u(64)):
            lanes[i] += values[start + i]
    for i in range(16):
        lanes[i] += lanes[i + 16] + lanes[i + 32] + lanes[i + 48]
    total = lanes[0]
    for i in range(1, 16):
        total += lanes[i]
    return total


@inlined
def _threshold(out: Run, noisy: Run, count: Any, threshold: Any) -> Any:
    """Keep of `out` what `noisy` keeps. The group's weight is locally constant."""
    mean = out[0]
    zero = out.dtype.type(0)
    kept = np.int32(abs(noisy[0]) <= threshold)
    for i in range(count):
        keep = abs(noisy[i]) > threshold
        kept = np.int32(kept + np.int32(keep))
        out[i] *= out.dtype.type(1) if keep else zero
    out[0] = mean
    weight = out.dtype.type(1 / kept)
    _scale(out, count, weight)
    return weight


@inlined
def _wiener(noisy: Run, pilot: Run, count: Any, variance: Any, lanes: Run) -> Any:
    """Multiply `noisy` by gain = pilot² / (pilot² + variance), and by the weight 1 / Σ gain²."""
    mean = noisy[0]
    for i in range(count):
        power = pilot[i] * pilot[i]
        gain = power / (power + variance)
        noisy[i] = gain * noisy[i]
        pilot[i] = gain * gain
    noisy[0] = mean
    pilot[0] = 1
    weight = noisy.dtype.type(1) / _sum(pilot, count, lanes)
    _scale(noisy, count, weight)
    return weight


@inlined
def _wiener_tangent(groups: Any, count: Any, variance: Any, lanes: Run) -> Any:
    """Leave d(weight × coefficients) in the third group, and give d(weight)."""
    noisy = groups[0]
    pilot = groups[1]
    d_noisy = groups[2]
    d_pilot = groups[3]
    mean = noisy[0]
    d_mean = d_noisy[0]
    one = noisy.dtype.type(1)
    for i in range(count):
        b = pilot[i]
        value = noisy[i]
        inverse = one / (b * b + variance)
        gain = b * b * inverse
        d_gain = (variance + variance) * inverse * inverse * b * d_pilot[i]
        d_value = d_noisy[i]
        noisy[i] = gain * value
        d_noisy[i] = gain * d_value + d_gain * value
        pilot[i] = gain * gain
        d_pilot[i] = (gain + gain) * d_gain
    noisy[0] = mean
    d_noisy[0] = d_mean
    pilot[0] = 1
    d_pilot[0] = 0
    weight = one / _sum(pilot, count, lanes)
    d_weight = -weight * weight * _sum(d_pilot, count, lanes)
    for i in range(count):
        d_noisy[i] = weight * d_noisy[i] + d_weight * noisy[i]
    return d_weight


@inlined
def _deviations(out: Run, places: Any, size: int, covariances: Any, shared: Run) -> None:
    """Give the noise's standard deviation in each coefficient of a group.

    Haar's wavelet turns the means a and b of two halves into (a ± b) / √2. Those have the variance
    (var a + var b) / 2 ± cov(a, b), and that covariance comes from all pairs across the halves.
    """
    frames = covariances.shape[0] // 2
    rows = covariances.shape[1] // 2
    columns = covariances.shape[2] // 2
    own = covariances[frames, rows, columns]
    for member in range(size):
        for i in range(64):
            out[64 * member + i] = own[i]
    half = out.dtype.type(0.5)
    gap = 1
    while gap < size:
        for start in range(0, size, 2 * gap):
            shared[:] = 0
            for a in range(start, start + gap):
                for b in range(start + gap, start + 2 * gap):
                    t = places[a, 0] - places[b, 0]
                    y = places[a, 1] - places[b, 1]
                    x = places[a, 2] - places[b, 2]
                    if abs(t) <= frames and abs(y) <= rows and abs(x) <= columns:
                        pair = covariances[frames + t, rows + y, columns + x]
                        for i in range(64):
                            shared[i] += pair[i]
            first = out[64 * start :]
            second = out[64 * (start + gap) :]
            for_each = out.dtype.type(1 / gap)
            for i in range(64):
                mean = half * (first[i] + second[i])
                first[i] = mean + for_each * shared[i]
                second[i] = mean - for_each * shared[i]
        gap *= 2
    least = out.dtype.type(LEAST_VARIANCE)
    for i in range(u(64 * size)):
        out[i] = np.sqrt(max(out[i], least))


@kernel
def filter_tile(
    out: Any,
    images: Any,
    count_images: int,
    wiener: bool,
    level: Any,
    matches: Any,
    first: Any,
    corner: Any,
    tables: Any,
    covariances: Any,
    work: Any,
) -> None:
    """Aggregate one colour of the references from `first` on into `out`, which starts at `corner`.

    The first `count_images` of `images` are (y[, d]) for the hard threshold at `level`, and
    (y, pilot[, d, d_pilot]) for the Wiener filter of variance `level`. Unless the
    `covariances` are empty, each coefficient is filtered in units of its own noise.
    """
    sizes, members, offsets = matches
    groups, deviations, lanes, places = work
    # The result takes the place of d if there is one, and else that of y.
    result = groups[count_images - 2] if wiener else groups[count_images - 1]
    for frame, row, column in np.ndindex(sizes.shape):
        size = np.int64(sizes[frame, row, column])
        if size == 0:
            continue
        for member in range(size):
            offset = members[frame, row, column, member]
            places[member, 0] = first[0] + frame + offsets[offset, 0]
            places[member, 1] = STEP * (first[1] + row) + offsets[offset, 1]
            places[member, 2] = STEP * (first[2] + column) + offsets[offset, 2]
        for k in range(count_images):
            _analyse(groups[k], images[k], places, size, tables[0])
        count = u(64 * size)
        if covariances.size:
            _deviations(deviations, places, size, covariances, lanes)
            for k in range(count_images):
                group = groups[k]
                for i in range(count):
                    group[i] /= deviations[i]
        if not wiener:
            weight = _threshold(result, groups[0], count, level)
        elif count_images == 2:
            weight = _wiener(result, groups[1], count, level, lanes)
        else:
            weight = _wiener_tangent(groups, count, level, lanes)
        if covariances.size:
            for i in range(count):
                result[i] *= deviations[i]
        _aggregate(result, weight, out, places, size, corner, tables[1])
