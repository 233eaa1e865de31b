"""A tile: what a denoiser and a method work on."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.detector.camera import Camera
from clearhub.noise import NoiseModel
from clearhub.noise.weights import Weights
from clearhub.operators import Operator
from clearhub.tiling import Window

#: The sides of the cells in which seeded noise is drawn.
_CELL = {"X": 128, "Y": 128, "Z": 8, "S": 4}


@dataclass(frozen=True, eq=False)
class Tile:
    """A part of the data on the device, with its own part of all that describes the data.

    `data` is what methods work on: the counts of a uniform camera, with every pixel filled in.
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
        return Weights(self.noise, self.data, self.window.layout.channel_axis)

    def normal(self, key: Sequence[int]) -> Array:
        """Draw seeded white noise, which is the same where tiles overlap."""
        layout = self.window.layout
        normal = normal_field(key, layout.axes, layout.shape, self.window.index)
        return arrays.like(normal, self.data)

    def shared_normal(self, key: tuple[int, ...], batch: str) -> Array:
        """Do the same with noise that all blocks share, and all planes along the axes `batch`."""
        layout = self.window.layout
        shape = tuple(self.data.shape)
        lengths = {letter: n for letter, n in layout.block.items() if letter not in batch}
        spans = tuple(self.window.span(letter) for letter in lengths)
        field = _shared_field(key, "".join(lengths), tuple(lengths.values()), spans)
        sides = [1 if a in batch else n for a, n in zip(layout.block, shape, strict=True)]
        normal = arrays.like(field.reshape(sides), self.data)
        return arrays.namespace(normal).broadcast_to(normal, shape)

    def finished(self, x: Array) -> Array:
        """Turn a method's image into a result."""
        return self._where_usable(self.camera.counts(x) if self.camera else x, self.recorded)

    def finished_change(self, d: Array) -> Array:
        """Turn a change of a method's image into the change of its result."""
        d = d * self.camera.response if self.camera else d
        return d if self.recorded is None else self._where_usable(d, 0 * self.recorded)

    def working(self, x: Array) -> Array:
        """Undo `finished`."""
        x = arrays.like(x, self.data)
        return self._where_usable(self.camera.uniform(x) if self.camera else x, self.data)

    def counted(self, d: Array) -> Array:
        """Give `d` with 0 where it must stay out of a sum."""
        return d if self.usable is None else self._where_usable(d, arrays.zeros(d.shape, d))

    def _where_usable(self, x: Array, otherwise: Array) -> Array:
        return x if self.usable is None else arrays.namespace(x).where(self.usable, x, otherwise)


@functools.lru_cache(maxsize=1)  # The guide asks for it with every frame.
def _shared_field(
    key: tuple[int, ...], axes: str, shape: tuple[int, ...], spans: tuple[range, ...]
) -> Array:
    return normal_field(key, axes, shape, tuple(slice(span.start, span.stop) for span in spans))


def normal_field(key: Sequence[int], axes: str, shape: tuple[int, ...], index: Index) -> np.ndarray:
    """Draw ``field[index]`` of the standard normal field of `shape` that `key` names.

    Each cell has its own seed. So any part can be drawn alone, and tiles agree where they meet.
    """
    sides = []
    cells = []
    within_cells: list[int | slice] = []
    for letter, length, part in zip(axes, shape, index, strict=True):
        span = range(length)[part] if isinstance(part, slice) else range(part, part + 1)
        side = min(_CELL.get(letter, 1), length)
        first = span[0] % side
        sides.append(side)
        cells.append(range(span[0] // side, span[-1] // side + 1))
        within_cells.append(slice(first, first + len(span)) if isinstance(part, slice) else first)
    cover = np.empty([len(row) * side for row, side in zip(cells, sides, strict=True)], np.float32)
    for cell in itertools.product(*cells):
        place = []
        for number, row, side in zip(cell, cells, sides, strict=True):
            start = (number - row[0]) * side
            place.append(slice(start, start + side))
        rng = np.random.default_rng([*key, *cell])
        cover[tuple(place)] = rng.standard_normal(sides, np.float32)
    return cover[tuple(within_cells)]
