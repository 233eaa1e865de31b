"""What needs no ρ: the plain estimate of a whole array, boosting, and the linearization."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.devices import on_device
from clearhub.errors import InputError, collect_warnings, warn
from clearhub.operators import Identity
from clearhub.pipeline.calibration import calibrate
from clearhub.pipeline.canvas import Canvas
from clearhub.pipeline.correction import Tangent
from clearhub.pipeline.mapping import map_tiles
from clearhub.pipeline.margins import choose_tiling
from clearhub.pipeline.planning import Plan
from clearhub.pipeline.recipe import Recipe
from clearhub.pipeline.refitting import refit_together
from clearhub.pipeline.sampling import survey
from clearhub.pipeline.strength import Method
from clearhub.protocols import Map, Operator
from clearhub.tiles import Tile

#: ``(estimator, forward, y)`` to the iterates of a method.
Iteration = Callable[[Map, Map, Array], Iterator[Array]]


def _problems(
    y: Array, plan: Plan, method: Method, passes: int, *, refitting: bool
) -> Iterator[tuple[Recipe, list[Tile]]]:
    for problem, summary in zip(plan.problems, survey(y, plan), strict=True):
        recipe = calibrate(y, plan, problem, summary, method, refitting=refitting).recipe
        tiling, _ = choose_tiling(y, plan, problem, recipe, passes)
        yield recipe, list(tiling.tiles(problem, plan.axes))


def _once(estimator: Map, _: Map, y: Array) -> Iterator[Array]:
    yield estimator(y)


@dataclass(frozen=True)
class Repetition:
    """Some steps of a method that repeats the denoiser. By default, the denoiser alone."""

    iteration: Iteration = _once
    steps: int = 1

    def run(self, recipe: Recipe, y: Array, operator: Operator | None = None) -> tuple[Array, int]:
        """Give the last step's image for one block, and the number of calls."""
        estimator = recipe.estimator(operator)
        iterates = self.iteration(
            estimator, (operator or Identity()).forward, recipe.point(y, operator)
        )
        last = next(itertools.islice(iterates, self.steps - 1, None))
        return recipe.noise.restore(last), estimator.calls

    def together(self, recipe: Recipe, images: Sequence[Array]) -> tuple[list[Array], int]:
        results, calls = zip(*(self.run(recipe, image) for image in images), strict=True)
        return list(results), sum(calls)


def _denoise_tile(
    repetition: Repetition, recipe: Recipe, y: Array, operator: Operator | None, core: Index | None
) -> tuple[Array, list[str]]:
    with collect_warnings() as warnings:
        x, _ = repetition.run(recipe, on_device(y, recipe.device), operator)
    return arrays.like(arrays.crop(x, core), y), warnings


def denoise_all(y: Array, plan: Plan, repetition: Repetition) -> Array:
    canvas, seen, doubts = Canvas(y, plan), plan.observation, dict[str, None]()
    passes = max(repetition.steps, 2)
    for recipe, tiles in _problems(y, plan, repetition.together, passes, refitting=False):
        tasks = (
            (tile, (repetition, recipe, seen.take(y, tile.index), seen.of(tile.index), tile.core))
            for tile in tiles
        )
        for tile, (x, warnings) in map_tiles(plan.executor, _denoise_tile, tasks, len(tiles)):
            canvas[tile.target] = x
            doubts |= dict.fromkeys(warnings)
    for message in doubts:
        warn(message)
    return canvas.array


class WholeLinearization:
    """The linearizations of all blocks, as one."""

    def __init__(self, y: Array, plan: Plan) -> None:
        # A copy: products are taken later, when the caller may have changed the array.
        self._y, self._plan, seen = arrays.copy(arrays.as_float(y)), plan, plan.observation
        self._tangents = [
            (tile, Tangent(recipe, self._take(self._y, tile), seen.of(tile.index)))
            for recipe, tiles in _problems(y, plan, refit_together, 2, refitting=True)
            for tile in tiles
        ]
        canvas = Canvas(self._y, plan)
        for tile, tangent in self._tangents:
            canvas[tile.target] = arrays.like(
                arrays.copy(arrays.crop(tangent.estimate, tile.core)), self._y
            )
        self.estimate = canvas.array

    def _take(self, image: Array, tile: Tile) -> Array:
        return on_device(self._plan.observation.take(image, tile.index), self._plan.settings.device)

    def jvp(self, d: Array) -> Array:
        """Multiply a direction `d`, which has the shape of the data, by the Jacobian."""
        d = arrays.like(arrays.finite_float(d, "The direction"), self._y)
        if tuple(d.shape) != tuple(self._y.shape):
            raise InputError(
                f"The direction has the shape {tuple(d.shape)}, but the data has "
                f"{tuple(self._y.shape)}."
            )
        canvas = Canvas(d, self._plan)
        for tile, tangent in self._tangents:
            canvas[tile.target] = arrays.like(
                arrays.crop(tangent.jvp(self._take(d, tile)), tile.core), d
            )
        return canvas.array
