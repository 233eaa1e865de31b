"""The work on one block: x̂, Jδ, and the sums that ρ and the warnings need."""

import functools
from dataclasses import dataclass, replace

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.devices import on_device
from clearhub.errors import InputError, collect_warnings
from clearhub.jacobian.finite import FiniteDifferences
from clearhub.jacobian.linearization import linearize_at, no_invariant_refit
from clearhub.jacobian.steps import Step
from clearhub.methods.covariant import Projection
from clearhub.operators import Identity
from clearhub.pipeline.diagnosis import Evidence
from clearhub.pipeline.recipe import Recipe
from clearhub.protocols import Operator
from clearhub.registry.estimator import Declared


class Tangent:
    """A recipe's denoiser, linearized at one block, in the data's units.

    The Jacobian is the denoiser's at the stabilised image. It is never taken through the
    stabiliser, whose slope at a noisy value would lose light.
    """

    def __init__(self, recipe: Recipe, point: Array, operator: Operator | None = None) -> None:
        self.point, self.forward = point, (operator or Identity()).forward
        self.estimator = recipe.estimator(operator)
        self.inner = linearize_at(
            self.estimator, recipe.point(point, operator), recipe.jacobian, recipe.step, recipe.seed
        )
        self.estimate = recipe.noise.restore(self.inner.estimate)
        self._scale = recipe.noise.scale(self.estimate)

    @functools.cached_property
    def residual(self) -> Array:
        return self.point - self.forward(self.estimate)

    def whiten(self, x: Array) -> Array:
        return x if self._scale is None else x / self._scale

    def jvp(self, d: Array) -> Array:
        if isinstance(self.inner, FiniteDifferences) and d is not self.residual:
            product = self.inner.jvp(self.whiten(d), self._reach())
        else:
            product = self.inner.jvp(self.whiten(d))
        return product if self._scale is None else product * self._scale

    def correction(self) -> Array:
        """Give Jδ at the point. The one-step form (section 5.4) holds for the plain δ only."""
        if self._declares("correction"):
            return self.inner.part("correction")  # type: ignore[union-attr]
        correction = self.jvp(self.residual)
        # A projector's Jδ is 0, and ρ must not blow its rounding up into an image.
        rounding = 1e3 * float(arrays.namespace(correction).finfo(correction.dtype).eps)
        if arrays.rms(correction) < min(
            rounding * arrays.rms(self.estimate), 1e-3 * arrays.rms(self.residual)
        ):
            return 0 * correction
        return correction

    def invariant(self) -> Array:
        """Give the invariant refit, equation 10."""
        if not self._declares("invariant"):
            raise no_invariant_refit(self.estimator.spec.name)
        return self.inner.part("invariant")  # type: ignore[union-attr]

    def own_method(self, name: str) -> Array:
        """Give the image of a method that the denoiser itself declares."""
        if not self._declares(part := name.replace("-", "_")):
            raise InputError(
                f"{self.estimator.spec.name!r} does not offer {name!r} with these settings."
            )
        return self.inner.part(part)  # type: ignore[union-attr]

    def _declares(self, part: str) -> bool:
        return isinstance(self.inner, Declared) and self.inner.offers(part) and self._scale is None

    def _reach(self) -> float:
        """Give the length to which a direction is brought: the residual's, if there is one."""
        xp = arrays.namespace(self.point)
        spread = arrays.rms(self.point - xp.mean(self.point)) or arrays.rms(self.point) or 1.0
        return max(arrays.rms(self.whiten(self.residual)), 1e-2 * spread)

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


def correct(
    recipe: Recipe,
    y: Array,
    operator: Operator | None = None,
    guess: Array | None = None,
    core: Index | None = None,
) -> Piece:
    """Compute the estimate and the correction of one block, at `guess` if there is one.

    Of a tile, only the `core` is kept and counted.
    """
    data, at = on_device(y, recipe.device), on_device(guess, recipe.device)
    with collect_warnings() as warnings:
        piece = correct_with(
            Tangent(recipe, data if at is None else at, operator), recipe, data, core
        )
    estimate, correction = arrays.like(piece.estimate, y), arrays.like(piece.correction, y)
    return replace(piece, estimate=estimate, correction=correction, warnings=warnings)


def correct_with(tangent: Tangent, recipe: Recipe, y: Array, core: Index | None = None) -> Piece:
    def kept(x: Array) -> Array:
        return arrays.crop(x, core)

    def white(x: Array) -> Array:
        return kept(tangent.whiten(x))

    estimate, residual = tangent.estimate, tangent.residual
    invariant = recipe.method == "invariant"
    correction = tangent.invariant() - estimate if invariant else tangent.correction()
    predicted = tangent.forward(correction)
    projection = fit = Projection.of(white(predicted), white(residual))
    if y is not tangent.point:  # Equation 14: ρ is the guess's, the correction is the data's.
        residual = y - tangent.forward(estimate)
        correction = tangent.jvp(residual)
        predicted = tangent.forward(correction)
        fit = Projection.of(white(predicted), white(residual))
    seen = kept(tangent.forward(estimate)), kept(residual), kept(predicted)
    evidence = Evidence.of(*seen, fit, white(residual), recipe.channel_axis)
    calls = tangent.estimator.calls
    return Piece(kept(estimate), kept(correction), projection, evidence, tangent.step, calls, [])
