"""What needs no ρ: the plain estimate of a whole array, boosting, and the linearization."""

import itertools
from collections.abc import Callable, Iterator

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.errors import InputError
from clearhub.operators import Identity
from clearhub.pipeline.calibration import calibrate
from clearhub.pipeline.canvas import Canvas
from clearhub.pipeline.correction import Tangent
from clearhub.pipeline.planning import Plan
from clearhub.pipeline.recipe import Recipe
from clearhub.pipeline.sampling import survey
from clearhub.protocols import Map, Operator

#: ``(estimator, forward, y)`` to the iterates of a method.
Iteration = Callable[[Map, Map, Array], Iterator[Array]]


def _blocks(y: Array, plan: Plan, *, refitting: bool) -> Iterator[tuple[Index, Recipe]]:
    for problem, value_range in zip(plan.problems, survey(y, plan), strict=True):
        recipe = calibrate(y, plan, problem, value_range, refitting=refitting)
        yield from ((block, recipe) for block in problem.blocks)


def _once(estimator: Map, _: Map, y: Array) -> Iterator[Array]:
    yield estimator(y)


def iterate(
    recipe: Recipe, y: Array, operator: Operator | None, method: Iteration = _once, steps: int = 1
) -> Array:
    """Denoise one block, or take `steps` steps of a method that repeats the denoiser."""
    forward = (operator or Identity()).forward
    iterates = method(recipe.estimator(operator), forward, recipe.noise.stabilise(y))
    return recipe.noise.restore(next(itertools.islice(iterates, steps - 1, None)))


def denoise_all(y: Array, plan: Plan, method: Iteration = _once, steps: int = 1) -> Array:
    canvas, seen = Canvas(y, plan), plan.observation
    for block, recipe in _blocks(y, plan, refitting=False):
        canvas[block] = iterate(recipe, seen.take(y, block), seen.of(block), method, steps)
    return canvas.array


class WholeLinearization:
    """The linearizations of all blocks, as one."""

    def __init__(self, y: Array, plan: Plan) -> None:
        # A copy: products are taken later, when the caller may have changed the array.
        self._y, self._plan, seen = arrays.copy(arrays.as_float(y)), plan, plan.observation
        self._tangents = [
            (block, Tangent(recipe, seen.take(self._y, block), seen.of(block)))
            for block, recipe in _blocks(y, plan, refitting=True)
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
