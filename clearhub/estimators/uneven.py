"""An estimator for even noise, under noise that differs from place to place."""

import functools
from collections.abc import Callable
from dataclasses import replace

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.estimators.base import Declared, Estimator
from clearhub.estimators.guarded import Guarded
from clearhub.noise.field import REACH, Evening, Field
from clearhub.operators import Operator


class UnderField(Estimator):
    """`wrapped` makes the estimator of a denoiser for data like `y`, if its noise were even."""

    def __init__(
        self,
        denoiser: Guarded,
        wrapped: Callable[[Guarded], Estimator],
        field: Field,
        operator: Operator,
        y: Array,
    ) -> None:
        known = None if operator.known is None else operator.forward(0 * y + 1)
        self._evening = Evening(field, known)
        even, ground = self._evening.evened(y)
        if known is not None:
            even = even + (1 - known) * arrays.clipped(ground, *denoiser.facts.value_range)
        self._inner = wrapped(_with_room(denoiser, even))
        self.spec = self._inner.spec
        self.calls = self._inner.calls
        self.cost = self._inner.cost

    def __call__(self, y: Array) -> Array:
        z, ground = self._evening.evened(y)
        return self._evening.undone(self._inner(z), ground)

    def declared(self, y: Array) -> Declared | None:
        z, ground = self._evening.evened(y)
        own = self._inner.declared(z)
        return own and _Evened(own, self._evening, ground)

    def reach(self, margin: int) -> int:
        return self._inner.reach(margin) + REACH


def _with_room(denoiser: Guarded, even: Array) -> Guarded:
    """Widen the range of values that a denoiser expects, since quiet places gain contrast."""
    least, most = arrays.value_range(even)
    low, high = denoiser.facts.value_range
    below = max(low - least, 0.0)
    above = max(most - high, 0.0)
    adaptation = denoiser.adaptation
    if adaptation.extent is not None:
        adaptation = replace(adaptation, extent=adaptation.extent.widened(below, above))
    return denoiser.told(adaptation, value_range=(low - below, high + above))


class _Evened(Declared):
    def __init__(self, inner: Declared, evening: Evening, ground: Array) -> None:
        self._inner = inner
        self._evening = evening
        self._ground = ground

    @functools.cached_property
    def estimate(self) -> Array:  # type: ignore[override]
        return self._evening.undone(self._inner.estimate, self._ground)

    def offers(self, method: str) -> bool:
        return method in ("jvp", "frozen") and self._inner.offers(method)

    def call(self, method: str, *inputs: Array) -> Array:
        z, ground = self._evening.evened(inputs[0])
        return self._evening.undone(self._inner.call(method, z), ground)
