"""The one way from the caller's array to a tile."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index, averages
from clearhub.arrays.devices import on_device
from clearhub.detector import filling
from clearhub.detector.camera import Camera
from clearhub.detector.flat_areas import FlatAreas
from clearhub.detector.hot_pixels import HotPixels
from clearhub.noise.description import typical
from clearhub.noise.field import normal_field
from clearhub.noise.models import NoiseModel, White
from clearhub.operators import Operator
from clearhub.pipeline.planning import Plan
from clearhub.tiling.layout import Layout
from clearhub.tiling.windows import Window

#: A weight follows the mean within this radius, and stops rising at so few photons.
_WEIGHT_RADIUS, _LEAST_PHOTONS = 8, 1.0


@dataclass(frozen=True)
class Summary:
    """What a survey found in one channel. The statistics are those of its usable pixels."""

    low: float = 0.0
    high: float = 0.0
    mean: float = 0.0
    variance: float = 0.0
    pixels: int = 0
    missing: int = 0
    flat: FlatAreas | None = None
    hot: HotPixels | None = None
    #: Whether most pixels differ from all their neighbours, as in no drawing or clean photograph.
    is_noisy: bool = False

    @property
    def has_flaws(self) -> bool:
        return bool(self.missing or self.flat or self.hot)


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

    def with_data(self, y: Array) -> "Tile":
        """Give this tile as if `y` had been measured."""
        return replace(self, data=self.operator.zero_unknown(y))

    def stabilised(self, y: Array) -> Array:
        """Give what the denoiser sees of `y`. Unknown pixels stay 0."""
        return y if self.is_weighted else self.operator.zero_unknown(self.noise.stabilise(y))

    def restored(self, z: Array) -> Array:
        """Turn what the denoiser returns into the data's values."""
        return z if self.is_weighted else self.noise.restore(z)

    @property
    def is_weighted(self) -> bool:
        """Whether uneven noise is met by weights: Φ mixes pixels, so no stabiliser passes it."""
        return not (self.operator.pixelwise or isinstance(self.noise, White))

    def scale_at(self, x: Array) -> Array:
        """Give the noise over σ around a noisy `x`. A weight must not follow one pixel's noise."""
        mean = averages.smoothed(x, _WEIGHT_RADIUS, self.window.layout.channel_axis, None)
        return self.noise.scale(mean, _LEAST_PHOTONS)

    @functools.cached_property
    def noise_scale(self) -> Array | None:
        """Each value's noise over σ, if it `is_weighted`."""
        return self.scale_at(self.data) if self.is_weighted else None

    def normal(self, key: Sequence[int], *, for_all_frames: bool = False) -> Array:
        """Draw seeded white noise, which is the same where tiles overlap."""
        layout, index = self.window.layout, self.window.index
        axes, shape = layout.axes, layout.shape
        if for_all_frames:
            axes, shape = "".join(layout.block), layout.block_shape
            index = tuple(at for at in index if isinstance(at, slice))
        return arrays.like(normal_field(key, axes, shape, index), self.data)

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
        return (
            d if self.usable is None else self._where_usable(d, arrays.namespace(d).zeros_like(d))
        )

    def _where_usable(self, x: Array, otherwise: Array) -> Array:
        return x if self.usable is None else arrays.namespace(x).where(self.usable, x, otherwise)


