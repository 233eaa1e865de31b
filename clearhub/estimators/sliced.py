"""An estimator for blocks with more axes than it takes: it gets them slice by slice."""

import functools

from clearhub.arrays import Array
from clearhub.estimators.base import Declared, Estimator
from clearhub.tiling import Slices


class Sliced(Estimator):
    def __init__(self, inner: Estimator, slices: Slices) -> None:
        self._inner, self._slices = inner, slices
        self.spec, self.calls, self.cost = inner.spec, inner.calls, inner.cost * len(slices)

    def __call__(self, y: Array) -> Array:
        return self._slices.joined([self._inner(part) for part in self._slices.split(y)])

    def declared(self, y: Array) -> Declared | None:
        parts = [own for part in self._slices.split(y) if (own := self._inner.declared(part))]
        return _Joined(parts, self._slices) if parts else None


class _Joined(Declared):
    def __init__(self, parts: list[Declared], slices: Slices) -> None:
        self._parts, self._slices = parts, slices

    @functools.cached_property
    def estimate(self) -> Array:  # type: ignore[override]
        return self._slices.joined([part.estimate for part in self._parts])

    def offers(self, method: str) -> bool:
        return all(part.offers(method) for part in self._parts)

    def call(self, method: str, *inputs: Array) -> Array:
        each = zip(self._parts, *map(self._slices.split, inputs), strict=True)
        return self._slices.joined([part.call(method, *own) for part, *own in each])
