"""Driving the primal-dual iteration: its steps, its end, and the Jacobian that it carries."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

import clearhub

from .._analysis import Gradient
from .._arrays import Array, backend, epsilon, inner, namespace, rms
from . import portable
from .iteration import SOLUTION, TANGENT, Backend, Follow, Iteration, Model, is_double
from .splitting import Penalties, SplittingIteration, Transform, largest_gain

#: The iterations before the first check. Earlier, on textures, the change understates the distance
#: that is left.
_FIRST_CHECK = 192
#: From one check to the next, the count of iterations grows by this factor.
_GROWTH = 1.14
#: The solver gives up after so many iterations.
_MOST_ITERATIONS = 20_000
#: The change over the last quarter of the iterations, as a share of the noise, at which to stop.
#: The distance that is left is about as large.
_TOLERANCES = {SOLUTION: 0.003, TANGENT: 0.0175}
#: The same for the change in one sweep of the splitting. Half of it is left.
_SWEEP_TOLERANCES = {SOLUTION: 0.02, TANGENT: 0.12}
#: The iterations that the splitting usually takes, against which its progress is reported.
_USUAL_SPLIT_ITERATIONS = 381
#: In double precision the solver goes on to this, while the problem is small enough to be quick.
_FINE_TOLERANCE = 1e-8


class StepSizes:
    """The step sizes, which it remembers so that every product repeats the same iteration."""

    def __init__(self, model: Model, y: Array) -> None:
        self._norm = model.analysis.norm()
        self.taken = np.empty((0, 3))
        if model.operator is None:
            # The data term is strongly convex (Chambolle and Pock 2011, algorithm 2). Under an ℓ1
            # norm, steps that never stop shrinking would mistake ties for jumps.
            self._tau = 0.3
            self._least_tau = 0.0 if model.grouped else 0.02
            self._convexity = 0.4
        else:
            self._tau = 0.1 / model.mean_gain(y)
            self._least_tau = self._tau
            self._convexity = 0.0

    def take(self, count: int) -> np.ndarray:
        """Give the next rows (σ, τ, θ), with σ = 1 / (τ‖Γ‖²), and θ = the next τ over this one."""
        rows = []
        for _ in range(count):
            tau = self._tau
            self._tau = max(tau / math.sqrt(1 + 2 * self._convexity * tau), self._least_tau)
            rows.append((1 / (tau * self._norm**2), tau, self._tau / tau))
        self.taken = np.concatenate([self.taken, rows])
        return self.taken[-count:]

    def balance(self, primal_move: float, dual_move: float) -> None:
        """Move τ/σ towards the ratio at which the two variables travel."""
        if primal_move > 0 and dual_move > 0:
            factor = math.sqrt(primal_move / (dual_move * self._norm * self._tau))
            self._tau *= min(max(factor, 0.5), 2.0)
            self._least_tau = self._tau


class _Problem(NamedTuple):
    #: The centred data, in units of λ.
    y: Array
    #: The level that was taken out, in the data's units.
    level: Array


class _Pass(NamedTuple):
    """An iteration that has run to its end, and the steps that it took."""

    iteration: Iteration
    steps: StepSizes


class Solution:
    """The minimiser of ½‖Φx − y‖² + λ‖Γx‖, and the derivative of the iteration that found it.

    With `tangent`, the first pass carries Jy along, from which the refit follows (section 5.4).
    """

    def __init__(
        self, model: Model, y: Array, weight: float, iterations: int | None, *, tangent: bool
    ) -> None:
        self.model = model
        self._weight = weight
        self._iterations = iterations
        self._data = y
        self._tangent = tangent

    @functools.cached_property
    def _flat(self) -> Array | None:
        """What a constant image looks like in the data, if the penalty is blind to it."""
        if not isinstance(self.model.analysis, Gradient):
            return None
        xp = namespace(self._data)
        operator = self.model.operator
        if operator is None:
            return xp.ones_like(self._data[(slice(0, 1),) * self._data.ndim])
        return operator.forward(xp.ones_like(operator.adjoint(self._data)))

    def _centre(self, d: Array) -> tuple[Array, Array]:
        """Take the best constant out, so that a baseline costs no precision."""
        if self._flat is None:
            return d, 0.0
        if self.model.operator is None:
            level = namespace(d).mean(d)  # It stays an array, so nothing waits for a GPU.
        else:
            level = inner(d, self._flat) / (inner(self._flat, self._flat) or math.inf)
        return d - level * self._flat, level

    @functools.cached_property
    def problem(self) -> _Problem:
        centred, level = self._centre(self._data)
        return _Problem(centred / self._weight, level)

    def in_data_units(self, x: Array) -> Array:
        return x * self._weight + self.problem.level

    def _steps(self) -> StepSizes:
        return StepSizes(self.model, self.problem.y)

    def _start(self, d: Array | None, follow: Follow = "covariant") -> Iteration:
        y = self.problem.y
        if not isinstance(self.model.analysis, Gradient):
            return portable.iteration(self.model, y, d, follow)
        kernel: Backend = backend(__package__, y)
        return kernel.iteration(self.model, y, d, follow)

    @functools.cached_property
    def first_pass(self) -> _Pass:
        y = self.problem.y
        iteration = self._start(y if self._tangent else None)
        steps = self._steps()
        if self._iterations is not None:
            self._run(iteration, steps.take(self._iterations))
        else:
            self._converge(iteration, steps, TANGENT if self._tangent else SOLUTION)
        return _Pass(iteration, steps)

    def _run(
        self, iteration: Iteration, schedule: np.ndarray, total: float = 0, done: int = 0
    ) -> None:
        """Advance in stretches, and report how many of `total` iterations are done after each."""
        for start in range(0, len(schedule), iteration.stretch):
            part = schedule[start : start + iteration.stretch]
            iteration.advance(part)
            if self.model.report_progress is not None:
                self.model.report_progress((done + start + len(part)) / (total or len(schedule)))

    def _converge(self, iteration: Iteration, steps: StepSizes, watched: int) -> None:
        """Iterate until the sequence that is `watched` settles. The tangent is the slower one."""
        adaptive = self.model.operator is not None
        first_count = _FIRST_CHECK // 2 if adaptive else _FIRST_CHECK
        usual_count = 4 * _FIRST_CHECK if adaptive else _FIRST_CHECK * _GROWTH**3
        self._run(iteration, steps.take(first_count), usual_count)
        x = iteration.image(SOLUTION)
        tolerance, fine = self._tolerances(x, _TOLERANCES[watched])
        history = [iteration.image(watched)]
        dual = iteration.dual() if adaptive else None
        while len(steps.taken) < _MOST_ITERATIONS:
            done = len(steps.taken)
            schedule = steps.take(round(done * (_GROWTH - 1)))
            self._run(iteration, schedule, max(usual_count, done * _GROWTH**2), done)
            # Two checks back is a quarter of the iterations.
            history = [*history[-2:], iteration.image(watched)]
            change = rms(history[-1] - history[0]) if len(history) == 3 else math.inf
            if change <= fine or (change <= tolerance and done > iteration.affordable):
                return
            if adaptive:
                last_x = x
                last_dual = dual
                x = iteration.image(SOLUTION)
                dual = iteration.dual()
                steps.balance(_length(x - last_x), _length(dual - last_dual))
        if change > tolerance:
            self._give_up(len(steps.taken), change)

    def _tolerances(self, x: Array, share: float) -> tuple[float, float]:
        """Give the change that is this `share` of the noise, and that at which more is no use."""
        y = self.problem.y
        noise = self._noise(x)
        rounding = 8 * epsilon(y) * rms(x)
        tolerance = max(share * noise, rounding)
        if not is_double(y):
            return tolerance, tolerance
        return tolerance, max(_FINE_TOLERANCE * noise, rounding)

    def _give_up(self, done: int, change: float) -> None:
        clearhub.warn(
            f"The solver ran out of iterations: after {done:,} it still moves by "
            f"{change * self._weight:.2g} rms. Set the parameter 'iterations' higher."
        )

    def _noise(self, x: Array) -> float:
        """Give a scale for accuracy: roughly the noise, in the image's units."""
        y = self.problem.y
        operator = self.model.operator
        xp = namespace(y)
        # From second differences, which texture hardly raises. Their mean size is 1.95 σ.
        bends = xp.abs(xp.diff(xp.reshape(y, (-1,)), n=2))
        roughness = float(xp.mean(bends)) / 1.95 if bends.shape[0] else math.inf
        if operator is None:
            return min(rms(y - x), roughness)
        power = largest_gain(operator, x)
        return min(rms(y - operator.forward(x)), roughness) / math.sqrt(power)

    @functools.cached_property
    def estimate(self) -> Array:
        return self.in_data_units(self.first_pass.iteration.image(SOLUTION))

    def correction(self) -> Array:
        """Give Jδ = Jy − x̂, which holds because the penalty is 1-homogeneous (theorem 20)."""
        iteration = self.first_pass.iteration
        return (iteration.image(TANGENT) - iteration.image(SOLUTION)) * self._weight

    def jvp(self, d: Array) -> Array:
        centred, level = self._centre(d)
        iteration = self._start(centred)
        if self._iterations is None:
            self._run(iteration, self.first_pass.steps.taken)
        else:  # A guide needs no first pass.
            self._run(iteration, self._steps().take(self._iterations))
        return iteration.image(TANGENT) + level

    def invariant(self) -> Array:
        """Give U(ΦU)⁺y, equation 11. Under an ℓ1 norm that is Jy."""
        if not self.model.grouped:
            return self.estimate + self.correction()
        y = self.problem.y
        iteration = self._start(y, "invariant")
        steps = self._steps()
        if self._iterations is None:
            self._converge(iteration, steps, TANGENT)
        else:
            self._run(iteration, steps.take(self._iterations))
        return self.in_data_units(iteration.image(TANGENT))


