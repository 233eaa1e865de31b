"""One channel of the data with all that is known of it, and the one way from it to a tile."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index, has_kernels
from clearhub.detector import camera as cameras
from clearhub.detector import filling, stripes
from clearhub.detector.camera import Camera
from clearhub.detector.flat_areas import FlatAreas
from clearhub.detector.hot_pixels import HotPixels
from clearhub.guides import Guide
from clearhub.io import LazyArray
from clearhub.methods.base import Method
from clearhub.noise import Noise, NoiseModel
from clearhub.noise.description import has_maps, typical
from clearhub.noise.field import Field
from clearhub.notices import Notice
from clearhub.operators.base import Copies
from clearhub.plan import Plan
from clearhub.registry.spec import ConfiguredDenoiser
from clearhub.setup import Setup
from clearhub.tile import Tile
from clearhub.tiling import Blocks, Layout, Window
from clearhub.tiling.blocking import FEW_PLANES, Plane, as_run
from clearhub.tiling.windows import crop_around

#: The values that a GPU looks over at once, and a processor.
_JOINED_VALUES = 2**24
_JOINED_ON_HOST = 2**18
#: The planes whose stripes are kept in mind.
_MOST_STRIPED = 1024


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
    #: A small crop that has something in it. None is the middle of the middle block.
    centre: Index | None = None

    @property
    def has_flaws(self) -> bool:
        return bool(self.missing or self.flat or self.hot)


@dataclass(frozen=True)
class Rescaling:
    """The range that an estimate had, and its gain and offset unless each frame has its own."""

    low: float
    high: float
    line: tuple[float, float] | None


@dataclass(frozen=True)
class GivenEstimate:
    """An estimate that was made elsewhere."""

    #: Gives a part of it, in the data's units.
    read: Callable[[Index], Array]
    rescaling: Rescaling | None = None


@dataclass(frozen=True)
class StrengthSearch:
    """Each strength that was tried with its risk, and what that cost."""

    risks: list[tuple[float, float]]
    calls: int
    seconds: float
    #: Whether the risk still fell where the search ends.
    is_at_limit: bool


class _FromGpu(LazyArray):
    """A GPU's array as one whose parts are read to the host, as floats."""

    def __init__(self, y: Array) -> None:
        super().__init__(y.shape, np.float64 if arrays.is_double(y) else np.float32)
        self._y = y

    def __getitem__(self, index: Index) -> np.ndarray:
        return arrays.to_numpy(arrays.as_float(self._y[index]))


