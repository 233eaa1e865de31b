"""An estimator for white noise, under noise with a power spectrum P.

No one σ suits such noise: one that removes its strong frequencies erases the detail in its weak
ones. So the first call is at the strong level. Each further one, at a level s, takes a frequency
from the data with the weight s² / (s² + P / 4), and the rest from the estimate so far.

The levels and that 4 were fitted on the correlated noises of `benchmarks/noise.py`.
"""

from collections.abc import Callable

import numpy as np

from clearhub.arrays import Array
from clearhub.estimators.base import Declared, Estimator
from clearhub.noise.correlation import Correlation, filtered
from clearhub.operators import Operator

#: The quantile of P that is the strong level.
_STRONG = 0.97
#: The first call is at so many times that level.
_FIRST = 1.2
#: The second lies this share of the way to the last, in the logarithm.
_SECOND = 0.2
#: The quantile that is the last level.
_WEAK = 0.4
#: The last level's σ is at least the strong one's over this.
_MOST_FALL = 4.0
_TRUST_IN_DATA = 4.0
#: Where the levels differ by less than this factor in σ, one call is as good.
_LEAST_FALL = 1.3


def needs_passes(correlation: Correlation) -> bool:
    weak, strong = _weak_and_strong(correlation)
    return strong > _LEAST_FALL * weak


def _weak_and_strong(correlation: Correlation) -> tuple[float, float]:
    weak, strong = np.sqrt(np.quantile(correlation.spectrum, [_WEAK, _STRONG])).tolist()
    return weak, max(strong, 1.0)


def _levels(correlation: Correlation) -> list[float]:
    """Give the σ of each call, over that of a pixel."""
    weak, strong = _weak_and_strong(correlation)
    last = max(weak, strong / _MOST_FALL)
    return [_FIRST * strong, strong * (last / strong) ** _SECOND, last]


class UnderSpectrum(Estimator):
    """`at_level` gives the estimator for white noise of so many times a pixel's σ."""

    def __init__(
        self, at_level: Callable[[float], Estimator], correlation: Correlation, operator: Operator
    ) -> None:
        levels = _levels(correlation)
        self._operator = operator
        self._steps = [at_level(level) for level in levels]
        self._kernels = []
        for level in levels[1:]:
            variance = level**2
            weight = variance / (variance + correlation.spectrum / _TRUST_IN_DATA)
            self._kernels.append(correlation.kernel(weight))
        self.spec = self._steps[0].spec
        self.calls = self._steps[0].calls
        self.cost = sum(step.cost for step in self._steps)

    def __call__(self, y: Array) -> Array:
        return self.run(y, lambda n, z: self._steps[n](z))

    def run(self, y: Array, denoise: Callable[[int, Array], Array]) -> Array:
        """Take the steps with ``denoise(number, image)``. All between them is linear."""
        x = denoise(0, y)
        for n, kernel in enumerate(self._kernels, 1):
            seen = self._operator.forward(x)
            x = denoise(n, seen + self._operator.zero_unknown(filtered(y - seen, kernel)))
        return x

    def declared(self, y: Array) -> Declared | None:
        """Chain the denoiser's own Jacobians, if it has any."""
        if self.spec.linearize is None and self.spec.jvp is None:
            return None
        jacobians: list[Declared] = []

        def linearize(n: int, z: Array) -> Array:
            jacobians.extend(filter(None, [self._steps[n].declared(z)]))
            return jacobians[n].estimate

        return _Chain(self, self.run(y, linearize), jacobians)

    def reach(self, margin: int) -> int:
        of_filters = sum(max(kernel.shape) // 2 for kernel in self._kernels)
        return of_filters + sum(step.reach(margin) for step in self._steps)


class _Chain(Declared):
    def __init__(self, owner: UnderSpectrum, estimate: Array, jacobians: list[Declared]) -> None:
        self._owner = owner
        self._jacobians = jacobians
        self.estimate = estimate

    def offers(self, method: str) -> bool:
        return method in ("jvp", "frozen") and self._jacobians[0].offers(method)

    def call(self, method: str, *inputs: Array) -> Array:
        return self._owner.run(inputs[0], lambda n, z: self._jacobians[n].call(method, z))
