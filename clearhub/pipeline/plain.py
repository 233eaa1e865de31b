"""What needs no ρ: the plain estimate of a whole array, boosting, and the linearization."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.errors import InputError
from clearhub.operators import Identity
from clearhub.pipeline.calibration import calibrate
from clearhub.pipeline.canvas import Canvas
from clearhub.pipeline.correction import Tangent
from clearhub.pipeline.planning import Plan
from clearhub.pipeline.recipe import Recipe
from clearhub.pipeline.refitting import refit_together
from clearhub.pipeline.sampling import survey
from clearhub.pipeline.strength import Method
from clearhub.protocols import Map, Operator

#: ``(estimator, forward, y)`` to the iterates of a method.
Iteration = Callable[[Map, Map, Array], Iterator[Array]]


def _blocks(
    y: Array, plan: Plan, method: Method, *, refitting: bool
) -> Iterator[tuple[Index, Recipe]]:
    for problem, summary in zip(plan.problems, survey(y, plan), strict=True):
        recipe = calibrate(y, plan, problem, summary, method, refitting=refitting).recipe
        yield from ((block, recipe) for block in problem.blocks)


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


def denoise_all(y: Array, plan: Plan, repetition: Repetition) -> Array:
    canvas, seen = Canvas(y, plan), plan.observation
    for block, recipe in _blocks(y, plan, repetition.together, refitting=False):
        canvas[block] = repetition.run(recipe, seen.take(y, block), seen.of(block))[0]
    return canvas.array


class WholeLinearization:
    """The linearizations of all blocks, as one."""

    def __init__(self, y: Array, plan: Plan) -> None:
        # A copy: products are taken later, when the caller may have changed the array.
        self._y, self._plan, seen = arrays.copy(arrays.as_float(y)), plan, plan.observation
        self._tangents = [
            (block, Tangent(recipe, seen.take(self._y, block), seen.of(block)))
            for block, recipe in _blocks(y, plan, refit_together, refitting=True)
        ]
        canvas = Canvas(self._y, plan)
        for block, tangent in self._tangents:
            canvas[block] = arrays.copy(tangent.estimate)
        self.estimate = canvas.array

    def jvp(self, d: Array) -> Array:
        """Multiply a direction `d`, which has the shape of the data, by the Jacobian."""
        d = arrays.like(arrays.finite_float(d, "The direction"), self._y)
        if tuple(d.shape) != tuple(self._y.shape):
            raise InputError(
                f"The direction has the shape {tuple(d.shape)}, but the data has "
                f"{tuple(self._y.shape)}."
            )
        canvas = Canvas(d, self._plan)
        for block, tangent in self._tangents:
            canvas[block] = tangent.jvp(self._plan.observation.take(d, block))
        return canvas.array
