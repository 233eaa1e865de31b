"""The refit of a whole array: every block is corrected, then one ρ joins them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.blocks import Problem
from clearhub.errors import InputError, collect_warnings, warn
from clearhub.methods.covariant import Projection, covariant_refit
from clearhub.pipeline.calibration import calibrate
from clearhub.pipeline.canvas import Canvases
from clearhub.pipeline.correction import Piece, correct
from clearhub.pipeline.diagnosis import Evidence, noise_doubts, rho_doubts
from clearhub.pipeline.mapping import map_tiles
from clearhub.pipeline.margins import choose_tiling
from clearhub.pipeline.measurement import add_error_bars, add_means
from clearhub.pipeline.noise_choice import rough_sigma, sigma_if_measurable
from clearhub.pipeline.planning import Plan
from clearhub.pipeline.recipe import Recipe
from clearhub.pipeline.regions import Regions
from clearhub.pipeline.sampling import Summary, survey
from clearhub.result import Result
from clearhub.tiles import Tile, Tiling, middle_crop

_STEP_PIXELS = 128**2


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
    if operator is not None and not plan.observation.is_local and plan.problems[0].shape == shape:
        image = tuple(operator.adjoint(plan.observation.take(y, plan.problems[0].index)).shape)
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
        recipe = found.recipe
        tiling, calls = choose_tiling(y, plan, problem, recipe, passes=2)
        projection, evidence, step = Projection(), Evidence(), None
        for tile, piece in self._pieces(problem, recipe, tiling):
            calls += piece.calls
            if tile is None:
                continue
            out.estimate[tile.target] = piece.estimate
            out.correction[tile.target] = piece.correction
            projection, evidence = projection + piece.projection, evidence + piece.evidence
            step = step or piece.step
            for message in piece.warnings:
                warn(message)
        rho = recipe.choose_rho(projection)
        diagnose(y, plan, problem, recipe, evidence, rho)
        for at in (tile.target for tile in tiling.tiles(problem, plan.axes)):
            out.refit[at] = covariant_refit(out.estimate[at], out.correction[at], rho)
        if self.regions:
            add_means(y, plan, problem, out, self.regions)
        if plan.settings.repeats:
            settled = replace(recipe, rho=rho, step=step)
            calls += add_error_bars(plan, problem, settled, tiling, out, self.regions)
        noise = found.noises[0] if found.noises else None
        return {
            "rho": rho,
            "epsilon": step.epsilon if step else None,
            "sigma": recipe.noise.sigma,
            "noise": tuple(found.noises) if len(found.noises) > 1 else noise,
            "strength": recipe.strength,
            "sure": found.curve,
            "calls": found.calls + calls,
        }

    def _arguments(self, recipe: Recipe, index: Index) -> tuple[Any, ...]:
        seen = self.plan.observation
        values = seen.take(self.y, index)
        at = None if self.guess is None else arrays.like(seen.take(self.guess, index), values)
        return recipe, values, seen.of(index), at

    def _pieces(
        self, problem: Problem, recipe: Recipe, tiling: Tiling
    ) -> Iterator[tuple[Tile | None, Piece]]:
        """Correct every tile, with one step for all. A piece without a tile only chose the step."""
        tiles, spec = list(tiling.tiles(problem, self.plan.axes)), recipe.spec
        exact = (spec.jvp or spec.linearize) and recipe.jacobian != "finite"
        if len(tiles) > 1 and not (recipe.step or spec.steps or exact):
            # Tiles wait only for a small crop. Frames stay whole: a denoiser may need their shape.
            first = None if tiling.cuts(problem) else tiles.pop(len(tiles) // 2)
            index = first.index if first else middle_crop(problem, self.plan.axes, _STEP_PIXELS)
            yield first, (piece := correct(*self._arguments(recipe, index)))
            # Where that is blank or its step in doubt, each block searches for itself.
            if piece.projection.power > 0 and not piece.warnings:
                recipe = replace(recipe, step=piece.step)
        tasks = ((tile, (*self._arguments(recipe, tile.index), tile.core)) for tile in tiles)
        yield from map_tiles(self.plan.executor, correct, tasks, len(tiles))


def diagnose(
    y: Array, plan: Plan, problem: Problem, recipe: Recipe, evidence: Evidence, rho: float
) -> None:
    """Warn of every doubt about one problem's refit."""
    settings, sigma = plan.settings, recipe.noise.sigma
    doubts = rho_doubts(evidence, rho, chosen=recipe.rho is not None)
    # An automatic strength has weighed the noise already.
    judged = settings.operator is None and settings.strength != "auto"
    if judged and noise_doubts(evidence, rho, sigma or rough_sigma(y, plan, problem)):
        # That σ may be rough, or generous on purpose, so a careful one has the last word.
        measured = sigma_if_measurable(y, plan, problem)
        doubts += noise_doubts(evidence, rho, min(measured, sigma or measured))
    for message in doubts:
        warn(message)
