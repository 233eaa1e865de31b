"""The rivals of section 6.7. Each yields its iterates, of which the first is x̂."""

from collections.abc import Iterator

from clearhub.arrays import Array
from clearhub.protocols import Map


def twicing(estimator: Map, forward: Map, y: Array) -> Iterator[Array]:
    """Equation 51: add the denoised residual."""
    x = estimator(y)
    while True:
        yield x
        x = x + estimator(y - forward(x))


def bregman(estimator: Map, forward: Map, y: Array) -> Iterator[Array]:
    """Equation 52: denoise the data plus all residuals so far."""
    amplified = y
    while True:
        yield (x := estimator(amplified))
        amplified = amplified + (y - forward(x))


def sos(
    estimator: Map, forward: Map, y: Array, alpha: float = 1.0, tau: float = 1.0
) -> Iterator[Array]:
    """Equation 53: strengthen, operate, subtract."""
    x = estimator(y)
    while True:
        yield x
        x = tau * estimator(y + alpha * forward(x)) - (tau * alpha + tau - 1) * x


METHODS = {"twicing": twicing, "bregman": bregman, "sos": sos}
