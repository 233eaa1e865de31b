"""A denoiser on one tile, as the methods see it."""

import functools
import math
from dataclasses import replace

from clearhub import arrays
from clearhub.arrays import Array, Map, averages
from clearhub.jacobian.finite import FiniteDifferences
from clearhub.jacobian.linearization import linearize_at
from clearhub.jacobian.steps import Step
from clearhub.methods.base import Method
from clearhub.pipeline.loading import Tile
from clearhub.pipeline.setup import Setup
from clearhub.registry.estimator import Declared, Estimator

_USUAL_PROBES = 3
#: A neighbourhood's radius, over an image's, by the number of spatial axes.
_RADIUS = {1: 4.0, 2: 1.0}

Jacobian = Declared | FiniteDifferences


class TileLinearization:
    """The `methods.base.Linearization` of a tile, which explains its members.

    The Jacobian is the denoiser's at the stabilised image. It is never taken through the
    stabiliser, whose slope at a noisy value would lose light.
    """

    def __init__(self, setup: Setup, tile: Tile) -> None:
        self.name, self.tile, self._setup = setup.spec.name, tile, setup
        self.forward, self.restore = tile.operator.forward, tile.noise.restore
        self.pixelwise, self.sigma = tile.operator.pixelwise, tile.noise.sigma or 0.0
        #: The step of the latest finite difference.
        self.step: Step | None = None
        self._point = tile.data if tile.guess is None else tile.guess
        self.denoise, z = setup.estimator(tile), tile.stabilised(self._point)
        self.denoise.expected_calls = setup.method.passes
        if tile.estimate is not None:
            self.stabilised, self.estimate = (z, tile.noise.stabilise(tile.estimate)), tile.estimate
            return
        if setup.method.linearizes:
            self.jacobian = _linearize(setup, self.denoise, z)
            if isinstance(self.jacobian, FiniteDifferences):
                self.denoise.expected_calls += _USUAL_PROBES
            elif self.jacobian.offers("correction") and z is self._point:
                self.denoise.expected_calls -= 1
        self.stabilised = z, self.jacobian.estimate if setup.method.linearizes else self.denoise(z)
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

    @property
    def noise_level(self) -> Array:
        return self.sigma if self._scale is None else self.sigma * self._scale

    def _whiten(self, d: Array) -> Array:
        return d if self._scale is None else d / self._scale

    def core(self, x: Array) -> Array:
        return arrays.crop(x, self.tile.window.core)

    def weighted(self, d: Array) -> Array:
        d, relative = self.core(self.tile.counted(self._whiten(d))), self.tile.noise.relative
        return d if relative == 1 else d / relative

    def jvp(self, d: Array) -> Array:
        return self._in_data_units(functools.partial(self._product, self.jacobian), d)

    def jacobian_of(self, method: Method) -> Map:
        setup, z = self._setup.of_guide(method, self.tile), self.stabilised[0]
        if (setup.spec.ndim or 3) >= len(self.tile.window.layout.space):
            guide = setup.estimator(self.tile)
            guide.expected_calls = _USUAL_PROBES
            product = functools.partial(self._product, _linearize(setup, guide, z))
            return functools.partial(self._in_data_units, product)
        return functools.partial(self._in_data_units, functools.partial(self._by_slices, setup))

    def _by_slices(self, setup: Setup, d: Array, length: float | None) -> Array:
        """Give the product of a guide that takes fewer axes than the denoiser."""
        layout, xp = self.tile.window.layout, arrays.namespace(d)
        cut = list(layout.space)[: -(setup.spec.ndim or 1)]
        axes, first = tuple(map(list(layout.block).index, cut)), tuple(range(len(cut)))
        z, d = (xp.moveaxis(x, axes, first) for x in (self.stabilised[0], d))
        shape, flat = d.shape, (-1, *d.shape[len(cut) :])
        colour = replace(layout, sliced=layout.sliced + "".join(cut)).channel_axis
        guide = replace(setup, channel_axis=colour, spacing=None).estimator(self.tile)
        products = [
            self._product(_linearize(setup, guide, point), direction, length)
            for point, direction in zip(
                *(xp.unstack(xp.reshape(x, flat)) for x in (z, d)), strict=True
            )
        ]
        return xp.moveaxis(xp.reshape(xp.stack(products), shape), first, axes)

    def _in_data_units(self, product: functools.partial[Array], d: Array) -> Array:
        result = product(self._whiten(d), None if d is self.residual else self._length)
        return result if self._scale is None else result * self._scale

    def _product(self, jacobian: Jacobian, d: Array, length: float | None) -> Array:
        if isinstance(jacobian, Declared):
            return jacobian.jvp(d)
        product = jacobian.jvp(d, length)
        self.step = jacobian.used
        return product

    @functools.cached_property
    def _length(self) -> float:
        """The rms to which a direction is brought: the residual's, if there is one."""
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

    def simulated_noise(self) -> Array:
        noise = (
            self._setup.fine_share
            * self.noise_level
            * self.tile.normal((self._setup.settings.seed, 3), for_all_frames=True)
        )
        return self.tile.operator.zero_unknown(noise)

    def local_mean(self, x: Array, radius: int, *, colours: bool = False) -> Array:
        colour = self._setup.channel_axis
        space = [axis for axis in range(x.ndim) if axis - x.ndim != colour]
        spacing, radii = self._setup.spacing or (), [1] * x.ndim
        for axis, length in zip(space, [*spacing, *[1.0] * x.ndim], strict=False):
            radii[axis] = 2 ** max(
                round(math.log2(radius * _RADIUS.get(len(space), 0.5) / length)), 0
            )
        if colours and colour is not None:
            x = arrays.namespace(x).mean(x, axis=colour, keepdims=True)
        return averages.local_mean(x, radii)


def _linearize(setup: Setup, estimator: Estimator, z: Array) -> Jacobian:
    return linearize_at(estimator, z, setup.settings.jacobian, setup.step, setup.settings.seed)
