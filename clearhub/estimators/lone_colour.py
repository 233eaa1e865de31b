"""An estimator for one colour of an image whose colours are kept apart."""

import functools
import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Map, namespace
from clearhub.errors import DenoiserError, InputError
from clearhub.estimators.base import Declared, Estimator, LoneColour
from clearhub.estimators.guarded import Guarded
from clearhub.noise.correlation import Correlation

T = TypeVar("T")
#: One colour is lifted by this share of the data's spread.
_LIFT = 0.2
#: The others may follow by this share of the lift.
_FOLLOWED = 0.1


def mixes_colours(denoise: Map, z: Array, axis: int) -> bool:
    """Say whether lifting the first colour of `z` lifts the others. `axis` counts from the end."""
    is_first = np.arange(z.shape[axis]).reshape(-1, *[1] * (-1 - axis)) == 0
    first = arrays.like(is_first, z)
    lift = _LIFT * arrays.rms(z - namespace(z).mean(z))
    change = denoise(z + lift * first) - denoise(z)
    followed = arrays.total(change * (1 - first)) * z.shape[axis] / arrays.size(z)
    return followed > _FOLLOWED * lift


class OfLoneColour(Estimator):
    """A denoiser that names ``channel_axis``, or that mixes colours, gets a grey image.

    Any other may count on the image's shape, and so does one that refuses grey. It gets the colour
    in the place of all, so that nothing of the others can reach it.
    """

    def __init__(self, denoiser: Guarded, colour: LoneColour) -> None:
        self.spec = denoiser.spec
        self.calls = denoiser.calls
        self._denoiser = denoiser
        self._colour = colour
        self._knows_colours = denoiser.denoiser.wants("channel_axis")
        self._takes_grey = self._knows_colours or colour.is_mixed

    def __call__(self, y: Array) -> Array:
        def in_colour() -> Array:
            return self._colour.taken(self._in_colour(y)(self._colour.repeated(y)))

        return self._either(lambda: self._denoiser(y), in_colour)

    def declared(self, y: Array) -> Declared | None:
        def in_colour() -> Declared | None:
            own = self._in_colour(y).declared(self._colour.repeated(y))
            return own and _Repeated(own, self._colour)

        return self._either(lambda: self._denoiser.declared(y), in_colour)

    def _either(self, in_grey: Callable[[], T], in_colour: Callable[[], T]) -> T:
        if self._takes_grey:
            try:
                return in_grey()
            except (DenoiserError, InputError):
                self._takes_grey = False
        return in_colour()

    def _in_colour(self, y: Array) -> Guarded:
        facts = self._denoiser.facts
        axis = max(self._colour.axis, -1 - y.ndim)
        sigma = facts.sigma
        if sigma is not None and self._knows_colours:
            sigma *= math.sqrt(self._colour.count)  # Repeated noise adds up in the brightness.
        scale = None if facts.noise_scale is None else self._colour.repeated(facts.noise_scale)
        correlation = facts.correlation and Correlation(
            np.expand_dims(facts.correlation.lags, axis)
        )
        return self._denoiser.told(
            channel_axis=axis, sigma=sigma, noise_scale=scale, correlation=correlation
        )


class _Repeated(Declared):
    def __init__(self, inner: Declared, colour: LoneColour) -> None:
        self._inner = inner
        self._colour = colour

    @functools.cached_property
    def estimate(self) -> Array:  # type: ignore[override]
        return self._colour.taken(self._inner.estimate)

    def offers(self, method: str) -> bool:
        return self._inner.offers(method)

    def call(self, method: str, *inputs: Array) -> Array:
        return self._colour.taken(self._inner.call(method, *map(self._colour.repeated, inputs)))
