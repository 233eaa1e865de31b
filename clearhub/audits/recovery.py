"""How much of an added object comes through, as astronomers ask of artificial stars.

Objects are added to the noisy data itself. The result less the untouched data's is what came
through, so the data's own noise and objects cancel, and no reference is needed.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clearhub import arrays, progress
from clearhub.arrays import has_kernels
from clearhub.audits import objects
from clearhub.audits.excerpts import Excerpt, choose_excerpts
from clearhub.audits.inventions import EmptyField
from clearhub.audits.shapes import Shape
from clearhub.data import Channel
from clearhub.errors import DenoiserError, InputError
from clearhub.executors import Executor, Serial, in_order
from clearhub.methods.base import Method, Plain
from clearhub.noise.correlation import filtered
from clearhub.notices import Notice
from clearhub.pipeline.tile_work import TileEstimate, TileResult, Totals, apply, estimate_tile
from clearhub.setup import Setup
from clearhub.tile import Tile

#: A small image is run again with objects in other places, until it has had so many.
_ENOUGH_OBJECTS = 16
_MOST_PASSES = 8
#: So is an empty field, until it has had so many pixels.
_ENOUGH_EMPTY = 256**2
#: Up to so many photons a pixel, those of an empty field are drawn one by one.
_FEW_PHOTONS = 10
NO_NOISE = "No noise was found, and heights are measured in it. Give sigma."


class NoRoom(InputError):
    """The objects do not fit into the data."""


@dataclass(frozen=True)
class Recovery:
    """What became of the objects of one shape, radius and height."""

    radius: float
    height: float
    count: int
    #: The median object's height, in the data's units.
    amplitude: float
    #: For each method: the share of the added light that came through, and its standard error.
    shares: list[float]
    errors: list[float | None]
    #: Around one of which the last method kept the usual share: the data, and each result.
    example: list[np.ndarray]


@dataclass(frozen=True)
class _Untouched:
    """An excerpt as it was recorded. Its images are on the host, with their colours last."""

    excerpt: Excerpt
    results: list[np.ndarray]
    usable: np.ndarray
    noise: np.ndarray


class Injections:
    """Adds objects to one channel, and runs the methods as they ran without: same σ, step and ρ.

    The denoiser has the channel's strength, but for the methods that have `strengths`, by position.
    """

    def __init__(
        self,
        channel: Channel,
        methods: Sequence[Method],
        strengths: Sequence[float | None],
        executor: Executor,
        frames: int,
    ) -> None:
        self.setup = channel.setup
        self.methods = list(methods)
        #: Each method's sums and warnings on the untouched excerpts.
        self.totals: list[Totals] = []
        self.warnings: list[Notice] = []
        self._leading = channel.plan.method
        self._strengths = strengths
        self._executor = executor
        self._frames = frames
        self._untouched: list[_Untouched] = []

    @classmethod
    def start(
        cls,
        channel: Channel,
        methods: Sequence[Method],
        highest: float,
        executor: Executor | None = None,
        effort: float = 1.0,
        strengths: Mapping[int, float | None] | None = None,
        frames: int = 1,
    ) -> "Injections":
        """Run the methods on excerpts of the untouched data, for objects up to `highest` σ."""
        noise = channel.noise
        if not noise.sigma:
            raise InputError(NO_NOISE)
        # A denoiser that packs the data's range into integers would cut the objects off.
        room = highest * noise.sigma * max([1, *map(noise.relative_sigma, noise.planes.values())])
        raw_low, raw_high = channel.setup.raw_range
        even_low, even_high = channel.setup.stabilised_range
        channel = channel.with_setup(
            raw_range=(raw_low, raw_high + room), stabilised_range=(even_low, even_high + room)
        )
        by_method = [(strengths or {}).get(n, channel.setup.strength) for n in range(len(methods))]
        injections = cls(channel, methods, by_method, executor or Serial(), frames)
        excerpts = choose_excerpts(channel, methods, effort, frames, may_crop=True)
        try:
            injections._run_untouched(excerpts)
        except DenoiserError:  # It may take whole frames only.
            whole = choose_excerpts(channel, methods, effort, frames, may_crop=False)
            if whole[0].tiles[0].data.shape == excerpts[0].tiles[0].data.shape:
                raise
            injections._run_untouched(whole)
        return injections

    def _run_untouched(self, excerpts: list[Excerpt]) -> None:
        """Settle the step and each method's ρ, and keep the results to compare with."""
        tiles = [tile for excerpt in excerpts for tile in excerpt.tiles]
        middle = len(tiles) // 2
        with progress.part(0, 1 / len(tiles)):
            [first] = self._run([tiles.pop(middle)])
        # A step belongs to one denoiser, and further methods may have guides.
        refits = sum(not isinstance(method, Plain) for method in self.methods)
        if refits <= 1 and not first[-1].warnings:
            self.setup = replace(self.setup, step=self.setup.step or first[-1].totals.step)
        by_tile = self._run(tiles)
        by_tile.insert(middle, first)

        for n, results in enumerate(zip(*by_tile, strict=True)):
            totals = sum((result.totals for result in results), Totals())
            self.totals.append(totals)
            self.methods[n] = replace(self.methods[n], rho=self.methods[n].choose_rho(totals.sums))
        for results_of_tile in by_tile:
            self.warnings += [notice for result in results_of_tile for notice in result.warnings]
        remaining = iter(by_tile)
        for excerpt in excerpts:
            self._untouched.append(self._keep(excerpt, [next(remaining) for _ in excerpt.tiles]))

    def _run(self, tiles: list[Tile]) -> list[list[TileResult]]:
        calls = ((self.setup, self._leading, tile, self.methods, self._strengths) for tile in tiles)
        return list(in_order(self._executor, _apply, calls, progress.Tasks(len(tiles), "parts")))

    def _images(self, tile: Tile, results: list[TileResult]) -> Iterator[np.ndarray]:
        images = []
        for method, result in zip(self.methods, results, strict=True):
            correction = 0 if result.correction is None else method.rho * result.correction
            images.append(tile.working(result.image + correction))
        return map(arrays.to_numpy, arrays.looked_at(images))

    def _keep(self, excerpt: Excerpt, results: list[list[TileResult]]) -> _Untouched:
        images = [list(self._images(*pair)) for pair in zip(excerpt.tiles, results, strict=True)]
        usable = []
        noise = []
        for tile, (estimate, *_) in zip(excerpt.tiles, images, strict=True):
            ones = np.ones_like(estimate)
            scale = tile.noise.scale(estimate)
            usable.append(ones > 0 if tile.usable is None else tile.usable)
            noise.append(tile.noise.sigma * (ones if scale is None else scale))
        joined = [excerpt.joined(of_method) for of_method in zip(*images, strict=True)]
        everywhere = np.asarray(excerpt.joined(usable).all(-1))
        return _Untouched(excerpt, joined, everywhere, excerpt.joined(noise))

    def overview(self) -> list[np.ndarray]:
        """Give the middle plane of the first excerpt: the data, and each method's result."""
        first = self._untouched[0]
        data = _as_image(first.excerpt, first.excerpt.tiles, first.results[0])
        middle = tuple(n // 2 for n in first.usable.shape)
        return [_plane(image, first.usable, middle, 384) for image in (data, *first.results)]

    def empty_fields(self, key: Sequence[int]) -> list[EmptyField]:
        """Run the methods on each excerpt's median level, under new draws of its noise."""
        pixels = sum(np.count_nonzero(base.usable) for base in self._untouched)
        passes = min(math.ceil(_ENOUGH_EMPTY / max(pixels, 1)), _MOST_PASSES)
        runs = list(itertools.product(range(passes), self._untouched))
        fields = []
        for (number, base), part in zip(runs, progress.steps(len(runs), "run"), strict=True):
            level = np.median(base.results[-1][base.usable], axis=0)
            flat = base.excerpt.split(np.ones_like(base.results[-1]) * level)
            pairs = zip(base.excerpt.tiles, flat, strict=True)
            tiles = [_showing(tile, image, [*key, 6, number]) for tile, image in pairs]
            with part:
                empty = self._keep(replace(base.excerpt, tiles=tiles), self._run(tiles))
            fields.append(EmptyField(empty.results, empty.noise, empty.usable))
        return fields

    def recover(self, shape: Shape, radius: float, height: float, key: Sequence[int]) -> Recovery:
        """Measure one kind of object. Its places do not depend on its height."""
        is_run = self._untouched[0].excerpt.time is not None
        sides = self._untouched[0].usable.shape[1 if is_run else 0 :]
        if not objects.fits(sides, radius):
            raise NoRoom(
                f"A {shape.name} of radius {radius:g} does not fit in "
                f"{' × '.join(map(str, sides))} pixels."
            )
        runs = self._place(shape, radius, np.random.default_rng([*key, 4, round(radius * 8)]))
        photons = np.random.default_rng([*key, 5, round(radius * 8)])
        reach = int(radius) + 12
        rows = []
        examples = []
        for (untouched, placed), part in zip(runs, progress.steps(len(runs), "run"), strict=True):
            with part:
                sums, images = self._inject(untouched, placed, height, photons)
            rows += sums
            for added in placed:
                examples.append([_plane(x, untouched.usable, added.centre, reach) for x in images])
        amplitudes, light, *kept = np.array(rows).T
        shares, errors = zip(*(_ratio(by_method, light) for by_method in kept), strict=True)
        # Of the typical ones, the one on the plainest ground is the easiest to see.
        typical = np.argsort(np.abs(kept[-1] - shares[-1] * light))[: len(rows) // 6 + 1]
        usual = min(typical, key=lambda n: np.ptp(np.nan_to_num(examples[n][1])))
        amplitude = float(np.median(amplitudes))
        return Recovery(radius, height, len(rows), amplitude, [*shares], [*errors], examples[usual])

    def _place(
        self, shape: Shape, radius: float, rng: np.random.Generator
    ) -> list[tuple[_Untouched, list[objects.Added]]]:
        """Give each run that is to be made: an excerpt, and the objects to add to it."""
        runs = []
        for _ in range(_MOST_PASSES):
            for untouched in self._untouched:
                if untouched.excerpt.time is None:
                    placed = objects.place(untouched.usable, shape, radius, rng=rng)
                else:
                    placed = objects.place_in_time(
                        untouched.usable, shape, radius, frames=self._frames, rng=rng
                    )
                if placed:
                    runs.append((untouched, placed))
            if sum(len(placed) for _, placed in runs) >= _ENOUGH_OBJECTS:
                break
        if not runs:
            raise NoRoom(
                f"No place has enough pixels with data for a {shape.name} of radius {radius:g}."
            )
        return runs

    def _inject(
        self, base: _Untouched, placed: list[objects.Added], height: float, rng: np.random.Generator
    ) -> tuple[list[list[float]], list[np.ndarray]]:
        """Give each object's height, and its light as added and as kept. Also give the images."""
        excerpt = base.excerpt
        variance = np.square(base.noise, dtype=float)
        light = np.zeros(base.noise.shape)
        heights = []
        for added in placed:
            level = height * np.sqrt(added.total(variance) / added.weights.sum())
            light[added.box] += added.profile[..., None] * level
            heights.append(level.mean())

        tiles = list(excerpt.tiles)
        recorded = excerpt.split(light.copy())
        touched = [n for n, part in enumerate(recorded) if part.any()]
        for n in touched:
            tile = tiles[n]
            counts = _recorded(tile, recorded[n], rng)
            tiles[n] = tile.with_data(tile.data + arrays.like(counts, tile.data))
            if tile.operator.is_identity:  # Its own shot noise is part of the light that was added.
                recorded[n] = counts
        by_method = [excerpt.split(image) for image in base.results]
        for n, results in zip(touched, self._run([tiles[n] for n in touched]), strict=True):
            for parts, image in zip(by_method, self._images(tiles[n], results), strict=True):
                parts[n] = image

        images = [excerpt.joined(parts) for parts in by_method]
        changes = [excerpt.joined(recorded)]
        changes += [now - then for now, then in zip(images, base.results, strict=True)]
        rows = []
        for peak, added in zip(heights, placed, strict=True):
            meant = added.total(light).sum()
            rows.append([peak, *(added.total(change).sum() / meant for change in changes)])
        return rows, [_as_image(excerpt, tiles, images[0]), *images]


def _apply(
    setup: Setup, leading: Method, tile: Tile, methods: list[Method], strengths: list[float | None]
) -> list[TileResult]:
    """Apply each method at its strength. All share the estimates that the `leading` one needs."""

    @functools.cache
    def estimate_at(strength: float | None) -> TileEstimate:
        return estimate_tile(replace(setup, strength=strength), leading, tile)

    @functools.cache
    def result_of(method: Method, strength: float | None) -> TileResult:
        return apply(setup, method, tile, estimate_at(strength))

    pairs = zip(methods, strengths, strict=True)
    return [result_of(replace(method, rho=None), strength) for method, strength in pairs]


def _showing(tile: Tile, flat: np.ndarray, key: Sequence[int]) -> Tile:
    """Give the tile as if it had recorded a `flat` image."""
    clean = tile.operator.forward(arrays.like(flat, tile.data))
    if tile.noise.tails or tile.noise.photons(float(flat.mean())) > _FEW_PHOTONS:
        return tile.measured_again(clean, key)
    # Simulated noise would fall below the dark level, where counted photons never do.
    dark = tile.noise.law.noises[0].offset
    in_the_dark = tile.measured_again(0 * clean + dark, key).data
    counts = _recorded(tile, flat - dark, np.random.default_rng([*key, 3]))
    return tile.with_data(in_the_dark + arrays.like(counts, tile.data))


def _recorded(tile: Tile, light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Give what the detector records of added light: its photons are counted too."""
    mixes = not tile.operator.is_identity
    seen = arrays.like(light, tile.data) if mixes or not has_kernels(tile.data) else light
    seen = arrays.to_numpy(tile.operator.forward(seen)).astype(float)
    bright = np.maximum(seen, 0)
    variance = tile.noise.variance(bright) - tile.noise.variance(0 * bright)
    counted = variance > 1e-12 * bright**2
    gain = variance[counted] / bright[counted]
    shot_noise = np.zeros(seen.shape)
    shot_noise[counted] = gain * rng.poisson(bright[counted] / gain) - seen[counted]
    correlation = tile.noise.correlation_along("".join(tile.window.layout.block))
    return seen + (filtered(shot_noise, correlation.colouring) if correlation else shot_noise)


def _as_image(excerpt: Excerpt, tiles: list[Tile], result: np.ndarray) -> np.ndarray:
    """Give the data for a picture, or nothing if it is not of the image's shape."""
    if tuple(tiles[0].data.shape) != excerpt.split(result)[0].shape:
        return np.full_like(result, math.nan)
    return excerpt.joined([tile.data for tile in tiles])


def _plane(
    image: np.ndarray, usable: np.ndarray, centre: tuple[int, ...], reach: int
) -> np.ndarray:
    """Cut a picture out around `centre`, with NaN where there is no data."""
    flat = max(len(centre) - 2, 0)
    index: Any = (
        *centre[:flat],
        *(slice(max(at - reach, 0), at + reach + 1) for at in centre[flat:]),
    )
    return np.where(usable[index][..., None], image[index], np.nan)


def _ratio(kept: np.ndarray, added: np.ndarray) -> tuple[float, float | None]:
    """Give the ratio of two sums over the objects, and its standard error."""
    total = float(added.sum()) or math.inf
    share = float(kept.sum()) / total
    count = len(added)
    if count < 2:
        return share, None
    return share, math.sqrt(np.sum((kept - share * added) ** 2) * count / (count - 1)) / total
