"""The work of one group of cases: degrade, estimate once, apply each method, measure."""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from clearhub import arrays, io, progress
from clearhub.errors import InputError, describe
from clearhub.jobs import identity
from clearhub.methods.base import Method
from clearhub.notices import Flags, collect_warnings, worded
from clearhub.operators.description import read_array
from clearhub.pipeline import strength
from clearhub.pipeline.diagnosis import diagnose
from clearhub.pipeline.driver import TileEstimate, Totals, combine
from clearhub.pipeline.loading import Loader, Tile
from clearhub.pipeline.outputs import Outputs
from clearhub.pipeline.planning import Plan, check_guide, make_plan
from clearhub.pipeline.regions import Regions
from clearhub.pipeline.setup import Setup, make_setup
from clearhub.pipeline.survey import survey
from clearhub.settings import DenoiseSettings
from clearhub.studies import metrics
from clearhub.studies.design import CaseGroup
from clearhub.studies.inputs import without_alpha
from clearhub.studies.results import Scene
from clearhub.studies.scores import Output, Reference, Score
from clearhub.studies.store import Store, preview
from clearhub.studies.study import Study
from clearhub.tiling.layout import Channel
from clearhub.tiling.windows import Tiling


def run_group(
    group: CaseGroup, study: Study, store: Store, flags: Flags, plugins: identity.Plugins
) -> dict[str, str]:
    """Compute and store a group's cases. Return the errors of those that failed."""
    with group.unpacked(plugins) as unpacked:
        return _run_group(unpacked, study, store, flags)


def _run_group(group: CaseGroup, study: Study, store: Store, flags: Flags) -> dict[str, str]:
    with identity.unchanged(group.image.files), collect_warnings() as shared:
        group.image.check_digests()
        experiment, raw = _Experiment(group, study), np.zeros(())
        scores, errors = {case: Score(experiment.reference) for case in group.cases}, {}
        for repeat, part in enumerate(progress.steps(study.repeats, "repeat")):
            y = experiment.noisy(repeat)
            raw = raw + y / study.repeats
            if repeat == 0:
                store.save_scene(group.scene, experiment.scene(y))
            wanted = {case: c.method for case, c in group.cases.items() if case not in errors}
            with part:
                for case, outcome in experiment.outputs(y, wanted):
                    if isinstance(outcome, Exception):
                        errors[case] = describe(outcome)
                    else:
                        scores[case].add(outcome)
    for case in group.cases.keys() - errors.keys():
        score = scores[case]
        warnings = [*experiment.image.notes, *shared, *list(score.warnings)[:5]]
        columns = score.columns() | {
            "provenance": identity.provenance(group.denoisers(group.cases[case])),
            "sigma": experiment.sigma,
            "warnings": [worded(message, flags) for message in warnings],
            "regions": experiment.regions(raw, score.mean),
        }
        store.save_case(case, columns, preview(score.first, experiment.image.axes)[0])
    return errors


class _SharedEstimate:
    """One estimate of each tile, to which every method is applied."""

    def __init__(
        self, channels: list[tuple[Channel, Loader]], setups: list[Setup], tiles: list[list[Tile]]
    ) -> None:
        self._channels, self._setups = channels, setups
        self._apply = [
            [functools.cache(TileEstimate(setup, tile).apply) for tile in own]
            for setup, own in zip(setups, tiles, strict=True)
        ]

    def output(self, method: Method, *, diagnosed: bool = True) -> Output:
        out, totals, rhos = Outputs.of(self._channels[0][1]), Totals(), list[float]()
        with collect_warnings() as warnings:
            for (channel, loader), setup, tiles in zip(
                self._channels, self._setups, self._apply, strict=True
            ):
                # Methods that differ only in ρ share their work on the tiles.
                rho, own = combine(
                    method, (apply(replace(method, rho=None)) for apply in tiles), out
                )
                if diagnosed:
                    diagnose(loader, channel, replace(setup, method=method), out, own, rho)
                totals += own
                rhos += [] if rho is None else [rho]
        rho = float(np.mean(rhos)) if rhos else None
        return Output(out.image.array, totals.calls, totals.seconds, warnings, rho)


