"""The work of one group of cases: degrade, estimate once, apply each method, measure."""

import math
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import numpy as np

from clearhub import arrays, io, progress
from clearhub.arrays import Index
from clearhub.data import Channel
from clearhub.errors import describe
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
from clearhub.studies.inputs import without_alpha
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
    with group.unpacked(run.plugins) as unpacked, python_warnings_too:
        return _run_group(unpacked, run)


def _run_group(group: CaseGroup, run: Run) -> dict[str, str]:
    study = run.study
    files = [*group.image.files, *(group.estimate.files if group.estimate else ())]
    with identity.unchanged(files), collect_warnings() as shared:
        experiment = _Experiment(group, study)
        raw = np.zeros(())
        errors = {}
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
        if own.file is not None:
            path = run.store.folder.parent / own.file
            path.parent.mkdir(exist_ok=True)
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
        shared: dict[str, Any] = {"sigma": study.sigma, "seed": study.seed}
        shared["noise"] = group.condition.noise or study.noise
        shared |= dict.fromkeys(point.switches, group.condition.operator is not None)
        if group.estimate is not None:
            estimate = without_alpha(group.estimate.load()).data
            settings = Settings.of(estimate=estimate, **shared)
        else:
            settings = DenoiseSettings.of(
                denoiser=point.spec,
                operator=group.condition.operator_for(self.image, self._key),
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
        parts, search = self._prepare(y, [self._plan.method, *cases.values()])
        shared = SharedEstimate.of(parts)
        outcomes = self._apply(shared, cases)
        done = {case: output for case, output in outcomes.items() if isinstance(output, Output)}
        if cold and any((output.measures["seconds"] or 0) > _QUICK for output in done.values()):
            afresh = [replace(part, tiles=list(map(replace, part.tiles))) for part in parts]
            again = self._apply(SharedEstimate.of(afresh), {case: cases[case] for case in done})
            for case, output in again.items():
                if isinstance(output, Output):
                    done[case].measures["seconds"] = output.measures["seconds"]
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
        x = plan.operator.adjoint(y[block])
        seen = plan.operator.forward(x)
        picture[image.locate(block, plan.layout)] = x * np.sum(x**2) / (np.sum(seen**2) or 1)
    return picture
