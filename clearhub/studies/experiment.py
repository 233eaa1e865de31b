"""The work of one group of cases: degrade, estimate once, apply each method, measure."""

import math
import time
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import numpy as np

from clearhub import arrays, io, progress
from clearhub.arrays import Index
from clearhub.data import Channel
from clearhub.errors import InputError, describe
from clearhub.jobs import identity
from clearhub.measuring.regions import Regions
from clearhub.methods.base import Method
from clearhub.noise import Noise
from clearhub.noise.description import in_words, summarised, typical
from clearhub.notices import Flags, Notice, collect_warnings, python_warnings_too, worded
from clearhub.pipeline import strength
from clearhub.pipeline.numbers import rms
from clearhub.plan import Plan
from clearhub.planning import check_guide, make_plan
from clearhub.settings import DenoiseSettings, Settings
from clearhub.stages import each_channel
from clearhub.studies import metrics, sure
from clearhub.studies.cases import CaseGroup
from clearhub.studies.controls import CONTROLS, GAUSSIAN, back_projected, with_best_width
from clearhub.studies.inputs import without_alpha
from clearhub.studies.other_draws import is_of_another_draw
from clearhub.studies.scores import Output, Reference, Score
from clearhub.studies.sharing import ChannelTiles, SharedEstimate
from clearhub.studies.store import StoredCases
from clearhub.studies.study import Study
from clearhub.tiling import Layout, Tiling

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
    store: StoredCases
    flags: Flags
    plugins: identity.Plugins
    token: str


def run_group(group: CaseGroup, run: Run) -> dict[str, str]:
    """Compute and store a group's cases. Return the errors of those that failed."""
    start = time.perf_counter()
    with group.unpacked(run.plugins) as unpacked, python_warnings_too:
        return _run_group(unpacked, run, time.perf_counter() - start)


def _run_group(group: CaseGroup, run: Run, loading_seconds: float) -> dict[str, str]:
    study = run.study
    saved_inputs: dict[str, str] = {}
    with identity.unchanged(group.input_files), collect_warnings() as shared:
        experiment = _Experiment(group, study)
        raw = np.zeros(())
        errors = {}
        scores = {case: Score(experiment.reference, group.metrics) for case in group.cases}
        for repeat, part in enumerate(progress.steps(study.repeats, "repeat")):
            y = experiment.noisy(repeat)
            raw = raw + y / study.repeats
            if repeat == 0:
                run.store.save_scene(group.scene, *experiment.scene(y))
            if group.noisy_files:
                saved_inputs |= _save(run, group.noisy_files[repeat], y, experiment.image)
            wanted = {case: c.method for case, c in group.cases.items() if case not in errors}
            with part:
                outcomes = experiment.outputs(y, wanted, repeat, cold=_is_cold(group, run.token))
            for case, outcome in outcomes.items():
                if isinstance(outcome, Exception):
                    errors[case] = describe(outcome)
                else:
                    scores[case].add(outcome)
    for key in group.cases.keys() - errors.keys():
        score = scores[key]
        own = group.cases[key]
        doubts = [doubt.notice for doubt in experiment.doubts]
        warnings = [*experiment.image.notes, *doubts, *shared, *list(score.warnings)[:5]]
        columns = score.columns() | {
            "provenance": identity.provenance(group.code(own)),
            "sigma": experiment.sigma,
            "noise": [in_words(summarised(noise)) for noise in experiment.noises],
            "photon_noise": [bool(typical(noise).gain) for noise in experiment.noises],
            "doubt": worded(doubts[0], run.flags) if doubts else None,
            "warnings": [worded(m, run.flags) for m in (*score.failed.values(), *warnings)],
            "regions": experiment.regions(raw, score.mean),
        }
        if group.point.spec is not None:
            columns["start_seconds"] = loading_seconds + experiment.start_seconds
        columns["saved"] = saved_inputs
        if own.file is not None:
            columns["saved"] = _save(run, own.file, score.first, experiment.image)
        run.store.save_case(key, columns, score.first, experiment.image.axes)
    return errors