class _Experiment:
    def __init__(self, group: CaseGroup, study: Study) -> None:
        self._condition, self._study, source = group.condition, study, group.image
        self.image, self.sigma = source.load(), math.nan
        # Its pixels seed its noise, so that other inputs can come and go.
        self._key = [study.seed, int(source.digests[0][:16], 16)]
        clean = self.image.data if study.degrade else None
        if source.reference is not None:
            clean = without_alpha(io.load(source.reference)).data
        self._extent = self.image.data if clean is None else clean
        if clean is not None:
            clean = arrays.finite_float(clean, "The reference").astype(np.float64)
        data_range = study.data_range or metrics.default_range(self._extent)
        self.reference = Reference(clean, self.image.axes, data_range)
        settings = DenoiseSettings.of(
            denoiser=group.point.spec,
            sigma=study.sigma,
            noise=group.condition.noise or study.noise,
            operator=group.condition.operator_for(self.image, self._key),
            strength=group.point.strength,
            params=group.point.params,
            scale=group.point.scale,
            seed=study.seed,
        )
        plan = make_plan(group.point.spec, settings, self._extent.shape, self.image, simulated=True)
        self._labels = None if source.regions is None else read_array(str(source.regions))
        if self._labels is not None:
            Regions(self._labels, plan.layout)  # Bad labels are refused before the work.
        self._plan, self._observed = _observe(plan, clean)

    def noisy(self, repeat: int) -> np.ndarray:
        if self._study.degrade is None:
            return arrays.as_float(self.image.data)
        y = self._condition.add_noise(self._observed, self._key, repeat)
        return self._plan.operator.zero_unknown(y)

    def scene(self, y: np.ndarray) -> Scene:
        clean, axes, resized = self.reference.image, self.image.axes, y.shape != self._extent.shape
        noisy, part = preview(_back_projection(Loader(y, self._plan)) if resized else y, axes)
        part = ", ".join(filter(None, [part, "the data is shown back-projected" * resized]))
        return Scene(noisy, None if clean is None else preview(clean, axes)[0], part)

    def outputs(self, y: np.ndarray, cases: dict[str, Method]) -> Iterator[tuple[str, Any]]:
        """Yield each case with its output, or with its exception."""
        channels, setups, tiles = survey(Loader(y, self._plan)), [], []
        lead = max([self._plan.method, *cases.values()], key=lambda method: method.linearizes)
        for channel, own in channels:
            # Every row states the noise, and SURE needs it, whether or not the denoiser does.
            setups.append(replace(make_setup(own, channel, with_noise=True), method=lead))
            tiles.append([own.tile(w, setups[-1].noise) for w in Tiling().windows(channel)])
        self.sigma = math.hypot(*(s.noise.sigma or 0 for s in setups)) / math.sqrt(len(setups))
        shared, probed = _SharedEstimate(channels, setups, tiles), None
        if self.reference.image is None:
            probes = [[strength.probed(tile, [*self._key, 2]) for tile in own] for own in tiles]
            probed = _SharedEstimate(channels, setups, probes)
        for case, method in cases.items():
            try:
                check_guide(method, self._plan.spec, self._plan.layout, self._plan.operator)
                output = self._clipped(shared.output(method))
                if probed is not None:
                    moved = self._clipped(probed.output(method, diagnosed=False)).image
                    output = replace(output, risk=_risk(tiles, output.image, probes, moved))
                yield case, output
            except Exception as error:
                yield case, error

    def _clipped(self, output: Output) -> Output:
        if not self._study.clip:
            return output
        image = metrics.clipped(output.image, self._extent, self.reference.data_range)
        return replace(output, image=image)

    def regions(self, raw: np.ndarray, mean: np.ndarray) -> list[dict[str, Any]]:
        if self._labels is None:
            return []
        loader, clean = Loader(raw, self._plan), self.reference.image
        regions = Regions(self._labels, loader.image)
        images = {"mean": mean} if clean is None else {"mean": mean, "reference": clean}
        for channel in self._plan.layout.channels():
            regions.measure(loader, channel, images)
        return regions.pooled(("reference", "raw", "mean"))


def _observe(plan: Plan, clean: Any) -> tuple[Plan, Any]:
    """Give the plan for the data's own shape, and that data without noise."""
    if plan.operator.pixelwise:  # Missing pixels are taken out after the noise.
        return plan, clean
    blocks = [block for channel in plan.layout.channels() for block in channel.blocks]
    parts = [plan.operator.forward(clean[block]) for block in blocks]
    layout = plan.layout.with_block_shape(parts[0].shape)
    observed = np.empty(layout.shape)
    for block, part in zip(blocks, parts, strict=True):
        observed[layout.locate(block, plan.layout)] = part
    return replace(plan, layout=layout), observed


def _back_projection(loader: Loader) -> np.ndarray:
    """Make a picture of data that has another shape than the image: Φᵀy, scaled to fit y."""
    layout, operator, picture = (
        loader.plan.layout,
        loader.plan.operator,
        np.empty(loader.image.shape),
    )
    for block in (block for channel in layout.channels() for block in channel.blocks):
        x = operator.adjoint(loader.y[block])
        seen = operator.forward(x)
        picture[loader.image.locate(block, layout)] = x * np.sum(x**2) / (np.sum(seen**2) or 1)
    return picture


def _risk(tiles: list[list[Tile]], x: Any, probes: list[list[Tile]], moved: Any) -> float:
    risk = sum(
        strength.risk(tile, x[tile.window.index], [(probe, moved[tile.window.index])])
        for pairs in zip(tiles, probes, strict=True)
        for tile, probe in zip(*pairs, strict=True)
    )
    if risk <= 0:
        raise InputError(
            "SURE's estimate of the error is not positive, so it gives no PSNR. The noise is "
            "weaker than assumed, or the image too small: check sigma, or give references."
        )
    return risk / np.count_nonzero(~np.isnan(x))
