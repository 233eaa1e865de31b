"""Error bars: the spread of refits of the refit plus simulated noise."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from clearhub import arrays, progress
from clearhub.arrays import Array
from clearhub.data import Channel
from clearhub.executors import Executor, in_order
from clearhub.measuring.labels import TileLabels
from clearhub.measuring.regions import Regions
from clearhub.methods.base import Method
from clearhub.pipeline.driver import run_in_memory
from clearhub.pipeline.outputs import OutputArray
from clearhub.setup import Setup
from clearhub.tile import Tile
from clearhub.tiling import Window


def add_error_bars(
    channel: Channel,
    windows: list[Window],
    executor: Executor,
    refit: OutputArray,
    std: OutputArray,
    regions: Regions | None,
) -> int:
    """Fill `std` and the regions' bars for one channel, and count the denoiser's calls.

    The channel holds the result's own σ, strength, step and ρ.
    """
    plan = channel.plan
    targets = [channel.image.locate(window.target, window.layout) for window in windows]

    def arguments() -> Iterator[tuple[Any, ...]]:
        for window, target in zip(windows, targets, strict=True):
            x = plan.to_device(refit[channel.image.locate(window.index, window.layout)])
            labels = regions.labels.on(target) if regions else None
            yield channel.setup, plan.method, channel.tile(window), x, plan.repeats, labels

    calls = 0
    spreads = in_order(executor, _simulate, arguments(), progress.Tasks(len(windows), "tiles"))
    for window, target, (spread, sums, count) in zip(windows, targets, spreads, strict=True):
        calls += count
        if plan.keeps_std:
            std[window] = spread
        if regions:
            regions.add("std", target, sums)
    return calls


def _simulate(
    setup: Setup, method: Method, tile: Tile, refit: Array, repeats: int, labels: TileLabels | None
) -> tuple[Array, np.ndarray, int]:
    """Give one tile's standard deviations, each repeat's sums over the regions, and the calls."""
    xp = arrays.namespace(refit)
    clean = tile.operator.forward(tile.working(refit))
    refit = tile.core(refit)
    mean = xp.zeros_like(refit)
    squares = xp.zeros_like(refit)
    sums = []
    calls = 0
    for n, part in enumerate(progress.steps(repeats, "repeat")):
        repeat = tile.measured_again(clean, (setup.seed, 2, n))
        with part:
            [again], count = run_in_memory(setup, method, [repeat])
        # Welford's update, on the difference, so that a baseline costs no precision.
        deviation = again - refit
        change = deviation - mean
        mean = mean + change / (n + 1)
        squares = squares + change * (deviation - mean)
        if labels:
            sums.append(labels.sums(deviation))
        calls += count
    return xp.sqrt(xp.abs(squares) / (repeats - 1)), np.array(sums), calls
