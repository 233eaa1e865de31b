"""Choosing a finite-difference step, and applying one that has been chosen."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.jacobian.fit import Fit
from clearhub.jacobian.rungs import Line, Rung, robust_rms

_GOOD_ENOUGH = 2e-3
_DOUBTFUL = 0.35
# Beyond these the step leaves the neighbourhood of the data, so each is tried in its turn.
_LARGE_STEPS = (0.2, 0.5, 1.0)
# Backward: the probe lies between the data and the estimate, where jumps are fewer.
_SECANT = -0.4
# A slope this small, against the direction, is no slope.
_FLAT = 3e-4

LOST_IN_ROUNDING = (
    "The finite difference is lost in the rounding or jitter of the denoiser's output, so the "
    "correction is unreliable."
)
_CURE = "Have it return unrounded, repeatable floats; if it expects 0–1 data, give scale."
_UNSTABLE = (
    "No finite-difference step was stable: the denoiser jumps at every scale. The correction is a "
    f"secant (epsilon = {_SECANT}), which only approximates the refit. Give the denoiser a jvp, or "
    "freeze its discrete choices with linearize; `clearhub check` shows the steps."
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
    """A slope in units of the direction's rms, how it was taken, and any doubts about it."""

    slope: Array
    step: Step
    warnings: list[str] = field(default_factory=list)


def _first_sizes(line: Line) -> tuple[float, float]:
    """Give the smallest steps that double and single precision can resolve."""
    xp = arrays.namespace(line.base)
    magnitude = max(float(xp.max(xp.abs(x))) for x in (line.point, line.base)) / line.unit
    rounding = 2.0**-52 * magnitude
    double = max(1e-7, min(1e6 * rounding, rounding ** (1 / 3)))
    return min(double, 0.05), min(50 * 2.0**-23 * magnitude, 0.05)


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
        rung = Rung.probe(line, size)
        kinked = not bool(arrays.namespace(rung.agree).all(rung.agree))
        if kinked and rung.noise < 1e-7 * rung.signal and arrays.is_double(line.point):
            # It is double precision after all, as when a median picks among single values.
            return _refine(line, Rung.probe(line, tiny), budget)
        return _climb(line, rung, budget, seed)
    rung = Rung.probe(line, tiny)
    clean = rung.noise < 1e-3 * rung.signal
    if clean and rung.share_moved > 0.9 * _share_pushed(line):
        return _refine(line, rung, budget)
    if _is_flat(rung) and _responds(line, tiny, seed):
        return Difference(0 * rung.mean, Step((tiny,), "two-sided"))
    # Something coarser than double precision is inside. Skip the steps that it half resolves.
    coarse = Rung.probe(line, _next_size(tiny, max(size / tiny, _growth(rung))), may_retry=False)
    if clean and coarse.share_moved < 1.5 * rung.share_moved:  # The Jacobian is just sparse.
        return _refine(line, rung, budget)
    return _climb(line, coarse, budget, seed)


def _share_pushed(line: Line) -> float:
    xp = arrays.namespace(line.direction)
    return float(xp.mean(xp.astype(xp.abs(line.direction) > 1e-6 * line.unit, line.point.dtype)))


def _is_flat(rung: Rung) -> bool:
    return min(arrays.rms(rung.first), arrays.rms(rung.second)) < _FLAT


def _growth(rung: Rung) -> float:
    """Guess by what factor the step must grow for a slope to show above the noise."""
    return 300 if _is_flat(rung) else min(max(rung.noise / 0.01, 4), 3000)


def _climb(line: Line, rung: Rung, budget: int, seed: int) -> Difference:
    """Raise the step until a slope shows above the noise."""
    floor = math.inf
    while True:
        # Rounding and jitter do not grow with the step. Jumps do.
        if rung.output_noise > 4 * floor:
            if rung.usable or rung.size >= _LARGE_STEPS[0] or line.calls + 3 > budget:
                return Difference(line.slope(_SECANT), Step((_SECANT,), "secant"), [_UNSTABLE])
        elif rung.usable:
            return _refine(line, rung, budget)
        elif rung.share_moved > 0.9:
            floor = min(floor, rung.output_noise)
        step = Step((rung.size,), "two-sided")
        # Where nothing moved, the calls are better spent on larger steps.
        spare = line.calls + (3 if rung.share_moved > 0.3 else 7) <= budget
        if _is_flat(rung) and spare and _responds(line, rung.size, seed):
            return Difference(0 * rung.mean, step)
        if rung.size >= _LARGE_STEPS[-1] or line.calls + 3 > budget:
            return Difference(rung.mean, step, [f"{LOST_IN_ROUNDING} {_CURE}"])
        rung = Rung.probe(
            line, _next_size(rung.size, _growth(rung)), may_retry=line.calls + 6 <= budget
        )


def _next_size(size: float, factor: float) -> float:
    ceiling = next((large for large in _LARGE_STEPS if large > 1.5 * size), _LARGE_STEPS[-1])
    return ceiling if size * factor > ceiling / 1.5 else size * factor


def _refine(line: Line, rung: Rung, budget: int) -> Difference:
    """Merge ever larger steps into a usable one, for as long as that helps."""
    fit, sizes = Fit.start(rung), [rung.size]
    while (
        fit.relative_error > _GOOD_ENOUGH
        and rung.size < _LARGE_STEPS[-1]
        and line.calls + 2 <= budget
    ):
        factor = min(max(2 * fit.relative_error / _GOOD_ENOUGH, 4), 12 if rung.size < 3e-3 else 4)
        rung = Rung.probe(line, _next_size(rung.size, factor), may_retry=False)
        sizes.append(rung.size)
        before, fit = fit, fit.refined(rung)
        if fit.error > 0.8 * before.error or rung.output_noise > 30 * before.output_noise:
            break
    return _conclude(fit, sizes)


def _conclude(fit: Fit, sizes: list[float]) -> Difference:
    doubts = []
    if fit.relative_error > _DOUBTFUL and fit.error > _FLAT:
        doubts.append(f"{LOST_IN_ROUNDING} {_CURE}")
    return Difference(fit.slope, Step(tuple(sizes), "two-sided"), doubts)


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
        rung = Rung.probe(line, size, may_retry=fit is None and len(step.sizes) == 1)
        if fit is not None:
            fit = fit.refined(rung)
        elif rung.usable:
            fit = Fit.start(rung)
    if fit is not None:
        return _conclude(fit, list(step.sizes))
    flat = rung.side_nearest(0 * rung.mean)
    if arrays.rms(flat) < _FLAT:
        return Difference(0 * flat, step)
    return Difference(flat, step, [f"{LOST_IN_ROUNDING} {_CURE}"])
