"""A tile: what a denoiser and a method work on."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.detector import stripes
from clearhub.detector.camera import Camera
from clearhub.estimators import flipped
from clearhub.noise import NoiseModel
from clearhub.noise.correlation import Correlation
from clearhub.noise.drawing import unit_noise
from clearhub.noise.field import Field
from clearhub.noise.weights import Weights
from clearhub.operators import Operator
from clearhub.tiling import Window


@dataclass(frozen=True, eq=False)
class Tile:
    """A part of the data on the device, with its own part of all that describes the data.

    `data` is what methods work on: the counts of a uniform camera, without stripes, and with
    every pixel filled in.
    """

    window: Window
    data: Array
    operator: Operator
    noise: NoiseModel
    guess: Array | None = None
    #: The estimate, if it was made elsewhere.
    estimate: Array | None = None
    camera: Camera | None = None
    #: Which pixels count, if not all do. The others come back as they were `recorded`.
    usable: Array | None = None
    recorded: Array | None = None
    #: Under a blur: the pixels that had at least their value, if there are any.
    saturated: Array | None = None

    @property
    def point(self) -> Array:
        """Where the denoiser is linearized: at the data, or at a guess of it."""
        return self.data if self.guess is None else self.guess

    def core(self, x: Array) -> Array:
        """Cut the halo off."""
        return arrays.crop(x, self.window.core)

    def with_data(self, y: Array) -> "Tile":
        """Give this tile as if `y` had been measured."""
        return replace(self, data=self.operator.zero_unknown(y))

    def completed(self, y: Array, x: Array) -> Array:
        """Give `y` with as much light in its saturated pixels as the image `x` puts there."""
        if self.saturated is None:
            return y
        xp = arrays.namespace(y)
        return xp.where(self.saturated, xp.maximum(y, self.operator.forward(x)), y)

    def flipped(self, axes: tuple[int, ...]) -> "Tile":
        """Give what an estimator needs of it, flipped along these axes."""
        noise = self.noise
        if noise.field:
            noise = replace(
                noise, field=replace(noise.field, factor=flipped(noise.field.factor, axes))
            )
        data = flipped(self.data, axes)
        saturated = None if self.saturated is None else flipped(self.saturated, axes)
        return Tile(self.window, data, self.operator.flipped(axes), noise, saturated=saturated)

    def stabilised(self, y: Array) -> Array:
        """Give what the denoiser sees of `y`. Unknown pixels stay 0."""
        return y if self.weights else self.operator.zero_unknown(self.noise.stabilise(y))

    def restored(self, z: Array) -> Array:
        """Turn what the denoiser returns into the data's values."""
        return z if self.weights else self.noise.restore(z)

    @functools.cached_property
    def weights(self) -> Weights | None:
        """What meets uneven noise in place of a stabiliser, where Φ mixes pixels."""
        if self.operator.pixelwise or self.noise.is_even:
            return None
        field = self.noise.field
        if field and self.operator.reach is None:  # The image may lie on another grid.
            ones = arrays.namespace(self.data).ones_like(self.data)
            factor = self.operator.adjoint(field.factor * ones) / self.operator.adjoint(ones)
            field = Field(factor, field.plane)
        return Weights(self.noise, self.data, self.window.layout.channel_axis, field)

    def unit_noise(self, key: Sequence[int], *, signs: bool = False) -> Array:
        """Draw seeded noise of its own kind, of the variance 1. Tiles agree where they overlap."""
        lengths = self.window.layout.lengths
        unit = unit_noise(self.noise, key, lengths, self.window.index, signs=signs)
        return arrays.like(unit, self.data)

    def shared_noise(self, key: tuple[int, ...], batch: str) -> Array:
        """Do the same with noise that all blocks share, and all planes along the axes `batch`."""
        layout = self.window.layout
        shape = tuple(self.data.shape)
        lengths = tuple((letter, n) for letter, n in layout.block.items() if letter not in batch)
        spans = tuple(self.window.span(letter) for letter, _ in lengths)
        drawn = _shared_noise(self.noise.correlation, self.noise.axes, key, lengths, spans)
        sides = [1 if a in batch else n for a, n in zip(layout.block, shape, strict=True)]
        unit = arrays.like(drawn.reshape(sides), self.data)
        return arrays.namespace(unit).broadcast_to(unit, shape)

    def measured_again(self, clean: Array, key: Sequence[int]) -> "Tile":
        """Give this tile as if its data were `clean` under a new draw of its noise."""
        y = clean + self.noise.simulate(clean, self.unit_noise(key))
        if self.noise.stripes:
            plane = self.window.layout.plane(self.window.index)
            rng = np.random.default_rng([*key, 2])
            left = stripes.left_over(arrays.to_numpy(y), plane, self.noise.stripes, rng)
            y = y + arrays.like(left, y)
        return self.with_data(y)

    def finished(self, x: Array) -> Array:
        """Turn a method's image into a result."""
        x = self.camera.counts(x) if self.camera else self.noise.signal(x)
        return self._where_usable(x, self.recorded)

    def finished_change(self, d: Array, x: Array) -> Array:
        """Turn a change `d` of a method's image `x` into the change of its result."""
        if self.camera:
            d = d * self.camera.response
        elif self.noise.law.has_floor:
            d = self.noise.signal(x + d) - self.noise.signal(x)
        return d if self.recorded is None else self._where_usable(d, 0 * self.recorded)

    def working(self, x: Array) -> Array:
        """Undo `finished`."""
        x = arrays.like(x, self.data)
        x = self.camera.uniform(x) if self.camera else self.noise.mean(x)
        return self._where_usable(x, self.data)

    def counted(self, d: Array) -> Array:
        """Give `d` with 0 where it must stay out of a sum."""
        return d if self.usable is None else self._where_usable(d, arrays.zeros(d.shape, d))

    def _where_usable(self, x: Array, otherwise: Array) -> Array:
        return x if self.usable is None else arrays.namespace(x).where(self.usable, x, otherwise)


@functools.lru_cache(maxsize=1)  # The guide asks for it with every frame.
def _shared_noise(
    correlation: Correlation | None,
    noise_axes: str,
    key: tuple[int, ...],
    lengths: tuple[tuple[str, int], ...],
    spans: tuple[range, ...],
) -> Array:
    index = tuple(slice(span.start, span.stop) for span in spans)
    noise = NoiseModel(correlation=correlation, axes=noise_axes)
    return unit_noise(noise, key, dict(lengths), index)
