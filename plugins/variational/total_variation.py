"""What total variation adds to the general solver, on the host.

Its model subspace is the images that are flat on its plateaus. In denoising, once the dual variable
has told them apart, their values and the Jacobian have closed forms. The tangent iteration would
need far longer to even out a large plateau.
"""

import functools

import numpy as np

from .._analysis import Gradient
from .._arrays import Array, epsilon
from .iteration import SOLUTION
from .plateaus import Plateaus, edges, flat_where
from .portable import PortableIteration
from .solver import Solution, StepSizes

#: The iterations of either rival, unless a count is given.
_HARD_ITERATIONS = 300
#: A difference of the iterate counts as a jump from this share of λ on.
_JUMP = 1e-3


class _HardIteration(PortableIteration):
    def _project(self, duals: list[Array]) -> list[Array]:
        # The projection is the identity minus a soft threshold. Here the hard one takes its place.
        return [np.where(np.abs(z) <= 1, z, 0) for z in duals]


class WithRivals(Solution):
    """Anisotropic TV with the two rivals of the refit in section 6.6."""

    def iterative_hard(self) -> np.ndarray:
        y = self.problem.y
        iteration = _HardIteration(self.model, y, None, "covariant")
        iteration.advance(StepSizes(self.model, y).take(self._iterations or _HARD_ITERATIONS))
        return self.in_data_units(iteration.image(SOLUTION))

    def support(self) -> np.ndarray:
        """Give least squares on the jumps that the last iterate shows."""
        gradient = self.model.analysis
        operator = self.model.operator
        x = self.first_pass.iteration.image(SOLUTION)
        assert isinstance(gradient, Gradient)
        plateaus = flat_where(gradient, x.shape, np.abs(gradient.forward(x)) < _JUMP)
        if operator is None:
            return plateaus.means(self._data)
        from scipy.sparse import linalg

        y = self.problem.y
        fit = linalg.LinearOperator(
            (y.size, x.size),
            lambda v: operator.forward(plateaus.means(v)).ravel(),
            lambda w: plateaus.means(operator.adjoint(w.reshape(y.shape))).ravel(),
        )
        start = plateaus.means(x).ravel()
        solved = linalg.lsqr(fit, y.ravel(), x0=start, iter_lim=_HARD_ITERATIONS)[0]
        return self.in_data_units(solved.reshape(x.shape).astype(x.dtype))


class AnisotropicSolution(WithRivals):
    """Anisotropic TV, finished in closed form (equation 5). J takes each plateau's mean."""

    @functools.cached_property
    def _finished(self) -> tuple[Plateaus, np.ndarray]:
        gradient = self.model.analysis
        y = self.problem.y
        assert isinstance(gradient, Gradient)
        dual = self.first_pass.iteration.dual()
        first, second, z = edges(gradient, y.shape, dual)
        pulled = y.astype(np.float64) - gradient.adjoint(dual.astype(np.float64))
        tie = 8 * epsilon(y) * max(float(np.abs(y).max()), 1.0)
        plateaus = Plateaus(y.shape)
        joined = np.abs(z) < 1
        while True:
            plateaus.join(first[joined], second[joined])
            x = plateaus.means(pulled).ravel()
            # A saturated dual is a jump only if the values differ, and in its direction.
            apart = plateaus.labels[first] != plateaus.labels[second]
            first = first[apart]
            second = second[apart]
            z = z[apart]
            joined = z * (x[second] - x[first]) <= tie
            if not joined.any():
                return plateaus, x.reshape(y.shape).astype(y.dtype)

    @functools.cached_property
    def estimate(self) -> np.ndarray:
        _, x = self._finished
        return self.in_data_units(x)

    def jvp(self, d: np.ndarray) -> np.ndarray:
        plateaus, _ = self._finished
        return plateaus.means(d)

    def correction(self) -> np.ndarray:
        return self.jvp(self._data - self.estimate)


class IsotropicSolution(Solution):
    """Isotropic TV, whose invariant refit is each plateau's mean."""

    def invariant(self) -> np.ndarray:
        gradient = self.model.analysis
        dual = self.first_pass.iteration.dual()
        assert isinstance(gradient, Gradient)
        inside = np.sum(dual**2, axis=0) < 1 - 64 * epsilon(dual)
        flat = np.broadcast_to(inside, dual.shape)
        return flat_where(gradient, self._data.shape, flat).means(self._data)
