"""The work of one unit: degrade, estimate once, apply each method, measure."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from clearhub import arrays, io
from clearhub.comparison import measures
from clearhub.comparison.design import Unit
from clearhub.comparison.findings import Scene
from clearhub.comparison.scores import Score, Yardstick
from clearhub.comparison.sharing import Output, Shared
from clearhub.comparison.store import Store, preview
from clearhub.comparison.study import Method, Study
from clearhub.comparison.subjects import without_alpha
from clearhub.errors import InputError, collect_warnings, describe
from clearhub.noise.field import normal_field
from clearhub.operators import Identity, Mask, Matrix
from clearhub.operators.description import read_array
from clearhub.pipeline import strength
from clearhub.pipeline.calibration import calibrate
from clearhub.pipeline.canvas import Canvas
from clearhub.pipeline.noise_choice import choose_noise
from clearhub.pipeline.planning import Plan, make_plan
from clearhub.pipeline.recipe import Recipe
from clearhub.pipeline.refitting import refit_together
from clearhub.pipeline.regions import Regions, label_axes
from clearhub.pipeline.sampling import survey
from clearhub.settings import Settings


def run_unit(unit: Unit, study: Study, store: Store) -> dict[str, str]:
    """Compute and store a unit's cases. Return the errors of those that failed."""
    with collect_warnings() as doubts:
        trial = _Trial(unit, study)
        scores, errors = {case: Score(trial.yardstick) for case in unit.cases}, dict[str, str]()
        for repeat in range(study.repeats):
            y = trial.noisy(repeat)
            if repeat == 0:
                store.save_scene(unit.scene, trial.scene(y))
            wanted = {case: method for case, method in unit.cases.items() if case not in errors}
            for case, outcome in trial.outputs(y, wanted):
                if isinstance(outcome, Exception):
                    errors[case] = describe(outcome)
                else:
                    scores[case].add(outcome[0], y, outcome[1])
    for case in unit.cases.keys() - errors.keys():
        columns, image = scores[case].columns(), scores[case].image
        columns["sigma"] = trial.sigma
        columns["warnings"] = [*trial.image.notes, *doubts, *columns["warnings"]]
        assert image is not None
        store.save_case(case, columns, preview(image, trial.image.axes)[0])
    return errors