def _save(run: Run, file: str, values: np.ndarray, like: io.Image) -> dict[str, str]:
    """Write an image, and give its file with its hash."""
    path = run.store.folder.parent / file
    path.parent.mkdir(exist_ok=True)
    if values.shape == like.data.shape:
        io.write(path, values, like=replace(like, no_data=None))
    else:  # On another grid, the calibration would be wrong.
        io.write(path, io.Image(values, like.axes) if values.ndim == like.data.ndim else values)
    return {file: io.fingerprint([path])}


def _is_cold(group: CaseGroup, token: str) -> bool:
    """Say whether this process has yet to run such a group, and note that it now does."""
    # Numbers seldom change what must be loaded, and the name of a model does.
    names = [value for value in group.point.params.values() if isinstance(value, str)]
    titles = [case.title for case in group.cases.values()]
    kind = repr([token, group.point.label, names, titles, group.condition.operator is None])
    is_cold = kind not in _warm and not group.point.is_control
    _warm.add(kind)
    return is_cold


class _Experiment:
    def __init__(self, group: CaseGroup, study: Study) -> None:
        self._condition = group.condition
        self._study = study
        self._estimates = group.estimates
        self._control = CONTROLS[group.point.label] if group.point.is_control else None
        #: What has gone into training, and into a first call beyond the time of a later one.
        self.start_seconds = 0.0
        source = group.image
        point = group.point
        self.image = source.load()
        self.sigma = math.nan
        self.noises: list[Noise] = []
        self.doubts: list[sure.Doubt] = []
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
        shared: dict[str, Any] = {"sigma": study.sigma, "seed": study.seed, "pool": study.pool}
        shared["noise"] = group.condition.noise or study.noise
        shared |= dict.fromkeys(point.switches, group.condition.operator is not None)
        shared["operator"] = group.condition.operator_for(self.image, self._key)
        if group.estimates:
            settings = Settings.of(estimate=self._estimate(0), **shared)
        else:
            settings = DenoiseSettings.of(
                denoiser=point.spec,
                strength=point.strength,
                params=point.params,
                scale=point.scale,
                **shared,
            )
        plan = make_plan(
            point.spec,
            settings,
            self._extent.shape,
            self.image,
            simulated=True,
            is_noise_added=study.degrade is not None,
        )
        if self._control:
            plan = replace(plan, is_stranger=False)
        if point.strength == "auto":
            plan = replace(plan, method=next(iter(group.cases.values())).method)
        self._labels = source.regions and source.regions.as_regions(self.image.axes)
        if self._labels is not None:
            Regions(self._labels, plan.layout)  # Bad labels are refused before the work.
        self._plan, self._observed = _observe(plan, clean)

    def _estimate(self, repeat: int) -> np.ndarray:
        return without_alpha(self._estimates[repeat].load()).data

    def _take_estimate(self, y: np.ndarray, repeat: int) -> None:
        estimate = self._estimate(repeat)
        self._plan = replace(self._plan, estimate=estimate)
        clean = self.reference.image
        if self._study.degrade is None or clean is None or not self._plan.operator.is_identity:
            return
        if is_of_another_draw(estimate.reshape(clean.shape), y, clean, self.image.axes):
            [name] = [file.name for file in self._estimates[repeat].files[:1]] or ["in the array"]
            raise InputError(
                f"The estimate {name} holds none of this input's noise, so it was made from "
                "another noisy input. Has the seed or degrade changed? Make it again from noisy/."
            )

    def noisy(self, repeat: int) -> np.ndarray:
        if self._study.degrade is None:
            return arrays.as_float(self.image.data)
        assert self._condition.added is not None
        key = [*self._key, 1, repeat]
        y = self._condition.added.added_to(self._observed, self._plan.layout.axes, key)
        return self._plan.operator.zero_unknown(self._clipped(y, self._condition.clip))

    def scene(self, y: np.ndarray) -> tuple[dict[str, np.ndarray], str, str]:
        """Give the pictures that all cases share, their axes, and a note on them."""
        is_resized = y.shape != self._extent.shape
        shown = _back_projection if is_resized else _as_measured
        images = {"noisy": shown(y, self._plan)}
        if self.reference.image is not None:
            images["reference"] = self.reference.image
        return images, self.image.axes, "the data is shown back-projected" if is_resized else ""

    def outputs(
        self, y: np.ndarray, cases: dict[str, Method], repeat: int, *, cold: bool
    ) -> dict[str, Output | Exception]:
        """Give each case's output, or its exception."""
        if self._estimates:
            self._take_estimate(y, repeat)
        parts, search = self._prepare(y, [self._plan.method, *cases.values()])
        shared = SharedEstimate.of(parts)
        outcomes = self._apply(shared, cases, diagnosed=not self._control)
        done = {case: output for case, output in outcomes.items() if isinstance(output, Output)}
        if cold and any((output.measures["seconds"] or 0) > _QUICK for output in done.values()):
            afresh = [replace(part, tiles=list(map(replace, part.tiles))) for part in parts]
            again = self._apply(SharedEstimate.of(afresh), {case: cases[case] for case in done})
            extra = []
            for case, output in again.items():
                if isinstance(output, Output):
                    warm = output.measures["seconds"] or 0
                    extra.append((done[case].measures["seconds"] or 0) - warm)
                    done[case].measures["seconds"] = warm
            self.start_seconds += max(min(extra, default=0), 0)  # What all its methods shared.
        for output in done.values():
            for name, cost in search.items():
                output.measures[name] = cost + (output.measures.get(name) or 0)
        if self._plan.denoiser is None:
            return outcomes | {case: self._of_elsewhere(output) for case, output in done.items()}
        if self._study.audit and done:
            done = self._with_recovery(shared, done, [cases[case] for case in done], repeat)
        if self.reference.image is None and done:
            return outcomes | self._with_sure(parts, done, cases)
        return outcomes | done

    def _prepare(
        self, y: np.ndarray, methods: list[Method]
    ) -> tuple[list[ChannelTiles], dict[str, float]]:
        """Settle each channel's noise and strength. Also give the cost of choosing the latter."""
        leading = max(methods, key=lambda method: method.linearizes)

        def with_tiles(channel: Channel) -> ChannelTiles:
            channel = channel.with_method(leading)
            first_run = channel.first_run
            tiles = []
            for window in Tiling().windows(channel.runs(*methods)):
                is_begun = first_run and first_run.serves(channel, window)
                tiles.append(first_run.tile if is_begun else channel.tile(window))
            if self._control is GAUSSIAN:
                channel = with_best_width(channel, tiles, self.reference.image, [*self._key, 4])
            return ChannelTiles(channel, tiles)

        plan = self._plan
        if plan.is_stranger and plan.strength != "auto":
            # So that its first run serves all methods.
            plan = replace(plan, method=leading, strength=plan.strength or 1.0)

        # Every row states the noise, and SURE needs it, whether or not the denoiser does.
        with progress.part(0, 0):
            parts = each_channel(y, plan, with_tiles, with_noise=True)
        channels = [part.channel for part in parts]
        used = [channel for channel in channels if not channel.is_blank_colour] or channels[:1]
        self.sigma = rms([channel.noise.sigma or 0 for channel in used])
        self.noises = [noise for channel in used for noise in channel.noise.told]
        self.start_seconds += sum(channel.training_seconds for channel in channels)
        if self._control is GAUSSIAN:
            denoisers = filter(None, (channel.setup.denoiser for channel in used))
            return parts, {"width": fmean(each.params.get("width", 0) for each in denoisers)}
        searches = [channel.search for channel in channels if channel.search]
        if not searches:
            return parts, {}
        return parts, {
            "calls": sum(search.calls for search in searches),
            "seconds": sum(search.seconds for search in searches),
            "strength": fmean(channel.setup.strength for channel in used if channel.setup.strength),
        }

    def _apply(
        self, shared: SharedEstimate, cases: dict[str, Method], *, diagnosed: bool = True
    ) -> dict[str, Output | Exception]:
        found: dict[str, Output | Exception] = {}
        for case, method in cases.items():
            try:
                check_guide(replace(self._plan, method=method))
                output = shared.output(method, diagnosed=diagnosed)
                found[case] = replace(output, image=self._clipped(output.image, self._study.clip))
            except Exception as error:
                found[case] = error
        return found

    def _of_elsewhere(self, output: Output) -> Output:
        # What it cost to make is unknown.
        output.measures["seconds"] = None
        if self.reference.image is not None:
            return output
        return replace(output, warnings=[_NOT_AGAIN, *output.warnings])

    def _with_recovery(
        self, shared: SharedEstimate, done: dict[str, Output], methods: list[Method], repeat: int
    ) -> dict[str, Output]:
        try:
            with collect_warnings():
                shares = shared.recovery(methods, [*self._key, 3, repeat])
        except Exception as error:
            note = f"There is no recovery. {describe(error)}"
            return {c: replace(each, warnings=[note, *each.warnings]) for c, each in done.items()}
        for each, share in zip(done.values(), shares, strict=True):
            each.measures["recovery"] = share
        return done

    def _with_sure(
        self, parts: list[ChannelTiles], done: dict[str, Output], cases: dict[str, Method]
    ) -> dict[str, Output | Exception]:
        self.doubts = list(filter(None, (sure.doubt_noise(part.channel) for part in parts)))
        probed = [
            replace(part, tiles=[strength.probed(tile, [*self._key, 2]) for tile in part.tiles])
            for part in parts
        ]
        tiles = [tile for part in parts for tile in part.tiles]
        probes = [tile for part in probed for tile in part.tiles]
        methods = {case: cases[case] for case in done}
        outcomes = self._apply(SharedEstimate.of(probed), methods, diagnosed=False)
        for case, moved in outcomes.items():
            if not isinstance(moved, Output):
                continue
            output = done[case]
            error = sure.estimated_error(tiles, output.image, probes, moved.image, self.doubts)
            if isinstance(error, Notice):
                output = replace(output, warnings=[error, *output.warnings])
            else:
                output.measures["mse"] = error
            outcomes[case] = output
        return outcomes

    def _clipped(self, image: np.ndarray, wanted: bool) -> np.ndarray:
        return metrics.clipped(image, self._extent, self.reference.data_range) if wanted else image

    def regions(self, raw: np.ndarray, mean: np.ndarray) -> list[dict[str, Any]]:
        if self._labels is None:
            return []
        plan = self._plan
        regions = Regions(self._labels, plan.image_of(raw))
        images = {"mean": mean}
        if self.reference.image is not None:
            images["reference"] = self.reference.image
        for blocks in plan.layout.channels():
            channel = Channel.of(raw, plan.of_channel(blocks.channel), blocks.channel)
            regions.measure(channel, images)
        return regions.pooled(("reference", "raw", "mean"))


