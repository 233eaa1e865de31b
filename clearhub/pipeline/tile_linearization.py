"""A denoiser on one tile, as the methods see it."""

import functools
from dataclasses import replace

from clearhub import arrays
from clearhub.arrays import Array, Map, averages
from clearhub.data import Tile
from clearhub.estimators import Declared, Estimator
from clearhub.guides import Guide
from clearhub.jacobian.choice import linearize_at
from clearhub.jacobian.finite import FiniteDifferences
from clearhub.jacobian.steps import Step
from clearhub.pipeline.setup import Setup
from clearhub.tiling import Bins

_USUAL_PROBES = 3
#: A direction is brought to at least this share of the data's spread.
_SHORTEST = 1e-2
#: A correction is rounding if it is within so many ulps of x̂, and under the inverse share of δ.
_ULPS = 1e3

Jacobian = Declared | FiniteDifferences


class TileLinearization:
    """The `Linearization` of a tile, which explains its members.

    The Jacobian is the denoiser's at the stabilised image. It is never taken through the
    stabiliser, whose slope at a noisy value would lose light.
    """

    def __init__(self, setup: Setup, tile: Tile, batch: str = "") -> None:
        if setup.misfit > 1:
            tile = replace(tile, noise=tile.noise.averaged(1 / setup.misfit))
        self.spec, self.tile, self.window, self._setup = setup.spec, tile, tile.window, setup
        self._seen = seen = setup.seen(tile)
        self.forward = tile.operator.forward
        self.restore = seen.restored
        self.pixelwise, self.sigma = tile.operator.pixelwise, tile.noise.sigma or 0.0
        self.space, self.pooled = setup.space, setup.pooled * setup.settings.pool
        layout, self.is_weighted = tile.window.layout, tile.weights is not None
        apart = (a for a in layout.block if a == "T" or (a == "Z" and len(layout.space) == 3))
        self.apart = "".join(
            a for a in apart if a not in batch and tile.operator.for_denoiser is None
        )
        self.batch = batch
        #: The step of the latest finite difference.
        self.step: Step | None = None
        self._point = tile.data if tile.guess is None else tile.guess
        self.denoise = setup.estimator(tile)
        z = seen.stabilised(self._point)
        calls, cost = self.denoise.calls, self.denoise.cost
        calls.expected = setup.method.passes * cost
        if setup.method.linearizes:
            self.jacobian = _linearize(setup, self.denoise, z)
            if isinstance(self.jacobian, FiniteDifferences):
                calls.expected += _USUAL_PROBES * cost
            elif self.jacobian.offers("correction") and z is self._point:
                calls.expected -= cost
        if tile.estimate is not None:
            self.estimate = self.floored(tile.estimate)
            self.stabilised = z, self.estimate if tile.weights else self.even_estimate
            return
        self.stabilised = z, self.jacobian.estimate if setup.method.linearizes else self.denoise(z)
        self.estimate = self.floored(self.restore(self.stabilised[1]))

    def means_of(self, bins: Bins, estimate: Array, excess: float) -> "TileLinearization":
        tile, window = self.tile, self.window.first(bins.letter, bins.count)
        noise = tile.noise.averaged(bins.length / excess**2)
        means = Tile(window, bins.mean(tile.data), tile.operator, noise, estimate=estimate)
        setup = self._setup.of_mean(bins.letter, bins.length)
        return TileLinearization(setup, means, self.batch + bins.letter)

    def floored(self, x: Array) -> Array:
        floor = self._setup.floor
        return x if floor is None else averages.floored(x, floor, self.local_mean)

    @functools.cached_property
    def even_estimate(self) -> Array:
        if self.tile.weights:
            return self.tile.noise.stabilise(self.tile.operator.gain * self.estimate)
        if self.tile.estimate is not None or not self._setup.stabilises:
            return self.tile.noise.stabilise(self.estimate)
        return self.stabilised[1]

    def missing_light(self, x: Array, radius: int) -> Array:
        residual, operator = self._point - self.forward(x), self.tile.operator
        if self.pixelwise:
            return self.local_mean(residual, radius)
        if not operator.pictorial or operator.gain <= 1e-6:
            return 0 * x
        cell = arrays.size(x) / arrays.size(residual)
        return self.local_mean(operator.adjoint(residual), radius) * (cell / operator.gain**2)

    @functools.cached_property
    def residual(self) -> Array:
        return self._point - self.forward(self.estimate)

    @functools.cached_property
    def data_residual(self) -> Array:
        data = self.tile.data
        return self.residual if data is self._point else data - self.forward(self.estimate)

    @functools.cached_property
    def _scale(self) -> Array | None:
        """The noise over σ, at each value of the data."""
        tile = self.tile
        return tile.weights.scale if tile.weights else tile.noise.scale(self.estimate)

    @functools.cached_property
    def _seen_scale(self) -> Array | None:
        """The same as far as the denoiser allows for it."""
        return self._scale if self._setup.stabilises else None

    @functools.cached_property
    def noise_level(self) -> Array:
        return self.noise_at(self.estimate)

    def noise_at(self, x: Array) -> Array:
        tile = self.tile
        scale = (
            tile.weights.scale_at(tile.operator.gain * x) if tile.weights else tile.noise.scale(x)
        )
        return self.sigma if scale is None else self.sigma * scale

    def _whiten(self, d: Array) -> Array:
        return d if self._seen_scale is None else d / self._seen_scale

    def core(self, x: Array) -> Array:
        return arrays.crop(x, self.tile.window.core)

    def weighted(self, d: Array) -> Array:
        d = self.core(self.tile.counted(self._whiten(d)))
        relative = self._seen.noise.relative
        return d if relative == 1 else d / relative

    def jvp(self, d: Array) -> Array:
        return self._product(self.jacobian, self._seen_scale, d)

    def jacobian_of(self, guide: Guide) -> Map:
        setup = self._setup.of_guide(guide, self.tile)
        estimator = setup.estimator(self.tile)
        estimator.calls.expected = _USUAL_PROBES * estimator.cost
        point = self.stabilised[0]
        if setup.stabilises != self._setup.stabilises:
            point = setup.seen(self.tile).stabilised(self._point)
        scale = self._scale if setup.stabilises else None
        return functools.partial(self._product, _linearize(setup, estimator, point), scale)

    def _product(self, jacobian: Jacobian, scale: Array | None, d: Array) -> Array:
        """Give s·J(d / s), for a Jacobian that was taken where noise of the `scale` s was even."""
        if self.tile.weights:  # The reconstructor has met that noise by itself.
            scale = None
        direction = d if scale is None else d / scale
        if isinstance(jacobian, Declared):
            product = jacobian.call("jvp", direction)
        else:
            product = jacobian.jvp(direction, None if d is self.residual else self._length)
            self.step = jacobian.used
        return product if scale is None else product * scale

    @functools.cached_property
    def _length(self) -> float:
        """The rms to which a direction is brought: the residual's, if there is one."""
        point = self._point
        spread = arrays.rms(point - arrays.namespace(point).mean(point)) or arrays.rms(point) or 1.0
        return max(arrays.rms(self._whiten(self.residual)), _SHORTEST * spread)

    def correction(self) -> Array:
        if (one_step := self.declared("correction")) is not None:  # Section 5.4.
            return one_step
        correction = self.jvp(self.residual)
        # A projector's Jδ is 0, and ρ must not blow its rounding up into an image.
        rounding = _ULPS * float(arrays.namespace(correction).finfo(correction.dtype).eps)
        least = min(rounding * arrays.rms(self.estimate), arrays.rms(self.residual) / _ULPS)
        return 0 * correction if arrays.rms(correction) < least else correction

    def declared(self, name: str) -> Array | None:
        # What the denoiser computes of the stabilised image does not hold for the data.
        own = self.jacobian
        offered = isinstance(own, Declared) and own.offers(name) and self._is_untouched
        return own.call(name) if isinstance(own, Declared) and offered else None

    @property
    def _is_untouched(self) -> bool:
        is_even = self._seen_scale is None or self.tile.weights is not None
        return is_even and self._setup.floor is None and self.tile.estimate is None

    def simulated_noise(self) -> Array:
        level = self.sigma if self._scale is None else self.sigma * self._scale
        normal = self.tile.shared_normal((self._setup.settings.seed, 3), self.batch)
        noise = self._setup.fine_share * level * normal
        return self.tile.operator.zero_unknown(noise)

    def local_mean(self, x: Array, radius: int, *, colours: bool = False) -> Array:
        apart = self._setup.slices(self.tile).cut
        colour = self.window.layout.channel_axis if apart else self._setup.channel_axis
        if colours and colour is not None:
            x = arrays.namespace(x).mean(x, axis=colour, keepdims=True)
        return averages.smoothed(x, radius, [colour, *apart], self._setup.spacing)


def _linearize(setup: Setup, estimator: Estimator, z: Array) -> Jacobian:
    return linearize_at(estimator, z, setup.settings.jacobian, setup.step, setup.settings.seed)
