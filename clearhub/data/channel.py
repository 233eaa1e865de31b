"""One channel of the data once it has been surveyed, and the one way from it to a tile."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.arrays.kernels import has_kernels
from clearhub.data.loading import FromGpu, Loader
from clearhub.data.tile import Tile
from clearhub.detector import filling
from clearhub.detector.camera import Camera
from clearhub.detector.flat_areas import FlatAreas
from clearhub.detector.hot_pixels import HotPixels
from clearhub.noise import Noise, NoiseModel
from clearhub.noise.description import typical
from clearhub.operators.base import Copies
from clearhub.registry.spec import takes_runs_of
from clearhub.tiling import Channel, Window
from clearhub.tiling.crops import crop_around

#: The values that a GPU looks over at once.
_JOINED_VALUES = 2**24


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
class ChannelData(Loader):
    channel: Channel
    summary: Summary = Summary()
    #: A small crop that has something in it. None is the middle of the middle block.
    centre: Index | None = None
    #: Gives a part of the estimate that was made elsewhere, in the data's units.
    estimate: Callable[[Index], Array] | None = None
    #: The noise's maps, on each device where they have been needed.
    _maps: Copies = field(default_factory=Copies)

    @property
    def is_blank_colour(self) -> bool:
        """Whether it is a colour that a merge does not use."""
        return self.channel.layout.colour is not None and self.summary.low == self.summary.high

    @property
    def is_own_result(self) -> bool:
        """Whether it is a blank colour or channel that its operator would leave as it is."""
        layout = self.channel.layout
        operator = self.plan.operator
        is_part = layout.colour is not None or layout.lengths.get("C", 1) > 1
        if not is_part or self.summary.low != self.summary.high:
            return False
        keeps_level = self.summary.high == 0 or math.isclose(operator.gain, 1, rel_tol=1e-6)
        return operator.for_denoiser is None or (operator.spreads_light and keeps_level)

    def crop(self, pixels: int) -> Window:
        """Give the crop of about so many pixels that stands for the channel."""
        return crop_around(self.channel, pixels, self.centre)

    def usable(self, index: Index) -> Array:
        """Give part of the data as a uniform camera's counts, with NaN where no noise is in it."""
        y = self.measured(index)
        xp, (flat, hot) = arrays.namespace(y), self._flaws(y, index)
        if camera := self.camera(index, y):
            y = camera.uniform(y)
        for marks in (each for each in (flat, hot) if each is not None):
            y = xp.where(marks, xp.full_like(y, math.nan), y)
        return y

    @property
    def on_host(self) -> "ChannelData":
        """The same for a look at small crops. On a GPU, each number read off one is a wait."""
        if not (has_kernels(self.y) or self.plan.settings.device == "cuda"):
            return self
        plan = replace(self.plan, settings=self.plan.settings.model_copy(update={"device": None}))
        return replace(self, y=FromGpu(self.y) if has_kernels(self.y) else self.y, plan=plan)

    def joined(self, parts: Sequence[Index]) -> Iterator[Index]:
        """On a GPU, join the same parts of planes that follow each other. Elsewhere leave them."""
        layout, letter = self.channel.layout, self.plan.pooled
        if not (has_kernels(self.y) and letter and letter not in layout.block):
            yield from parts
            return
        lines = itertools.groupby(
            enumerate(parts),
            lambda pair: layout.at(pair[1], letter, layout.position(pair[1], letter) - pair[0]),
        )
        for _, line in lines:
            own = [index for _, index in line]
            most = max(_JOINED_VALUES // arrays.size(self.y[own[0]]), 1)
            for n in range(0, len(own), most):
                start = layout.position(own[n], letter)
                yield layout.at(own[n], letter, slice(start, start + min(most, len(own) - n)))

    def looks(self, pixels: int, blocks: Sequence[Index]) -> Iterator[Array]:
        """Give the `usable` pixels of the channel's crop in each of these blocks, to look at."""
        layout, crop = self.channel.layout, self.crop(pixels).index
        parts = [
            tuple(at if isinstance(at, int) else own for at, own in zip(block, crop, strict=True))
            for block in blocks
        ]
        for index in self.joined(parts):
            y, letters = self.on_host.usable(index), layout.letters(index)
            is_joined = len(letters) > len(layout.block)
            yield from np.moveaxis(y, letters.index(self.plan.pooled), 0) if is_joined else [y]

    @functools.cached_property
    def lone_planes(self) -> set[tuple[int, int]]:
        """The frames or slices that are blank or a copy of the one before, and so tell no more."""
        layout, other = self.channel.layout, "TZ".strip(self.plan.pooled)
        lone, before = set[tuple[int, int]](), math.nan
        blocks = sorted(self.channel.blocks, key=lambda at: layout.span(at, other)[0])
        for block, y in zip(blocks, self.looks(64**2, blocks), strict=True):
            xp = arrays.namespace(y)
            unknown = xp.isnan(y)
            if bool(xp.all(unknown)):
                is_lone = arrays.not_finite(whole := self.usable(block))[0] == arrays.size(whole)
            else:
                is_lone = bool(xp.all((y == before) | unknown))
            lone |= {*layout.planes(block)} if is_lone else set()
            before = y
        return lone

    def padding(self, index: Index) -> Array | None:
        """Mark what has no noise because nothing was measured there. Saturation is not that."""
        if (flat := self.summary.flat) is None:
            return None
        wider, inner = self.plan.layout.widened(index, filling.REACH)
        marks = flat.marks(y := self.measured(wider), self.plan.layout.plane(index))
        return (marks & (y != flat.high) if flat.saturated else marks)[inner]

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
        if (noise := self.plan.mapped_noise(self.channel.number or 0)) is None:
            return None

        def whole() -> tuple[Noise, list[Array]]:
            usual = typical(noise)
            gain, offset, read_noise = (
                arrays.like(np.asarray(part), model)
                for part in (noise.gain if usual.gain else 1.0, noise.offset, noise.read_noise)
            )
            maps = gain / (usual.gain or 1.0), offset, read_noise
            return usual, [layout.spread(each, "The noise's map") for each in maps]

        usual, maps = self._maps.of(model, "maps", whole)
        return Camera(usual, *(each[index] for each in maps))

    def tile(self, window: Window, noise: NoiseModel) -> Tile:
        plan, index = self.plan, window.index
        tile = self._tile(window, noise.on(window.layout.planes(index), window.layout.channel_axis))
        if (guess := plan.settings.guess) is not None:
            guess = tile.working(arrays.as_float(guess[index]))
            tile = replace(tile, guess=tile.operator.zero_unknown(guess))
        if self.estimate is not None:
            given = self.estimate(self.image.locate(index, window.layout))
            tile = replace(tile, estimate=arrays.copy(self._completed(tile, given)))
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
        # What a denoiser sees of a plane must not depend on those that only its guide takes.
        operator, is_run = plan.operator.on(index), takes_runs_of(plan.spec, plan.pooled)
        taken = {*plan.layout.block, *plan.pooled * is_run}
        axes = "".join(a if a in taken else "-" for a in plan.layout.letters(index))
        if operator.known is not None:  # A mask has every unknown pixel filled in.
            y = self.to_device(self.measured(index))
            absent = arrays.namespace(y).isnan(y) if summary.missing else None
            operator = operator.of_tile(absent, summary.pixels / self.channel.size)
            return Tile(window, operator.zero_unknown(y), operator, noise)
        # Read further, so that a pixel is judged and filled alike in every tile.
        reach = filling.REACH if summary.has_flaws else {"X": 1, "Y": 1} if plan.has_maps else {}
        wider, inner = plan.layout.widened(index, {a: n for a, n in reach.items() if a in taken})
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
                repaired = hot is not None and plan.settings.hot_pixels
                filled_in, usable = ~usable[inner], (usable | hot if repaired else usable)[inner]
        y = (camera.evened(y, axes) if camera else y)[inner]
        kept, camera = None if usable is None else recorded[inner], self.camera(index, y)
        tile = Tile(window, y, operator, noise, camera=camera, usable=usable, recorded=kept)
        if usable is None or not is_run or len(window.span(plan.pooled or "T")) < 2:
            return tile
        # Without noise, a filled patch would seem more like each frame than any measured one.
        added = noise.simulate(y, tile.normal((plan.settings.seed, 6)))
        return replace(tile, data=xp.where(filled_in & ~usable, y + added, y))
