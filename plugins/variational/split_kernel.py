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

_LEAST_WORK = 60_000
_ONE = np.uint64(1)


@inlined
def _move(state: Any, z: Any, here: Any, there: Any, slope: Any, keep: Any, n: Any) -> None:
    for i in range(n):
        state[i] = z[i] + keep * state[i] + slope * (there[i] - here[i])


@kernel
def _update(arrays: Any, following: Any, slopes: Any, rule: Any, span: Any, scratch: Any) -> None:
    x, z, copy, radius = arrays
    keep, ratio, limit, curved = rule
    sequences, directions, colours, _, width = z.shape
    n, one, last = np.uint64(width), x.dtype.type(1), sequences - 1
    power, overlap, kept = scratch[0], scratch[1], scratch[2]
    for row in range(span[0], span[1]):
        power[:] = 0
        overlap[:] = 0
        for a in range(directions):
            for c in range(colours):
                for s in range(sequences):
                    here, is_x = x[s, c, row], a == directions - 1
                    there = here[1:] if is_x else x[s, c, following[a, row]]
                    length = n - _ONE if is_x else n
                    _move(copy[s, a, c, row], z[s, a, c, row], here, there, slopes[a], keep, length)
                t, tangent = copy[0, a, c, row], copy[last, a, c, row]
                for i in range(n):
                    power[i] += t[i] * t[i]
                    overlap[i] += t[i] * tangent[i]
        if len(radius):
            inverse = radius[row]
            for i in range(n):
                power[i], overlap[i] = power[i] * inverse[i], overlap[i] * inverse[i]
        for i in range(n):
            power[i], kept[i], overlap[i] = projection_factors(
                power[i], overlap[i], limit, curved, one
            )
        for a in range(directions):
            for c in range(colours):
                t, dual = copy[0, a, c, row], z[0, a, c, row]
                if last:
                    tangent, other = copy[1, a, c, row], z[1, a, c, row]
                    for i in range(n):
                        value = kept[i] * (tangent[i] - overlap[i] * t[i])
                        other[i], tangent[i] = value, ratio * (tangent[i] - value)
                for i in range(n):
                    value = power[i] * t[i]
                    dual[i], t[i] = value, ratio * (t[i] - value)


@kernel
def _pull(out: Any, z: Any, copy: Any, following: Any, weights: Any) -> None:
    directions, colours, rows, width = z.shape
    n = np.uint64(width)
    for c in range(colours):
        for row in range(rows):
            for a in range(directions):
                here, own, dual, weight = out[c, row], copy[a, c, row], z[a, c, row], weights[a]
                is_x = a == directions - 1
                there, length = (here[1:], n - _ONE) if is_x else (out[c, following[a, row]], n)
                for i in range(length):
                    here[i] -= weight * (own[i] - dual[i])
                for i in range(length):
                    there[i] += weight * (own[i] - dual[i])


class CompiledDuals:
    """The same arithmetic as `PortableDuals`."""

    allows_threads = True

    def __init__(
        self, model: Model, x: np.ndarray, sequences: int, follow: Follow, radius: Any
    ) -> None:
        assert isinstance(model.analysis, Gradient)
        self._gradient, self._workers = model.analysis, model.workers
        self._planes = to_planes(x, self._gradient.colour).shape
        colours, *space = self._planes
        index = np.arange(int(np.prod(space[:-1]))).reshape(space[:-1])
        # The last row along an axis follows itself, so its difference is 0.
        nexts = [
            np.take(index, np.minimum(np.arange(n) + 1, n - 1), a) for a, n in enumerate(space[:-1])
        ]
        self._following = np.array([each.ravel() for each in (*nexts, index)])
        self._x = np.zeros((sequences, colours, index.size, space[-1]), x.dtype)
        self._z, self._copy = np.zeros((2, sequences, len(space), *self._x.shape[1:]), x.dtype)
        inverse = np.zeros(0) if radius is None else 1 / radius**2
        self._inverse = np.ascontiguousarray(inverse.reshape(-1, space[-1]), x.dtype)
        self._weights = np.array(self._gradient.weights, x.dtype)
        self._rule = 1 + margin(x), follow == "covariant"

    def _laid_out(self, image: np.ndarray) -> np.ndarray:
        return to_planes(image, self._gradient.colour).reshape(self._x.shape[1:])

    def pulled(self, s: int, force: np.ndarray) -> np.ndarray:
        out = np.array(self._laid_out(force), order="C")
        _pull(out, self._z[s], self._copy[s], self._following, self._weights)
        return from_planes(out.reshape(self._planes), self._gradient.colour)

    def offer(self, s: int, x: np.ndarray) -> None:
        self._x[s] = self._laid_out(x)

    def update(self, relaxation: float, rho: float, following_rho: float) -> None:
        x, rows = self._x, self._x.shape[2]
        rule = tuple(map(x.dtype.type, (1 - relaxation, following_rho / rho, *self._rule)))
        state, slopes = (x, self._z, self._copy, self._inverse), self._weights * (relaxation * rho)
        strips = max(min(thread_count(self._workers), x.size // _LEAST_WORK), 1)

        def one(k: int) -> None:
            span, scratch = (
                (rows * k // strips, rows * (k + 1) // strips),
                np.empty((3, x.shape[-1]), x.dtype),
            )
            _update(state, self._following, slopes, rule, span, scratch)

        in_threads(one, range(strips), self._workers)
