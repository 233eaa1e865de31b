"""The plain estimate of a whole array, and its linearization."""

from collections.abc import Iterator

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.errors import InputError
from clearhub.pipeline.calibration import Recipe, calibrate
from clearhub.pipeline.canvas import Canvas
from clearhub.pipeline.correction import Tangent, estimate
from clearhub.pipeline.planning import Plan
from clearhub.pipeline.sampling import survey


def _blocks(y: Array, plan: Plan, *, refitting: bool) -> Iterator[tuple[Index, Recipe]]:
    for problem, value_range in zip(plan.problems, survey(y, plan.problems), strict=True):
        recipe = calibrate(y, plan, problem, value_range, refitting=refitting)
        yield from ((block, recipe) for block in problem.blocks)


def denoise_all(y: Array, plan: Plan) -> Array:
    canvas = Canvas(y, plan)
    for block, recipe in _blocks(y, plan, refitting=False):
        canvas[block] = estimate(recipe, y[block])
    return canvas.array


class WholeLinearization:
    """The linearizations of all blocks, as one."""

    def __init__(self, y: Array, plan: Plan) -> None:
        # A copy: products are taken later, when the caller may have changed the array.
        self._y, self._plan = arrays.copy(arrays.as_float(y)), plan
        self._tangents = [
            (block, Tangent(recipe, self._y[block]))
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
            canvas[block] = tangent.jvp(d[block])
        return canvas.array
