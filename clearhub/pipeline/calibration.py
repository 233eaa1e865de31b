"""From a problem to the recipe that all its blocks follow."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from clearhub.arrays import Array
from clearhub.blocks import Problem
from clearhub.errors import InputError, warn
from clearhub.jacobian.linearization import Mode
from clearhub.jacobian.steps import Step
from clearhub.noise.estimation import profile
from clearhub.noise.models import NoiseModel, PerColour, White
from clearhub.pipeline.planning import Plan
from clearhub.pipeline.sampling import sample_planes
from clearhub.registry import Denoiser, Estimator
from clearhub.registry.spec import has_strength, needs_sigma

_UNCHANGED = Denoiser("unchanged", lambda y: y, jvp=lambda y, d: d)


@dataclass(frozen=True)
class Recipe:
    """All that the work on one block needs, with nothing left to choose but perhaps the step."""

    spec: Denoiser
    params: Mapping[str, Any]
    noise: NoiseModel
    strength: float | None = None
    scale: float | None = None
    channel_axis: int | None = None
    value_range: tuple[float, float] | None = None
    jacobian: Mode = "auto"
    step: Step | None = None
    seed: int = 0

    def estimator(self) -> Estimator:
        context = {
            "sigma": self.noise.sigma,
            "strength": self.strength,
            "channel_axis": self.channel_axis,
            "value_range": self.value_range,
        }
        return Estimator(self.spec, self.params, context, self.scale)


def calibrate(
    y: Array, plan: Plan, problem: Problem, value_range: tuple[float, float], *, refitting: bool
) -> Recipe:
    """Settle the noise and the strength of one problem."""
    spec, settings = plan.spec, plan.settings
    noise = _noise(y, plan, problem)
    if noise.sigma == 0:
        warn("No noise was found, so the data is returned unchanged. If it has some, give sigma.")
        return Recipe(_UNCHANGED, {}, noise)
    strength = None
    if has_strength(spec, settings.params):
        strength = settings.strength or (spec.refit_strength if refitting else 1.0)
    return Recipe(
        spec,
        settings.params,
        noise,
        strength,
        settings.scale,
        problem.channel_axis,
        _stabilised_range(noise, value_range, problem),
        settings.jacobian,
        None if settings.epsilon == "auto" else Step((settings.epsilon,), "forward"),
        settings.seed,
    )


def _noise(y: Array, plan: Plan, problem: Problem) -> NoiseModel:
    sigma = plan.settings.sigma
    if isinstance(sigma, tuple):
        if problem.channel is None and problem.channel_axis is not None:
            return PerColour(sigma, problem.channel_axis)
        return White(sigma[problem.channel or 0])
    if sigma is None and needs_sigma(plan.spec, plan.settings.params):
        sigma = measure_sigma(y, plan.axes, problem)
    return White(sigma)


def measure_sigma(y: Array, axes: str, problem: Problem) -> float:
    sigmas = [profile(planes).sigma for planes in sample_planes(y, axes, problem)]
    return math.hypot(*sigmas) / math.sqrt(len(sigmas))


def sigma_if_measurable(y: Array, axes: str, problem: Problem) -> float:
    """Measure σ for a diagnosis, which must not fail where the refit did not."""
    try:
        return measure_sigma(y, axes, problem)
    except InputError:
        return 0.0


def _stabilised_range(
    noise: NoiseModel, value_range: tuple[float, float], problem: Problem
) -> tuple[float, float]:
    shape = [n if axis == "S" else 1 for axis, n in zip(problem.axes, problem.shape, strict=True)]
    low, high = (noise.stabilise(np.full(shape, value)) for value in value_range)
    return float(low.min()), float(high.max())