@dataclass(frozen=True, eq=False)
class Loader:
    """The data `y` under a plan. It may be in any library, or on disk."""

    y: Array
    plan: Plan
    #: Of the one channel that this loader serves, once that has been surveyed.
    summary: Summary = Summary()
    #: Gives a part of the estimate that was made elsewhere, in the data's units.
    estimate: Callable[[Index], Array] | None = None

    def measured(self, index: Index) -> Array:
        """Give part of the data as floats where it is, with NaN for whatever was not measured."""
        plan, y = self.plan, arrays.as_float(self.y[index])
        xp, known = arrays.namespace(y), plan.operator.on(index).known
        absent = [] if known is None else [~arrays.like(known, y, cast=False)]
        if plan.missing_pixels is not None:
            absent.append(arrays.like(plan.missing_pixels[index], y, cast=False))
        for value in plan.missing_values:
            with np.errstate(over="ignore"):  # It is rounded as the data was.
                marks = y == (value if arrays.is_double(y) else float(np.float32(value)))
            colour = plan.layout.letters(index).find("S")
            absent.append(marks if colour < 0 else xp.all(marks, axis=colour, keepdims=True))
        for marks in absent:
            y = xp.where(marks, xp.full_like(y, math.nan), y)
        return y

    def usable(self, index: Index) -> Array:
        """Give part of the data as a uniform camera's counts, with NaN where no noise is in it."""
        y = self.measured(index)
        xp, (flat, hot) = arrays.namespace(y), self._flaws(y, index)
        if camera := self.camera(index, y):
            y = camera.uniform(y)
        for marks in (each for each in (flat, hot) if each is not None):
            y = xp.where(marks, xp.full_like(y, math.nan), y)
        return y

    def _flaws(self, y: Array, index: Index) -> tuple[Array | None, Array | None]:
        """Mark the pixels without noise, and the hot ones."""
        summary, plane = self.summary, self.plan.layout.plane(index)
        flat = summary.flat.marks(y, plane) if summary.flat else None
        if summary.hot is None:
            return flat, None
        camera = self.camera(index, y)
        return flat, summary.hot.marks(camera.uniform(y) if camera else y, plane)

    def camera(self, index: Index, model: Array) -> Camera | None:
        """Give the part of the noise's maps, if it has any, on the device of `model`."""
        layout = self.plan.layout
        if (noise := self.plan.mapped_noise(layout.position(index, "C"))) is None:
            return None
        usual = typical(noise)
        gain, offset, read_noise = (
            arrays.like(np.array(layout.spread(np.asarray(part), "The noise's map")[index]), model)
            for part in (noise.gain if usual.gain else 1.0, noise.offset, noise.read_noise)
        )
        return Camera(usual, gain / (usual.gain or 1.0), offset, read_noise)

    def tile(self, window: Window, noise: NoiseModel) -> Tile:
        plan, index = self.plan, window.index
        frame = noise.of_frame(window.layout.position(index, "T"))
        tile = self._tile(window, frame)
        if (guess := plan.settings.guess) is not None:
            tile = replace(
                tile, guess=tile.operator.zero_unknown(tile.working(arrays.as_float(guess[index])))
            )
        if self.estimate is not None:
            given = self.estimate(self.image.locate(index, window.layout))
            tile = replace(tile, estimate=self._completed(tile, given))
        return tile

    def _completed(self, tile: Tile, estimate: Array) -> Array:
        """Under a mask, an estimate may have left the holes open."""
        x = tile.working(estimate)
        if tile.operator.known is None or not arrays.not_finite(x)[0]:
            return x
        axes = self.plan.layout.letters(tile.window.index)
        return filling.filled(x, arrays.namespace(x).isfinite(x), axes, self.summary.mean)

    def _tile(self, window: Window, noise: NoiseModel) -> Tile:
        plan, index, summary = self.plan, window.index, self.summary
        operator, axes = plan.operator.on(index), plan.layout.letters(index)
        if operator.known is not None:  # A mask has every unknown pixel filled in.
            y = self.to_device(self.measured(index))
            operator = (
                operator.without(arrays.namespace(y).isnan(y)) if summary.missing else operator
            )
            return Tile(window, operator.zero_unknown(y), operator, noise)
        # Read further, so that a pixel is judged and filled alike in every tile.
        wider, inner = plan.layout.widened(
            index, filling.REACH if summary.has_flaws else {"X": 1, "Y": 1} if plan.has_maps else {}
        )
        recorded = self.to_device(self.measured(wider))
        xp, camera = arrays.namespace(recorded), self.camera(wider, recorded)
        y, usable = camera.uniform(recorded) if camera else recorded, None
        if summary.has_flaws:
            usable, (flat, hot) = ~xp.isnan(recorded), self._flaws(recorded, wider)
            for marks in (each for each in (flat, hot) if each is not None):
                usable = usable & ~marks
            if bool(xp.all(usable)):
                usable = None
            else:
                y = filling.filled(y, usable, axes, summary.mean)
                usable = (usable | hot if hot is not None and plan.settings.hot_pixels else usable)[
                    inner
                ]
        y = (camera.evened(y, axes) if camera else y)[inner]
        kept = None if usable is None else recorded[inner]
        return Tile(
            window, y, operator, noise, camera=self.camera(index, y), usable=usable, recorded=kept
        )

    def to_device(self, x: Array) -> Array:
        return on_device(x, self.plan.settings.device)

    @functools.cached_property
    def image(self) -> Layout:
        """The layout of the results. An operator of the user's own shows it only on real data."""
        plan = self.plan
        if plan.image is not None:
            return plan.image
        block = arrays.without_nan(
            self.to_device(self.measured(plan.layout.channels()[0].blocks[0]))
        )
        return plan.layout.with_block_shape(plan.operator.image_shape(block))
