"""A method on all tiles of a channel."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from clearhub import progress
from clearhub.arrays.devices import computing_on
from clearhub.data import Tile
from clearhub.executors import Executor, Serial, in_order
from clearhub.executors.overlap import ahead
from clearhub.io import LazyArray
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
    data, setup, channel = prepared.data, prepared.setup, prepared.batches()
    windows, spec = list(tiling.windows(channel)), setup.linearized or setup.spec
    exact = spec.jvp is not None and setup.settings.jacobian != "finite"
    has_step = setup.step or spec.steps or exact
    search = setup.linearized is not None and len(windows) > 1 and not has_step
    # Tiles wait only for a small crop. Frames stay whole, since a denoiser may need their shape.
    # Whether `linearize` is exact shows only once it has run, so that run must not be wasted.
    on_crop = search and bool(tiling.cuts(data.plan.layout)) and spec.linearize is None
    tasks = progress.Tasks(len(windows) + on_crop, "tiles")

    def run(executor: Executor, setup: Setup, windows: list[Window]) -> Iterator[TileResult]:
        return in_order(
            executor, apply, ((setup, tile) for tile in _read(prepared, windows)), tasks
        )

    if search:
        crop = as_run(data.crop(_STEP_PIXELS), prepared.blocks(), FEW_FRAMES)
        window = crop if on_crop else windows.pop(len(windows) // 2)
        [first] = run(Serial(), setup, [window])
        yield replace(first, window=None) if on_crop else first
        # Where that is blank or its step is unsure, each tile searches for itself.
        if first.totals.statistics.fit.denominator > 0 and not first.warnings:
            setup = replace(setup, step=first.totals.step)
    yield from run(executor, setup, windows)


def _read(prepared: Prepared, windows: list[Window]) -> Iterator[Tile]:
    """Give the tiles. From a file, each is read while a GPU works on the one before."""
    data, noise = prepared.data, prepared.setup.noise
    # Alpha is read from the same file when a result is stored.
    if not (data.is_for_gpu and isinstance(data.y, LazyArray)) or data.plan.layout.alpha:
        return (data.tile(window, noise) for window in windows)
    there = data.to_device(np.zeros(1))

    def read(window: Window) -> Tile:
        with computing_on(there):
            return data.tile(window, noise)

    return ahead(read, windows)
