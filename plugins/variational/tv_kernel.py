"""The compiled primal-dual iteration for total variation.

Arrays are (sequence, Y, colour, Z, X), where the second sequence is the tangent. The dual has an
axis of directions (X, Y, Z) after the sequence. A sweep takes several iterations at once, as a
wavefront down the rows, so that a row is still in the cache when its next turn comes.

Every line is padded with `PAD` zeros at both ends and to whole vectors, so no loop has a border or
a scalar remainder. `inside` is 1 where a pixel has a neighbour on its right, and 0 elsewhere.
"""

from typing import Any

import numpy as np

from .._compiled import inlined, kernel

#: The values in a vector.
PAD = 16
Row = np.ndarray
_ONE = np.uint64(1)


@inlined
def _cells(width: int) -> Any:
    # Unsigned, or the check for negative indices keeps a loop from being vectorised.
    return range(np.uint64(PAD), np.uint64(width - PAD))


@inlined
def projection_factors(
    power: Any, overlap: Any, limit: Any, curved: Any, one: Any
) -> tuple[Any, Any, Any]:
    """Give the projection's factor (48), and the factor and radial part of its tangent (49)."""
    factor = one / np.sqrt(max(power, one))
    outside = power > limit * limit
    kept = curved * factor if outside else one
    radial = overlap * factor * factor if outside else one - one
    return factor, kept, radial


@inlined
def _plane_dual(p: Row, q: Row, v: Row, below: Row, inside: Row, sx: Any, sy: Any) -> None:
    one = v.dtype.type(1)
    for i in _cells(len(v)):
        a = p[i] + sx * inside[i] * (v[i + _ONE] - v[i])
        b = q[i] + sy * (below[i] - v[i])
        factor = one / np.sqrt(max(a * a + b * b, one))
        p[i] = factor * a
        q[i] = factor * b


@inlined
def _plane_duals(main: Any, tangent: Any, inside: Row, sx: Any, sy: Any, rule: Any) -> None:
    p, q, v, below = main
    tp, tq, tv, tbelow = tangent
    one = v.dtype.type(1)
    for i in _cells(len(v)):
        step = sx * inside[i]
        a = p[i] + step * (v[i + _ONE] - v[i])
        b = q[i] + sy * (below[i] - v[i])
        ta = tp[i] + step * (tv[i + _ONE] - tv[i])
        tb = tq[i] + sy * (tbelow[i] - tv[i])
        factor, kept, radial = projection_factors(
            a * a + b * b, a * ta + b * tb, rule[1], rule[2], one
        )
        p[i] = factor * a
        q[i] = factor * b
        tp[i] = kept * (ta - radial * a)
        tq[i] = kept * (tb - radial * b)


@inlined
def _plane_dual_row(dual: Any, leap: Any, row: int, inside: Row, steps: Any, rule: Any) -> None:
    """Take the isotropic dual step of a grey image's row, in one pass."""
    after = min(row + 1, leap.shape[1] - 1)
    main = dual[0, 0, row, 0, 0], dual[0, 1, row, 0, 0], leap[0, row, 0, 0], leap[0, after, 0, 0]
    if len(leap) == 1:
        _plane_dual(main[0], main[1], main[2], main[3], inside, steps[0], steps[1])
    else:
        other = (
            dual[1, 0, row, 0, 0],
            dual[1, 1, row, 0, 0],
            leap[1, row, 0, 0],
            leap[1, after, 0, 0],
        )
        _plane_duals(main, other, inside, steps[0], steps[1], rule)


@inlined
def _ascend_x(dual: Row, v: Row, inside: Row, step: Any) -> None:
    for i in _cells(len(v)):
        dual[i] += step * inside[i] * (v[i + _ONE] - v[i])


@inlined
def _ascend(dual: Row, here: Row, there: Row, step: Any) -> None:
    for i in _cells(len(dual)):
        dual[i] += step * (there[i] - here[i])


@inlined
def _project_groups(dual: Any, row: int, z: int, rule: Any, scratch: Any) -> None:
    sequences, directions, _, colours, _, width = dual.shape
    power = scratch[0]
    overlap = scratch[1]
    kept = scratch[2]
    one = dual.dtype.type(1)
    for i in _cells(width):
        power[i] = 0
        overlap[i] = 0
    for a in range(directions):
        for c in range(colours):
            line = dual[0, a, row, c, z]
            tangent = dual[sequences - 1, a, row, c, z]
            for i in _cells(width):
                power[i] += line[i] * line[i]
                overlap[i] += line[i] * tangent[i]
    for i in _cells(width):
        power[i], kept[i], overlap[i] = projection_factors(
            power[i], overlap[i], rule[1], rule[2], one
        )
    for a in range(directions):
        for c in range(colours):
            line = dual[0, a, row, c, z]
            tangent = dual[sequences - 1, a, row, c, z]
            if sequences == 2:
                for i in _cells(width):
                    tangent[i] = kept[i] * (tangent[i] - overlap[i] * line[i])
            for i in _cells(width):
                line[i] *= power[i]


