"""The compiled non-local means, for one tile.

The weight of an offset at a pixel is that of the opposite offset at the other end, so half of the
offsets serve. For each, rows stream through two small rings: squared differences, then φ. Sums over
a patch are taken afresh: running sums would carry a bright pixel's rounding into dark ones.

Indices are unsigned and `taps` is a tuple, whose length is known at compile time, so that the loops
unroll and vectorise.
"""

from typing import Any

import numpy as np

from .._compiled import decay, inlined, kernel
from .._support import DECAY_LIMIT

u = np.uint64
Line = np.ndarray


@inlined
def _across(line: Line, i: Any, taps: Any) -> Any:
    total = line[i]
    for k in range(1, len(taps)):
        total += line[i + u(k)]
    return total


@inlined
def _down(ring: Any, i: Any, taps: Any) -> Any:
    """Sum a column of the ring, always from its oldest row on, so that tiles agree to the bit."""
    total = ring[taps[0], i]
    for k in range(1, len(taps)):
        total += ring[taps[k], i]
    return total


@inlined
def _squares(out: Line, y: Any, row: int, column: int, dy: int, dx: int, n: Any) -> None:
    """Square the differences along the offset, and add up the colours."""
    for c in range(len(y)):
        here, there = y[c, row, column:], y[c, row + dy, column + dx :]
        if c == 0:
            for i in range(n):
                out[i] = (here[i] - there[i]) * (here[i] - there[i])
        else:
            for i in range(n):
                out[i] += (here[i] - there[i]) * (here[i] - there[i])


@inlined
def _squares_and_slopes(out: Line, slope: Line, y: Any, d: Any, at: Any, n: Any) -> None:
    row, column, dy, dx = at
    for c in range(len(y)):
        here, there = y[c, row, column:], y[c, row + dy, column + dx :]
        d_here, d_there = d[c, row, column:], d[c, row + dy, column + dx :]
        if c == 0:
            for i in range(n):
                step, d_step = here[i] - there[i], d_here[i] - d_there[i]
                out[i], slope[i] = step * step, step * d_step
        else:
            for i in range(n):
                step, d_step = here[i] - there[i], d_here[i] - d_there[i]
                out[i], slope[i] = out[i] + step * step, slope[i] + step * d_step


@inlined
def _column_sums(out: Line, ring: Any, taps: Any, n: Any) -> None:
    for i in range(n):
        out[i] = _down(ring, i, taps)


@inlined
def _row_sums(out: Line, line: Line, taps: Any, n: Any) -> None:
    for i in range(n):
        out[i] = _across(line, i, taps)


@inlined
def _phi(out: Line, sums: Line, taps: Any, scale: Any, n: Any) -> None:
    for i in range(n):
        out[i] = decay(scale * _across(sums, i, taps))


@inlined
def _phi_and_slope(
    out: Line, slope: Line, sums: Line, d_sums: Line, taps: Any, scale: Any, n: Any
) -> None:
    limit, factor, zero = out.dtype.type(DECAY_LIMIT), -(scale + scale), out.dtype.type(0)
    for i in range(n):
        distance, change = scale * _across(sums, i, taps), _across(d_sums, i, taps)
        phi = decay(distance)
        out[i], slope[i] = phi, phi * change * (factor if distance < limit else zero)


@inlined
def _add_mean(sums: Any, y: Any, at: Any, weight: Line, n: Any) -> None:
    row, source_row, source_column = at
    total = sums[len(y), row]
    for c in range(len(y)):
        out, values = sums[c, row], y[c, source_row, source_column:]
        if c == 0:
            for i in range(n):
                total[i] += weight[i]
                out[i] += weight[i] * values[i]
        else:
            for i in range(n):
                out[i] += weight[i] * values[i]


@inlined
def _add_change(sums: Any, images: Any, at: Any, weight: Line, slope: Line, n: Any) -> None:
    (y, d, mean), (row, source_row, source_column) = images, at
    for c in range(len(y)):
        out, centre = sums[c, row], mean[c, row]
        values, direction = y[c, source_row, source_column:], d[c, source_row, source_column:]
        for i in range(n):
            out[i] += weight[i] * direction[i] + slope[i] * (values[i] - centre[i])


@inlined
def _whole_vectors(n: int) -> Any:
    return u((n + 15) // 16 * 16)


@kernel
def accumulate(
    sums: Any, y: Any, d: Any, mean: Any, turns: Any, search: int, rings: Any, lines: Any
) -> None:
    """Add every offset's share to `sums`: of the mean and its weights or, given `d`, of Jd.

    `y` and `d` cover the tile with its margin, and with slack on the right for whole vectors.
    `turns[k]` lists a ring's rows from the oldest, when row k is the oldest.
    """
    width, tangent = len(turns[0]), len(d) > 0
    reach, margin = width - 1, width - 1 + search
    rows, columns = sums.shape[1], u(sums.shape[2])
    scale = y.dtype.type(1 / (len(y) * width * width))
    for dy in range(search + 1):
        for dx in range(-search if dy else 1, search + 1):
            # Weights are needed on the tile, and on the tile moved back by the offset.
            left = max(dx, 0)
            n_weight = _whole_vectors(sums.shape[2] + abs(dx))
            n_phi = _whole_vectors(sums.shape[2] + abs(dx) + reach)
            n_difference = _whole_vectors(sums.shape[2] + abs(dx) + 2 * reach)
            for step in range(rows + dy + 2 * reach):
                row, slot, taps = search - dy + step, step % width, turns[(step + 1) % width]
                if tangent:
                    pair = row, search - left, dy, dx
                    _squares_and_slopes(rings[0, slot], rings[2, slot], y, d, pair, n_difference)
                else:
                    _squares(rings[0, slot], y, row, search - left, dy, dx, n_difference)
                if step < reach:
                    continue
                _column_sums(lines[0], rings[0], taps, n_difference)
                if tangent:
                    _column_sums(lines[1], rings[2], taps, n_difference)
                    phi, d_phi = rings[1, slot], rings[3, slot]
                    _phi_and_slope(phi, d_phi, lines[0], lines[1], taps, scale, n_phi)
                else:
                    _phi(rings[1, slot], lines[0], taps, scale, n_phi)
                if step < 2 * reach:
                    continue
                _column_sums(lines[0], rings[1], taps, n_phi)
                _row_sums(lines[1], lines[0], taps, n_weight)
                if tangent:
                    _column_sums(lines[0], rings[3], taps, n_phi)
                    _row_sums(lines[2], lines[0], taps, n_weight)
                here = step - 2 * reach - dy
                for end in range(2):
                    target, sign = here + end * dy, 1 - 2 * end
                    if 0 <= target < rows:
                        at = target, margin + target + sign * dy, margin + sign * dx
                        first = left - end * dx
                        if tangent:
                            weight, slope = lines[1, first:], lines[2, first:]
                            _add_change(sums, (y, d, mean), at, weight, slope, columns)
                        else:
                            _add_mean(sums, y, at, lines[1, first:], columns)
