"""What is measured on a finished refit: its error bars, and its regions."""

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.blocks import Problem
from clearhub.operators import Mask
from clearhub.pipeline.canvas import Canvases
from clearhub.pipeline.planning import Plan
from clearhub.pipeline.recipe import Recipe
from clearhub.pipeline.regions import Regions
from clearhub.pipeline.resampling import Resampling, resample


def measure(
    y: Array, plan: Plan, problem: Problem, recipe: Recipe, out: Canvases, regions: Regions | None
) -> int:
    """Fill `out.std` and `regions` for one problem, and count the denoiser's calls."""
    resampling, calls = Resampling(plan.settings.repeats, plan.axes, tuple(y.shape)), 0
    for block in problem.blocks:
        refit, operator = out.refit[block], plan.observation.of(block)
        tally = regions.tally(block, problem.channel_axis) if regions else None
        if regions and tally:
            ones = arrays.namespace(refit).ones_like(refit)
            images = {"pixels": ones, "estimate": out.estimate[block], "refit": refit}
            if tuple((raw := plan.observation.take(y, block)).shape) == tuple(refit.shape):
                images["raw"] = raw
            if isinstance(operator, Mask):
                images["known"] = operator.forward(ones)
            for name, image in images.items():
                regions.add(block, name, tally.sums(image))
        if resampling.count:
            spread = resample(recipe, resampling, block, refit, operator, tally)
            calls += spread.calls
            if plan.settings.resamples:
                out.std[block] = spread.std
            if regions and spread.region_sums is not None:
                regions.add(block, "std", spread.region_sums)
    return calls
