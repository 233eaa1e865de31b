"""The one driver of every method: apply it to each tile, then combine the tiles under one ρ."""

import time
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field

import numpy as np

from clearhub import arrays, progress
from clearhub.arrays import Array
from clearhub.data import Tile
from clearhub.estimators import counting
from clearhub.executors import Serial, in_order
from clearhub.jacobian.steps import Step
from clearhub.methods.base import Method
from clearhub.methods.rho import RhoSums
from clearhub.notices import Notice, collect_warnings, warn
from clearhub.pipeline.outputs import Outputs
from clearhub.pipeline.residuals import ResidualStatistics
from clearhub.pipeline.setup import Setup
from clearhub.pipeline.tile_linearization import TileLinearization
from clearhub.tiling import Window


@dataclass(frozen=True)
class Totals:
    """The numbers of a tile, which add up to those of its channel."""

    sums: RhoSums = field(default_factory=RhoSums)
    statistics: ResidualStatistics = field(default_factory=ResidualStatistics)
    step: Step | None = None
    calls: int = 0
    seconds: float = 0.0

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(
            self.sums + other.sums,
            self.statistics + other.statistics,
            self.step or other.step,
            self.calls + other.calls,
            self.seconds + other.seconds,
        )


@dataclass(frozen=True)
class TileResult:
    """A method's `Terms` on the core of a tile. Without a window, it only served to find a step."""

    window: Window | None
    image: Array
    correction: Array | None
    totals: Totals
    warnings: list[Notice]
    floor: float | None = None


class TileEstimate:
    """The denoiser's estimate on a tile. Each method that is applied to it also bears its cost."""

    def __init__(self, setup: Setup, tile: Tile) -> None:
        start, self._floor = time.perf_counter(), setup.floor
        self._guided = setup.guide is not None
        with collect_warnings() as self._warnings, self._half(0), counting(setup.spec) as tally:
            self._at = TileLinearization(setup, tile)
        self._cost = Totals(calls=tally.calls, seconds=time.perf_counter() - start)

    def _half(self, start: float, name: str = "") -> progress.Part:
        """Share the progress with a guide, which takes about as long as the denoiser."""
        return progress.part(start, start + 0.5, name) if self._guided else nullcontext()

    def apply(self, method: Method) -> TileResult:
        at = self._at
        start = time.perf_counter()
        with collect_warnings() as warnings, self._half(0.5, "guide"), counting(at.spec) as tally:
            terms = method.on_tile(at)
        image, correction = terms.image, terms.correction
        if self._floor is not None and correction is None:
            image = at.floored(image)
        elif self._floor is not None:
            correction = at.floored(image + correction) - image
        statistics = ResidualStatistics.of(at, correction)
        if correction is not None:
            correction = at.core(at.tile.finished_change(correction))
        seconds = time.perf_counter() - start
        totals = self._cost + Totals(terms.sums, statistics, at.step, tally.calls, seconds)
        image, floor = _above(at.core(at.tile.finished(image)), self._floor), self._floor
        return TileResult(at.window, image, correction, totals, self._warnings + warnings, floor)


def apply(setup: Setup, tile: Tile) -> TileResult:
    """Do the work of one tile. This is what a worker runs."""
    return TileEstimate(setup, tile).apply(setup.method)


def combine(
    method: Method, results: Iterable[TileResult], out: Outputs
) -> tuple[float | None, Totals]:
    """Put a channel's tiles together in `out`. Give ρ, if there is a correction, and the totals."""
    totals, corrected = Totals(), []
    for result in results:
        if (window := result.window) is None:
            totals += Totals(calls=result.totals.calls)
            continue
        totals += result.totals
        for message in result.warnings:
            warn(message)
        if result.correction is None:
            out.image[window] = result.image
        else:
            out.estimate[window], out.correction[window] = result.image, result.correction
            corrected.append((window, result.floor))
    rho = method.choose_rho(totals.sums)
    for window, floor in corrected:
        out.image[window] = _above(out.estimate[window] + rho * out.correction[window], floor)
        if floor is not None and rho:
            out.correction[window] = (out.image[window] - out.estimate[window]) / rho
    return rho if corrected else None, totals


def _above(x: Array, floor: float | None) -> Array:
    """Cut off what a ρ above 1, or rounding, has taken below the floor again."""
    if floor is None:
        return x
    xp, least = arrays.namespace(x), np.float32(floor)
    if not arrays.is_double(x) and float(least) < floor:
        floor = float(np.nextafter(least, np.inf))
    return xp.where(x < floor, xp.full_like(x, floor), x)


def run_in_memory(setup: Setup, tiles: Sequence[Tile]) -> tuple[list[Array], int]:
    """Run on a few tiles as on a whole channel, for a simulation. Its warnings would mislead."""
    out, tasks = Outputs({}, {}, {}), progress.Tasks(len(tiles), "crops")
    with collect_warnings():
        results = in_order(Serial(), apply, ((setup, tile) for tile in tiles), tasks)
        _, totals = combine(setup.method, results, out)
    return [out.image[tile.window] for tile in tiles], totals.calls
