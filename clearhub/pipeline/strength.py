"""Choosing the strength by Monte-Carlo SURE (Ramani, Blu and Unser 2008).

The risk is that of the very thing that is returned, refit or estimate, on crops of the data.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from clearhub import arrays, progress
from clearhub.arrays import Array
from clearhub.data import ChannelData, Tile
from clearhub.pipeline.driver import run_in_memory
from clearhub.pipeline.runs import FEW_FRAMES, as_run, in_runs
from clearhub.pipeline.setup import Setup
from clearhub.tiling import Channel
from clearhub.tiling.crops import spread_crops

#: The probe, over σ. A refit jumps, and a tiny probe would not see that.
_PROBE = 0.1
_CROP_PIXELS, _MOST_CROPS, _MOST_PROBES = 256**2, 4, 8
# Strengths are the default times 2 ** (k / 4).
_FIRST, _FARTHEST, _USUAL_TRIES = (0, -2, 2, -4, 4), 16, 9


def probed(tile: Tile, key: Sequence[int]) -> Tile:
    """Add a little noise of the data's own variance. Signs alone estimate a trace most closely."""
    signs, unit = arrays.namespace(tile.data).sign(tile.normal(key)), tile.noise.scale(tile.data)
    draw = signs * tile.noise.sigma * (1 if unit is None else unit)
    return tile.with_data(tile.data + _PROBE * tile.counted(draw))


def risk(tile: Tile, x: Array, probes: Sequence[tuple[Tile, Array]]) -> float:
    """Estimate ‖x − x₀‖² for the result `x` of a tile, given the results of its `probed` copies."""
    y, unit = tile.data, tile.noise.scale(tile.data)
    x, probes = tile.working(x), [(other, other.working(moved)) for other, moved in probes]
    unit = tile.counted(arrays.namespace(y).ones_like(y) if unit is None else unit)
    pixels = arrays.dot(unit, unit)
    divergence = sum(arrays.dot(other.data - y, moved - x) for other, moved in probes) / len(probes)
    noise = pixels * (tile.noise.sigma or 0) ** 2
    return arrays.dot(y - x, y - x) - noise + 2 * divergence / _PROBE**2


def work_of_search(channel: Channel) -> float:
    """Give the search's usual work, where one run on the whole channel is 1."""
    return 3 * _USUAL_TRIES * min(_MOST_CROPS * _CROP_PIXELS / channel.size, 1)


@dataclass(frozen=True)
class Search:
    """Each strength that was tried with its risk, and what that cost."""

    risks: list[tuple[float, float]]
    calls: int
    seconds: float
    #: Whether the risk still fell where the search ends.
    is_at_limit: bool


def with_strength(data: ChannelData, setup: Setup) -> tuple[Setup, Search | None]:
    """Find the strength, if it is "auto"."""
    if setup.settings.strength != "auto":
        return setup, None
    start, side = time.perf_counter(), _CROP_PIXELS * (2 if len(data.plan.layout.space) == 3 else 1)
    runs = in_runs(data, setup)
    frames = 1 if runs is data.channel else min(FEW_FRAMES, runs.layout.lengths[setup.pooled])
    windows = spread_crops(data.channel, side // frames, _MOST_CROPS * _CROP_PIXELS // frames)
    crops = [data.tile(as_run(window, runs, frames), setup.noise) for window in windows]
    pixels = sum(arrays.size(crop.data) for crop in crops)
    draws = [crops] + [
        [probed(crop, (setup.settings.seed, 1, n)) for crop in crops]
        for n in range(min(math.ceil(2 * _CROP_PIXELS / pixels), _MOST_PROBES))
    ]
    centre, risks, calls = setup.strength or 1.0, dict[int, float](), list[int]()

    def evaluate(k: int) -> None:
        trial, n = replace(setup, strength=centre * 2 ** (k / 4)), len(risks)
        with progress.part(min(n / _USUAL_TRIES, 1), min((n + 1) / _USUAL_TRIES, 1)):
            results, counts = zip(*(run_in_memory(trial, tiles) for tiles in draws), strict=True)
        calls.extend(counts)
        risks[k] = 0.0
        for i, crop in enumerate(crops):
            (_, x), *probes = ((t[i], r[i]) for t, r in zip(draws, results, strict=True))
            risks[k] += risk(crop, x, probes) / pixels

    best = _search(evaluate, risks)
    tried = [(centre * 2 ** (k / 4), risks[k]) for k in sorted(risks)]
    search = Search(tried, sum(calls), time.perf_counter() - start, abs(best) >= _FARTHEST)
    return replace(setup, strength=centre * 2 ** (best / 4)), search


def _search(evaluate: Callable[[int], None], risks: dict[int, float]) -> float:
    """Bracket the least risk, then fit a parabola there, which evens out the probe's noise."""
    for k in _FIRST:
        evaluate(k)
    while True:
        best = min(risks, key=risks.__getitem__)
        around = [k for k in (best - 2, best + 2) if abs(k) <= _FARTHEST]
        inside = [k for k in (best - 1, best + 1) if abs(k) <= _FARTHEST]
        missing = [k for k in around if k not in risks] or [k for k in inside if k not in risks]
        if not missing:
            break
        for k in missing:
            evaluate(k)
    if abs(best) > _FARTHEST - 2:
        return best
    near = np.arange(-2, 3)
    # In its logarithm, because the risk itself rises steeply on the weak side.
    values = np.array([risks[best + int(k)] for k in near])
    floor = min(values.min(), 0) - np.ptp(values) * (values.min() <= 0)
    curvature, slope, _ = np.polyfit(
        near, np.log(values - floor + 1e-300), 2, w=[0.5, 1, 1, 1, 0.5]
    )
    return best + (float(np.clip(-slope / (2 * curvature), -1, 1)) if curvature > 0 else 0)
