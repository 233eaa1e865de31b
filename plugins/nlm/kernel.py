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
Row = np.ndarray


@inlined
def _squares(out: Row, y: Any, row: int, column: int, dy: int, dx: int, n: Any) -> None:
    """Square the differences along the offset, and add up the colours."""
    for c in range(len(y)):
        here = y[c, row, column:]
        there = y[c, row + dy, column + dx :]
        if c == 0:
            for i in range(n):
                out[i] = (here[i] - there[i]) * (here[i] - there[i])
        else:
            for i in range(n):
                out[i] += (here[i] - there[i]) * (here[i] - there[i])


@inlined
def _squares_and_slopes(out: Row, slope: Row, y: Any, d: Any, pair: Any, n: Any) -> None:
    """Do what `_squares` does, and set `slope` to half its change along `d`."""
    row, column, dy, dx = pair
    for c in range(len(y)):
        here = y[c, row, column:]
        there = y[c, row + dy, column + dx :]
        d_here = d[c, row, column:]
        d_there = d[c, row + dy, column + dx :]
        if c == 0:
            for i in range(n):
                step = here[i] - there[i]
                d_step = d_here[i] - d_there[i]
                out[i] = step * step
                slope[i] = step * d_step
        else:
            for i in range(n):
                step = here[i] - there[i]
                d_step = d_here[i] - d_there[i]
                out[i], slope[i] = out[i] + step * step, slope[i] + step * d_step


@inlined
def _weights(out: Any, rings: Any, slot: int, taps: Any, scale: Any, lengths: Any) -> None:
    """Take a row of φ from the squares and, unless its length is 0, a row of weights from φ."""
    stride = rings.shape[2]
    n_phi, n_weight, tangent = lengths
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
    row_a, column_a, row_b, column_b = ends
    total = sums[len(y), row]
    a = weights[0][0]
    b = weights[1][0]
    for c in range(len(y)):
        out = sums[c, row]
        ahead = y[c, row_a, column_a:]
        behind = y[c, row_b, column_b:]
        if c == 0:
            for i in range(n):
                first = a[i]
                second = b[i]
                total[i] += first + second
                out[i] += first * ahead[i] + second * behind[i]
        else:
            for i in range(n):
                out[i] += a[i] * ahead[i] + b[i] * behind[i]


@inlined
def _add_change(sums: Any, images: Any, row: int, ends: Any, weights: Any, n: Any) -> None:
    y, d, mean = images
    row_a, column_a, row_b, column_b = ends
    (a, slope_a), (b, slope_b) = weights
    for c in range(len(y)):
        out = sums[c, row]
        centre = mean[c, row]
        ahead = y[c, row_a, column_a:]
        behind = y[c, row_b, column_b:]
        d_ahead = d[c, row_a, column_a:]
        d_behind = d[c, row_b, column_b:]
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
    width = len(turns[0])
    tangent = len(d) > 0
    reach = width - 1
    margin = width - 1 + search
    rows = sums.shape[1]
    columns = u(sums.shape[2])
    scale = y.dtype.type(1 / (len(y) * width * width))
    for dy in range(search + 1):
        for dx in range(-search if dy else 1, search + 1):
            # Weights are needed on the tile, and on the tile moved back by the offset.
            left = max(dx, 0)
            n_weight = sums.shape[2] + abs(dx)
            n_difference = _whole_vectors(sums.shape[2] + abs(dx) + 2 * reach)
            for step in range(rows + dy + 2 * reach):
                row = search - dy + step
                slot = step % width
                taps = turns[(step + 1) % width]
                if tangent:
                    pair = row, search - left, dy, dx
                    _squares_and_slopes(rings[0, slot], rings[2, slot], y, d, pair, n_difference)
                else:
                    _squares(rings[0, slot], y, row, search - left, dy, dx, n_difference)
                if step < reach:
                    continue
                here = step - 2 * reach - dy
                kept = dy + 1
                # There are weights only once a whole patch of φ is in the ring.
                lengths = n_weight + reach, n_weight if here >= -dy else 0, tangent
                _weights(lines[here % kept], rings, slot, taps, scale, lengths)
                if here < 0:
                    continue
                # The weight towards the opposite offset was found at its other end, dy rows ago.
                now = lines[here % kept]
                then = lines[(here + 1) % kept]
                weights = (
                    (now[0, left:], now[1, left:]),
                    (then[0, left - dx :], then[1, left - dx :]),
                )
                ends = margin + here + dy, margin + dx, margin + here - dy, margin - dx
                if tangent:
                    _add_change(sums, (y, d, mean), here, ends, weights, columns)
                else:
                    _add_mean(sums, y, here, ends, weights, columns)
