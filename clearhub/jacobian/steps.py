"""Choosing a finite-difference step, and applying one that has been chosen.

No fixed step works. Rounding swamps a small one, and a large one crosses the jumps of thresholds
and block matching. So `search` starts at the smallest step that the numbers' precision resolves,
raises it until a slope shows above the noise (`_raise_step`), and then merges larger steps in for
as long as that helps (`_refine`).

A step of the size t moves the point by t times the direction. Slopes have the units of `pairs`.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.jacobian.fit import SlopeFit
from clearhub.jacobian.pairs import DifferencePair, FunctionOnLine
from clearhub.notices import Notice

# All numbers here were set by trial, against the black boxes of `tests/jacobian/test_engine.py`.
#: The search ends once the slope's relative error is below this.
_GOOD_ENOUGH = 2e-3
#: A relative error above this brings a warning.
_UNRELIABLE = 0.35
#: Such steps leave the neighbourhood of the data, so none of them is skipped.
_LARGE_STEPS = (0.2, 0.5, 1.0)
#: The step of last resort. It goes backward, between the data and the estimate, where jumps are
#: fewer.
_SECANT = -0.4
#: A slope whose rms is below this is no slope.
_FLAT = 3e-4
#: The first step is at most this.
_LARGEST_FIRST_STEP = 0.05
#: Up to this size, steps may grow faster.
_SMALL_STEP = 3e-3
#: A pair is clean if its noise is below this share of its signal.
_CLEAN = 1e-3
#: A step is raised so as to bring the slope's noise down to this.
_AIMED_NOISE = 0.01
#: Nearly all pixels have moved if this share has.
_NEARLY_ALL = 0.9
#: Some have moved if this share has.
_SOME = 0.3
#: Steps, or shares of the pixels, are alike within this factor.
_ALIKE = 1.5
#: Sides whose changes correlate by more than this have moved together.
_TOGETHER = 0.85
#: A larger step that leaves this share of the error is of no more use.
_NO_GAIN = 0.8
#: No denoiser has a slope whose rms is above this.
_STEEPEST = 3

LOST_IN_ROUNDING = (
    "The finite difference is lost in the rounding or jitter of the denoiser's output, so the "
    "correction is unreliable."
)
_ROUNDED = Notice(
    "rounding",
    LOST_IN_ROUNDING,
    'Use `method="guided"`. Or have it return unrounded, repeatable floats; if it expects 0–1 '
    "data, give `scale`.",
)
_REMEMBERS = Notice(
    "memory",
    "The denoiser's output depends on its earlier calls, as with a warm start, so finite "
    "differences do not give its Jacobian.",
    'Have it start afresh in each call, or use `method="guided"`, which calls it once.',
)
_UNSTABLE = Notice(
    "jumps",
    "No finite-difference step was stable: the denoiser jumps at every scale. The correction is a "
    f"secant (epsilon = {_SECANT}), which only approximates the refit.",
    'Use `method="guided"`. Or give the denoiser a jvp, or freeze its discrete choices with '
    "linearize; `clearhub check` shows the steps.",
)


@dataclass(frozen=True)
class DifferenceStep:
    """How to difference a denoiser. The blocks of one image share a step."""

    #: The sizes whose slopes are merged, from the smallest up.
    sizes: tuple[float, ...]
    scheme: Literal["forward", "two-sided", "secant"]
    #: Whether single-precision data is probed in double precision.
    promote: bool = False

    @property
    def epsilon(self) -> float:
        return self.sizes[-1]


@dataclass(frozen=True)
class Difference:
    """A slope in units of the direction's rms, how it was taken, and any warnings about it."""

    slope: Array
    step: DifferenceStep
    warnings: list[Notice] = field(default_factory=list)


