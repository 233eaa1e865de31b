"""The compiled pixelwise half of the splitting iteration, for isotropic TV.

Images are (sequence, colour, row, X), where a row is any line along the last axis of space. The
duals and the copies have an axis of directions after the sequence, and the last direction is X.
"""

from typing import Any

import numpy as np

from .._analysis import Gradient
from .._arrays import from_planes, to_planes
from .._compiled import in_threads, inlined, kernel, thread_count
from .iteration import Follow, Model, margin
from .tv_kernel import projection_factors

#: With fewer values than this for each thread, handing them over costs more than it saves.
_LEAST_WORK = 60_000
_ONE = np.uint64(1)


@inlined
def _move(state: Any, z: Any, here: Any, there: Any, slope: Any, keep: Any, n: Any) -> None:
    for i in range(n):
        state[i] = z[i] + keep * state[i] + slope * (there[i] - here[i])


@kernel
def _update(arrays: Any, following: Any, slopes: Any, rule: Any, span: Any, scratch: Any) -> None:
    """Do what `PortableDuals.update` does, on a `span` of rows."""
    x, z, copy, inverse_squared_radius = arrays
    keep, ratio, limit, curved = rule
    sequences, directions, colours, _, width = z.shape
    n = np.uint64(width)
    one = x.dtype.type(1)
    last = sequences - 1
    power = scratch[0]
    overlap = scratch[1]
    kept = scratch[2]
    for row in range(span[0], span[1]):
        power[:] = 0
        overlap[:] = 0
        for a in range(directions):
            for c in range(colours):
                for s in range(sequences):
                    here = x[s, c, row]
                    is_x = a == directions - 1
                    there = here[1:] if is_x else x[s, c, following[a, row]]
                    length = n - _ONE if is_x else n
                    _move(copy[s, a, c, row], z[s, a, c, row], here, there, slopes[a], keep, length)
                t = copy[0, a, c, row]
                tangent = copy[last, a, c, row]
                for i in range(n):
                    power[i] += t[i] * t[i]
                    overlap[i] += t[i] * tangent[i]
        if len(inverse_squared_radius):
            inverse = inverse_squared_radius[row]
            for i in range(n):
                factor = inverse[i]
                power[i] *= factor
                overlap[i] *= factor
        for i in range(n):
            power[i], kept[i], overlap[i] = projection_factors(
                power[i], overlap[i], limit, curved, one
            )
        for a in range(directions):
            for c in range(colours):
                t = copy[0, a, c, row]
                dual = z[0, a, c, row]
                if last:
                    tangent = copy[1, a, c, row]
                    other = z[1, a, c, row]
                    for i in range(n):
                        value = kept[i] * (tangent[i] - overlap[i] * t[i])
                        tangent[i] = ratio * (tangent[i] - value)
                        other[i] = value
                for i in range(n):
                    value = power[i] * t[i]
                    t[i] = ratio * (t[i] - value)
                    dual[i] = value


@kernel
def _pull(out: Any, z: Any, copy: Any, following: Any, weights: Any) -> None:
    """Add ∇ᵀ(copy − z) to `out`, for one sequence."""
    directions, colours, rows, width = z.shape
    n = np.uint64(width)
    for c in range(colours):
        for row in range(rows):
            for a in range(directions):
                here = out[c, row]
                copied = copy[a, c, row]
                dual = z[a, c, row]
                weight = weights[a]
                is_x = a == directions - 1
                there = here[1:] if is_x else out[c, following[a, row]]
                length = n - _ONE if is_x else n
                for i in range(length):
                    here[i] -= weight * (copied[i] - dual[i])
                for i in range(length):
                    there[i] += weight * (copied[i] - dual[i])


class CompiledDuals:
    """The same arithmetic as `PortableDuals`."""

    allows_threads = True

    def __init__(
        self, model: Model, x: np.ndarray, sequences: int, follow: Follow, radius: Any
    ) -> None:
        assert isinstance(model.analysis, Gradient)
        self._gradient = model.analysis
        self._workers = model.workers
        self._planes = to_planes(x, self._gradient.colour).shape
        colours, *space = self._planes
        index = np.arange(int(np.prod(space[:-1]))).reshape(space[:-1])
        # The last row along an axis follows itself, so its difference is 0.
        nexts = [
            np.take(index, np.minimum(np.arange(n) + 1, n - 1), a) for a, n in enumerate(space[:-1])
        ]
        self._following = np.array([rows.ravel() for rows in (*nexts, index)])
        self._x = np.zeros((sequences, colours, index.size, space[-1]), x.dtype)
        self._z, self._copy = np.zeros((2, sequences, len(space), *self._x.shape[1:]), x.dtype)
        inverse = np.zeros(0) if radius is None else 1 / radius**2
        self._inverse = np.ascontiguousarray(inverse.reshape(-1, space[-1]), x.dtype)
        self._weights = np.array(self._gradient.weights, x.dtype)
        self._rule = 1 + margin(x), follow == "covariant"

    def _laid_out(self, image: np.ndarray) -> np.ndarray:
        return to_planes(image, self._gradient.colour).reshape(self._x.shape[1:])

    def pulled(self, sequence: int, force: np.ndarray) -> np.ndarray:
        out = np.array(self._laid_out(force), order="C")
        _pull(out, self._z[sequence], self._copy[sequence], self._following, self._weights)
        return from_planes(out.reshape(self._planes), self._gradient.colour)

    def offer(self, sequence: int, x: np.ndarray) -> None:
        self._x[sequence] = self._laid_out(x)

    def update(self, relaxation: float, rho: float, following_rho: float) -> None:
        x = self._x
        rows = self._x.shape[2]
        rule = tuple(map(x.dtype.type, (1 - relaxation, following_rho / rho, *self._rule)))
        state = (x, self._z, self._copy, self._inverse)
        slopes = self._weights * (relaxation * rho)
        strips = max(min(thread_count(self._workers), x.size // _LEAST_WORK), 1)

        def update_strip(strip: int) -> None:
            span = (rows * strip // strips, rows * (strip + 1) // strips)
            scratch = np.empty((3, x.shape[-1]), x.dtype)
            _update(state, self._following, slopes, rule, span, scratch)

        in_threads(update_strip, range(strips), self._workers)
