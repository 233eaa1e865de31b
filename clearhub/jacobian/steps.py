"""Choosing a finite-difference step, and applying one that has been chosen."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.jacobian.fit import Fit
from clearhub.jacobian.pairs import DifferencePair, Line, robust_rms
from clearhub.notices import Notice

# All numbers here were set by trial, against the black boxes of `tests/jacobian/test_engine.py`.
_GOOD_ENOUGH = 2e-3
_UNRELIABLE = 0.35
# Beyond these the step leaves the neighbourhood of the data, so each is tried in its turn.
_LARGE_STEPS = (0.2, 0.5, 1.0)
# Backward: the probe lies between the data and the estimate, where jumps are fewer.
_SECANT = -0.4
# A slope this small, against the direction, is no slope.
_FLAT = 3e-4
#: The largest first step, and a small one, up to which steps may grow faster.
_LARGEST_FIRST, _SMALL = 0.05, 3e-3
#: A pair is clean below this noise over its signal. A larger step aims at that noise.
_CLEAN, _AIMED_NOISE = 1e-3, 0.01
#: Shares of the pixels that move: nearly all, and some. Steps within that factor are alike.
_NEARLY_ALL, _SOME, _ALIKE = 0.9, 0.3, 1.5
#: Sides that correlate so well have moved together. A step that leaves this much error is no use.
_TOGETHER, _NO_GAIN = 0.85, 0.8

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
class Step:
    """How to difference a denoiser. The blocks of one image share a step."""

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
    step: Step
    warnings: list[Notice] = field(default_factory=list)


def _first_sizes(line: Line) -> tuple[float, float]:
    """Give the smallest steps that double and single precision can resolve."""
    xp = arrays.namespace(line.base)
    magnitude = max(float(xp.max(xp.abs(x))) for x in (line.point, line.base)) / line.unit
    rounding = 2.0**-52 * magnitude
    double = max(1e-7, min(1e6 * rounding, rounding ** (1 / 3)))
    return min(double, _LARGEST_FIRST), min(50 * 2.0**-23 * magnitude, _LARGEST_FIRST)


def needs_double(line: Line, step: Step) -> bool:
    """Say whether single precision would round some of this step away."""
    return step.scheme == "two-sided" and step.sizes[0] < _first_sizes(line)[1]


def _fits_single(x: Array) -> bool:
    """Say whether `x` may have been computed in single precision, whatever its dtype."""
    xp = arrays.namespace(x)
    if x.dtype == xp.float32:
        return True
    # Dekker's split keeps the leading 24 bits, at any exponent.
    spread = x * (2.0**29 + 1)
    return bool(xp.all(spread - (spread - x) == x))


def search(line: Line, budget: int, seed: int) -> Difference:
    """Find a step, in at most `budget` calls."""
    tiny, size = _first_sizes(line)
    if _fits_single(line.base):
        pair = DifferencePair.probe(line, size)
        kinked = not bool(arrays.namespace(pair.agree).all(pair.agree))
        if kinked and pair.noise < 1e-7 * pair.signal and arrays.is_double(line.point):
            # It is double precision after all, as when a median picks among single values.
            return _refine(line, DifferencePair.probe(line, tiny), budget)
        return _climb(line, pair, budget, seed)
    pair = DifferencePair.probe(line, tiny)
    clean = pair.noise < _CLEAN * pair.signal
    if clean and pair.share_moved > _NEARLY_ALL * _share_pushed(line):
        return _refine(line, pair, budget)
    if _is_flat(pair) and _responds(line, tiny, seed):
        return Difference(0 * pair.mean, Step((tiny,), "two-sided"))
    # Something coarser than double precision is inside. Skip the steps that it half resolves.
    size = _next_size(tiny, max(size / tiny, _growth(pair)))
    coarse = DifferencePair.probe(line, size, may_retry=False)
    if clean and coarse.share_moved < _ALIKE * pair.share_moved:  # The Jacobian is just sparse.
        return _refine(line, pair, budget)
    return _climb(line, coarse, budget, seed)


def _share_pushed(line: Line) -> float:
    xp = arrays.namespace(line.direction)
    return float(xp.mean(xp.astype(xp.abs(line.direction) > 1e-6 * line.unit, line.point.dtype)))


def _is_flat(pair: DifferencePair) -> bool:
    return min(arrays.rms(pair.first), arrays.rms(pair.second)) < _FLAT


def _growth(pair: DifferencePair) -> float:
    """Guess by what factor the step must grow for a slope to show above the noise."""
    return 300 if _is_flat(pair) else min(max(pair.noise / _AIMED_NOISE, 4), 3000)


def _remembers(pair: DifferencePair) -> bool:
    """Say whether both sides moved alike, and by far more than the step: the base was the odd one.

    Jitter would share half of its change between the sides, and a slope would reverse it.
    """
    one, other = pair.first * pair.steps[0], pair.second * pair.steps[1]
    size = arrays.rms(one) * arrays.rms(other)
    is_large = min(arrays.rms(pair.first), arrays.rms(pair.second)) > 3 and size > _CLEAN**2
    return is_large and arrays.dot(one, other) > _TOGETHER * size * arrays.size(one)


def _climb(line: Line, pair: DifferencePair, budget: int, seed: int) -> Difference:
    found = _rise(line, pair, budget, seed)
    return replace(found, warnings=[_REMEMBERS]) if _remembers(pair) else found


def _rise(line: Line, pair: DifferencePair, budget: int, seed: int) -> Difference:
    """Raise the step until a slope shows above the noise."""
    floor = math.inf
    while True:
        # Rounding and jitter do not grow with the step. Jumps do.
        if pair.output_noise > 4 * floor:
            if pair.usable or pair.size >= _LARGE_STEPS[0] or line.calls + 3 > budget:
                return Difference(line.slope(_SECANT), Step((_SECANT,), "secant"), [_UNSTABLE])
        elif pair.usable:
            return _refine(line, pair, budget)
        elif pair.share_moved > _NEARLY_ALL:
            floor = min(floor, pair.output_noise)
        step = Step((pair.size,), "two-sided")
        # Where nothing moved, the calls are better spent on larger steps.
        spare = line.calls + (3 if pair.share_moved > _SOME else 7) <= budget
        if _is_flat(pair) and spare and _responds(line, pair.size, seed):
            return Difference(0 * pair.mean, step)
        if pair.size >= _LARGE_STEPS[-1] or line.calls + 3 > budget:
            return Difference(pair.mean, step, [_ROUNDED])
        size = _next_size(pair.size, _growth(pair))
        pair = DifferencePair.probe(line, size, may_retry=line.calls + 6 <= budget)


def _next_size(size: float, factor: float) -> float:
    ceiling = next((large for large in _LARGE_STEPS if large > _ALIKE * size), _LARGE_STEPS[-1])
    return ceiling if size * factor > ceiling / _ALIKE else size * factor


def _refine(line: Line, pair: DifferencePair, budget: int) -> Difference:
    """Merge ever larger steps into a usable one, for as long as that helps."""
    fit, sizes = Fit.start(pair), [pair.size]
    while (
        fit.relative_error > _GOOD_ENOUGH
        and pair.size < _LARGE_STEPS[-1]
        and line.calls + 2 <= budget
    ):
        factor = min(max(2 * fit.relative_error / _GOOD_ENOUGH, 4), 12 if pair.size < _SMALL else 4)
        pair = DifferencePair.probe(line, _next_size(pair.size, factor), may_retry=False)
        sizes.append(pair.size)
        before, fit = fit, fit.refined(pair)
        if fit.error > _NO_GAIN * before.error or pair.output_noise > 30 * before.output_noise:
            break
    return _conclude(fit, sizes)


def _conclude(fit: Fit, sizes: list[float]) -> Difference:
    lost = fit.relative_error > _UNRELIABLE and fit.error > _FLAT
    return Difference(fit.slope, Step(tuple(sizes), "two-sided"), [_ROUNDED] if lost else [])


def _responds(line: Line, size: float, seed: int) -> bool:
    """Tell a derivative that is truly zero, as a projector's is, from one that rounding hides."""
    noise = np.random.default_rng(seed).standard_normal(tuple(line.point.shape))
    other = Line(line.function, line.point, line.base, line.unit * arrays.like(noise, line.point))
    slope = other.slope(size)
    line.calls += 1
    moved = slope[arrays.namespace(slope).abs(slope) > _FLAT]
    # Rounding moves a pixel by a whole quantum or not at all, which no slope near 1 explains.
    return 0 < robust_rms(moved) < 3 and arrays.rms(slope) < 3


def apply(line: Line, step: Step) -> Difference:
    """Difference with a step that is already chosen."""
    if step.scheme != "two-sided":
        return Difference(line.slope(step.epsilon), step)
    fit = None
    for size in step.sizes:
        pair = DifferencePair.probe(line, size, may_retry=fit is None and len(step.sizes) == 1)
        if fit is not None:
            fit = fit.refined(pair)
        elif pair.usable:
            fit = Fit.start(pair)
    if fit is not None:
        return _conclude(fit, list(step.sizes))
    flat = pair.side_nearest(0 * pair.mean)
    if arrays.rms(flat) < _FLAT:
        return Difference(0 * flat, step)
    return Difference(flat, step, [_ROUNDED])
