"""The refit of a whole array: every block is corrected, then one ρ joins them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from clearhub import arrays, progress
from clearhub.arrays import Array, Index
from clearhub.blocks import Problem
from clearhub.errors import InputError, collect_warnings, warn
from clearhub.methods.covariant import Projection, covariant_refit
from clearhub.pipeline.calibration import calibrate, sigma_if_measurable
from clearhub.pipeline.canvas import Canvas
from clearhub.pipeline.correction import Piece, correct
from clearhub.pipeline.diagnosis import Evidence, noise_doubts, rho_doubts
from clearhub.pipeline.planning import Plan
from clearhub.pipeline.recipe import Recipe
from clearhub.pipeline.sampling import survey
from clearhub.result import Result


@dataclass(frozen=True)
class _Canvases:
    estimate: Canvas
    correction: Canvas
    refit: Canvas


def refit_all(y: Array, plan: Plan, guess: Array | None = None) -> Result:
    """Refit every problem of the plan."""
    if guess is not None:
        guess = _checked_guess(guess, y, plan)
    out = _Canvases(Canvas(y, plan), Canvas(y, plan, with_alpha=False), Canvas(y, plan))
    numbers, warnings = [], []
    for problem, value_range in zip(plan.problems, survey(y, plan), strict=True):
        with collect_warnings() as doubts:
            recipe = calibrate(y, plan, problem, value_range, refitting=True)
            numbers.append(_refit_problem(y, guess, plan, problem, recipe, out))
        prefix = "" if problem.channel is None else f"Channel {problem.channel}: "
        warnings += [prefix + doubt for doubt in doubts]
    gathered: dict[str, Any] = {
        name: tuple(each[name] for each in numbers) if "C" in plan.axes else value
        for name, value in numbers[0].items()
    }
    return Result(
        refit=out.refit.array,
        estimate=out.estimate.array,
        correction=out.correction.array,
        warnings=warnings,
        **gathered,
    )


def _checked_guess(guess: Array, y: Array, plan: Plan) -> Array:
    guess = arrays.as_real_array(guess, "The guess")
    if tuple(guess.shape) != tuple(y.shape):
        raise InputError(
            f"The guess has the shape {tuple(guess.shape)}, but it is a guess of the noiseless "
            f"data, which has {tuple(y.shape)}."
        )
    survey(guess, plan, "The guess")
    return guess


def _refit_problem(
    y: Array, guess: Array | None, plan: Plan, problem: Problem, recipe: Recipe, out: _Canvases
) -> dict[str, Any]:
    projection, evidence, calls, step = Projection(), Evidence(), 0, None
    for block, piece in _pieces(y, guess, plan, problem, recipe):
        out.estimate[block], out.correction[block] = piece.estimate, piece.correction
        projection, evidence = projection + piece.projection, evidence + piece.evidence
        calls, step = calls + piece.calls, step or piece.step
        for message in piece.warnings:
            warn(message)
    chosen = 1.0 if recipe.method == "invariant" else plan.settings.rho
    rho = projection.rho if chosen is None else chosen
    sigma = recipe.noise.sigma
    doubts = rho_doubts(evidence, rho, chosen=chosen is not None)
    if plan.settings.operator is None and (sigma is None or noise_doubts(evidence, rho, sigma)):
        # The user's σ may be generous on purpose, so the data has the last word.
        measured = sigma_if_measurable(y, plan, problem)
        doubts += noise_doubts(evidence, rho, min(measured, sigma or measured))
    for message in doubts:
        warn(message)
    for block in problem.blocks:
        out.refit[block] = covariant_refit(out.estimate[block], out.correction[block], rho)
    epsilon = step.epsilon if step else None
    return {
        "rho": rho,
        "epsilon": epsilon,
        "sigma": sigma,
        "strength": recipe.strength,
        "calls": calls,
    }


def _pieces(
    y: Array, guess: Array | None, plan: Plan, problem: Problem, recipe: Recipe
) -> Iterator[tuple[Index, Piece]]:
    """Correct the blocks from the middle one on. The first to need a step chooses it for all."""
    middle = len(problem.blocks) // 2
    for done, block in enumerate(problem.blocks[middle:] + problem.blocks[:middle]):
        if len(problem.blocks) > 1:
            progress.report(block=f"block {done + 1} of {len(problem.blocks)}")
        values = plan.observation.take(y, block)
        at = None if guess is None else arrays.like(plan.observation.take(guess, block), values)
        piece = correct(recipe, values, plan.observation.of(block), at)
        if recipe.step is None and piece.projection.power > 0:
            recipe = replace(recipe, step=piece.step)
        yield block, piece
