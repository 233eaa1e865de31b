"""What is measured on a finished refit: its error bars, and its regions."""

from collections.abc import Iterator
from typing import Any

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.blocks import Problem
from clearhub.operators import Mask
from clearhub.pipeline.canvas import Canvases
from clearhub.pipeline.mapping import map_tiles
from clearhub.pipeline.planning import Plan
from clearhub.pipeline.recipe import Recipe
from clearhub.pipeline.regions import Regions
from clearhub.pipeline.resampling import Resampling, resample
from clearhub.tiles import Tile, Tiling


def add_means(y: Array, plan: Plan, problem: Problem, out: Canvases, regions: Regions) -> None:
    """Add one problem's pixels to the sums of the regions."""
    for tile in Tiling(plan.tile).tiles(problem, plan.axes):
        at, refit = tile.target, out.refit[tile.target]
        ones, operator = arrays.namespace(refit).ones_like(refit), plan.observation.of(at)
        images = {"pixels": ones, "raw": plan.observation.take(y, at)}
        images |= {"estimate": out.estimate[at], "refit": refit}
        if isinstance(operator, Mask):
            images["known"] = operator.forward(ones)
        tally = regions.tally(at, problem.channel_axis)
        for name, image in images.items():
            regions.add(at, name, tally.sums(image))


def add_error_bars(
    plan: Plan,
    problem: Problem,
    recipe: Recipe,
    tiling: Tiling,
    out: Canvases,
    regions: Regions | None,
) -> int:
    """Simulate one problem's refit again and again, and count the denoiser's calls."""
    resampling, calls = Resampling(plan.settings.repeats, plan.axes, plan.shape), 0

    def tasks() -> Iterator[tuple[Tile, tuple[Any, ...]]]:
        for tile in tiling.tiles(problem, plan.axes):
            tally = regions.tally(tile.target, problem.channel_axis) if regions else None
            operator = plan.observation.of(tile.index)
            yield tile, (recipe, resampling, tile, out.refit[tile.index], operator, tally)

    for tile, spread in map_tiles(plan.executor, resample, tasks(), tiling.count(problem)):
        calls += spread.calls
        if plan.settings.resamples:
            out.std[tile.target] = spread.std
        if regions:
            regions.add(tile.target, "std", spread.region_sums)
    return calls
