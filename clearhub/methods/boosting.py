"""The rivals of section 6.7, which run the denoiser again on what it left out."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from clearhub.arrays import Array, Map
from clearhub.linearization import Linearization
from clearhub.methods.base import Method, Terms


@dataclass(frozen=True, kw_only=True)
class Boosting(Method):
    """Some steps of an iteration whose first is x̂. `clearhub.boost` offers these."""

    keywords = frozenset({"steps"})

    steps: int = 2

    @property
    def passes(self) -> int:
        return self.steps

    def on_tile(self, linearization: Linearization) -> Terms:
        run = linearization.run
        assert run is not None
        tile = linearization.setup.seen(linearization.tile)
        iterates = self.iterates(run.estimator, tile.operator.forward, run.input, run.output)
        last = next(itertools.islice(iterates, self.steps - 1, None))
        return Terms(tile.restored(last))

    def iterates(self, denoise: Map, forward: Map, y: Array, x: Array) -> Iterator[Array]:
        """Yield the estimate `x` of the data `y`, and then its successors."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Twicing(Boosting):
    """Equation 51: add the denoised residual."""

    def iterates(self, denoise: Map, forward: Map, y: Array, x: Array) -> Iterator[Array]:
        while True:
            yield x
            x = x + denoise(y - forward(x))


@dataclass(frozen=True, kw_only=True)
class Bregman(Boosting):
    """Equation 52: denoise the data plus all residuals so far."""

    def iterates(self, denoise: Map, forward: Map, y: Array, x: Array) -> Iterator[Array]:
        amplified = y
        while True:
            yield x
            amplified = amplified + (y - forward(x))
            x = denoise(amplified)


@dataclass(frozen=True, kw_only=True)
class Sos(Boosting):
    """Equation 53: strengthen, operate, subtract."""

    keywords = frozenset({"steps", "alpha", "tau"})

    alpha: float = 1.0
    tau: float = 1.0

    def iterates(self, denoise: Map, forward: Map, y: Array, x: Array) -> Iterator[Array]:
        alpha = self.alpha
        tau = self.tau
        while True:
            yield x
            x = tau * denoise(y + alpha * forward(x)) - (tau * alpha + tau - 1) * x
