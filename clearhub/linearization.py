"""A denoiser at one point of one tile: its estimate x̂, the residual δ, and its Jacobian J.

This is all that methods and guides see of a denoiser. J is taken at the stabilised image. It is
never taken through the stabiliser, whose slope at a noisy value would lose light.
"""

import functools
from dataclasses import dataclass, replace

from clearhub import arrays
from clearhub.arrays import Array, Map
from clearhub.errors import InputError
from clearhub.estimators import Declared, Estimator
from clearhub.jacobian.finite import FiniteDifferences
from clearhub.jacobian.steps import DifferenceStep
from clearhub.setup import Setup
from clearhub.tile import Tile

#: The calls that a finite difference usually takes, for the progress.
_USUAL_PROBES = 3
#: A direction is brought to at least this share of the data's spread.
_SHORTEST = 1e-2

Jacobian = Declared | FiniteDifferences


@dataclass(frozen=True)
class DenoiserRun:
    """The denoiser's call on a tile, on the scale of even noise if it takes that."""

    estimator: Estimator
    input: Array
    output: Array
    #: None unless the method has asked for it.
    jacobian: Jacobian | None = None


@dataclass(eq=False)
class Linearization:
    """Arrays are in the data's units, and have the tile's halo."""

    setup: Setup
    tile: Tile
    #: x̂, the denoiser's output at the tile's point.
    estimate: Array
    #: None if the estimate came with the tile.
    run: DenoiserRun | None = None
    #: The step of the latest finite difference.
    step: DifferenceStep | None = None

    @functools.cached_property
    def residual(self) -> Array:
        """δ, the point less Φx̂."""
        return self.tile.point - self.tile.operator.forward(self.estimate)

    @functools.cached_property
    def data_residual(self) -> Array:
        """The data less Φx̂. Without a guess it is `residual` itself."""
        if self.tile.guess is None:
            return self.residual
        return self.tile.data - self.tile.operator.forward(self.estimate)

    @functools.cached_property
    def noise_scale(self) -> Array | None:
        """Each value's noise over σ. None stands for 1."""
        weights = self.tile.weights
        return weights.scale if weights else self.tile.noise.scale(self.estimate)

    def jvp(self, d: Array) -> Array:
        """Multiply a direction `d`, which has the shape of the data, by the Jacobian."""
        assert self.run is not None
        assert self.run.jacobian is not None
        return self._product(self.run.jacobian, self.setup, d)

    def jvp_of(self, other: Setup, data: Array) -> Map:
        """Give `jvp` for another denoiser, at these `data`."""
        estimator = other.estimator(self.tile)
        estimator.calls.expected = _USUAL_PROBES * estimator.cost
        point = other.seen(self.tile).stabilised(data)
        return functools.partial(self._product, _jacobian(other, estimator, point), other)

    def declared(self, name: str) -> Array | None:
        """Give an image that the denoiser itself computes, if it offers that and it holds."""
        jacobian = self.run.jacobian if self.run else None
        if not isinstance(jacobian, Declared) or not jacobian.offers(name):
            return None
        # What it computes of a stabilised image, or of its own estimate, holds for no other.
        is_stabilised = self._scale_for(self.setup) is not None
        if is_stabilised or self.setup.floor is not None or self.tile.estimate is not None:
            return None
        return jacobian.call(name)

    def weighted(self, d: Array) -> Array:
        """Give `d` as it counts in a sum over the data: over its noise, on usable pixels only."""
        tile = self.tile
        d = tile.core(tile.counted(self._whitened(d)))
        if self.setup.stabilises and tile.noise.relative != 1:
            return d / tile.noise.relative
        return d

    def _whitened(self, d: Array) -> Array:
        scale = self.noise_scale if self.setup.stabilises else None
        return d if scale is None else d / scale

    def _scale_for(self, setup: Setup) -> Array | None:
        """Give the scale that the noise has from the level, if that was stabilised."""
        # With weights, a reconstructor meets uneven noise by itself.
        return self._scale_of_level if setup.stabilises and not self.tile.weights else None

    @functools.cached_property
    def _scale_of_level(self) -> Array | None:
        if self.tile.noise.field is None:
            return self.noise_scale
        return self.tile.noise.scale_of_level(self.estimate)

    def _product(self, jacobian: Jacobian, setup: Setup, d: Array) -> Array:
        """Give s·J(d / s), for a Jacobian that was taken where noise of the scale s was even."""
        scale = self._scale_for(setup)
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
        point = self.tile.point
        spread = arrays.rms(point - arrays.namespace(point).mean(point)) or arrays.rms(point) or 1.0
        return max(arrays.rms(self._whitened(self.residual)), _SHORTEST * spread)


def linearize(setup: Setup, tile: Tile, *, with_jacobian: bool, passes: int = 1) -> Linearization:
    """Run the denoiser on a tile. A method will have it act so many `passes` in all."""
    if tile.noise.misfit > 1:
        tile = replace(tile, noise=tile.noise.with_misfit_counted())
    if tile.estimate is not None and not with_jacobian:
        return _with_estimate(setup, tile, tile.estimate)

    seen = setup.seen(tile)
    point = seen.stabilised(tile.point)
    estimator = setup.estimator(tile)
    estimator.calls.expected = passes * estimator.cost
    if with_jacobian:
        jacobian = _jacobian(setup, estimator, point)
        if isinstance(jacobian, FiniteDifferences):
            estimator.calls.expected += _USUAL_PROBES * estimator.cost
        elif jacobian.offers("correction") and point is tile.point:
            estimator.calls.expected -= estimator.cost
        run = DenoiserRun(estimator, point, jacobian.estimate, jacobian)
    else:
        run = DenoiserRun(estimator, point, estimator(point))
    estimate = seen.restored(run.output) if tile.estimate is None else tile.estimate
    return _with_estimate(setup, tile, estimate, run)


def _with_estimate(
    setup: Setup, tile: Tile, estimate: Array, run: DenoiserRun | None = None
) -> Linearization:
    estimate = setup.floored(tile, estimate)
    if tile.saturated is not None:  # Light past the detector's limit is no residual.
        tile = replace(tile, data=tile.completed(tile.data, estimate))
    return Linearization(setup, tile, estimate, run)


def _jacobian(setup: Setup, estimator: Estimator, point: Array) -> Jacobian:
    """Take the denoiser's exact Jacobian if it has one and that is allowed, or else differences."""
    spec = estimator.spec
    step = setup.step
    estimator.calls.differenced = True
    # A forward step asks for equation 41 and nothing else.
    is_literal = step is not None and step.scheme == "forward"
    is_unwanted = setup.jacobian == "finite" and spec.jvp is not None
    declared = None if is_literal or is_unwanted else estimator.declared(point)
    if declared is not None and declared.offers("jvp") and setup.jacobian != "finite":
        return declared
    if setup.jacobian == "exact":
        raise no_exact_jacobian(spec.name)
    if step is None and spec.steps:
        step = DifferenceStep(tuple(sorted(spec.steps)), "two-sided", promote=True)
    if declared is not None and declared.offers("frozen"):
        frozen = functools.partial(declared.call, "frozen")
        return FiniteDifferences(frozen, point, declared.estimate, step, setup.seed)
    return FiniteDifferences(estimator, point, estimator(point), step, setup.seed)


def no_exact_jacobian(name: str) -> InputError:
    return InputError(f'{name!r} has no exact Jacobian. Use jacobian="auto", or declare its jvp.')
