"""A denoiser on one tile, as the methods see it."""

import functools

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.jacobian.finite import FiniteDifferences
from clearhub.jacobian.linearization import linearize_at
from clearhub.jacobian.steps import Step
from clearhub.pipeline.loading import Tile
from clearhub.pipeline.setup import Setup
from clearhub.registry.estimator import Declared

_USUAL_PROBES = 3


class TileLinearization:
    """The `methods.base.Linearization` of a tile, which explains its members.

    The Jacobian is the denoiser's at the stabilised image. It is never taken through the
    stabiliser, whose slope at a noisy value would lose light.
    """

    def __init__(self, setup: Setup, tile: Tile) -> None:
        self.name, self.tile, settings = setup.spec.name, tile, setup.settings
        self.forward, self.restore = tile.operator.forward, tile.noise.restore
        self._point = tile.data if tile.guess is None else tile.guess
        self.denoise, z = setup.estimator(tile), tile.stabilised(self._point)
        self.denoise.expected_calls = setup.method.passes
        if setup.method.linearizes:
            self.jacobian = linearize_at(
                self.denoise, z, settings.jacobian, setup.step, settings.seed
            )
            if isinstance(self.jacobian, FiniteDifferences):
                self.denoise.expected_calls += _USUAL_PROBES
            elif self.jacobian.offers("correction") and z is self._point:
                self.denoise.expected_calls -= 1
        self._linearized = setup.method.linearizes
        self.stabilised = z, self.jacobian.estimate if self._linearized else self.denoise(z)
        self.estimate = self.restore(self.stabilised[1])

    @functools.cached_property
    def residual(self) -> Array:
        return self._point - self.forward(self.estimate)

    @functools.cached_property
    def data_residual(self) -> Array:
        data = self.tile.data
        return self.residual if data is self._point else data - self.forward(self.estimate)

    @functools.cached_property
    def _scale(self) -> Array | None:
        return self.tile.noise.scale(self.estimate)

    def _whiten(self, d: Array) -> Array:
        return d if self._scale is None else d / self._scale

    def core(self, x: Array) -> Array:
        return arrays.crop(x, self.tile.window.core)

    def weighted(self, d: Array) -> Array:
        return self.core(self._whiten(d))

    def jvp(self, d: Array) -> Array:
        if isinstance(self.jacobian, FiniteDifferences) and d is not self.residual:
            product = self.jacobian.jvp(self._whiten(d), self._length())
        else:
            product = self.jacobian.jvp(self._whiten(d))
        return product if self._scale is None else product * self._scale

    def _length(self) -> float:
        """Give the rms to which a direction is brought: the residual's, if there is one."""
        point = self._point
        spread = arrays.rms(point - arrays.namespace(point).mean(point)) or arrays.rms(point) or 1.0
        return max(arrays.rms(self._whiten(self.residual)), 1e-2 * spread)

    def correction(self) -> Array:
        if (one_step := self.declared("correction")) is not None:  # Section 5.4.
            return one_step
        correction = self.jvp(self.residual)
        # A projector's Jδ is 0, and ρ must not blow its rounding up into an image.
        rounding = 1e3 * float(arrays.namespace(correction).finfo(correction.dtype).eps)
        least = min(rounding * arrays.rms(self.estimate), 1e-3 * arrays.rms(self.residual))
        return 0 * correction if arrays.rms(correction) < least else correction

    def declared(self, name: str) -> Array | None:
        # What the denoiser computes of the stabilised image does not hold for the data.
        own = self.jacobian
        offered = isinstance(own, Declared) and own.offers(name) and self._scale is None
        return own.part(name) if isinstance(own, Declared) and offered else None

    @property
    def step(self) -> Step | None:
        """The step of the latest finite difference."""
        finite = self._linearized and isinstance(self.jacobian, FiniteDifferences)
        return self.jacobian.used if finite else None  # type: ignore[union-attr]