def search(line: FunctionOnLine, budget: int, seed: int) -> Difference:
    """Find a step and its slope, in at most `budget` calls."""
    double_step, single_step = _smallest_steps(line)
    if _fits_single(line.base):
        pair = DifferencePair.probe(line, single_step)
        has_kinks = not bool(arrays.namespace(pair.agree).all(pair.agree))
        if has_kinks and pair.noise < 1e-7 * pair.signal and arrays.is_double(line.point):
            # It is double precision after all, as when a median picks among single values.
            return _refine(line, DifferencePair.probe(line, double_step), budget)
        return _search_upwards(line, pair, budget, seed)

    pair = DifferencePair.probe(line, double_step)
    is_clean = pair.noise < _CLEAN * pair.signal
    if is_clean and pair.share_moved > _NEARLY_ALL * _share_of_inputs_moved(line):
        return _refine(line, pair, budget)
    if _is_flat(pair) and _responds_to_noise(line, double_step, seed):
        return Difference(0 * pair.mean, DifferenceStep((double_step,), "two-sided"))

    # Something coarser than double precision is inside. Skip the steps that it half resolves.
    factor = max(single_step / double_step, _needed_growth(pair))
    coarse = DifferencePair.probe(line, _next_size(double_step, factor), may_retry=False)
    if is_clean and coarse.share_moved < _ALIKE * pair.share_moved:  # The Jacobian is just sparse.
        return _refine(line, pair, budget)
    return _search_upwards(line, coarse, budget, seed)


def apply(line: FunctionOnLine, step: DifferenceStep) -> Difference:
    """Difference with a step that is already chosen."""
    if step.scheme != "two-sided":
        return Difference(line.slope(step.epsilon), step)
    fit = None
    for size in step.sizes:
        pair = DifferencePair.probe(line, size, may_retry=len(step.sizes) == 1)
        if fit is not None:
            fit = fit.refined(pair)
        elif pair.usable:
            fit = SlopeFit.start(pair)
    if fit is not None:
        return _conclude(fit, list(step.sizes))
    smaller_side = pair.side_nearest(0 * pair.mean)
    if arrays.rms(smaller_side) < _FLAT:
        return Difference(0 * smaller_side, step)
    return Difference(smaller_side, step, [_ROUNDED])


def needs_double(line: FunctionOnLine, step: DifferenceStep) -> bool:
    """Say whether single precision would round some of this step away."""
    if step.scheme != "two-sided":
        return False
    _, single_step = _smallest_steps(line)
    return step.sizes[0] < single_step


def _search_upwards(
    line: FunctionOnLine, first: DifferencePair, budget: int, seed: int
) -> Difference:
    """Go on from a `first` pair that may be all noise. It may also show a denoiser's memory."""
    difference = _raise_step(line, first, budget, seed)
    if _remembers(first):
        return replace(difference, warnings=[_REMEMBERS])
    return difference


def _raise_step(line: FunctionOnLine, pair: DifferencePair, budget: int, seed: int) -> Difference:
    """Raise the step until a slope shows above the noise."""
    least_noise = math.inf
    while True:
        # Rounding and jitter do not grow with the step. Jumps do.
        if pair.output_noise > 4 * least_noise:
            if pair.usable or pair.size >= _LARGE_STEPS[0] or line.calls + 3 > budget:
                return Difference(
                    line.slope(_SECANT), DifferenceStep((_SECANT,), "secant"), [_UNSTABLE]
                )
        elif pair.usable:
            return _refine(line, pair, budget)
        elif pair.share_moved > _NEARLY_ALL:
            least_noise = min(least_noise, pair.output_noise)

        step = DifferenceStep((pair.size,), "two-sided")
        # Where nothing moved, more calls are kept for larger steps.
        reserve = 3 if pair.share_moved > _SOME else 7
        has_spare_call = line.calls + reserve <= budget
        if _is_flat(pair) and has_spare_call and _responds_to_noise(line, pair.size, seed):
            return Difference(0 * pair.mean, step)
        if pair.size >= _LARGE_STEPS[-1] or line.calls + 3 > budget:
            return Difference(pair.mean, step, [_ROUNDED])
        size = _next_size(pair.size, _needed_growth(pair))
        pair = DifferencePair.probe(line, size, may_retry=line.calls + 6 <= budget)


def _refine(line: FunctionOnLine, pair: DifferencePair, budget: int) -> Difference:
    """Merge ever larger steps into a usable one, for as long as that helps."""
    fit = SlopeFit.start(pair)
    sizes = [pair.size]
    while (
        fit.relative_error > _GOOD_ENOUGH
        and pair.size < _LARGE_STEPS[-1]
        and line.calls + 2 <= budget
    ):
        # The error from rounding goes as 1 / step. Aim at half of what is good enough.
        needed_factor = 2 * fit.relative_error / _GOOD_ENOUGH
        largest_factor = 12 if pair.size < _SMALL_STEP else 4
        factor = min(max(needed_factor, 4), largest_factor)
        pair = DifferencePair.probe(line, _next_size(pair.size, factor), may_retry=False)
        sizes.append(pair.size)
        previous = fit
        fit = fit.refined(pair)
        meets_jumps = pair.output_noise > 30 * previous.output_noise
        if meets_jumps or fit.error > _NO_GAIN * previous.error:
            break
    return _conclude(fit, sizes)


