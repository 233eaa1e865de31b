"""The iterations in the array API: for any Γ, operator and device, and the kernels' reference."""

import math
from typing import Any

import numpy as np

from .._arrays import Array, namespace
from .iteration import Follow, Model, margin


class PortableIteration:
    stretch = 8

    def __init__(self, model: Model, y: Array, d: Array | None, follow: Follow) -> None:
        self._model = model
        self._follow = follow
        operator = model.operator
        data = [y] if d is None else [y, d]
        if operator:
            self._data = [operator.adjoint(image) for image in data]
            self._x = [0 * image for image in self._data]
        else:
            self._data = data
            self._x = list(data)
        self.affordable = 4e7 / (math.prod(self._x[0].shape) + 4000)
        self._leap = list(self._x)
        self._z = [0 * model.analysis.forward(x) for x in self._x]

    def advance(self, schedule: np.ndarray) -> None:
        """Take these steps for each row (σ, τ, θ), in each sequence.

        z ← project(z + σ·Γ·leap)
        x ← (Id + τΦᵀΦ)⁻¹(x + τ·(Φᵀy − Γᵀz))
        leap ← x + θ·(x − the last x)
        """
        analysis = self._model.analysis
        operator = self._model.operator
        for sigma, tau, theta in schedule.tolist():
            pairs = zip(self._z, self._leap, strict=True)
            self._z = self._project([z + sigma * analysis.forward(leap) for z, leap in pairs])
            for s, (x, data, z) in enumerate(zip(self._x, self._data, self._z, strict=True)):
                moved = x + tau * (data - analysis.adjoint(z))
                self._x[s] = operator.solve(moved, tau) if operator else moved / (1 + tau)
                self._leap[s] = self._x[s] + theta * (self._x[s] - x)

    def _project(self, duals: list[Array]) -> list[Array]:
        return project(duals, self._model.grouped, self._follow)

    def image(self, sequence: int) -> Array:
        return self._x[sequence]

    def dual(self) -> Array:
        return self._z[0]


def project(
    duals: list[Array], grouped: bool, follow: Follow, radius: Array | None = None
) -> list[Array]:
    """Project the dual variable on its balls, and the tangent by the derivative of that."""
    z = duals[0]
    xp = namespace(duals[0])
    length = xp.sqrt(xp.sum(z * z, axis=0, keepdims=True)) if grouped else xp.abs(z)
    if radius is not None:
        length = length / radius
    factor = 1 / xp.maximum(length, xp.ones_like(length))
    projected = factor * z
    if len(duals) == 1:
        return [projected]
    tangent = duals[1]
    if grouped and follow == "covariant":
        unit = projected if radius is None else projected / radius
        outside = factor * (tangent - xp.sum(tangent * unit, axis=0, keepdims=True) * unit)
    else:
        outside = xp.zeros_like(tangent)
    return [projected, xp.where(length > 1 + margin(z), outside, tangent)]


class PortableDuals:
    allows_threads = False

    def __init__(self, model: Model, x: Array, sequences: int, follow: Follow, radius: Any) -> None:
        self._model = model
        self._follow = follow
        self._radius = radius
        self._x = [x] * sequences
        self._z = [0 * model.analysis.forward(x)] * sequences
        self._copy = list(self._z)

    def pulled(self, sequence: int, force: Array) -> Array:
        return force + self._model.analysis.adjoint(self._copy[sequence] - self._z[sequence])

    def offer(self, sequence: int, x: Array) -> None:
        self._x[sequence] = x

    def update(self, relaxation: float, rho: float, following_rho: float) -> None:
        sums = [
            z + (1 - relaxation) * copy + relaxation * rho * self._model.analysis.forward(x)
            for x, z, copy in zip(self._x, self._z, self._copy, strict=True)
        ]
        self._z = project(sums, self._model.grouped, self._follow, self._radius)
        self._copy = [following_rho / rho * (t - z) for t, z in zip(sums, self._z, strict=True)]


iteration = PortableIteration
duals = PortableDuals
