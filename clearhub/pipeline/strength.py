"""Choosing the strength by Monte-Carlo SURE (Ramani, Blu and Unser 2008).

The risk is that of the very thing that is returned, refit or estimate, on crops of the data.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from clearhub import arrays, progress
from clearhub.arrays import Array
from clearhub.data.channel import Channel, StrengthSearch
from clearhub.pipeline.driver import run_in_memory
from clearhub.pipeline.first_run import SEARCH_PIXELS
from clearhub.tile import Tile
from clearhub.tiling.blocking import FEW_PLANES, as_run
from clearhub.tiling.windows import spread_crops

#: The probe, over σ. A refit jumps, and a tiny probe would not see that.
_PROBE = 0.1
_CROP_PIXELS = 256**2
_MOST_CROPS = 4
_MOST_PROBES = 8
# Strengths are the default times 2 ** (k / 4).
#: The k that are tried first.
_FIRST = (0, -2, 2, -4, 4)
_FARTHEST = 16
_USUAL_TRIES = 9
# A stranger's calls may be slow. It gets one crop, fewer probes, and first the strengths close by.
_FIRST_OF_STRANGER = (0, -2, 2)
#: Its search ends after so many calls.
_CALLS_OF_STRANGER = 42


def probed(tile: Tile, key: Sequence[int]) -> Tile:
    """Add a little noise with the data's own covariance. Signs estimate a trace most closely."""
    draw = tile.unit_noise(key, signs=True) * tile.noise.sigma
    scale = tile.noise.scale(tile.data)
    if scale is not None:
        draw = draw * scale
    return tile.with_data(tile.data + _PROBE * tile.counted(draw))


def risk(tile: Tile, x: Array, probes: Sequence[tuple[Tile, Array]]) -> float:
    """Estimate ‖x − x₀‖² for the result `x` of a tile, given the results of its `probed` copies.

    That is ‖y − x‖² − Σσ² + 2·⟨Δy, Δx⟩ / ε², where a probe of ε·σ has moved y by Δy and x by Δx.
    """
    y = tile.data
    x = tile.working(x)
    scale = tile.noise.scale(y)
    scale = tile.counted(arrays.namespace(y).ones_like(y) if scale is None else scale)
    noise_power = arrays.dot(scale, scale) * (tile.noise.sigma or 0) ** 2
    responses = [arrays.dot(probe.data - y, probe.working(moved) - x) for probe, moved in probes]
    divergence = sum(responses) / len(responses)
    return arrays.dot(y - x, y - x) - noise_power + 2 * divergence / _PROBE**2


def work_of_search(channel: Channel) -> float:
    """Give the search's usual work, where one run on the whole channel is 1."""
    return 3 * _USUAL_TRIES * min(_MOST_CROPS * _CROP_PIXELS / channel.blocks.size, 1)


def with_best_strength(channel: Channel) -> Channel:
    """Search for the strength with the least risk, starting from the channel's."""
    start = time.perf_counter()
    crops = _crops(channel)
    pixels = sum(arrays.size(crop.data) for crop in crops)
    # Small data is probed more often, for as sure a divergence.
    most_probes = _MOST_PROBES
    first: Sequence[int] = _FIRST
    budget = math.inf
    step = channel.setup.step
    if channel.plan.is_stranger:
        most_probes = 1 if channel.plan.method.linearizes else 3
        first = _FIRST_OF_STRANGER
        budget = _CALLS_OF_STRANGER * channel.setup.estimator(crops[0]).cost
        step = channel.first_run.quick_step if channel.first_run else step
    draws = range(min(math.ceil(2 * _CROP_PIXELS / pixels), most_probes))
    probes = [[probed(crop, (channel.plan.seed, 1, draw)) for crop in crops] for draw in draws]
    centre = channel.setup.strength or 1.0
    risks: dict[int, float] = {}
    calls = 0

    def evaluate(k: int) -> None:
        nonlocal calls
        setup = replace(channel.setup, strength=centre * 2 ** (k / 4), step=step)
        results = []
        with progress.part(_share_done(len(risks)), _share_done(len(risks) + 1)):
            for tiles in (crops, *probes):
                images, count = run_in_memory(setup, channel.plan.method, tiles)
                results.append(images)
                calls += count
        untouched, *moved = results
        risks[k] = 0.0
        for n, crop in enumerate(crops):
            pairs = [(tiles[n], images[n]) for tiles, images in zip(probes, moved, strict=True)]
            risks[k] += risk(crop, untouched[n], pairs) / pixels

    best = _search(evaluate, risks, first, lambda: calls >= budget)
    tried = [(centre * 2 ** (k / 4), risks[k]) for k in sorted(risks)]
    search = StrengthSearch(tried, calls, time.perf_counter() - start, abs(best) >= _FARTHEST)
    return replace(channel.with_setup(strength=centre * 2 ** (best / 4)), search=search)


def _share_done(tries: int) -> float:
    return min(tries / _USUAL_TRIES, 1)


def _crops(channel: Channel) -> list[Tile]:
    blocking = channel.plan.blocking
    runs = channel.runs()
    planes = 1
    if blocking.denoiser_pools and blocking.joining_axis:
        planes = min(FEW_PLANES, runs.layout.lengths[blocking.joining_axis])
    pixels = 2 * _CROP_PIXELS if len(channel.layout.space) == 3 else _CROP_PIXELS
    windows = spread_crops(channel.blocks, pixels // planes, _MOST_CROPS * _CROP_PIXELS // planes)
    if channel.plan.is_stranger:
        windows = [channel.crop(SEARCH_PIXELS // planes)]
    return [channel.tile(as_run(window, runs, planes)) for window in windows]


def _search(
    evaluate: Callable[[int], None],
    risks: dict[int, float],
    first: Sequence[int],
    is_spent: Callable[[], bool],
) -> float:
    """Bracket the least risk, then fit a parabola there, which evens out the probe's noise."""
    for k in first:
        evaluate(k)
    while True:
        best = min(risks, key=risks.__getitem__)
        around = [k for k in (best - 2, best + 2) if abs(k) <= _FARTHEST]
        inside = [k for k in (best - 1, best + 1) if abs(k) <= _FARTHEST]
        missing = [k for k in around if k not in risks] or [k for k in inside if k not in risks]
        if not missing:
            break
        for k in missing:
            if is_spent():
                return min(risks, key=risks.__getitem__)
            evaluate(k)
    if abs(best) > _FARTHEST - 2:
        return best
    near = np.arange(-2, 3)
    values = np.array([risks[best + int(k)] for k in near])
    # In its logarithm, because the risk itself rises steeply on the weak side. SURE may be below 0.
    floor = values.min() - np.ptp(values) if values.min() <= 0 else 0
    logarithms = np.log(values - floor + 1e-300)
    curvature, slope, _ = np.polyfit(near, logarithms, 2, w=[0.5, 1, 1, 1, 0.5])
    if curvature <= 0:
        return best
    return best + float(np.clip(-slope / (2 * curvature), -1, 1))
