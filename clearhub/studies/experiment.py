"""The work of one group of cases: degrade, estimate once, apply each method, measure."""

import math
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import numpy as np

from clearhub import arrays, io, progress
from clearhub.data import ChannelData, Loader
from clearhub.errors import describe
from clearhub.jobs import identity
from clearhub.measuring.regions import Regions
from clearhub.methods.base import Method
from clearhub.noise.description import in_words, summarised
from clearhub.notices import Flags, Notice, collect_warnings, python_warnings_too, worded
from clearhub.pipeline import Prepared, strength
from clearhub.planning import ELSEWHERE, Plan, check_guide, make_plan
from clearhub.settings import DenoiseSettings, Settings
from clearhub.stages import each_channel
from clearhub.studies import metrics, sure
from clearhub.studies.cases import CaseGroup
from clearhub.studies.inputs import without_alpha
from clearhub.studies.scores import Output, Reference, Score
from clearhub.studies.sharing import ReadyChannel, SharedEstimate
from clearhub.studies.store import Store
from clearhub.studies.study import Study
from clearhub.tiling import Tiling

#: A first run that is quicker than this has hidden no start-up worth timing again.
_QUICK = 0.05
#: What this process has run before, and so has loaded or compiled.
_warm: set[str] = set()
_NOT_AGAIN = Notice(
    "sure",
    "Estimates made elsewhere have no PSNR here, since SURE must run the denoiser again.",
    "Give `references`.",
)


@dataclass(frozen=True)
class Run:
    """What all groups of one run of a study share."""

    study: Study
    store: Store
    flags: Flags
    plugins: identity.Plugins
    token: str


def run_group(group: CaseGroup, run: Run) -> dict[str, str]:
    """Compute and store a group's cases. Return the errors of those that failed."""
    with group.unpacked(run.plugins) as unpacked, python_warnings_too:
        return _run_group(unpacked, run)


def _run_group(group: CaseGroup, run: Run) -> dict[str, str]:
    study = run.study
    files = [*group.image.files, *(group.estimate.files if group.estimate else ())]
    with identity.unchanged(files), collect_warnings() as shared:
        experiment, raw, errors = _Experiment(group, study), np.zeros(()), {}
        scores = {case: Score(experiment.reference, group.metrics) for case in group.cases}
        for repeat, part in enumerate(progress.steps(study.repeats, "repeat")):
            y = experiment.noisy(repeat)
            raw = raw + y / study.repeats
            if repeat == 0:
                run.store.save_scene(group.scene, *experiment.scene(y))
            wanted = {case: c.method for case, c in group.cases.items() if case not in errors}
            with part:
                outcomes = experiment.outputs(y, wanted, repeat, cold=_is_cold(group, run.token))
            for case, outcome in outcomes.items():
                if isinstance(outcome, Exception):
                    errors[case] = describe(outcome)
                else:
                    scores[case].add(outcome)
    for key in group.cases.keys() - errors.keys():
        score, own = scores[key], group.cases[key]
        doubts = [doubt.notice for doubt in experiment.doubts]
        warnings = [*experiment.image.notes, *doubts, *shared, *list(score.warnings)[:5]]
        columns = score.columns() | {
            "provenance": identity.provenance(group.code(own)),
            "sigma": experiment.sigma,
            "noise": experiment.noises,
            "doubt": worded(doubts[0], run.flags) if doubts else None,
            "warnings": [worded(m, run.flags) for m in (*score.failed.values(), *warnings)],
            "regions": experiment.regions(raw, score.mean),
        }
        if own.file is not None:
            (path := run.store.folder.parent / own.file).parent.mkdir(exist_ok=True)
            io.write(path, score.first, like=replace(experiment.image, no_data=None))
            columns["saved"] = io.fingerprint([path])
        run.store.save_case(key, columns, score.first, experiment.image.axes)
    return errors


def _is_cold(group: CaseGroup, token: str) -> bool:
    """Say whether this process has yet to run such a group, and note that it now does."""
    # Numbers seldom change what must be loaded, and the name of a model does.
    names = [value for value in group.point.params.values() if isinstance(value, str)]
    titles = [case.title for case in group.cases.values()]
    kind = repr([token, group.point.label, names, titles, group.condition.operator is None])
    is_cold = kind not in _warm
    _warm.add(kind)
    return is_cold