class _Trial:
    def __init__(self, unit: Unit, study: Study) -> None:
        self._unit, self._study, subject = unit, study, unit.subject
        self.image, self.sigma = subject.load(), math.nan
        # Its pixels seed its noise, so that other inputs can come and go.
        self._key = [study.seed, int(subject.digests[0][:16], 16)]
        reference = self.image.data if study.degrade else None
        if subject.reference is not None:
            reference = without_alpha(io.load(subject.reference)).data
        self._extent = self.image.data if reference is None else reference
        if reference is not None:
            reference = arrays.finite_float(reference, "The reference").astype(np.float64)
        data_range = study.data_range or measures.default_range(self._extent)
        self.yardstick = Yardstick(reference, self.image.axes, data_range, self._labels())
        self._plan = self._make_plan()

    def _labels(self) -> np.ndarray | None:
        if self._unit.subject.regions is None:
            return None
        labels, shape, axes = (
            read_array(str(self._unit.subject.regions)),
            self.image.data.shape,
            self.image.axes,
        )
        Regions(labels, shape, axes)
        own = label_axes(labels.shape, shape, axes)
        missing = [axis for axis, letter in enumerate(axes) if letter not in own]
        return np.broadcast_to(np.expand_dims(labels.astype(np.int64), missing), shape)

    def _make_plan(self) -> Plan:
        setting, condition, study = self._unit.setting, self._unit.condition, self._study
        request = {
            "sigma": study.sigma,
            "noise": condition.noise or study.noise,
            "operator": condition.operator_for(self.image, self._key),
            "strength": setting.strength,
            "params": setting.params,
            "scale": setting.scale,
            "seed": study.seed,
        }
        plan = make_plan(setting.spec, Settings.parse(request), self.image.data.shape, self.image)
        shared = plan.observation.shared
        if (
            isinstance(shared, Matrix)
            and shared.forward(self.image.data).shape != self.image.data.shape
        ):
            raise InputError("A study's matrix must be square, so that results can be compared.")
        return plan

    def noisy(self, repeat: int) -> np.ndarray:
        clean, seen = self.yardstick.reference, self._plan.observation
        if self._study.degrade is None or clean is None:
            return arrays.as_float(self.image.data)
        blocks = [block for problem in self._plan.problems for block in problem.blocks]
        observed = np.empty_like(clean)
        for block in blocks:
            operator = seen.of(block)
            blurring = Identity() if operator is None or isinstance(operator, Mask) else operator
            observed[block] = blurring.forward(clean[block])
        y = self._unit.condition.add_noise(observed, self._key, repeat)
        for block in blocks:
            y[block] = seen.take(y, block)
        return y

    def scene(self, y: np.ndarray) -> Scene:
        reference, (noisy, part) = self.yardstick.reference, preview(y, self.image.axes)
        return Scene(
            noisy, None if reference is None else preview(reference, self.image.axes)[0], part
        )

    def _recipes(self, y: np.ndarray) -> list[Recipe]:
        plan, summaries = self._plan, survey(y, self._plan)
        pairs = list(zip(plan.problems, summaries, strict=True))
        # Every row states the noise, and SURE needs it, whether or not the denoiser does.
        noises = tuple(noise for pair in pairs for noise in choose_noise(y, plan, *pair))
        known = plan.settings.model_copy(update={"sigma": None, "noise": noises})
        plan = replace(plan, settings=known)
        # Without a strength of its own, as in a sweep of another parameter, a setting runs at 1.
        recipes = [
            calibrate(y, plan, *pair, refit_together, refitting=False).recipe for pair in pairs
        ]
        self.sigma = math.hypot(*(r.noise.sigma or 0 for r in recipes)) / math.sqrt(len(recipes))
        return recipes

    def outputs(self, y: np.ndarray, cases: dict[str, Method]) -> Iterator[tuple[str, Any]]:
        """Yield each case with its output and SURE's risk, or with its exception."""
        recipes, methods = self._recipes(y), list(cases.values())
        shared, probed = Shared(y, self._plan, recipes, methods), None
        if self.yardstick.reference is None:
            draw = self._draw(y, recipes)
            probed = Shared(y + strength.PROBE * draw, self._plan, recipes, methods)
        for case, method in cases.items():
            try:
                output, risk = self._clipped(shared.output(method)), None
                if probed is not None:
                    moved = self._clipped(probed.output(method)).image
                    risk = self._risk(y, recipes, output.image, draw, moved)
                yield case, (output, risk)
            except Exception as error:
                yield case, error

    def _clipped(self, output: Output) -> Output:
        if not self._study.clip:
            return output
        return replace(
            output, image=measures.clipped(output.image, self._extent, self.yardstick.data_range)
        )

    def _draw(self, y: np.ndarray, recipes: list[Recipe]) -> np.ndarray:
        canvas = Canvas(y, self._plan)
        for problem, recipe in zip(self._plan.problems, recipes, strict=True):
            for block in problem.blocks:
                normal = normal_field([*self._key, 2], self._plan.axes, y.shape, block)
                canvas[block] = strength.draw(recipe.noise, y[block], normal)
        return canvas.array

    def _risk(
        self,
        y: np.ndarray,
        recipes: list[Recipe],
        x: np.ndarray,
        draw: np.ndarray,
        moved: np.ndarray,
    ) -> float:
        risk = sum(
            strength.risk(recipe.noise, y[block], x[block], [(draw[block], moved[block])])
            for problem, recipe in zip(self._plan.problems, recipes, strict=True)
            for block in problem.blocks
        )
        if risk <= 0:
            raise InputError(
                "SURE's estimate of the error is not positive, so it gives no PSNR. The noise is "
                "weaker than assumed, or the image too small: check sigma, or give references."
            )
        return risk / y.size
