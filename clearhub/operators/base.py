"""What the operators share."""

import array_api_compat as compat

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.errors import warn
from clearhub.protocols import Operator

_MOST_STEPS = 5000


class Identity:
    """The operator of plain denoising."""

    def forward(self, x: Array) -> Array:
        return x

    def adjoint(self, y: Array) -> Array:
        return y

    def solve(self, v: Array, tau: float) -> Array:
        return v / (1 + tau)


def real(x: object) -> Array:
    return arrays.as_float(arrays.as_real_array(x, "The operator's input"))


def kind_of(x: Array) -> tuple[str, ...]:
    """Key a cache by the library, the device and the precision of `x`."""
    return arrays.namespace(x).__name__, str(compat.device(x)), str(x.dtype)


def solve_iteratively(operator: Operator, v: Array, tau: float) -> Array:
    """Solve (Id + τΦᵀΦ)x = v by conjugate gradients."""
    xp = arrays.namespace(v)
    x, residual, direction = xp.zeros_like(v), v, v
    power = arrays.dot(v, v)
    goal = power * max(float(xp.finfo(v.dtype).eps), 1e-14) ** 2
    for _ in range(_MOST_STEPS):
        if power <= goal:
            return x
        image = direction + tau * operator.adjoint(operator.forward(direction))
        step = power / arrays.dot(direction, image)
        x, residual = x + step * direction, residual - step * image
        power, before = arrays.dot(residual, residual), power
        direction = residual + (power / before) * direction
    warn("The operator's solve did not converge. Is its adjoint the transpose of its forward map?")
    return x
