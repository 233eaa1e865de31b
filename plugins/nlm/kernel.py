"""The compiled non-local means, for one tile.

The weight of an offset at a pixel is that of the opposite offset at the other end, so half of the
offsets serve. For each, rows stream through three small rings: squares, φ and weights. Sums over a
patch are taken afresh: running sums would carry a bright pixel's rounding into dark ones.

Indices are unsigned and `taps` is a tuple, whose length is known at compile time, so that the loops
unroll and vectorise.
"""

from typing import Any

import numpy as np

from .._compiled import inlined, kernel
from .patches import BLOCK, patch_sums, phi, phi_and_slope

u = np.uint64
Line = np.ndarray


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
def _weights(out: Any, rings: Any, slot: int, taps: Any, scale: Any, lengths: Any) -> None:
    """Take a row of φ from the squares and, unless its length is 0, a row of weights from φ."""
    stride, (n_phi, n_weight, tangent) = rings.shape[2], lengths
    for i in range(0, n_phi, BLOCK):
        if tangent:
            phi_and_slope(
                rings[1, slot], rings[3, slot], rings[0], rings[2], stride, taps, i, scale
            )
        else:
            phi(rings[1, slot], rings[0], stride, taps, i, scale)
    for i in range(0, n_weight, BLOCK):
        patch_sums(out[0], rings[1], stride, taps, i)
        if tangent:
            patch_sums(out[1], rings[3], stride, taps, i)


@inlined
def _add_mean(sums: Any, y: Any, row: int, ends: Any, weights: Any, n: Any) -> None:
    (row_a, column_a, row_b, column_b), total = ends, sums[len(y), row]
    a, b = weights[0][0], weights[1][0]
    for c in range(len(y)):
        out, ahead, behind = sums[c, row], y[c, row_a, column_a:], y[c, row_b, column_b:]
        if c == 0:
            for i in range(n):
                first, second = a[i], b[i]
                total[i] += first + second
                out[i] += first * ahead[i] + second * behind[i]
        else:
            for i in range(n):
                out[i] += a[i] * ahead[i] + b[i] * behind[i]


@inlined
def _add_change(sums: Any, images: Any, row: int, ends: Any, weights: Any, n: Any) -> None:
    (y, d, mean), (row_a, column_a, row_b, column_b) = images, ends
    (a, slope_a), (b, slope_b) = weights
    for c in range(len(y)):
        out, centre = sums[c, row], mean[c, row]
        ahead, behind = y[c, row_a, column_a:], y[c, row_b, column_b:]
        d_ahead, d_behind = d[c, row_a, column_a:], d[c, row_b, column_b:]
        for i in range(n):
            out[i] += (a[i] * d_ahead[i] + slope_a[i] * (ahead[i] - centre[i])) + (
                b[i] * d_behind[i] + slope_b[i] * (behind[i] - centre[i])
            )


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
            n_weight = sums.shape[2] + abs(dx)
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
                here, kept = step - 2 * reach - dy, dy + 1
                lengths = n_weight + reach, n_weight * (here >= -dy), tangent
                _weights(lines[here % kept], rings, slot, taps, scale, lengths)
                if here < 0:
                    continue
                # The weight towards the opposite offset was found at its other end, dy rows ago.
                now, then = lines[here % kept], lines[(here + 1) % kept]
                weights = (
                    (now[0, left:], now[1, left:]),
                    (then[0, left - dx :], then[1, left - dx :]),
                )
                ends = margin + here + dy, margin + dx, margin + here - dy, margin - dx
                if tangent:
                    _add_change(sums, (y, d, mean), here, ends, weights, columns)
                else:
                    _add_mean(sums, y, here, ends, weights, columns)
