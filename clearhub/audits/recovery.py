"""How much of an added object comes through, as astronomers ask of artificial stars.

Objects are added to the noisy data itself. The result less the untouched data's is what came
through, so the data's own noise and objects cancel, and no reference is needed.
"""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clearhub import arrays, progress
from clearhub.arrays.kernels import has_kernels
from clearhub.audits import objects
from clearhub.audits.excerpts import Excerpt, choose_excerpts
from clearhub.audits.shapes import Shape
from clearhub.data import Tile
from clearhub.errors import DenoiserError, FieldError, InputError
from clearhub.executors import Executor, Serial, in_order
from clearhub.methods.base import Method, Plain
from clearhub.pipeline import Prepared, Setup
from clearhub.pipeline.driver import TileEstimate, TileResult, Totals

#: A small image is run again with objects in other places, until it has had so many.
_ENOUGH_OBJECTS, _MOST_PASSES = 16, 8
NO_NOISE = "No noise was found, and heights are measured in it. Give sigma."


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
        prepared: Prepared,
        methods: Sequence[Method],
        highest: float,
        executor: Executor | None = None,
        effort: float = 1.0,
        strengths: Mapping[int, float | None] | None = None,
        frames: int = 1,
    ) -> None:
        setup = prepared.setup
        if not setup.noise.sigma:
            raise InputError(NO_NOISE)
        # A denoiser that packs this range into integers would cut the objects off.
        room = (
            highest
            * setup.noise.sigma
            * max([1, *(p.relative for p in setup.noise.planes.values())])
        )
        self.setup = replace(
            setup,
            raw_range=(setup.raw_range[0], setup.raw_range[1] + room),
            stabilised_range=(setup.stabilised_range[0], setup.stabilised_range[1] + room),
        )
        self.methods, self._executor = list(methods), executor or Serial()
        self._frames = frames
        self.strengths = [(strengths or {}).get(n, setup.strength) for n in range(len(methods))]
        excerpts = choose_excerpts(prepared, methods, effort, frames, may_crop=True)
        try:
            results = self._start(excerpts)
        except DenoiserError:  # It may take whole frames only.
            whole = choose_excerpts(prepared, methods, effort, frames, may_crop=False)
            if whole[0].tiles[0].data.shape == excerpts[0].tiles[0].data.shape:
                raise
            results = self._start(excerpts := whole)
        #: Each method's sums and warnings on the untouched excerpts.
        self.totals = [sum((r.totals for r in own), Totals()) for own in zip(*results, strict=True)]
        self.warnings = [notice for own in results for r in own for notice in r.warnings]
        self.methods = [
            replace(method, rho=method.choose_rho(totals.sums))
            for method, totals in zip(methods, self.totals, strict=True)
        ]
        each = iter(results)
        self._untouched = [self._keep(e, [next(each) for _ in e.tiles]) for e in excerpts]

    def _start(self, excerpts: list[Excerpt]) -> list[list[TileResult]]:
        tiles = [tile for excerpt in excerpts for tile in excerpt.tiles]
        with progress.part(0, 1 / len(tiles)):
            [middle] = self._run([tiles.pop(at := len(tiles) // 2)])
        # A step belongs to one denoiser, and further methods may have guides.
        refits = sum(not isinstance(method, Plain) for method in self.methods)
        if refits <= 1 and not middle[-1].warnings:
            self.setup = replace(self.setup, step=self.setup.step or middle[-1].totals.step)
        others = self._run(tiles)
        return [*others[:at], middle, *others[at:]]

    def _run(self, tiles: list[Tile]) -> list[list[TileResult]]:
        calls = ((self.setup, tile, self.methods, self.strengths) for tile in tiles)
        return list(in_order(self._executor, _apply, calls, progress.Tasks(len(tiles), "parts")))

    def _images(self, tile: Tile, results: list[TileResult]) -> Iterator[np.ndarray]:
        images = (
            tile.working(own.image + (0 if own.correction is None else method.rho * own.correction))
            for method, own in zip(self.methods, results, strict=True)
        )
        return map(arrays.to_numpy, arrays.looked_at(images))

    def _keep(self, excerpt: Excerpt, results: list[list[TileResult]]) -> _Untouched:
        images = [list(self._images(*pair)) for pair in zip(excerpt.tiles, results, strict=True)]
        usable, noise = [], []
        for tile, (estimate, *_) in zip(excerpt.tiles, images, strict=True):
            ones, scale = np.ones_like(estimate), tile.noise.scale(estimate)
            usable.append(ones > 0 if tile.usable is None else tile.usable)
            noise.append(tile.noise.sigma * (ones if scale is None else scale))
        joined = [excerpt.joined(own) for own in zip(*images, strict=True)]
        everywhere = np.asarray(excerpt.joined(usable).all(-1))
        return _Untouched(excerpt, joined, everywhere, excerpt.joined(noise))

    def overview(self) -> list[np.ndarray]:
        """Give the middle plane of the first excerpt: the data, and each method's result."""
        first = self._untouched[0]
        data = _as_image(first.excerpt, first.excerpt.tiles, first.results[0])
        middle = tuple(n // 2 for n in first.usable.shape)
        return [_plane(image, first.usable, middle, 384) for image in (data, *first.results)]

    def recover(self, shape: Shape, radius: float, height: float, key: Sequence[int]) -> Recovery:
        """Measure one kind of object. Its places do not depend on its height."""
        is_run = self._untouched[0].excerpt.time is not None
        if not objects.fits(sides := self._untouched[0].usable.shape[is_run:], radius):
            raise FieldError(
                f"A {shape.name} of radius {radius:g} does not fit in "
                f"{' × '.join(map(str, sides))} pixels. Give smaller radii.",
                ("radii",),
            )
        places, photons = (np.random.default_rng([*key, n, round(radius * 8)]) for n in (4, 5))
        runs: list[tuple[_Untouched, list[objects.Added]]] = []
        place = functools.partial(objects.place_in_time, frames=self._frames)
        place = place if is_run else functools.partial(objects.place)
        for _ in range(_MOST_PASSES):
            placed = ((u, place(u.usable, shape, radius, rng=places)) for u in self._untouched)
            runs += [run for run in placed if run[1]]
            if sum(len(own) for _, own in runs) >= _ENOUGH_OBJECTS:
                break
        if not runs:
            raise InputError(
                f"No place has enough pixels with data for a {shape.name} of radius {radius:g}. "
                "Give smaller radii."
            )
        rows, examples = [], []
        for (untouched, own), part in zip(runs, progress.steps(len(runs), "run"), strict=True):
            with part:
                sums, images = self._inject(untouched, own, height, photons)
            rows += sums
            reach, usable = int(radius) + 12, untouched.usable
            examples += [[_plane(x, usable, each.centre, reach) for x in images] for each in own]
        amplitudes, added, *kept = np.array(rows).T
        shares, errors = zip(*(_ratio(each, added) for each in kept), strict=True)
        # Of the typical ones, the one on the plainest ground is the easiest to see.
        typical = np.argsort(np.abs(kept[-1] - shares[-1] * added))[: len(rows) // 6 + 1]
        usual = min(typical, key=lambda n: np.ptp(np.nan_to_num(examples[n][1])))
        amplitude = float(np.median(amplitudes))
        return Recovery(radius, height, len(rows), amplitude, [*shares], [*errors], examples[usual])

    def _inject(
        self, base: _Untouched, placed: list[objects.Added], height: float, rng: np.random.Generator
    ) -> tuple[list[list[float]], list[np.ndarray]]:
        """Give each object's height, and its light as added and as kept. Also give the images."""
        excerpt, light = base.excerpt, np.zeros(base.noise.shape)
        variance, heights = np.square(base.noise, dtype=float), []
        for each in placed:
            level = height * np.sqrt(each.total(variance) / each.weights.sum())
            light[each.box] += each.profile[..., None] * level
            heights.append(level.mean())
        tiles, recorded, touched = list(excerpt.tiles), excerpt.split(light.copy()), []
        for n, part in enumerate(recorded):
            if part.any():
                tile, added = tiles[n], _recorded(tiles[n], part, rng)
                tiles[n] = tile.with_data(tile.data + arrays.like(added, tile.data))
                # Its own shot noise is part of the light that was added.
                recorded[n] = added if tile.operator.for_denoiser is None else part
                touched.append(n)
        parts = [excerpt.split(image) for image in base.results]
        for n, results in zip(touched, self._run([tiles[n] for n in touched]), strict=True):
            for own, image in zip(parts, self._images(tiles[n], results), strict=True):
                own[n] = image
        images = [excerpt.joined(own) for own in parts]
        changes = [excerpt.joined(recorded)]
        changes += [now - then for now, then in zip(images, base.results, strict=True)]
        rows = [
            [peak, *(each.total(change).sum() / each.total(light).sum() for change in changes)]
            for peak, each in zip(heights, placed, strict=True)
        ]
        return rows, [_as_image(excerpt, tiles, images[0]), *images]


def _apply(
    setup: Setup, tile: Tile, methods: list[Method], strengths: list[float | None]
) -> list[TileResult]:
    estimate = functools.cache(lambda at: TileEstimate(replace(setup, strength=at), tile))
    apply = functools.cache(lambda method, strength: estimate(strength).apply(method))
    return [apply(replace(m, rho=None), at) for m, at in zip(methods, strengths, strict=True)]


def _recorded(tile: Tile, light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Give what the detector records of added light: its photons are counted too."""
    mixes = tile.operator.for_denoiser is not None
    seen = arrays.like(light, tile.data) if mixes or not has_kernels(tile.data) else light
    seen = arrays.to_numpy(tile.operator.forward(seen)).astype(float)
    bright = np.maximum(seen, 0)
    variance = tile.noise.variance(bright) - tile.noise.variance(0 * bright)
    counted = variance > 1e-12 * bright**2
    gain = variance[counted] / bright[counted]
    seen[counted] = gain * rng.poisson(bright[counted] / gain)
    return seen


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
    share, count = float(kept.sum()) / total, len(added)
    if count < 2:
        return share, None
    return share, math.sqrt(np.sum((kept - share * added) ** 2) * count / (count - 1)) / total
