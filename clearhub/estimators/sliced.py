"""An estimator for blocks with more axes than it takes: it gets them slice by slice."""

import functools
from dataclasses import replace

from clearhub.arrays import Array
from clearhub.arrays.kernels import has_kernels
from clearhub.estimators.base import Declared, Estimator
from clearhub.estimators.guarded import Guarded
from clearhub.registry.spec import takes_batches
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


def in_slices(denoiser: Guarded, slices: Slices, block: Array) -> Sliced:
    """Give a denoiser the slices of such a block. On a GPU its kernel may take planes at once."""
    is_planar = block.ndim - len(slices.cut) - (slices.colour is not None) == 2
    if slices.cut and is_planar and has_kernels(block) and takes_batches(denoiser.spec):
        return Sliced(denoiser.told(_batch=True), replace(slices, is_batch=True))
    return Sliced(denoiser, slices)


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
