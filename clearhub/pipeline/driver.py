"""The one driver of every method: apply it to each tile, then combine the tiles under one ρ."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace

import numpy as np

from clearhub import arrays, progress
from clearhub.arrays import Array, has_kernels
from clearhub.arrays.devices import computing_on
from clearhub.data import Channel
from clearhub.estimators import counting
from clearhub.executors import Executor, Serial, in_order
from clearhub.executors.overlap import ahead
from clearhub.io import LazyArray
from clearhub.jacobian.steps import DifferenceStep
from clearhub.linearization import Linearization, linearize
from clearhub.methods.base import Method, RhoSums
from clearhub.notices import Notice, collect_warnings, warn
from clearhub.pipeline.outputs import Outputs
from clearhub.pipeline.residuals import ResidualStatistics
from clearhub.setup import Setup
from clearhub.tile import Tile
from clearhub.tiling import Tiling, Window
from clearhub.tiling.blocking import as_run

#: The size of the crop on which tiles get their finite-difference step.
_STEP_PIXELS = 128**2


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


@dataclass(frozen=True)
class ChannelResult:
    """A method's result on one channel, as the checks see it. A plain one has no `rho`."""

    channel: Channel
    #: The images, or a function that makes them on a crop.
    out: Outputs | Callable[[Window], Outputs]
    totals: Totals
    rho: float | None

    @property
    def statistics(self) -> ResidualStatistics:
        return self.totals.statistics

    def images(self, tile: Tile) -> tuple[Array, Array]:
        """Give the estimate and the result on a crop, in the units of its `data`."""
        out = self.out(tile.window) if callable(self.out) else self.out
        estimates = out.image if self.rho is None else out.estimate
        both = estimates[tile.window], out.image[tile.window]
        estimate, result = both if has_kernels(tile.data) else arrays.looked_at(both)
        return tile.working(estimate), tile.working(result)


# One tile.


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
    image = _above(tile.core(tile.finished(image)), setup.floor)
    return TileResult(
        tile.window, image, correction, estimate.cost + totals, estimate.warnings + warnings
    )


# All tiles of a channel.


class Combination:
    """Puts a channel's tiles together in `out`, as x̂ + ρ·correction with one ρ for all."""

    def __init__(self, method: Method, out: Outputs, floor: float | None) -> None:
        self.totals = Totals()
        self._method = method
        self._out = out
        self._floor = floor
        self._corrected: list[Window] = []

    def add(self, result: TileResult) -> None:
        self.totals += result.totals
        for message in result.warnings:
            warn(message)
        if result.correction is None:
            self._out.image[result.window] = result.image
            return
        self._out.estimate[result.window] = result.image
        self._out.correction[result.window] = result.correction
        self._corrected.append(result.window)

    def finish(self) -> float | None:
        """Store the refit, and give its ρ. A method without a correction has none."""
        if not self._corrected:
            return None
        out = self._out
        rho = self._method.choose_rho(self.totals.sums)
        for window in self._corrected:
            refit = out.estimate[window] + rho * out.correction[window]
            out.image[window] = _above(refit, self._floor)
            if self._floor is not None and rho:
                out.correction[window] = (out.image[window] - out.estimate[window]) / rho
        return rho


def combine(channel: Channel, results: Iterable[TileResult], out: Outputs) -> ChannelResult:
    """Put tiles together that the caller has computed."""
    combination = Combination(channel.plan.method, out, channel.setup.floor)
    for result in results:
        combination.add(result)
    rho = combination.finish()
    return ChannelResult(channel, out, combination.totals, rho)


def run_method(channel: Channel, tiling: Tiling, executor: Executor, out: Outputs) -> ChannelResult:
    """Fill `out` for one channel, with one finite-difference step and one ρ for all its tiles."""
    method = channel.plan.method
    setup = channel.setup
    windows = list(tiling.windows(channel.batches()))
    combination = Combination(method, out, setup.floor)
    trial = _where_to_find_the_step(channel, tiling, windows)
    is_extra = trial is not None and trial not in windows
    tasks = progress.Tasks(len(windows) + is_extra, "tiles")
    if trial is not None:
        [first] = in_order(Serial(), apply, [(setup, method, channel.tile(trial))], tasks)
        if is_extra:
            combination.totals += Totals(calls=first.totals.calls)
        else:
            windows.remove(trial)
            combination.add(first)
        # Where that is blank or its step is unsure, each tile searches for itself.
        if first.totals.statistics.fit.denominator > 0 and not first.warnings:
            setup = replace(setup, step=first.totals.step)
    calls = ((setup, method, tile) for tile in _read(channel, windows))
    for result in in_order(executor, apply, calls, tasks):
        combination.add(result)
    rho = combination.finish()
    return ChannelResult(channel, out, combination.totals, rho)


def _where_to_find_the_step(
    channel: Channel, tiling: Tiling, windows: list[Window]
) -> Window | None:
    """Choose the window that goes first, if all are to share a step that is not known yet."""
    setup = channel.setup
    linearized = channel.plan.linearized
    if linearized is None or len(windows) < 2:
        return None
    spec = linearized.spec
    if setup.step or spec.steps or (spec.jvp is not None and setup.jacobian != "finite"):
        return None
    # Tiles wait only for a small crop. Frames stay whole, since a denoiser may need their shape.
    # Whether `linearize` is exact shows only once it has run, so that run must not be wasted.
    if tiling.cuts(channel.layout) and spec.linearize is None:
        return as_run(channel.crop(_STEP_PIXELS), channel.runs())
    return windows[len(windows) // 2]


def _read(channel: Channel, windows: list[Window]) -> Iterator[Tile]:
    """Give the tiles. From a file, each is read while a GPU works on the one before."""
    is_streamed = channel.is_for_gpu and isinstance(channel.y, LazyArray)
    # Alpha is read from the same file when a result is stored.
    if not is_streamed or channel.layout.alpha:
        return map(channel.tile, windows)
    on_gpu = channel.plan.to_device(np.zeros(1))

    def read(window: Window) -> Tile:
        with computing_on(on_gpu):
            return channel.tile(window)

    return ahead(read, windows)


def run_in_memory(setup: Setup, method: Method, tiles: Sequence[Tile]) -> tuple[list[Array], int]:
    """Run on a few tiles as on a whole channel, for a simulation. Give the images and the calls."""
    out = Outputs.by_window()
    combination = Combination(method, out, setup.floor)
    calls = ((setup, method, tile) for tile in tiles)
    with collect_warnings():  # They would mislead.
        for result in in_order(Serial(), apply, calls, progress.Tasks(len(tiles), "crops")):
            combination.add(result)
    combination.finish()
    return [out.image[tile.window] for tile in tiles], combination.totals.calls


def _above(x: Array, floor: float | None) -> Array:
    """Cut off what a ρ above 1, or rounding, has taken below the floor again."""
    if floor is None:
        return x
    xp = arrays.namespace(x)
    single = np.float32(floor)
    if not arrays.is_double(x) and float(single) < floor:
        floor = float(np.nextafter(single, np.inf))
    return xp.where(x < floor, xp.full_like(x, floor), x)
