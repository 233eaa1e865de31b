"""The linearization of a black box, by finite differences."""

import functools
from dataclasses import replace

import array_api_compat as compat
import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Map
from clearhub.errors import ClearhubError
from clearhub.jacobian import steps
from clearhub.jacobian.pairs import FunctionOnLine
from clearhub.jacobian.steps import DifferenceStep
from clearhub.notices import Notice, warn

#: The most calls that a refit makes, the estimate's included.
MAX_CALLS = 14
#: In double precision, most outputs of one denoiser stay within this share of their spread.
_SAME_DENOISER = 0.05
#: The rms change that is lost in an output of whole numbers.
_ROUNDING_OF_WHOLE_NUMBERS = 0.1


class FiniteDifferences:
    """The Jacobian of `function` at `point`, where its value is `estimate`.

    Without a `step`, every product searches for its own. `used` is the latest product's step.
    """

    def __init__(
        self,
        function: Map,
        point: Array,
        estimate: Array,
        step: DifferenceStep | None,
        seed: int = 0,
    ) -> None:
        self.function = function
        self.point = point
        self.estimate = estimate
        self.used = step
        self._step = step
        self._seed = seed
        # A network in double precision would be too slow on most GPUs, so torch is left out.
        is_plain = isinstance(point, np.ndarray) or compat.is_cupy_array(point)
        self._promotable = is_plain and point.dtype != np.float64

    def jvp(self, d: Array, reach: float | None = None) -> Array:
        """Multiply `d` by the Jacobian. A step of 1 moves by `reach` rms, or else by `d`."""
        xp = arrays.namespace(d)
        length = arrays.rms(d)
        if self._step is not None and self._step.scheme == "forward":
            return self._equation_41(d, self._step.epsilon)
        if length == 0:
            return xp.zeros_like(self.estimate)
        line = self.line(d, reach)
        if self._step is None or self._is_too_fine(self._step, line):
            # The estimate took one call, and trying double precision may have taken another.
            difference = steps.search(line, MAX_CALLS - 2, self._seed)
        else:
            difference = steps.apply(line, self._step)
        for notice in difference.warnings:
            warn(notice)
        self.used = replace(difference.step, promote=line.point is not self.point)
        return xp.astype(difference.slope * length, self.estimate.dtype, copy=False)

    def _is_too_fine(self, step: DifferenceStep, line: FunctionOnLine) -> bool:
        """Recognise a step for double precision, where the function has just failed in that."""
        failed = step.promote and self._promotable and self._promoted is None
        return failed and steps.needs_double(line, step)

    def line(self, d: Array, reach: float | None = None) -> FunctionOnLine:
        """Lay a line through the point, in the best precision that the function accepts."""
        may_promote = self._step is None or self._step.promote
        promoted = self._promoted if may_promote else None
        point, base = promoted or (self.point, self.estimate)
        direction = arrays.like(d, point)
        if reach:
            direction = direction * (reach / arrays.rms(direction))
        return FunctionOnLine(self.function, point, base, direction)

    @functools.cached_property
    def _promoted(self) -> tuple[Array, Array] | None:
        """The point and the function's value in double precision, if it works in that.

        There a step can be too small to meet a jump.
        """
        if not self._promotable:
            return None
        point = self.point.astype(np.float64)
        try:
            base = self.function(point)
        except ClearhubError:  # It has just worked in single precision, so stay there.
            return None
        # It must be the same denoiser, not one that misreads the wider type.
        unchanged = arrays.count(abs(base - self.estimate) <= _SAME_DENOISER * float(base.std()))
        return (point, base) if 2 * unchanged >= arrays.size(base) else None

    def _equation_41(self, d: Array, epsilon: float) -> Array:
        """Give (f(y + ε·d) − f(y)) / ε, and warn if that is mostly rounding."""
        xp = arrays.namespace(d)
        change = self.function(self.point + epsilon * d) - self.estimate
        if _is_whole(self.estimate) and _is_whole(change):
            rounding = _ROUNDING_OF_WHOLE_NUMBERS
        else:
            rounding = float(xp.finfo(change.dtype).eps) * arrays.rms(self.estimate)
        if arrays.rms(d) > 0 and arrays.rms(change) < 4 * rounding:
            cure = f'Use a larger `epsilon` than {epsilon:g}, or `epsilon="auto"`.'
            warn(Notice("rounding", steps.LOST_IN_ROUNDING, cure))
        return change / epsilon


def _is_whole(x: Array) -> bool:
    xp = arrays.namespace(x)
    return bool(xp.all(xp.round(x) == x))
