"""A method's work on one tile."""

import time
from contextlib import nullcontext
from dataclasses import dataclass, field

import numpy as np

from clearhub import arrays, progress
from clearhub.arrays import Array
from clearhub.estimators import counting
from clearhub.jacobian.steps import DifferenceStep
from clearhub.linearization import Linearization, linearize
from clearhub.methods.base import Method, RhoSums
from clearhub.notices import Notice, collect_warnings
from clearhub.pipeline.residuals import ResidualStatistics
from clearhub.setup import Setup
from clearhub.tile import Tile
from clearhub.tiling import Window


@dataclass(frozen=True)
class Totals:
    """The numbers of a tile, which add up to those of its channel."""

    sums: RhoSums = field(default_factory=RhoSums)
    statistics: ResidualStatistics = field(default_factory=ResidualStatistics)
    step: DifferenceStep | None = None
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
    """A method's `Terms` on the core of a tile."""

    window: Window
    image: Array
    correction: Array | None
    totals: Totals
    warnings: list[Notice]


@dataclass(frozen=True, eq=False)
class TileEstimate:
    """The denoiser's work on a tile. Each method that is applied to it also bears its cost."""

    linearization: Linearization
    cost: Totals
    warnings: list[Notice]
    is_guided: bool


def estimate_tile(setup: Setup, method: Method, tile: Tile) -> TileEstimate:
    """Run the denoiser, as far as this method needs it."""
    start = time.perf_counter()
    is_guided = method.guide_for(setup.denoiser) is not None
    # A guide takes about as long as the denoiser.
    share = progress.part(0, 0.5) if is_guided else nullcontext()
    with collect_warnings() as warnings, share, counting(setup.denoiser) as tally:
        linearization = linearize(
            setup, tile, with_jacobian=method.linearizes, passes=method.passes
        )
    cost = Totals(calls=tally.calls, seconds=time.perf_counter() - start)
    return TileEstimate(linearization, cost, warnings, is_guided)


def apply(
    setup: Setup, method: Method, tile: Tile, shared: TileEstimate | None = None
) -> TileResult:
    """Do the work of one tile. A worker runs this. Several methods may share one estimate."""
    estimate = shared or estimate_tile(setup, method, tile)
    linearization = estimate.linearization
    start = time.perf_counter()
    share = progress.part(0.5, 1, "guide") if estimate.is_guided else nullcontext()
    with collect_warnings() as warnings, share, counting(setup.denoiser) as tally:
        terms = method.on_tile(linearization)
    image = terms.image
    correction = terms.correction
    if correction is None:
        image = setup.floored(tile, image)
    elif setup.floor is not None:
        correction = setup.floored(tile, image + correction) - image
    statistics = ResidualStatistics.of(linearization, correction)
    if correction is not None:
        correction = tile.core(tile.finished_change(correction, image))
    seconds = time.perf_counter() - start
    totals = Totals(terms.sums, statistics, linearization.step, tally.calls, seconds)
    image = above(tile.core(tile.finished(image)), setup.floor)
    return TileResult(
        tile.window, image, correction, estimate.cost + totals, estimate.warnings + warnings
    )


def above(x: Array, floor: float | None) -> Array:
    """Cut off what a ρ above 1, or rounding, has taken below the floor again."""
    if floor is None:
        return x
    xp = arrays.namespace(x)
    single = np.float32(floor)
    if not arrays.is_double(x) and float(single) < floor:
        floor = float(np.nextafter(single, np.inf))
    return xp.where(x < floor, xp.full_like(x, floor), x)
