"""Choosing the strength by Monte-Carlo SURE (Ramani, Blu and Unser 2008).

The risk is that of the very thing that is returned, refit or estimate, on crops of the data.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from clearhub import arrays, progress
from clearhub.arrays import Array, Index
from clearhub.blocks import Problem
from clearhub.errors import collect_warnings, warn
from clearhub.noise.field import normal_field
from clearhub.noise.models import NoiseModel
from clearhub.pipeline.recipe import Recipe
from clearhub.pipeline.sampling import spread
from clearhub.tiles import crop_sides

#: Runs a recipe on several images as on the blocks of one. It also counts the calls.
Method = Callable[[Recipe, Sequence[Array]], tuple[list[Array], int]]
Curve = list[tuple[float, float]]

#: The probe, over σ. A refit jumps, and a tiny probe would not see that.
PROBE = 0.1
_CROP_PIXELS, _MOST_CROPS, _MOST_PROBES = 256**2, 4, 8
# Strengths are the default times 2 ** (k / 4).
_FIRST, _FARTHEST = (0, -2, 2, -4, 4), 16


@dataclass(frozen=True)
class Choice:
    strength: float
    #: Each strength that was tried, with the estimated mean squared error.
    curve: Curve
    calls: int


def risk(noise: NoiseModel, y: Array, x: Array, probed: Sequence[tuple[Array, Array]]) -> float:
    """Estimate ‖x − x₀‖², given pairs of a draw of the noise and the result at y + PROBE·draw."""
    unit = noise.scale(y)
    power = (arrays.size(y) if unit is None else arrays.dot(unit, unit)) * (noise.sigma or 0) ** 2
    divergence = sum(arrays.dot(draw, moved - x) for draw, moved in probed) / len(probed) / PROBE
    return arrays.dot(y - x, y - x) - power + 2 * divergence


def draw(noise: NoiseModel, y: Array, normal: np.ndarray) -> Array:
    """Make a probe with the noise's variance. Signs alone estimate a trace most closely."""
    unit = noise.scale(y)
    return arrays.like(np.sign(normal), y) * noise.sigma * (1 if unit is None else unit)


def choose_strength(
    y: Array, axes: str, problem: Problem, recipe: Recipe, method: Method
) -> Choice:
    """Search around the recipe's own strength."""
    places = _crops(axes, problem)
    crops = [arrays.as_float(y[place]) for place in places]
    pixels = sum(map(arrays.size, crops))
    draws = [
        [
            draw(recipe.noise, crop, normal_field((recipe.seed, 1, n), axes, tuple(y.shape), place))
            for crop, place in zip(crops, places, strict=True)
        ]
        for n in range(min(math.ceil(2 * _CROP_PIXELS / pixels), _MOST_PROBES))
    ]
    centre = recipe.strength or 1.0
    risks: dict[int, float] = {}
    calls: list[int] = []

    def evaluate(k: int) -> None:
        trial = replace(recipe, strength=centre * 2 ** (k / 4))
        progress.report(block=f"trying strength {trial.strength:.3g}")
        inputs = [crops, *([c + PROBE * d for c, d in zip(crops, ds, strict=True)] for ds in draws)]
        with collect_warnings():  # Those of strengths that are not chosen would mislead.
            (results, *moved), counts = zip(
                *(method(trial, images) for images in inputs), strict=True
            )
        calls.extend(counts)
        probes = [
            [(ds[i], m[i]) for ds, m in zip(draws, moved, strict=True)] for i in range(len(crops))
        ]
        risks[k] = sum(map(risk, [recipe.noise] * len(crops), crops, results, probes)) / pixels

    best = _search(evaluate, risks)
    curve = [(centre * 2 ** (k / 4), risks[k]) for k in sorted(risks)]
    strength = centre * 2 ** (best / 4)
    if abs(best) >= _FARTHEST:
        warn(
            f"The estimated error still falls at strength {strength:.3g}, where the search ends. "
            "Is sigma right?"
        )
    return Choice(strength, curve, sum(calls))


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


def _crops(axes: str, problem: Problem) -> list[Index]:
    """Take all of a small problem, or a few crops that are spread over a large one."""
    lengths = problem.space
    sides = crop_sides(problem, _CROP_PIXELS * (2 if len(lengths) == 3 else 1))
    counts = [len(problem.blocks), *(math.ceil(lengths[a] / sides[a]) for a in lengths)]
    most = max(_MOST_CROPS * _CROP_PIXELS // math.prod(sides.values()), 2)
    crops = []
    for flat in spread(math.prod(counts), most):
        block, *cells = np.unravel_index(flat, counts)
        index = dict(zip(axes, problem.blocks[block], strict=True))
        for letter, cell, count in zip(lengths, cells, counts[1:], strict=True):
            start = int(cell * (lengths[letter] - sides[letter]) // max(count - 1, 1))
            index[letter] = slice(start, start + sides[letter])
        crops.append(tuple(index.values()))
    return crops