@dataclass(frozen=True, eq=False)
class Channel:
    """A part of the data with one σ, strength, step and ρ: a channel, or one of its colours.

    The survey fills in its `summary`, and the preparation all that follows that.
    """

    #: The caller's whole array. It may be in any library, or on disk.
    y: Array
    #: The plan of this very channel.
    plan: Plan
    blocks: Blocks
    #: The layout of the results.
    image: Layout
    summary: Summary
    noise: NoiseModel
    setup: Setup
    estimate: GivenEstimate | None = None
    search: StrengthSearch | None = None
    #: A stranger's `pipeline.first_run.FirstRun`, in the way that it is to be used.
    first_run: Any = None
    #: Whether the denoiser's scale was found by trial, and the refit strength if that was.
    is_scale_found: bool = False
    found_strength: float | None = None
    training_seconds: float = 0.0
    #: The denoiser's calls that the preparation took.
    trial_calls: int = 0
    #: What is worked out only when it is needed. All later states of the channel share these.
    _maps: Copies = field(default_factory=Copies)
    _stripes: dict[Hashable, list[np.ndarray]] = field(default_factory=dict)
    _lone_planes: list[set[Plane]] = field(default_factory=list)

    @classmethod
    def of(cls, y: Array, plan: Plan, number: int | None) -> "Channel":
        """Give a channel of which nothing is known but its own `plan`."""
        layout = plan.layout
        setup = Setup(plan.denoiser, plan.blocking, "".join(layout.block))
        return cls(y, plan, layout.blocks(number), plan.image_of(y), Summary(), NoiseModel(), setup)

    @property
    def number(self) -> int | None:
        return self.blocks.channel

    @property
    def layout(self) -> Layout:
        return self.plan.layout

    @property
    def camera_maps(self) -> Noise | None:
        """The noise that was given, if it is that of a camera whose pixels differ."""
        return next(filter(has_maps, self.plan.noise.given), None)

    @property
    def is_for_gpu(self) -> bool:
        return self.plan.is_for_gpu(self.y)

    @property
    def is_blank_colour(self) -> bool:
        """Whether it is a colour that a merge does not use."""
        return self.layout.colour is not None and self.summary.low == self.summary.high

    @property
    def is_own_result(self) -> bool:
        """Whether it is a blank colour or channel that its operator would leave as it is."""
        operator = self.plan.operator
        is_part = self.layout.colour is not None or self.layout.lengths.get("C", 1) > 1
        if not is_part or self.summary.low != self.summary.high:
            return False
        keeps_level = self.summary.high == 0 or math.isclose(operator.gain, 1, rel_tol=1e-6)
        return operator.is_identity or (operator.spreads_light and keeps_level)

    def with_setup(self, **changes: object) -> "Channel":
        return replace(self, setup=replace(self.setup, **changes))  # type: ignore[arg-type]

    def with_denoiser(self, denoiser: ConfiguredDenoiser) -> "Channel":
        changed = replace(self, plan=replace(self.plan, denoiser=denoiser))
        return changed.with_setup(denoiser=denoiser)

    def with_method(self, method: Method) -> "Channel":
        return replace(self, plan=replace(self.plan, method=method))

    def named(self, notice: Notice) -> Notice:
        return notice if self.number is None else notice.about(f"Channel {self.number}")

    # Looking at its pixels.

    @property
    def on_host(self) -> "Channel":
        """The same for a look at small crops. On a GPU, each number read off one is a wait."""
        if not (has_kernels(self.y) or self.plan.device == "cuda"):
            return self
        y = _FromGpu(self.y) if has_kernels(self.y) else self.y
        return replace(self, y=y, plan=replace(self.plan, device=None))

    def crop(self, pixels: int) -> Window:
        """Give the crop of about so many pixels that stands for the channel."""
        return crop_around(self.blocks, pixels, self.summary.centre)

    def measured(self, index: Index) -> Array:
        return self.plan.measured(self.y, index)

    def usable(self, index: Index) -> Array:
        """Give part of the data as a tile has it, but with NaN where no noise is in it."""
        return self._without_stripes(self._sound(index), index, self.noise)

    def _sound(self, index: Index) -> Array:
        y = self.measured(index)
        xp = arrays.namespace(y)
        flaws = self._flaws(y, index)
        camera = self.camera(index, y)
        if camera:
            y = camera.uniform(y)
        for marks in flaws:
            if marks is not None:
                y = xp.where(marks, xp.full_like(y, math.nan), y)
        return y

    def _without_stripes(self, y: Array, index: Index, noise: NoiseModel) -> Array:
        plane = self.layout.plane(index)
        if noise.stripes is None or len(plane) < 2:
            return y
        spans = [self.layout.span(index, letter) for letter in self.layout.letters(index)]
        offsets = np.zeros(y.shape, np.float32)
        by_plane = np.moveaxis(offsets, plane, (-2, -1))
        others = [a for a in self.layout.letters(index) if a not in "YX"]
        for position in np.ndindex(by_plane.shape[:-2]):
            whole = self.layout.at(self.layout.at(index, "Y", slice(None)), "X", slice(None))
            for letter, n in zip(others, position, strict=True):
                whole = self.layout.at(whole, letter, self.layout.span(index, letter)[n])
            of_rows, of_columns = self._line_offsets(whole, noise.stripes)
            by_plane[position] = np.add.outer(of_rows[spans[plane[0]]], of_columns[spans[plane[1]]])
        return y - arrays.like(offsets, y)

    def _line_offsets(self, plane: Index, sizes: tuple[float, float]) -> list[np.ndarray]:
        """Measure the stripes of a whole plane, so that all of its tiles lose the same."""
        layout = self.layout
        key = (sizes, *(at for at in plane if isinstance(at, int)))

        def read(rows: slice, columns: slice) -> np.ndarray:
            index = layout.at(layout.at(plane, "Y", rows), "X", columns)
            part = arrays.to_numpy(self.on_host._sound(index))
            return np.transpose(part, layout.plane(index))

        if key not in self._stripes:
            if len(self._stripes) >= _MOST_STRIPED:
                self._stripes.clear()
            shape = (layout.lengths["Y"], layout.lengths["X"])
            self._stripes[key] = stripes.offsets(read, shape, sizes)
        return self._stripes[key]

    def joined(self, parts: Sequence[Index], *, on_host: bool = False) -> Iterator[Index]:
        """Join the same parts of planes that follow each other: on a GPU, or also `on_host`."""
        layout = self.layout
        axis = self.plan.blocking.joining_axis
        if axis is None or not (on_host or has_kernels(self.y)):
            yield from parts
            return

        def line_of(numbered: tuple[int, Index]) -> Index:
            # The same for parts whose position rises with their number, and that differ no more.
            number, index = numbered
            return layout.at(index, axis, layout.position(index, axis) - number)

        for _, numbered_line in itertools.groupby(enumerate(parts), line_of):
            line = [index for _, index in numbered_line]
            values = _JOINED_VALUES if has_kernels(self.y) else _JOINED_ON_HOST
            most = max(values // arrays.size(self.y[line[0]]), 1)
            for n in range(0, len(line), most):
                start = layout.position(line[n], axis)
                yield layout.at(line[n], axis, slice(start, start + min(most, len(line) - n)))

    def looks(self, pixels: int, blocks: Sequence[Index]) -> Iterator[Array]:
        """Give the `usable` pixels of the channel's crop in each of these blocks, to look at."""
        crop = self.crop(pixels).index
        parts = []
        for block in blocks:
            pairs = zip(block, crop, strict=True)
            parts.append(tuple(at if isinstance(at, int) else span for at, span in pairs))
        for index in self.joined(parts):
            y = self.on_host.usable(index)
            letters = self.layout.letters(index)
            axis = self.plan.blocking.joining_axis
            if axis is not None and axis in letters:
                yield from np.moveaxis(y, letters.index(axis), 0)
            else:
                yield y

    def padding(self, index: Index) -> Array | None:
        """Mark what has no noise because nothing was measured there. Saturation is not that."""
        flat = self.summary.flat
        if flat is None:
            return None
        wider, inner = self.layout.widened(index, filling.REACH)
        y = self.measured(wider)
        marks = flat.marks(y, self.layout.plane(index))
        if flat.saturated:
            marks = marks & (y != flat.high)
        return marks[inner]

    def _flaws(self, y: Array, index: Index) -> tuple[Array | None, Array | None]:
        """Mark the pixels without noise, and the hot ones."""
        summary = self.summary
        plane = self.layout.plane(index)
        flat = summary.flat.marks(y, plane) if summary.flat else None
        if summary.hot is None:
            return flat, None
        camera = self.camera(index, y)
        return flat, summary.hot.marks(camera.uniform(y) if camera else y, plane)

    def camera(self, index: Index, model: Array) -> Camera | None:
        """Give the part of the noise's maps, if it has any, on the device of `model`."""
        noise = self.camera_maps
        if noise is None:
            return None

        def whole_maps() -> tuple[Noise, list[Array]]:
            usual = typical(noise)
            parts = noise.gain if usual.gain else 1.0, noise.offset, noise.read_noise
            gain, offset, read_noise = (arrays.like(np.asarray(part), model) for part in parts)
            maps = gain / (usual.gain or 1.0), offset, read_noise
            return usual, [self.layout.spread(image, "The noise's map") for image in maps]

        usual, maps = self._maps.of(model, "maps", whole_maps)
        return Camera(usual, *(image[index] for image in maps))

    def _field(self, noise: NoiseModel, index: Index, model: Array) -> Array | None:
        """Give the part of the noise's field, over its rms. It has length 1 where it is even."""
        if not noise.told or noise.told[0].field is None:
            return None
        part = self.layout.spread(noise.told[0].field, "The noise's field")[index]
        part = part[tuple(slice(None) if step else slice(1) for step in part.strides)]
        return arrays.like(part / noise.told[0]._field_rms, model)

    # Its runs of frames or slices.

    def runs(self, *methods: Method, batched: bool = False) -> Blocks:
        """Give the blocks that the denoiser and these methods' guides take.

        A run ends where the noise changes, and at a lone plane.
        """
        blocking = self.plan.blocking
        guides = filter(None, map(self.guide_of, methods))
        is_wanted = batched or any(guide.wants_runs(blocking) for guide in guides)
        if not blocking.joins(is_wanted=is_wanted):
            return self.blocks
        lone = self._find_lone_planes() if blocking.parts_lone_planes else set()

        def kind_of(plane: Plane) -> Hashable:
            return plane if plane in lone else self.noise.law_at(plane)

        return blocking.runs(self.blocks, kind_of if lone or self.noise.planes else None)

    def batches(self) -> Blocks:
        """Give the `runs` of its own method. A GPU also takes separate planes together."""
        return self.runs(self.plan.method, batched=self.is_for_gpu and self._suits_batches())

    def guide_of(self, method: Method) -> Guide | None:
        return method.guide_for(self.plan.denoiser, is_noise_stated=self.plan.noise.is_stated)

    def _suits_batches(self) -> bool:
        """Say whether planes get the same result together as one by one, and sooner."""
        setup = self.setup
        if setup.jacobian == "finite" or setup.step or setup.space != 2:
            return False
        guide = self.plan.guide
        if guide:
            return guide.is_default
        return setup.denoiser is not None and setup.denoiser.wants("is_batch")

    def _find_lone_planes(self) -> set[Plane]:
        """Find the frames or slices that are blank or a copy of the one before."""
        if self._lone_planes:
            return self._lone_planes[0]
        layout = self.layout
        other_axis = "Z" if self.plan.blocking.axis == "T" else "T"
        blocks = sorted(self.blocks.indices, key=lambda block: layout.span(block, other_axis)[0])
        lone: set[Plane] = set()
        before = math.nan
        for block, y in zip(blocks, self.looks(64**2, blocks), strict=True):
            xp = arrays.namespace(y)
            unknown = xp.isnan(y)
            if bool(xp.all(unknown)):
                whole = self.usable(block)
                is_lone = arrays.not_finite(whole)[0] == arrays.size(whole)
            else:
                is_lone = bool(xp.all((y == before) | unknown))
            if is_lone:
                lone.update(layout.planes(block))
            before = y
        self._lone_planes.append(lone)
        return lone

    # Its tiles.

    def trial_tile(self, pixels: int, planes: int = FEW_PLANES) -> Tile:
        """Give a crop to try the denoiser on. If that takes runs, it has so many planes."""
        return self.tile(as_run(self.crop(pixels), self.runs(), planes))

    def tile(self, window: Window, noise: NoiseModel | None = None) -> Tile:
        """Read a tile. Its noise is the channel's, unless another is given."""
        index = window.index
        noise = noise or self.noise
        if self.plan.operator.known is None:
            tile = self._filled_tile(window, noise)
        else:
            tile = self._masked_tile(window, noise)
        if self.plan.guess is not None:
            guess = tile.working(arrays.as_float(self.plan.guess[index]))
            tile = replace(tile, guess=tile.operator.zero_unknown(guess))
        if self.estimate is not None:
            given = self.estimate.read(self.image.locate(index, window.layout))
            tile = replace(tile, estimate=arrays.copy(self._completed(tile, given)))
        return tile

    def _completed(self, tile: Tile, estimate: Array) -> Array:
        """Under a mask, an estimate may have left the holes open."""
        x = tile.working(estimate)
        if tile.operator.known is None or not arrays.not_finite(x)[0]:
            return x
        axes = self.layout.letters(tile.window.index)
        return filling.filled(x, arrays.namespace(x).isfinite(x), axes, self.summary.mean)

    def _masked_tile(self, window: Window, noise: NoiseModel) -> Tile:
        """Under a mask, the reconstruction fills in every unknown pixel."""
        y = self.plan.to_device(self.measured(window.index))
        absent = arrays.namespace(y).isnan(y) if self.summary.missing else None
        share_known = self.summary.pixels / self.blocks.size
        operator = self.plan.operator.on(window.index).of_tile(absent, share_known)
        y = operator.zero_unknown(self._without_stripes(y, window.index, noise))
        return Tile(window, y, operator, self._noise_of_tile(noise, window, y, None))

    def _noise_of_tile(
        self, noise: NoiseModel, window: Window, y: Array, of_camera: Array | None
    ) -> NoiseModel:
        layout = window.layout
        factors = [self._field(noise, window.index, y), of_camera]
        factors = [factor for factor in factors if factor is not None]
        own = noise.on(layout.planes(window.index), layout.channel_axis)
        own = replace(own, axes=layout.stack_axes)
        if not factors:
            return own
        letters = layout.letters(window.index)
        plane = tuple(n for n, letter in enumerate(letters) if letter in own.axes[1:])
        return replace(own, field=Field(math.prod(factors), plane))

    def _filled_tile(self, window: Window, noise: NoiseModel) -> Tile:
        """Even out a camera's pixels, and fill in those that cannot be used."""
        plan = self.plan
        index = window.index
        # What a denoiser sees of a plane must not depend on those that only its guide takes.
        taken = plan.blocking.denoiser_axes
        axes = "".join(letter if letter in taken else "-" for letter in self.layout.letters(index))
        reach = {letter: n for letter, n in self._reach_of_repairs().items() if letter in taken}
        wider, inner = self.layout.widened(index, reach)

        recorded = plan.to_device(self.measured(wider))
        xp = arrays.namespace(recorded)
        camera = self.camera(wider, recorded)
        y = camera.uniform(recorded) if camera else recorded
        y = self._without_stripes(y, wider, noise)
        sound, hot = self._sound_pixels(recorded, wider)
        saturated = self._saturated(recorded)
        if sound is not None and saturated is not None:
            sound = sound | saturated
        if sound is not None:
            y = filling.filled(y, sound, axes, self.summary.mean)
        of_camera = camera.field(y, axes)[inner] if camera else None
        y = y[inner]
        noise = self._noise_of_tile(noise, window, y, of_camera)
        tile = Tile(window, y, plan.operator.on(index), noise, camera=self.camera(index, y))
        if saturated is not None:
            tile = replace(tile, saturated=saturated[inner])
        if sound is None:
            return tile

        usable = sound | hot if hot is not None and plan.replaces_hot_pixels else sound
        tile = replace(tile, usable=usable[inner], recorded=recorded[inner])
        run_axis = plan.blocking.axis if plan.blocking.denoiser_pools else None
        if run_axis is None or len(window.span(run_axis)) < 2:
            return tile
        # Without noise, a filled patch would seem more like each frame than any measured one.
        added = noise.simulate(y, tile.unit_noise((plan.seed, 6)))
        return replace(tile, data=xp.where(usable[inner], y, y + added))

    def _saturated(self, recorded: Array) -> Array | None:
        """Mark the saturated pixels, where a blur lets their neighbours tell what they had."""
        flat = self.summary.flat
        if not (flat and flat.saturated and self.plan.operator.spreads_light):
            return None
        return recorded == flat.high

    def _reach_of_repairs(self) -> Mapping[str, int]:
        """Say how much further to read, so that a pixel is judged and filled alike in any tile."""
        if self.summary.has_flaws:
            return filling.REACH
        return {} if self.camera_maps is None else dict.fromkeys("YX", cameras.REACH)

    def _sound_pixels(self, recorded: Array, index: Index) -> tuple[Array | None, Array | None]:
        """Mark the pixels without any flaw, unless that is all of them; and the hot ones."""
        if not self.summary.has_flaws:
            return None, None
        xp = arrays.namespace(recorded)
        flat, hot = self._flaws(recorded, index)
        sound = ~xp.isnan(recorded)
        for marks in (flat, hot):
            if marks is not None:
                sound = sound & ~marks
        return None if bool(xp.all(sound)) else sound, hot
