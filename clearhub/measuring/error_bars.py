"""Error bars: the spread of refits of the refit plus simulated noise."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from clearhub import arrays, progress
from clearhub.arrays import Array
from clearhub.data import ChannelData, Tile
from clearhub.executors import Executor, in_order
from clearhub.measuring.labels import TileLabels
from clearhub.measuring.regions import Regions
from clearhub.pipeline import OutputArray, Setup
from clearhub.pipeline.driver import run_in_memory
from clearhub.tiling import Window


def add_error_bars(
    data: ChannelData,
    windows: list[Window],
    setup: Setup,
    executor: Executor,
    refit: OutputArray,
    std: OutputArray,
    regions: Regions | None,
) -> int:
    """Fill `std` and the regions' bars for one channel, and count the denoiser's calls.

    `setup` holds the result's own σ, strength, step and ρ. Taken afresh, ρ would be that of an
    image which has already lost its finest detail, and larger.
    """
    settings, calls = data.plan.settings, 0
    targets = [data.image.locate(window.target, window.layout) for window in windows]

    def arguments() -> Iterator[tuple[Any, ...]]:
        for window, target in zip(windows, targets, strict=True):
            x = data.to_device(refit[data.image.locate(window.index, window.layout)])
            labels = regions.labels.on(target) if regions else None
            yield setup, data.tile(window, setup.noise), x, settings.repeats, labels

    spreads = in_order(executor, _simulate, arguments(), progress.Tasks(len(windows), "tiles"))
    for window, target, (spread, sums, count) in zip(windows, targets, spreads, strict=True):
        calls += count
        if settings.resamples:
            std[window] = spread
        if regions:
            regions.add("std", target, sums)
    return calls


def _simulate(
    setup: Setup, tile: Tile, refit: Array, repeats: int, labels: TileLabels | None
) -> tuple[Array, np.ndarray, int]:
    """Give one tile's standard deviations, each repeat's sums over the regions, and the calls."""
    xp, clean = arrays.namespace(refit), tile.operator.forward(tile.working(refit))
    refit = arrays.crop(refit, tile.window.core)
    mean, squares, sums, calls = xp.zeros_like(refit), xp.zeros_like(refit), [], 0
    for n, part in enumerate(progress.steps(repeats, "repeat")):
        y = clean + tile.noise.simulate(clean, tile.normal((setup.settings.seed, 2, n)))
        with part:
            [again], count = run_in_memory(setup, [tile.with_data(y)])
        # Welford's update, on the difference, so that a baseline costs no precision.
        deviation = again - refit
        change = deviation - mean
        mean = mean + change / (n + 1)
        squares = squares + change * (deviation - mean)
        sums += [labels.sums(deviation)] if labels else []
        calls += count
    return xp.sqrt(xp.abs(squares) / (repeats - 1)), np.array(sums), calls
