"""The one way from the caller's array to a tile."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.arrays.devices import on_device
from clearhub.noise.field import normal_field
from clearhub.noise.models import NoiseModel
from clearhub.operators import Operator
from clearhub.pipeline.planning import Plan
from clearhub.tiling.layout import Layout
from clearhub.tiling.windows import Window


@dataclass(frozen=True, eq=False)
class Tile:
    """A part of the data on the device, with its own part of all that describes the data."""

    window: Window
    data: Array
    operator: Operator
    noise: NoiseModel
    guess: Array | None
    #: The estimate, if it was made elsewhere.
    estimate: Array | None = None

    def with_data(self, y: Array) -> "Tile":
        """Give this tile as if `y` had been measured."""
        return replace(self, data=self.operator.zero_unknown(y))

    def stabilised(self, y: Array) -> Array:
        """Give what the denoiser sees of `y`. Unknown pixels stay 0."""
        return self.operator.zero_unknown(self.noise.stabilise(y))

    def normal(self, key: Sequence[int]) -> Array:
        """Draw seeded white noise, which is the same where tiles overlap."""
        layout = self.window.layout
        return arrays.like(
            normal_field(key, layout.axes, layout.shape, self.window.index), self.data
        )


@dataclass(frozen=True, eq=False)
class Loader:
    """The data `y` under a plan. It may be in any library, or on disk."""

    y: Array
    plan: Plan
    #: Gives a part of the estimate that was made elsewhere, in the data's units.
    estimate: Callable[[Index], Array] | None = None

    def read(self, index: Index) -> Array:
        """Give part of the data as floats where it is, with 0 for whatever was not measured."""
        return self.plan.operator.on(index).zero_unknown(arrays.as_float(self.y[index]))

    def tile(self, window: Window, noise: NoiseModel) -> Tile:
        data, guess = self.to_device(self.read(window.index)), self.plan.settings.guess
        if guess is not None:
            guess = arrays.like(Loader(guess, self.plan).read(window.index), data)
        estimate = None
        if self.estimate is not None:
            estimate = arrays.like(
                self.estimate(self.image.locate(window.index, window.layout)), data
            )
        return Tile(window, data, self.plan.operator.on(window.index), noise, guess, estimate)

    def to_device(self, x: Array) -> Array:
        return on_device(x, self.plan.settings.device)

    @functools.cached_property
    def image(self) -> Layout:
        """The layout of the results. An operator of the user's own shows it only on real data."""
        plan = self.plan
        if plan.image is not None:
            return plan.image
        block = self.to_device(self.read(plan.layout.channels()[0].blocks[0]))
        return plan.layout.with_block_shape(plan.operator.image_shape(block))
