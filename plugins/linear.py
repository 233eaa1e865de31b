"""The paper's linear estimators: constrained least squares, and Tikhonov regularisation."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import clearhub

from ._analysis import Analysis, Gradient, Rows
from ._arrays import Array, epsilon, inner, like, load, namespace
from ._support import Range, estimate_of, positive

_MOST_STEPS = 10_000


def _minimise_residual(
    apply: Callable[[Array], Array], target: Array, steps: int, slack: float = 1.0
) -> tuple[Array, bool]:
    """Solve a symmetric, semi-definite system by conjugate residuals, and say whether it did.

    Unlike conjugate gradients, this also settles where the target is outside the range.
    """
    unit = math.sqrt(inner(target, target))
    x = namespace(target).zeros_like(target)
    if unit == 0:
        return x, True
    # With A for `apply`, the images are A·residual and A·direction.
    residual = target / unit
    direction = residual
    residual_image = apply(residual)
    direction_image = residual_image
    energy = inner(residual, residual_image)
    first_power = inner(residual_image, residual_image)
    tolerance = (slack * max(epsilon(target), 1e-14)) ** 2
    for _ in range(steps):
        if energy <= 0 or inner(residual_image, residual_image) <= tolerance * first_power:
            return unit * x, True
        step = energy / inner(direction_image, direction_image)
        x = x + step * direction
        residual = residual - step * direction_image
        residual_image = apply(residual)
        previous_energy = energy
        energy = inner(residual, residual_image)
        direction = residual + (energy / previous_energy) * direction
        direction_image = residual_image + (energy / previous_energy) * direction_image
    return unit * x, False


def _solve(apply: Callable[[Array], Array], target: Array, cure: str) -> Array:
    x, converged = _minimise_residual(apply, target, _MOST_STEPS)
    if not converged:
        clearhub.warn(f"The linear solver ran out of iterations: the problem is ill-posed. {cure}")
    return x


class _LeastSquares:
    """x̂ = b + A(ΦA)⁺(y − Φb)."""

    def __init__(
        self, y: Array, operator: Any = None, basis: Any = None, offset: Any = None
    ) -> None:
        self._operator = operator
        forward = operator.forward if operator else lambda x: x
        start = namespace(y).zeros_like(operator.adjoint(y) if operator else y)
        self._shape = tuple(start.shape)
        self._basis = None if basis is None else self._columns("basis", basis, start)
        xp = namespace(y)
        if offset is not None:
            start = start + self._offset(offset, start)
        if self._basis is not None:
            images = (xp.reshape(column, self._shape) for column in xp.unstack(self._basis, axis=1))
            design = xp.stack([xp.reshape(forward(image), (-1,)) for image in images], axis=1)  # ΦA
            # A cut above the rounding, or a dependent column would be inverted into noise.
            cut = epsilon(y) * math.sqrt(max(design.shape)) * 8
            self._inverse = xp.linalg.pinv(design, rtol=cut)
        self.estimate = start + self.jvp(y - forward(start))

    def _offset(self, offset: Any, model: Array) -> Array:
        if isinstance(offset, int | float):
            return offset
        return namespace(model).reshape(self._columns("offset", offset, model, 1), self._shape)

    def _columns(self, name: str, value: Any, model: Array, count: int = -1) -> Array:
        value = load(name, value)
        array = like(value.toarray() if hasattr(value, "toarray") else value, model)
        size = math.prod(self._shape)
        rows = math.prod(array.shape) if count == 1 else array.shape[0]
        if rows != size:
            raise clearhub.InputError(
                f"The parameter {name!r} has the shape {tuple(array.shape)}, but it needs a row "
                f"for each value of the image, whose shape is {self._shape}."
            )
        return namespace(model).reshape(array, (size, count))

    def jvp(self, d: Array) -> Array:
        xp = namespace(d)
        operator = self._operator
        if self._basis is not None:
            return xp.reshape(self._basis @ (self._inverse @ xp.reshape(d, (-1,))), self._shape)
        if operator is None:
            return d
        cure = "Give a basis, or use tikhonov."
        return _solve(lambda x: operator.adjoint(operator.forward(x)), operator.adjoint(d), cure)

    def correction(self) -> Array:
        # The residual of a least-squares fit is orthogonal to its model.
        return namespace(self.estimate).zeros_like(self.estimate)

    def invariant(self) -> Array:
        return self.estimate


class _Tikhonov:
    """x̂ = (ΦᵀΦ + λΓᵀΓ)⁻¹Φᵀy."""

    def __init__(
        self,
        y: Array,
        channel_axis: int | None,
        value_range: Range,
        operator: Any = None,
        sigma: float | None = None,
        strength: float = 1.0,
        weight: float | None = None,
        matrix: Any = None,
        spacing: Sequence[float] | None = None,
    ) -> None:
        if weight is None and sigma is not None:
            # λ has no unit. Its best value on photographs follows σ over the signal's range.
            span = max(value_range[1] - value_range[0] - 5 * sigma, 2 * sigma)
            weight = strength * 18 * (sigma / span) ** 1.5
        self._y = y
        self._operator = operator
        self._weight = positive("weight", weight)
        model = operator.adjoint(y) if operator else y
        self._analysis: Analysis
        if matrix is None:
            self._analysis = Gradient(model.shape, channel_axis, spacing)
        else:
            self._analysis = Rows(matrix, model)
        self.estimate = self.jvp(y)

    def jvp(self, d: Array) -> Array:
        operator = self._operator
        analysis = self._analysis

        def penalty(x: Array) -> Array:
            return self._weight * analysis.adjoint(analysis.forward(x))

        cure = "Raise the weight."
        if operator is None:  # For the change only, so that a baseline costs no precision.
            return d - _solve(lambda x: x + penalty(x), penalty(d), cure)
        return _solve(
            lambda x: operator.adjoint(operator.forward(x)) + penalty(x), operator.adjoint(d), cure
        )

    def invariant(self) -> Array:
        """Compute J(ΦJ)⁺y, where ΦJ is symmetric."""
        if self._operator is None:
            return self._y
        forward = self._operator.forward
        u, converged = _minimise_residual(lambda v: forward(self.jvp(v)), self._y, 300, slack=300)
        if not converged:
            raise clearhub.InputError(
                "The invariant refit of tikhonov inverts the operator without regularisation, "
                'which does not converge for this one. Use method="covariant".'
            )
        return self.jvp(u)


@clearhub.hookimpl
def clearhub_denoisers() -> list[clearhub.Denoiser]:
    return [
        clearhub.Denoiser(
            "least-squares",
            estimate_of(_LeastSquares, "Least squares within offset + span(basis)."),
            linearize=_LeastSquares,
            refit_strength=2.0,
        ),
        clearhub.Denoiser(
            "tikhonov",
            estimate_of(_Tikhonov, "Tikhonov regularisation, of the gradient by default."),
            linearize=_Tikhonov,
            refit_strength=10,
            strength_param="weight",
        ),
    ]