def _conclude(fit: SlopeFit, sizes: list[float]) -> Difference:
    step = DifferenceStep(tuple(sizes), "two-sided")
    if fit.relative_error > _UNRELIABLE and fit.error > _FLAT:
        return Difference(fit.slope, step, [_ROUNDED])
    return Difference(fit.slope, step)


def _smallest_steps(line: FunctionOnLine) -> tuple[float, float]:
    """Give the smallest steps that double and single precision can resolve."""
    xp = arrays.namespace(line.base)
    magnitude = max(float(xp.max(xp.abs(x))) for x in (line.point, line.base)) / line.unit
    # One unit in the last place of the largest value, as a step.
    double_rounding = 2.0**-52 * magnitude
    single_rounding = 2.0**-23 * magnitude
    # At the cube root, a central difference loses as much to curvature as to rounding.
    double_step = max(1e-7, min(1e6 * double_rounding, double_rounding ** (1 / 3)))
    single_step = 50 * single_rounding
    return min(double_step, _LARGEST_FIRST_STEP), min(single_step, _LARGEST_FIRST_STEP)


def _needed_growth(pair: DifferencePair) -> float:
    """Guess by what factor the step must grow for a slope to show above the noise."""
    if _is_flat(pair):
        return 300
    return min(max(pair.noise / _AIMED_NOISE, 4), 3000)


def _next_size(size: float, factor: float) -> float:
    """Give size·factor, or the next of the large steps if it would come near that or pass it."""
    ceiling = next((large for large in _LARGE_STEPS if large > _ALIKE * size), _LARGE_STEPS[-1])
    return ceiling if size * factor > ceiling / _ALIKE else size * factor


def _fits_single(x: Array) -> bool:
    """Say whether `x` may have been computed in single precision, whatever its dtype."""
    xp = arrays.namespace(x)
    if x.dtype == xp.float32:
        return True
    # Dekker's split keeps the leading 24 bits, at any exponent.
    scaled = x * (2.0**29 + 1)
    return bool(xp.all(scaled - (scaled - x) == x))


def _share_of_inputs_moved(line: FunctionOnLine) -> float:
    xp = arrays.namespace(line.direction)
    is_moved = xp.abs(line.direction) > 1e-6 * line.unit
    return float(xp.mean(xp.astype(is_moved, line.point.dtype)))


def _is_flat(pair: DifferencePair) -> bool:
    return pair.smaller_rms < _FLAT


def _remembers(pair: DifferencePair) -> bool:
    """Say whether both sides moved alike, and by far more than the step.

    Then the first call, at the point itself, differs from all later ones. Jitter would share half
    of its change between the sides, and a slope would reverse it.
    """
    first_change = pair.first * pair.steps[0]
    second_change = pair.second * pair.steps[1]
    rms_product = arrays.rms(first_change) * arrays.rms(second_change)
    if not (pair.smaller_rms > _STEEPEST and rms_product > _CLEAN**2):
        return False
    pixels = arrays.size(first_change)
    return arrays.dot(first_change, second_change) > _TOGETHER * rms_product * pixels


def _responds_to_noise(line: FunctionOnLine, size: float, seed: int) -> bool:
    """Tell a derivative that is truly zero, as a projector's is, from one that rounding hides.

    In the first case, a step of this `size` shows a slope along a random direction.
    """
    xp = arrays.namespace(line.base)
    noise = np.random.default_rng(seed).standard_normal(tuple(line.point.shape))
    direction = line.unit * arrays.like(noise, line.point)
    slope = FunctionOnLine(line.function, line.point, line.base, direction).slope(size)
    line.calls += 1
    moved = slope[xp.abs(slope) > _FLAT]
    # Rounding moves a pixel by a whole quantum or not at all, which no slope near 1 explains.
    return 0 < arrays.robust_rms(moved) < _STEEPEST and arrays.rms(slope) < _STEEPEST
