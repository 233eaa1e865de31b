"""The refit of a whole array: every block is corrected, then one ρ joins them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from clearhub import arrays, progress
from clearhub.arrays import Array, Index
from clearhub.blocks import Problem
from clearhub.errors import InputError, collect_warnings, warn
from clearhub.methods.covariant import Projection, covariant_refit
from clearhub.pipeline.calibration import calibrate
from clearhub.pipeline.canvas import Canvases
from clearhub.pipeline.correction import Piece, correct
from clearhub.pipeline.diagnosis import Evidence, noise_doubts, rho_doubts
from clearhub.pipeline.measurement import measure
from clearhub.pipeline.noise_choice import sigma_if_measurable
from clearhub.pipeline.planning import Plan
from clearhub.pipeline.recipe import Recipe
from clearhub.pipeline.regions import Regions
from clearhub.pipeline.sampling import Summary, survey
from clearhub.result import Result


def refit_together(recipe: Recipe, images: Sequence[Array]) -> tuple[list[Array], int]:
    """Refit a few images that are in memory, with one ρ. Also count the calls."""
    pieces = [correct(recipe, image) for image in images]
    rho = recipe.choose_rho(sum((piece.projection for piece in pieces), Projection()))
    refits = [covariant_refit(piece.estimate, piece.correction, rho) for piece in pieces]
    return refits, sum(piece.calls for piece in pieces)


def refit_all(
    y: Array, plan: Plan, guess: Array | None = None, labels: Array | None = None
) -> Result:
    """Refit every problem of the plan."""
    summaries = survey(y, plan)
    run = _Run(
        y,
        plan,
        _checked_guess(guess, y, plan),
        Canvases.for_data(y, plan),
        _regions(labels, y, plan),
    )
    numbers, warnings = [], []
    for problem, summary in zip(plan.problems, summaries, strict=True):
        with collect_warnings() as doubts:
            numbers.append(run.refit(problem, summary))
        prefix = "" if problem.channel is None else f"Channel {problem.channel}: "
        warnings += [prefix + doubt for doubt in doubts]
    gathered: dict[str, Any] = {
        name: tuple(each[name] for each in numbers) if "C" in plan.axes else value
        for name, value in numbers[0].items()
    }
    return Result(
        **{name: canvas.array for name, canvas in vars(run.out).items()},
        regions=run.regions.table() if run.regions else None,
        warnings=warnings,
        **gathered,
    )


def _checked_guess(guess: Array | None, y: Array, plan: Plan) -> Array | None:
    if guess is None:
        return None
    guess = arrays.as_real_array(guess, "The guess")
    if tuple(guess.shape) != tuple(y.shape):
        raise InputError(
            f"The guess has the shape {tuple(guess.shape)}, but it is a guess of the noiseless "
            f"data, which has {tuple(y.shape)}."
        )
    survey(guess, plan, "The guess")
    return guess


def _regions(labels: Array | None, y: Array, plan: Plan) -> Regions | None:
    if labels is None:
        return None
    shape, axes, operator = tuple(y.shape), plan.axes, plan.observation.shared
    if operator is not None and plan.problems[0].shape == shape:
        image = tuple(operator.adjoint(arrays.as_float(y)).shape)
        if image != shape:
            raise InputError("regions cannot be measured through a matrix that changes the shape.")
    return Regions(labels, shape, axes)


@dataclass(frozen=True)
class _Run:
    y: Array
    plan: Plan
    guess: Array | None
    out: Canvases
    regions: Regions | None

    def refit(self, problem: Problem, summary: Summary) -> dict[str, Any]:
        """Fill the canvases for one problem, and give its numbers."""
        y, plan, out = self.y, self.plan, self.out
        found = calibrate(y, plan, problem, summary, refit_together, refitting=True)
        recipe, calls = found.recipe, found.calls
        projection, evidence, step = Projection(), Evidence(), None
        for block, piece in self._pieces(problem, recipe):
            out.estimate[block], out.correction[block] = piece.estimate, piece.correction
            projection, evidence = projection + piece.projection, evidence + piece.evidence
            calls, step = calls + piece.calls, step or piece.step
            for message in piece.warnings:
                warn(message)
        rho = recipe.choose_rho(projection)
        diagnose(y, plan, problem, recipe, evidence, rho)
        for block in problem.blocks:
            out.refit[block] = covariant_refit(out.estimate[block], out.correction[block], rho)
        settled = replace(recipe, rho=rho, step=step)
        calls += measure(y, plan, problem, settled, out, self.regions)
        return {
            "rho": rho,
            "epsilon": step.epsilon if step else None,
            "sigma": recipe.noise.sigma,
            "noise": tuple(found.noises)
            if len(found.noises) > 1
            else next(iter(found.noises), None),
            "strength": recipe.strength,
            "sure": found.curve,
            "calls": calls,
        }

    def _pieces(self, problem: Problem, recipe: Recipe) -> Iterator[tuple[Index, Piece]]:
        """Correct the blocks from the middle one on. The first to need a step chooses for all."""
        middle, seen = len(problem.blocks) // 2, self.plan.observation
        for done, block in enumerate(problem.blocks[middle:] + problem.blocks[:middle]):
            if len(problem.blocks) > 1:
                progress.report(block=f"block {done + 1} of {len(problem.blocks)}")
            values = seen.take(self.y, block)
            at = None if self.guess is None else arrays.like(seen.take(self.guess, block), values)
            piece = correct(recipe, values, seen.of(block), at)
            if recipe.step is None and piece.projection.power > 0:
                recipe = replace(recipe, step=piece.step)
            yield block, piece


def diagnose(
    y: Array, plan: Plan, problem: Problem, recipe: Recipe, evidence: Evidence, rho: float
) -> None:
    """Warn of every doubt about one problem's refit."""
    settings, sigma = plan.settings, recipe.noise.sigma
    doubts = rho_doubts(evidence, rho, chosen=recipe.rho is not None)
    # An automatic strength has weighed the noise already.
    judged = settings.operator is None and settings.strength != "auto"
    if judged and (sigma is None or noise_doubts(evidence, rho, sigma)):
        # The user's σ may be generous on purpose, so the data has the last word.
        measured = sigma_if_measurable(y, plan, problem)
        doubts += noise_doubts(evidence, rho, min(measured, sigma or measured))
    for message in doubts:
        warn(message)