class _Experiment:
    def __init__(self, group: CaseGroup, study: Study) -> None:
        self._condition = group.condition
        self._study = study
        source = group.image
        point = group.point
        self.image, self.sigma = source.load(), math.nan
        self.noises, self.doubts = list[str](), list[sure.Doubt]()
        # Its pixels seed its noise, so that other inputs can come and go.
        self._key = [study.seed, int(source.digests[0][:16], 16)]
        clean = self.image.data if study.degrade else None
        if source.reference is not None:
            clean = without_alpha(source.reference.load()).data
        self._extent = self.image.data if clean is None else clean
        if clean is not None:
            clean = arrays.finite_float(clean, "The reference").astype(np.float64)
        data_range = study.data_range or metrics.default_range(self._extent)
        self.reference = Reference(clean, self.image.axes, data_range)
        shared: dict[str, Any] = {"sigma": study.sigma, "seed": study.seed}
        shared["noise"] = group.condition.noise or study.noise
        shared |= dict.fromkeys(point.switches, group.condition.operator is not None)
        if group.estimate is not None:
            estimate = without_alpha(group.estimate.load()).data
            spec, settings = ELSEWHERE, Settings.of(estimate=estimate, **shared)
        else:
            spec = point.spec
            settings = DenoiseSettings.of(
                denoiser=point.spec,
                operator=group.condition.operator_for(self.image, self._key),
                strength=point.strength,
                params=point.params,
                scale=point.scale,
                **shared,
            )
        plan = make_plan(spec, settings, self._extent.shape, self.image, simulated=True)
        if study.degrade:
            plan = replace(plan, is_noise_stated=False)
        if point.strength == "auto":
            plan = replace(plan, method=next(iter(group.cases.values())).method)
        self._labels = source.regions and source.regions.as_regions(self.image.axes)
        if self._labels is not None:
            Regions(self._labels, plan.layout)  # Bad labels are refused before the work.
        self._plan, self._observed = _observe(plan, clean)

    def noisy(self, repeat: int) -> np.ndarray:
        if self._study.degrade is None:
            return arrays.as_float(self.image.data)
        y = self._condition.add_noise(self._observed, self._key, repeat)
        return self._plan.operator.zero_unknown(self._clipped(y, self._condition.clip))

    def scene(self, y: np.ndarray) -> tuple[dict[str, np.ndarray], str, str]:
        """Give the pictures that all cases share, their axes, and a note on them."""
        clean, resized = self.reference.image, y.shape != self._extent.shape
        shown = _back_projection if resized else _as_measured
        images = {"noisy": shown(Loader(y, self._plan))}
        images |= {} if clean is None else {"reference": clean}
        return images, self.image.axes, "the data is shown back-projected" * resized

    def outputs(
        self, y: np.ndarray, cases: dict[str, Method], repeat: int, *, cold: bool
    ) -> dict[str, Output | Exception]:
        """Give each case's output, or its exception."""
        channels, search = self._prepare(y, [self._plan.method, *cases.values()])
        found = self._apply(shared := SharedEstimate(channels), cases)
        done = {case: each for case, each in found.items() if isinstance(each, Output)}
        if cold and any((each.measures["seconds"] or 0) > _QUICK for each in done.values()):
            again = self._apply(SharedEstimate(channels), {case: cases[case] for case in done})
            for case, each in again.items():
                if isinstance(each, Output):
                    done[case].measures["seconds"] = each.measures["seconds"]
        for each in done.values():
            each.measures.update({k: v + (each.measures.get(k) or 0) for k, v in search.items()})
        if self._plan.spec is ELSEWHERE:
            return found | {case: self._of_elsewhere(each) for case, each in done.items()}
        if self._study.audit and done:
            done = self._with_recovery(shared, done, [cases[case] for case in done], repeat)
        if self.reference.image is None and done:
            return found | self._with_sure(channels, done, cases)
        return found | done

    def _prepare(
        self, y: np.ndarray, methods: list[Method]
    ) -> tuple[list[ReadyChannel], dict[str, float]]:
        """Settle each channel's noise and strength. Also give the cost of choosing the latter."""

        def ready(own: Prepared) -> ReadyChannel:
            windows = Tiling().windows(own.blocks(*methods))
            tiles = [own.data.tile(window, own.setup.noise) for window in windows]
            return ReadyChannel(own.with_method(max(methods, key=lambda m: m.linearizes)), tiles)

        # Every row states the noise, and SURE needs it, whether or not the denoiser does.
        with progress.part(0, 0):
            channels = each_channel(Loader(y, self._plan), ready, with_noise=True)
        used = [own.prepared for own in channels if not own.prepared.data.is_blank_colour]
        setups = [prepared.setup for prepared in used] or [channels[0].prepared.setup]
        self.sigma = math.hypot(*(s.noise.sigma or 0 for s in setups)) / math.sqrt(len(setups))
        self.noises = [in_words(summarised(noise)) for setup in setups for noise in setup.noises]
        if not (searches := [own.prepared.search for own in channels if own.prepared.search]):
            return channels, {}
        calls, seconds = sum(s.calls for s in searches), sum(s.seconds for s in searches)
        chosen = fmean(s.strength for s in setups if s.strength)
        return channels, {"calls": calls, "seconds": seconds, "strength": chosen}

    def _apply(
        self, shared: SharedEstimate, cases: dict[str, Method], *, diagnosed: bool = True
    ) -> dict[str, Output | Exception]:
        found: dict[str, Output | Exception] = {}
        for case, method in cases.items():
            try:
                check_guide(method, self._plan.spec, self._plan.layout, self._plan.operator)
                output = shared.output(method, diagnosed=diagnosed)
                found[case] = replace(output, image=self._clipped(output.image, self._study.clip))
            except Exception as error:
                found[case] = error
        return found

    def _of_elsewhere(self, output: Output) -> Output:
        # What it cost to make is unknown.
        output.measures["seconds"] = None
        notes = [_NOT_AGAIN] * (self.reference.image is None)
        return replace(output, warnings=[*notes, *output.warnings])

    def _with_recovery(
        self, shared: SharedEstimate, done: dict[str, Output], methods: list[Method], repeat: int
    ) -> dict[str, Output]:
        try:
            with collect_warnings():
                shares = shared.recovery(methods, [*self._key, 3, repeat])
        except Exception as error:
            note = f"There is no recovery. {describe(error)}".replace(" Give smaller radii.", "")
            return {c: replace(each, warnings=[note, *each.warnings]) for c, each in done.items()}
        for each, share in zip(done.values(), shares, strict=True):
            each.measures["recovery"] = share
        return done

    def _with_sure(
        self, channels: list[ReadyChannel], done: dict[str, Output], cases: dict[str, Method]
    ) -> dict[str, Output | Exception]:
        doubts = (sure.doubt_noise(own.prepared) for own in channels)
        self.doubts = list(filter(None, doubts))
        probed = [
            replace(own, tiles=[strength.probed(tile, [*self._key, 2]) for tile in own.tiles])
            for own in channels
        ]
        tiles, probes = ([t for own in each for t in own.tiles] for each in (channels, probed))
        found = self._apply(SharedEstimate(probed), {c: cases[c] for c in done}, diagnosed=False)
        for case, moved in found.items():
            if isinstance(moved, Output):
                own = found[case] = done[case]
                error = sure.estimated_error(tiles, own.image, probes, moved.image, self.doubts)
                if isinstance(error, Notice):
                    found[case] = replace(own, warnings=[error, *own.warnings])
                else:
                    own.measures["mse"] = error
        return found

    def _clipped(self, image: np.ndarray, wanted: bool) -> np.ndarray:
        return metrics.clipped(image, self._extent, self.reference.data_range) if wanted else image

    def regions(self, raw: np.ndarray, mean: np.ndarray) -> list[dict[str, Any]]:
        if self._labels is None:
            return []
        regions, clean = Regions(self._labels, Loader(raw, self._plan).image), self.reference.image
        images = {"mean": mean} if clean is None else {"mean": mean, "reference": clean}
        for channel in self._plan.layout.channels():
            regions.measure(ChannelData(raw, self._plan, channel), images)
        return regions.pooled(("reference", "raw", "mean"))


