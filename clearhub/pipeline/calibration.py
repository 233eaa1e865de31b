"""From a problem to the recipe that all its blocks follow."""

import math

import numpy as np

from clearhub.arrays import Array
from clearhub.blocks import Problem
from clearhub.errors import InputError, warn
from clearhub.jacobian.steps import Step
from clearhub.noise.estimation import profile, sigma_between_gaps
from clearhub.noise.models import NoiseModel, PerColour, White
from clearhub.operators import Mask, Matrix
from clearhub.pipeline.planning import Plan
from clearhub.pipeline.recipe import Recipe
from clearhub.pipeline.sampling import sample_planes
from clearhub.registry import Denoiser
from clearhub.registry.spec import has_strength, needs_sigma

_UNCHANGED = Denoiser("unchanged", lambda y: y, jvp=lambda y, d: d)


def calibrate(
    y: Array, plan: Plan, problem: Problem, value_range: tuple[float, float], *, refitting: bool
) -> Recipe:
    """Settle the noise and the strength of one problem."""
    spec, settings = plan.spec, plan.settings
    noise = _noise(y, plan, problem)
    if noise.sigma == 0:
        if settings.operator is not None:
            raise InputError("No noise was found in the data. Give sigma.")
        warn("No noise was found, so the data is returned unchanged. If it has some, give sigma.")
        return Recipe(_UNCHANGED, {}, noise)
    strength = None
    if has_strength(spec, settings.params):
        strength = settings.strength or (spec.refit_strength if refitting else 1.0)
    return Recipe(
        spec,
        settings.params,
        noise,
        strength=strength,
        scale=settings.scale,
        channel_axis=problem.channel_axis,
        value_range=_stabilised_range(noise, value_range, problem),
        spacing=plan.spacing,
        workers=settings.workers,
        method=settings.method,
        jacobian=settings.jacobian,
        step=None if settings.epsilon == "auto" else Step((settings.epsilon,), "forward"),
        seed=settings.seed,
    )


def _noise(y: Array, plan: Plan, problem: Problem) -> NoiseModel:
    sigma = plan.settings.sigma
    if isinstance(sigma, tuple):
        if problem.channel is None and problem.channel_axis is not None:
            return PerColour(sigma, problem.channel_axis)
        return White(sigma[problem.channel or 0])
    if sigma is None and needs_sigma(plan.spec, plan.settings.params):
        sigma = measure_sigma(y, plan, problem)
    return White(sigma)


def measure_sigma(y: Array, plan: Plan, problem: Problem) -> float:
    operator = plan.observation.of(problem.blocks[0])
    if isinstance(operator, Matrix):
        raise InputError("The noise cannot be estimated through a matrix. Give sigma.")
    colours = sample_planes(y, plan.axes, problem)
    if isinstance(operator, Mask):
        known = operator.known if plan.observation.known is None else plan.observation.known
        masks = sample_planes(known, plan.axes, problem)
        sigmas = [sigma_between_gaps(*pair) for pair in zip(colours, masks, strict=True)]
    else:
        sigmas = [profile(planes).sigma for planes in colours]
    return math.hypot(*sigmas) / math.sqrt(len(sigmas))


def sigma_if_measurable(y: Array, plan: Plan, problem: Problem) -> float:
    """Measure σ for a diagnosis, which must not fail where the refit did not."""
    try:
        return measure_sigma(y, plan, problem)
    except InputError:
        return 0.0


def _stabilised_range(
    noise: NoiseModel, value_range: tuple[float, float], problem: Problem
) -> tuple[float, float]:
    shape = [n if axis == "S" else 1 for axis, n in zip(problem.axes, problem.shape, strict=True)]
    low, high = (noise.stabilise(np.full(shape, value)) for value in value_range)
    return float(low.min()), float(high.max())