def _all_blocks(layout: Layout) -> list[Index]:
    return [block for blocks in layout.channels() for block in blocks.indices]


def _observe(plan: Plan, clean: Any) -> tuple[Plan, Any]:
    """Give the plan for the data's own shape, and that data without noise."""
    if plan.operator.pixelwise:  # Missing pixels are taken out after the noise.
        return plan, clean
    blocks = _all_blocks(plan.layout)
    parts = []
    for block in blocks:
        operator = plan.of_channel(plan.layout.position(block, "C")).operator
        parts.append(operator.forward(clean[block]))
    layout = plan.layout.with_block_shape(parts[0].shape)
    observed = np.empty(layout.shape)
    for block, part in zip(blocks, parts, strict=True):
        observed[layout.locate(block, plan.layout)] = part
    return plan.with_layout(layout), observed


def _as_measured(y: np.ndarray, plan: Plan) -> np.ndarray:
    """Give the data with NaN wherever nothing was measured."""
    picture = np.empty(y.shape)
    for block in _all_blocks(plan.layout):
        picture[block] = plan.measured(y, block)
    return picture


def _back_projection(y: np.ndarray, plan: Plan) -> np.ndarray:
    """Make a picture of data that has another shape than the image: Φᵀy, scaled to fit y."""
    image = plan.image_of(y)
    picture = np.empty(image.shape)
    for block in _all_blocks(plan.layout):
        picture[image.locate(block, plan.layout)] = back_projected(y[block], plan.operator)
    return picture