class SplitSolution(Solution):
    """Total variation by the splitting iteration."""

    @functools.cached_property
    def _transform(self) -> Transform:
        return Transform(self.model, self.problem.y, self._steps().first)

    def _steps(self) -> Any:
        return Penalties(self.model, self.problem.y, self._iterations)

    def _start(self, d: Array | None, follow: Follow = "covariant") -> Any:
        return SplittingIteration(self.model, self.problem.y, d, follow, self._transform)

    def _converge(self, iteration: Iteration, steps: Any, watched: int) -> None:
        self._run(iteration, steps.more(), _USUAL_SPLIT_ITERATIONS)
        tolerance, fine = self._tolerances(iteration.image(SOLUTION), _SWEEP_TOLERANCES[watched])
        while len(steps.taken) < _MOST_ITERATIONS:
            done = len(steps.taken)
            before = iteration.image(watched)
            sweep = steps.more()
            self._run(iteration, sweep, max(_USUAL_SPLIT_ITERATIONS, len(steps.taken)), done)
            change = rms(iteration.image(watched) - before)
            if change <= fine or (change <= tolerance and len(steps.taken) > iteration.affordable):
                return
        if change > tolerance:
            self._give_up(len(steps.taken), change)


class SparseSolution(Solution):
    """The Lasso's solution, with exact zeros where the iterate only tends to 0."""

    def _on_support(self, x: Array) -> Array:
        xp = namespace(x)
        kept = xp.abs(self.first_pass.iteration.dual()[0, ...]) >= 1 - 4 * epsilon(x)
        return xp.where(kept, x, xp.zeros_like(x))

    def in_data_units(self, x: Array) -> Array:
        return self._on_support(super().in_data_units(x))

    def correction(self) -> Array:
        return self._on_support(super().correction())

    def jvp(self, d: Array) -> Any:
        return self._on_support(super().jvp(d))


def _length(x: Array) -> float:
    return math.sqrt(inner(x, x))