@inlined
def _clip_values(dual: Any, row: int, z: int, limit: Any) -> None:
    """Apply equation 46, and the tangent's rule of equation 47."""
    sequences, directions, _, colours, _, width = dual.shape
    one = dual.dtype.type(1)
    zero = dual.dtype.type(0)
    for a in range(directions):
        for c in range(colours):
            line = dual[0, a, row, c, z]
            tangent = dual[sequences - 1, a, row, c, z]
            if sequences == 2:
                for i in _cells(width):
                    tangent[i] *= zero if abs(line[i]) > limit else one
            for i in _cells(width):
                line[i] = min(max(line[i], -one), one)


@inlined
def _dual_row(
    dual: Any, leap: Any, row: int, inside: Row, steps: Any, rule: Any, scratch: Any
) -> None:
    sequences, _, rows, colours, depth, _ = dual.shape
    for z in range(depth):
        for s in range(sequences):
            for c in range(colours):
                here = leap[s, row, c, z]
                _ascend_x(dual[s, 0, row, c, z], here, inside, steps[0])
                if row + 1 < rows:
                    _ascend(dual[s, 1, row, c, z], here, leap[s, row + 1, c, z], steps[1])
                if z + 1 < depth:
                    _ascend(dual[s, 2, row, c, z], here, leap[s, row, c, z + 1], steps[2])
        if rule[0]:
            _project_groups(dual, row, z, rule, scratch)
        else:
            _clip_values(dual, row, z, rule[1])


@inlined
def _descend(x: Row, leap: Row, lines: Any, known: Row, weights: Any, tau: Any, theta: Any) -> None:
    data, p, q, above = lines
    rate = tau / (x.dtype.type(1) + tau)
    wx = weights[0]
    wy = weights[1]
    if len(known):
        for i in _cells(len(x)):
            force = data[i] + wx * (p[i] - p[i - _ONE]) + wy * (q[i] - above[i])
            change = rate * (force - x[i]) if known[i] else tau * force
            moved = x[i] + change
            x[i] = moved
            leap[i] = moved + theta * change
    else:
        for i in _cells(len(x)):
            force = data[i] + wx * (p[i] - p[i - _ONE]) + wy * (q[i] - above[i])
            change = rate * (force - x[i])
            moved = x[i] + change
            x[i] = moved
            leap[i] = moved + theta * change


@inlined
def _primal_row(state: Any, row: int, weights: Any, tau: Any, theta: Any, scratch: Any) -> None:
    x, leap, dual, data, known, _ = state
    sequences, directions, _, colours, depth, width = dual.shape
    zeros = scratch[3]
    for s in range(sequences):
        for c in range(colours):
            for z in range(depth):
                pull = data[min(s, len(data) - 1), row, c, z]
                if directions > 2:
                    total = scratch[0]
                    r = dual[s, 2, row, c, z]
                    below = dual[s, 2, row, c, z - 1] if z else zeros
                    for i in _cells(width):
                        total[i] = pull[i] + weights[2] * (r[i] - below[i])
                    pull = total
                q = dual[s, 1, row, c, z] if directions > 1 else zeros
                above = dual[s, 1, row - 1, c, z] if row else zeros
                seen = known[row, c, z] if known.shape[3] else known[0, 0, 0]
                lines = pull, dual[s, 0, row, c, z], q, above
                _descend(x[s, row, c, z], leap[s, row, c, z], lines, seen, weights, tau, theta)


@kernel
def sweep(state: Any, weights: Any, rule: Any, schedule: Any, span: Any, scratch: Any) -> None:
    """Take the iterations of `schedule`, whose rows are (σ, τ, θ), on a trapezoid of rows.

    `span` is (first row, its slope, end row, its slope). A side that slopes inwards leaves what
    depends on the neighbouring rows to a later sweep, whose sides slope outwards. `rule` is
    (isotropic, 1 + β, 1 for the covariant tangent or 0 for the invariant one).
    """
    _, leap, dual, _, _, inside = state
    top, top_slope, end, end_slope = span
    count = len(schedule)
    is_plane = rule[0] and dual.shape[1] == 2 and dual.shape[3] == 1
    for front in range(top - count, end + 2 * count + 1):
        for t in range(count):
            row = front - t
            first = top + top_slope * t
            last = end + end_slope * t
            sigma = schedule[t, 0]
            tau = schedule[t, 1]
            theta = schedule[t, 2]
            if first <= row < last:
                steps = sigma * weights[0], sigma * weights[1], sigma * weights[2]
                if is_plane:
                    _plane_dual_row(dual, leap, row, inside, steps, rule)
                else:
                    _dual_row(dual, leap, row, inside, steps, rule, scratch)
            # A row's image needs the dual of the row above, so a side that moves down lags by one.
            if first + max(top_slope, 0) <= row < last + max(end_slope, 0):
                _primal_row(state, row, weights, tau, theta, scratch)
