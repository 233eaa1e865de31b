"""Analysis operators Γ. Their output has the members of each group along its first axis."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

import clearhub

from ._arrays import Array, along, from_planes, inner, like, load, namespace, to_planes
from ._support import positive


class Analysis(Protocol):
    def forward(self, x: Array) -> Array: ...

    def adjoint(self, z: Array) -> Array: ...

    def norm(self) -> float:
        """Give an upper bound of the operator's norm."""


class Gradient:
    """Forward differences, zero past the last sample. A pixel's axes and colours are one group.

    In a `batch`, the first axis counts separate images.
    """

    def __init__(
        self,
        shape: Sequence[int],
        channel_axis: int | None,
        spacing: Sequence[float] | None = None,
        *,
        batch: bool = False,
    ) -> None:
        self.colour = None if channel_axis is None else channel_axis % len(shape)
        first_axis = 1 if batch else 0
        self.axes = [axis for axis in range(first_axis, len(shape)) if axis != self.colour]
        self._shape = tuple(shape)
        if spacing is None:
            spacing = [1.0] * len(self.axes)
        if np.ndim(spacing) != 1 or len(spacing) != len(self.axes):
            raise clearhub.InputError(
                f"The parameter 'spacing' needs a length for each of the {len(self.axes)} spatial "
                f"axes, not {spacing!r}."
            )
        self.weights = [1 / positive("spacing", step) for step in spacing]

    def forward(self, x: Array) -> Array:
        """Give ∇x. Its first axis runs over the directions, and within each over the colours."""
        xp = namespace(x)
        parts = []
        for axis, weight in zip(self.axes, self.weights, strict=True):
            following = xp.concat([along(x, axis, 1, None), along(x, axis, -1, None)], axis=axis)
            parts.append(to_planes(weight * (following - x), self.colour))
        return xp.concat(parts, axis=0)

    def adjoint(self, z: Array) -> Array:
        """Give ∇ᵀz, which is minus the divergence."""
        xp = namespace(z)
        total = 0.0
        colours = z.shape[0] // len(self.axes)
        for number, (axis, weight) in enumerate(zip(self.axes, self.weights, strict=True)):
            part = from_planes(z[number * colours : (number + 1) * colours, ...], self.colour)
            inside = along(part, axis, None, -1)
            zero = xp.zeros_like(along(part, axis, 0, 1))
            before = xp.concat([zero, inside], axis=axis)
            after = xp.concat([inside, zero], axis=axis)
            total = total + weight * (before - after)
        return total

    def norm(self) -> float:
        """Give 2·√(Σ weight²), over the axes that have any difference."""
        pairs = zip(self.axes, self.weights, strict=True)
        weights = [weight for axis, weight in pairs if self._shape[axis] > 1]
        return 2 * math.hypot(*weights) or 1.0


class Pixels:
    """The identity, with each value as a group of its own."""

    def forward(self, x: Array) -> Array:
        return x[None, ...]

    def adjoint(self, z: Array) -> Array:
        return z[0, ...]

    def norm(self) -> float:
        return 1.0


class Rows:
    """A user's matrix, with `block` consecutive rows in each group."""

    def __init__(self, matrix: Any, model: Array, block: int = 1) -> None:
        matrix = load("matrix", matrix)
        self._matrix = clearhub.Matrix(matrix)
        rows, columns = getattr(matrix, "shape", None) or (len(matrix), len(matrix[0]))
        if columns != math.prod(model.shape):
            raise clearhub.InputError(
                f"The parameter 'matrix' has the shape {(rows, columns)}, but it needs a column "
                f"for each value of the image, whose shape is {tuple(model.shape)}."
            )
        if rows % block:
            raise clearhub.InputError(f"The matrix's {rows} rows do not fill blocks of {block}.")
        self._model = model
        self._block = block

    def forward(self, x: Array) -> Array:
        xp = namespace(x)
        return xp.reshape(self._matrix.forward(xp.reshape(x, (-1,))), (-1, self._block)).T

    def adjoint(self, z: Array) -> Array:
        xp = namespace(z)
        return xp.reshape(self._matrix.adjoint(xp.reshape(z.T, (-1,))), self._model.shape)

    def norm(self) -> float:
        x = probe(self._model)
        for _ in range(50):  # Power iterations, which approach the norm from below.
            x = self.adjoint(self.forward(x))
            norm = inner(x, x) ** 0.25
            if norm == 0:
                return 1.0
            x = x / norm**2
        return 1.05 * norm


def probe(model: Array) -> Array:
    """Make fixed white noise of length 1 in the image of `model`."""
    noise = np.random.default_rng(0).standard_normal(tuple(model.shape))
    return like(noise / np.linalg.norm(noise), model)


def mean_gain(operator: Any, model: Array) -> float:
    """Give the mean eigenvalue of ΦᵀΦ: the power that Φ leaves of white noise."""
    if operator is None:
        return 1.0
    image = operator.forward(probe(model))
    return inner(image, image) or 1.0
