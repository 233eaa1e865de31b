"""The primal-dual iteration of equations 45 to 49 with its tangent, in the array API.

It solves min ½‖Φx − y‖² + ‖Γx‖, so its data is in units of λ. This is the solver for any Γ, any
operator and any device, and the reference for the compiled one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

import clearhub

from .._analysis import Analysis, mean_gain
from .._arrays import Array, epsilon, namespace

#: What the second sequence computes: J·d, or the least-squares fit of d on the model subspace.
Follow = Literal["covariant", "invariant"]


@dataclass(frozen=True)
class Model:
    """A problem, but for its data."""

    analysis: Analysis
    #: Whether the norm is the sum of the groups' lengths, or of all absolute values.
    grouped: bool
    operator: Any = None
    workers: int | None = None
    report_progress: Callable[[float], None] | None = None
    #: Each value's noise over σ: an array, or a number if it is the same everywhere.
    noise_scale: Any = None

    def mean_gain(self, y: Array) -> float:
        """Give the power that Φ leaves of white noise."""
        if self.operator is None:
            return 1.0
        # A probe's figure differs from tile to tile. It stays where stored results depend on it.
        if self.noise_scale is not None and isinstance(self.operator, clearhub.Blur):
            return float(np.sum(self.operator.kernel**2))
        return mean_gain(self.operator, self.operator.adjoint(y))

    @property
    def is_weighted(self) -> bool:
        return not isinstance(self.noise_scale, float | None)


class Iteration(Protocol):
    #: How many iterations take no time that a user would notice.
    affordable: float
    #: How many to take between two reports of progress.
    stretch: int

    def advance(self, schedule: np.ndarray) -> None:
        """Take an iteration for each row (σ, τ, θ)."""

    def image(self, sequence: int) -> Array:
        """Give a copy of the solution (0) or of the tangent (1)."""

    def dual(self) -> Array:
        """Give the dual variable, laid out as Γx."""


def margin(y: Array) -> float:
    """Give the paper's β: it must survive rounding, and no more."""
    return 1e-9 if epsilon(y) < 1e-10 else 2e-6


class PortableIteration:
    stretch = 8

    def __init__(self, model: Model, y: Array, d: Array | None, follow: Follow) -> None:
        self._model, self._follow, operator = model, follow, model.operator
        data = [y] if d is None else [y, d]
        self._data = [operator.adjoint(each) for each in data] if operator else data
        self._x = [0 * each for each in self._data] if operator else list(data)
        self.affordable = 4e7 / (math.prod(self._x[0].shape) + 4000)
        self._leap = list(self._x)
        self._z = [0 * model.analysis.forward(x) for x in self._x]

    def advance(self, schedule: np.ndarray) -> None:
        analysis, operator = self._model.analysis, self._model.operator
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
    z, xp = duals[0], namespace(duals[0])
    length = xp.sqrt(xp.sum(z * z, axis=0, keepdims=True)) if grouped else xp.abs(z)
    length = length if radius is None else length / radius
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
