"""A reconstruction that does not depend on which way up its data was saved.

Patches lie on a grid that starts in a corner, and differences look one way. Undoing a blur
magnifies what that changes. So the work is done on the data turned one way, and then turned back.
"""

import functools

from clearhub.arrays import Array, copy, namespace
from clearhub.estimators.base import Declared, Estimator


def flipped(x: Array, axes: tuple[int, ...]) -> Array:
    return copy(namespace(x).flip(x, axis=axes))


class Upright(Estimator):
    """Gives an `inner` estimator the data flipped along these `axes`."""

    def __init__(self, inner: Estimator, axes: tuple[int, ...]) -> None:
        self.spec = inner.spec
        self.calls = inner.calls
        self.cost = inner.cost
        self._inner = inner
        self._axes = axes

    def __call__(self, y: Array) -> Array:
        return flipped(self._inner(flipped(y, self._axes)), self._axes)

    def declared(self, y: Array) -> Declared | None:
        inner = self._inner.declared(flipped(y, self._axes))
        return inner and _TurnedBack(inner, self._axes)


class _TurnedBack(Declared):
    def __init__(self, inner: Declared, axes: tuple[int, ...]) -> None:
        self._inner = inner
        self._axes = axes

    @functools.cached_property
    def estimate(self) -> Array:  # type: ignore[override]
        return flipped(self._inner.estimate, self._axes)

    def offers(self, method: str) -> bool:
        return self._inner.offers(method)

    def call(self, method: str, *inputs: Array) -> Array:
        turned = [flipped(x, self._axes) for x in inputs]
        return flipped(self._inner.call(method, *turned), self._axes)
