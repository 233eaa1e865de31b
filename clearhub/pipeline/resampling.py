"""Error bars: the spread of refits of the refit plus simulated noise."""

from dataclasses import dataclass

import numpy as np

from clearhub import arrays, progress
from clearhub.arrays import Array
from clearhub.errors import collect_warnings
from clearhub.methods.covariant import covariant_refit
from clearhub.noise.field import normal_field
from clearhub.operators import Identity
from clearhub.operators.mask import zero_unknown
from clearhub.pipeline.correction import correct
from clearhub.pipeline.recipe import Recipe
from clearhub.pipeline.regions import Tally
from clearhub.protocols import Operator
from clearhub.tiles import Tile


@dataclass(frozen=True)
class Resampling:
    """How many repeats, and the shape of the data whose noise they simulate."""

    count: int
    axes: str
    shape: tuple[int, ...]


@dataclass(frozen=True)
class Spread:
    """One block's standard deviations, and each repeat's sums over the regions."""

    std: Array
    region_sums: np.ndarray | None
    calls: int


def resample(
    recipe: Recipe,
    resampling: Resampling,
    tile: Tile,
    refit: Array,
    operator: Operator | None,
    tally: Tally | None,
) -> Spread:
    """Repeat the refit of one block.

    σ, strength, step and ρ stay the result's own. Taken afresh, ρ would be that of an image which
    has already lost its finest detail, and larger.
    """
    assert recipe.rho is not None
    xp, clean = arrays.namespace(refit), (operator or Identity()).forward(refit)
    refit = arrays.crop(refit, tile.core)
    mean, squares, sums, calls = xp.zeros_like(refit), xp.zeros_like(refit), [], 0
    for n in range(resampling.count):
        progress.report(call=f"resample {n + 1} of {resampling.count}")
        normal = normal_field((recipe.seed, 2, n), resampling.axes, resampling.shape, tile.index)
        y = clean + recipe.noise.simulate(clean, arrays.like(normal, clean))
        with collect_warnings():  # The result's own have been told.
            piece = correct(recipe, zero_unknown(y, operator), operator, core=tile.core)
        # Welford's update, on the difference, so that a baseline costs no precision.
        deviation = covariant_refit(piece.estimate, piece.correction, recipe.rho) - refit
        change = deviation - mean
        mean = mean + change / (n + 1)
        squares = squares + change * (deviation - mean)
        sums += [tally.sums(deviation)] if tally else []
        calls += piece.calls
    std = xp.sqrt(xp.abs(squares) / (resampling.count - 1))
    return Spread(std, np.array(sums) if tally else None, calls)
