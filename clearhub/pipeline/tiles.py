"""A method on all tiles of a channel."""

from collections.abc import Iterator
from dataclasses import replace

from clearhub import progress
from clearhub.executors import Executor, Serial, in_order
from clearhub.pipeline.driver import TileResult, apply
from clearhub.pipeline.preparation import Prepared
from clearhub.pipeline.runs import FEW_FRAMES, as_run
from clearhub.pipeline.setup import Setup
from clearhub.tiling import Tiling, Window

_STEP_PIXELS = 128**2


def apply_to_channel(
    prepared: Prepared, tiling: Tiling, executor: Executor
) -> Iterator[TileResult]:
    """Do the work of every tile, with one finite-difference step for all."""
    data, setup, channel = prepared.data, prepared.setup, prepared.blocks(prepared.setup.method)
    windows, spec = list(tiling.windows(channel)), setup.linearized or setup.spec
    exact = spec.jvp is not None and setup.settings.jacobian != "finite"
    has_step = setup.step or spec.steps or exact
    search = setup.linearized is not None and len(windows) > 1 and not has_step
    # Tiles wait only for a small crop. Frames stay whole, since a denoiser may need their shape.
    # Whether `linearize` is exact shows only once it has run, so that run must not be wasted.
    on_crop = search and bool(tiling.cuts(data.plan.layout)) and spec.linearize is None
    tasks = progress.Tasks(len(windows) + on_crop, "tiles")

    def run(executor: Executor, setup: Setup, windows: list[Window]) -> Iterator[TileResult]:
        calls = ((setup, data.tile(window, setup.noise)) for window in windows)
        return in_order(executor, apply, calls, tasks)

    if search:
        crop = as_run(data.crop(_STEP_PIXELS), prepared.blocks(), FEW_FRAMES)
        window = crop if on_crop else windows.pop(len(windows) // 2)
        [first] = run(Serial(), setup, [window])
        yield replace(first, window=None) if on_crop else first
        # Where that is blank or its step is unsure, each tile searches for itself.
        if first.totals.statistics.fit.denominator > 0 and not first.warnings:
            setup = replace(setup, step=first.totals.step)
    yield from run(executor, setup, windows)
