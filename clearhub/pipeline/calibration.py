"""From a problem to the recipe that all its blocks follow."""

from dataclasses import dataclass, field, replace

import numpy as np

from clearhub.arrays import Array
from clearhub.blocks import Problem
from clearhub.errors import InputError, warn
from clearhub.jacobian.steps import Step
from clearhub.noise import Noise
from clearhub.noise.models import NoiseModel, White
from clearhub.pipeline.noise_choice import choose_noise, model_of
from clearhub.pipeline.planning import Plan
from clearhub.pipeline.recipe import Recipe
from clearhub.pipeline.sampling import Summary
from clearhub.pipeline.strength import Curve, Method, choose_strength
from clearhub.registry import Denoiser
from clearhub.registry.spec import has_strength, needs_sigma

_UNCHANGED = Denoiser("unchanged", lambda y: y, jvp=lambda y, d: d)


@dataclass(frozen=True)
class Calibration:
    """A recipe, and what was learnt on the way to it."""

    recipe: Recipe
    noises: list[Noise] = field(default_factory=list)
    curve: Curve | None = None
    calls: int = 0


def calibrate(
    y: Array, plan: Plan, problem: Problem, summary: Summary, method: Method, *, refitting: bool
) -> Calibration:
    """Settle the noise and the strength of one problem. An automatic strength suits `method`."""
    spec, settings = plan.spec, plan.settings
    needed = needs_sigma(spec, settings.params) or settings.needs_noise
    noises = choose_noise(y, plan, problem, summary) if needed else []
    noise = model_of(noises, problem) if noises else White(None)
    if noise.sigma == 0:
        if settings.operator is not None:
            raise InputError("No noise was found in the data. Give sigma.")
        warn("No noise was found, so the data is returned unchanged. If it has some, give sigma.")
        return Calibration(Recipe(_UNCHANGED, {}, noise), noises)
    strength = None
    if has_strength(spec, settings.params):
        default = spec.refit_strength if refitting else 1.0
        strength = settings.strength if isinstance(settings.strength, float) else default
    recipe = Recipe(
        spec,
        settings.params,
        noise,
        strength=strength,
        scale=settings.scale,
        channel_axis=problem.channel_axis,
        value_range=_stabilised_range(noise, summary, problem),
        spacing=plan.spacing,
        workers=settings.workers,
        device=settings.device,
        method=settings.method,
        rho=1.0 if settings.method == "invariant" else settings.rho,
        jacobian=settings.jacobian,
        step=None if settings.epsilon == "auto" else Step((settings.epsilon,), "forward"),
        seed=settings.seed,
    )
    if settings.strength != "auto":
        return Calibration(recipe, noises)
    choice = choose_strength(y, plan.axes, problem, recipe, method)
    return Calibration(
        replace(recipe, strength=choice.strength), noises, choice.curve, choice.calls
    )


def _stabilised_range(noise: NoiseModel, summary: Summary, problem: Problem) -> tuple[float, float]:
    shape = [n if axis == "S" else 1 for axis, n in zip(problem.axes, problem.shape, strict=True)]
    low, high = (noise.stabilise(np.full(shape, value)) for value in (summary.low, summary.high))
    return float(low.min()), float(high.max())