def _observe(plan: Plan, clean: Any) -> tuple[Plan, Any]:
    """Give the plan for the data's own shape, and that data without noise."""
    if plan.operator.pixelwise:  # Missing pixels are taken out after the noise.
        return plan, clean
    blocks = [block for channel in plan.layout.channels() for block in channel.blocks]
    parts = [
        plan.of_channel(plan.layout.position(at, "C")).operator.forward(clean[at]) for at in blocks
    ]
    layout = plan.layout.with_block_shape(parts[0].shape)
    observed = np.empty(layout.shape)
    for block, part in zip(blocks, parts, strict=True):
        observed[layout.locate(block, plan.layout)] = part
    return replace(plan, layout=layout), observed


def _as_measured(loader: Loader) -> np.ndarray:
    """Give the data with NaN wherever nothing was measured."""
    picture = np.empty(loader.y.shape)
    for block in (block for channel in loader.plan.layout.channels() for block in channel.blocks):
        picture[block] = loader.measured(block)
    return picture


def _back_projection(loader: Loader) -> np.ndarray:
    """Make a picture of data that has another shape than the image: Φᵀy, scaled to fit y."""
    layout = loader.plan.layout
    operator = loader.plan.operator
    picture = np.empty(loader.image.shape)
    for block in (block for channel in layout.channels() for block in channel.blocks):
        x = operator.adjoint(loader.y[block])
        seen = operator.forward(x)
        picture[loader.image.locate(block, layout)] = x * np.sum(x**2) / (np.sum(seen**2) or 1)
    return picture
