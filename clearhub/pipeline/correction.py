"""The work on one block: x̂, Jδ, and the sums that ρ and the warnings need."""

from dataclasses import dataclass

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.errors import collect_warnings
from clearhub.jacobian.finite import FiniteDifferences
from clearhub.jacobian.linearization import linearize_at
from clearhub.jacobian.steps import Step
from clearhub.methods.covariant import Projection
from clearhub.pipeline.calibration import Recipe
from clearhub.pipeline.diagnosis import Evidence


class Tangent:
    """A recipe's denoiser, linearized at one block, in the data's units.

    The Jacobian is the denoiser's at the stabilised image. It is never taken through the
    stabiliser, whose slope at a noisy value would lose light.
    """

    def __init__(self, recipe: Recipe, point: Array) -> None:
        self.estimator = recipe.estimator()
        self.point = point
        self.inner = linearize_at(
            self.estimator, recipe.noise.stabilise(point), recipe.jacobian, recipe.step, recipe.seed
        )
        self.estimate = recipe.noise.restore(self.inner.estimate)
        self._scale = recipe.noise.scale(self.estimate)

    def whiten(self, x: Array) -> Array:
        return x if self._scale is None else x / self._scale

    def jvp(self, d: Array, *, residual: bool = False) -> Array:
        if isinstance(self.inner, FiniteDifferences) and not residual:
            product = self.inner.jvp(self.whiten(d), self._reach())
        else:
            product = self.inner.jvp(self.whiten(d))
        return product if self._scale is None else product * self._scale

    def _reach(self) -> float:
        """Give the length to which a direction is brought: the residual's, if there is one."""
        xp = arrays.namespace(self.point)
        spread = arrays.rms(self.point - xp.mean(self.point)) or arrays.rms(self.point) or 1.0
        return max(arrays.rms(self.whiten(self.point - self.estimate)), 1e-2 * spread)

    @property
    def step(self) -> Step | None:
        return self.inner.used if isinstance(self.inner, FiniteDifferences) else None


@dataclass(frozen=True)
class Piece:
    """One block's share of the result."""

    estimate: Array
    correction: Array
    projection: Projection
    evidence: Evidence
    step: Step | None
    calls: int
    warnings: list[str]


def correct(recipe: Recipe, y: Array) -> Piece:
    """Compute the estimate and the correction of one block."""
    y = arrays.as_float(y)
    with collect_warnings() as warnings:
        tangent = Tangent(recipe, y)
        residual = y - tangent.estimate
        correction = tangent.jvp(residual, residual=True)
    projection = Projection.of(tangent.whiten(correction), tangent.whiten(residual))
    evidence = Evidence.of(y, tangent.estimate, correction, tangent.whiten, recipe.channel_axis)
    return Piece(
        tangent.estimate,
        correction,
        projection,
        evidence,
        tangent.step,
        tangent.estimator.calls,
        warnings,
    )


def estimate(recipe: Recipe, y: Array) -> Array:
    """Denoise one block."""
    return recipe.noise.restore(recipe.estimator()(recipe.noise.stabilise(arrays.as_float(y))))
