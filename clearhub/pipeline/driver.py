"""The one driver of every method: apply it to each tile, then combine the tiles under one ρ."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from clearhub import arrays, progress
from clearhub.arrays import Array, has_kernels
from clearhub.arrays.devices import computing_on
from clearhub.data import Channel
from clearhub.executors import Executor, Serial, in_order
from clearhub.executors.overlap import ahead
from clearhub.io import LazyArray
from clearhub.methods.base import Method
from clearhub.notices import collect_warnings, warn
from clearhub.pipeline.first_run import CROP_PIXELS
from clearhub.pipeline.journal import Journal
from clearhub.pipeline.outputs import Outputs
from clearhub.pipeline.residuals import ResidualStatistics
from clearhub.pipeline.tile_work import TileResult, Totals, above, apply
from clearhub.setup import Setup
from clearhub.tile import Tile
from clearhub.tiling import Tiling, Window
from clearhub.tiling.blocking import as_run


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
            out.image[window] = above(refit, self._floor)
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
    journal = Journal(channel, out)
    trial = _leading_window(channel, tiling, windows)
    is_extra = trial is not None and trial not in windows
    if journal and channel.plan.is_stranger:
        # It may have read files that have changed since. Then a tile shows that.
        with progress.part(0, 0, "checking the finished tiles"):
            witness = windows[0] if trial is None or is_extra else trial
            journal.confirm(_first_result(channel, witness))
    finished = set(filter(journal.has, windows))
    if trial is not None and not is_extra:
        windows.remove(trial)
    to_do = [window for window in windows if window not in finished]
    is_trial_to_do = trial is not None and trial not in finished
    tasks = progress.Tasks(len(to_do) + is_trial_to_do, "tiles")

    def add(window: Window, results: Iterator[TileResult]) -> TileResult:
        is_finished = window in finished
        result = journal.recalled(window) if is_finished else next(results)
        combination.add(result)
        if not is_finished:
            journal.note(result)
        return result

    if trial is not None:
        results = in_order(Serial(), _first_result, [(channel, trial)] * is_trial_to_do, tasks)
        first = next(results) if is_extra else add(trial, results)
        list(results)
        if is_extra:
            combination.totals += Totals(calls=first.totals.calls)
        # Where that is blank or its step is unsure, each tile searches for itself.
        if first.totals.statistics.fit.denominator > 0 and not first.warnings:
            setup = replace(setup, step=first.totals.step)
    calls = ((setup, method, tile) for tile in _read(channel, to_do))
    results = in_order(executor, apply, calls, tasks)
    for window in windows:
        add(window, results)
    list(results)  # So that the executor sees its last task end.
    rho = combination.finish()
    return ChannelResult(channel, out, combination.totals, rho)


def _first_result(channel: Channel, window: Window) -> TileResult:
    first_run = channel.first_run
    if first_run is None or not first_run.serves(channel, window):
        return apply(channel.setup, channel.plan.method, channel.tile(window))
    counted = first_run.calls  # They are among the channel's trials.
    totals = first_run.result.totals
    return replace(first_run.result, totals=replace(totals, calls=totals.calls - counted))


def _leading_window(channel: Channel, tiling: Tiling, windows: list[Window]) -> Window | None:
    """Choose the window that goes first: the one that has been begun, or one for the step."""
    first_run = channel.first_run
    for window in windows if first_run else ():
        if first_run.serves(channel, window):
            return window
    return _where_to_find_the_step(channel, tiling, windows)


def _where_to_find_the_step(
    channel: Channel, tiling: Tiling, windows: list[Window]
) -> Window | None:
    """Choose a window, if all are to share a step that is not known yet."""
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
        return as_run(channel.crop(CROP_PIXELS), channel.runs())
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
