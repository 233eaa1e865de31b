"""An estimator for blocks with more axes than it takes: it gets them slice by slice."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from clearhub.arrays import Array, has_kernels
from clearhub.errors import InputError
from clearhub.estimators.base import Declared, Estimator
from clearhub.estimators.guarded import Guarded
from clearhub.estimators.lone_colour import OfLoneColour
from clearhub.registry.spec import Denoiser
from clearhub.tiling import Slices

#: A volume with a side below this is always cut along its first axis.
_THIN = 8


class Sliced(Estimator):
    """Gives each of the `slices` to its own of the `inner` estimators."""

    def __init__(self, inner: Sequence[Estimator], slices: Slices) -> None:
        self._inner = inner
        self._slices = slices
        self.spec = inner[0].spec
        self.calls = inner[0].calls
        self.cost = inner[0].cost * len(slices)

    def __call__(self, y: Array) -> Array:
        pairs = zip(self._inner, self._slices.split(y), strict=True)
        return self._slices.joined([inner(part) for inner, part in pairs])

    def declared(self, y: Array) -> Declared | None:
        pairs = zip(self._inner, self._slices.split(y), strict=True)
        parts = list(filter(None, (inner.declared(part) for inner, part in pairs)))
        return _Joined(parts, self._slices) if parts else None


def in_slices(denoiser: Guarded, slices: Slices, block: Array) -> Sliced:
    """Give a denoiser the slices of such a block. On a GPU its kernel may take planes at once."""
    is_planar = block.ndim - len(slices.cut) - (slices.colour is not None) == 2
    wants = denoiser.denoiser.wants
    is_quicker = has_kernels(block) or (denoiser.facts.is_prior and wants("is_prior"))
    if slices.cut and is_planar and is_quicker and wants("is_batch"):
        denoiser = denoiser.told(is_batch=True)
        slices = replace(slices, is_batch=True)

    def for_one_slice(told: Guarded) -> Estimator:
        colour = told.adaptation.colour
        return told if colour is None or slices.is_batch else OfLoneColour(told, colour)

    scale = denoiser.facts.noise_scale
    if scale is None:
        return Sliced([for_one_slice(denoiser)] * len(slices), slices)
    inner = [for_one_slice(denoiser.told(noise_scale=part)) for part in slices.split(scale)]
    return Sliced(inner, slices)


def as_prior(
    denoiser: Guarded, sigma: float, value_range: tuple[float, float], slices: Slices, image: Array
) -> Sliced:
    """Give a denoiser for one step of a reconstruction, in which it sees white noise of `sigma`."""
    told = denoiser.told(
        sigma=sigma,
        value_range=value_range,
        channel_axis=slices.colour,
        noise_scale=None,
        correlation=None,
        is_prior=True,
        spacing=None if slices.cut else denoiser.facts.spacing,
    )
    return in_slices(told, slices, image)


def in_turns(
    spec: Denoiser, shape: Sequence[int], colour: int | None, calls: int, *, turning: bool = True
) -> list[Slices]:
    """Cut an image for each of a prior's calls.

    A volume is cut along each axis in turn, or nothing would hold its slices together.
    """
    space = [axis for axis in range(len(shape)) if axis - len(shape) != colour]
    if len(space) < (spec.ndim or 1) == 2:
        raise InputError(
            f"{spec.name!r} filters 2-D images, and the image behind this operator has the "
            f"shape {tuple(shape)}. Give the matrix the image's shape."
        )
    thick = min(shape[axis] for axis in space) >= max(spec.min_size, _THIN)
    turns = range(1 - calls, 1) if thick and turning else [0] * calls
    cuts = (np.roll(space, -turn).tolist()[: -(spec.ndim or len(space))] for turn in turns)
    return [Slices.along(sorted(cut), shape, colour) for cut in cuts]


class _Joined(Declared):
    def __init__(self, parts: list[Declared], slices: Slices) -> None:
        self._parts = parts
        self._slices = slices

    @functools.cached_property
    def estimate(self) -> Array:  # type: ignore[override]
        return self._slices.joined([part.estimate for part in self._parts])

    def offers(self, method: str) -> bool:
        return all(part.offers(method) for part in self._parts)

    def call(self, method: str, *inputs: Array) -> Array:
        calls = zip(self._parts, *map(self._slices.split, inputs), strict=True)
        return self._slices.joined([part.call(method, *slices) for part, *slices in calls])
