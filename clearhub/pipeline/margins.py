"""How far a denoiser reaches: as it declares, or measured."""

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.blocks import Problem
from clearhub.errors import collect_warnings, warn
from clearhub.operators import Identity
from clearhub.pipeline.planning import Plan
from clearhub.pipeline.recipe import Recipe
from clearhub.tiles import Tiling, middle_crop

_PROBE_PIXELS = {1: 1024, 2: 256**2, 3: 96**3}
_SLAB = 8
# A change below these shares of the noise has ended: exactly, or for all practical purposes.
_EXACT, _NEGLIGIBLE = 1e-9, 2e-3


def choose_tiling(
    y: Array, plan: Plan, problem: Problem, recipe: Recipe, passes: int
) -> tuple[Tiling, int]:
    """Fit the halo to `passes` applications of the denoiser, and count the calls that took.

    A refit makes two: Jδ at a pixel needs δ within the reach, and δ needs the data within that.
    """
    cuts = Tiling(plan.tile).cuts(problem)
    if not cuts:
        return Tiling(), 0
    space, calls = len(problem.space), 0
    declared = recipe.estimator().margin(space) if plan.settings.operator is None else None
    if declared is None:
        reach, calls = _measure(y, plan, problem, recipe, cuts)
    else:
        reach = dict.fromkeys(cuts, declared)
    # Whole multiples of 8 keep a block transform's or a U-Net's grid, if the tile's side is one.
    halo = {letter: -(-passes * distance // 8) * 8 for letter, distance in reach.items()}
    return Tiling(plan.tile, halo, recipe.spec.period, max(recipe.spec.min_size, 2)), calls


def _measure(
    y: Array, plan: Plan, problem: Problem, recipe: Recipe, cuts: list[str]
) -> tuple[dict[str, int], int]:
    """Disturb a slab at one end of a crop, and see how far from it the result changes."""
    place = middle_crop(problem, plan.axes, _PROBE_PIXELS[len(problem.space)])
    operator = plan.observation.of(place)
    crop, estimator = (
        recipe.point(plan.observation.take(y, place), operator),
        recipe.estimator(operator),
    )
    forward, xp, reach = (operator or Identity()).forward, arrays.namespace(crop), {}
    rng = np.random.default_rng(recipe.seed)
    spread = arrays.rms(crop - xp.mean(crop))
    size = recipe.noise.sigma or spread or arrays.rms(crop) or 1.0
    if recipe.noise.sigma is None or spread < size / 2:
        # Padding would not wake a denoiser up, so make sure that there is noise.
        crop = crop + forward(
            arrays.like(0.3 * size * rng.standard_normal(tuple(crop.shape)), crop)
        )
    with collect_warnings():
        base = forward(estimator(crop))
        for letter in cuts:
            axis = problem.axes.index(letter)
            slab = min(_SLAB, crop.shape[axis] // 4 + 1)
            push = size * (1 + rng.standard_normal(tuple(crop.shape)))
            np.moveaxis(push, axis, 0)[slab:] = 0
            change = forward(estimator(crop + arrays.like(push, crop))) - base
            lines = xp.reshape(xp.moveaxis(change / size, axis, 0), (crop.shape[axis], -1))
            profile = arrays.to_numpy(xp.sqrt(xp.mean(lines**2, axis=1)))
            reach[letter] = profile[slab:]
    return {
        letter: _end(profile, recipe.spec.name) for letter, profile in reach.items()
    }, estimator.calls


def _end(profile: np.ndarray, name: str) -> int:
    """Give the distance at which a change has died out."""
    half = profile[: max(len(profile) // 2, 1)]
    for threshold, within in ((_EXACT, min(48, len(half) - 1)), (_NEGLIGIBLE, len(half) - 1)):
        distance = int(np.max(np.flatnonzero(half > threshold), initial=-1)) + 1
        if distance <= within:
            if profile[-1] > _NEGLIGIBLE:
                warn(
                    f"{name!r} wraps around the image's edges, which a tile cannot do. So the "
                    "result differs from the untiled one along the image's border."
                )
            return distance
    warn(
        f"{name!r} reaches further than {len(half)} pixels, so tiles may differ from the whole "
        "image and show seams. Leave tile out, or declare the denoiser's margin."
    )
    return len(half)
