"""The stages of a refit, a plain estimate or a boosting run, for each channel of a whole array."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from clearhub import executors, progress
from clearhub.arrays.devices import computing_on
from clearhub.data import ChannelData, Loader
from clearhub.data.placement import placed
from clearhub.data.survey import survey
from clearhub.diagnosis import denoiser, diagnose_data, diagnose_result, refit, removed
from clearhub.diagnosis.evidence import Evidence
from clearhub.io import LazyArray
from clearhub.measuring.error_bars import add_error_bars
from clearhub.measuring.region_errors import RawErrors
from clearhub.measuring.regions import Regions
from clearhub.noise.description import with_sigma
from clearhub.notices import collect_warnings, retract, warn
from clearhub.pipeline import OutputArray, Outputs, Prepared
from clearhub.pipeline.choices import choices
from clearhub.pipeline.driver import combine
from clearhub.pipeline.margins import choose_tiling
from clearhub.pipeline.preparation import prepare, with_white_noise
from clearhub.pipeline.strength import work_of_search
from clearhub.pipeline.tiles import apply_to_channel
from clearhub.registry.spec import Signature
from clearhub.result import Result
from clearhub.tiling import Tiling

T = TypeVar("T")


def each_channel(
    loader: Loader, work: Callable[[Prepared], T], *, with_noise: bool = False, size: float = 1
) -> list[T]:
    """Survey the data, then prepare and check each channel, and do the `work` on it.

    That is as much as `size` runs of the denoiser. Warnings say which channel they are about.
    """

    def one(data: ChannelData) -> T:
        search = work_of_search(data.channel) if data.plan.settings.strength == "auto" else 0
        preparing, working = progress.stages({"choosing the strength": search, "": size})
        with preparing if search else contextlib.nullcontext():
            diagnose_data(prepared := prepare(data, with_noise=with_noise))
        with working:
            return work(prepared)

    with computing_on(loader.y):
        channels, done = survey(loader), []
        for data, part in zip(channels, progress.steps(len(channels), "channel"), strict=True):
            with part, collect_warnings() as notices:
                done.append(one(data))
            for notice in notices:
                warn(data.channel.named(notice))
    return done


def checked_tiling(prepared: Prepared) -> tuple[Tiling, int]:
    """Choose the tiles, and count the denoiser's calls that took."""
    with progress.part(0, 0):
        tiling, reaches = choose_tiling(prepared)
    for notice in filter(None, map(denoiser.tiles, reaches)):
        warn(notice)
    return tiling, reaches[0].calls if reaches else 0


def process(loader: Loader) -> Result:
    """Run the plan's method. Its image is the result's ``refit``, and its warnings are notices."""
    layout, settings = loader.plan.layout, loader.plan.settings
    with (
        computing_on(loader.y),
        contextlib.closing(choose_executor(loader)) as executor,
        collect_warnings() as warnings,
    ):
        there = placed(loader)
        # Results are put together where the data is, unless that is to be done on disk.
        run = _Run(loader if loader.plan.scratch else there, executor)
        numbers = each_channel(there, run.channel, size=1 + settings.repeats)
    outputs = run.out.image, run.out.estimate, run.out.correction, run.std
    refit, estimate, correction, std = (each.for_caller(loader) for each in outputs)
    gathered: dict[str, Any] = {
        name: tuple(each[name] for each in numbers) if "C" in layout.axes else value
        for name, value in numbers[0].items()
    }
    return Result(
        refit=refit,
        estimate=estimate,
        correction=correction,
        std=std,
        regions=run.regions.table() if run.regions else None,
        warnings=[*warnings],
        denoiser=None if settings.estimate is not None else loader.plan.spec.name,
        **gathered,
    )


class _Run:
    def __init__(self, loader: Loader, executor: executors.Executor) -> None:
        self.executor, labels = executor, loader.plan.settings.regions
        self.out, self.std = Outputs.of(loader), OutputArray(loader, "std", with_alpha=False)
        self.regions = None if labels is None else Regions(labels, loader.image)

    def _applied(self, prepared: Prepared) -> tuple[Evidence, Tiling, int]:
        tiling, calls = checked_tiling(prepared)
        results = apply_to_channel(prepared, tiling, self.executor)
        rho, totals = combine(prepared.setup.method, results, self.out)
        return Evidence(prepared, self.out, totals, rho), tiling, calls

    def _checked(self, prepared: Prepared) -> tuple[Evidence, Tiling, int]:
        """Fill the outputs, and do so again with a lower noise if more than noise was removed."""
        case, tiling, calls = self._applied(prepared)
        if (flaw := removed.unlike_noise(case)) is None:
            return case, tiling, calls
        corrected = with_white_noise(prepared)
        if (corrected.setup.noise.sigma or 0) >= (prepared.setup.noise.sigma or 0):
            return case, tiling, calls
        retract("uncertain-noise", "correlated-noise")
        warn(removed.corrected_noise(flaw, prepared, corrected))
        again, tiling, more = self._applied(corrected)
        return again, tiling, calls + case.totals.calls + more

    def channel(self, prepared: Prepared) -> dict[str, Any]:
        """Fill the outputs for one channel, and give its numbers."""
        with progress.part(0, share := 1 / (1 + prepared.data.plan.settings.repeats)):
            case, tiling, calls = self._checked(prepared)
        diagnose_result(case)
        chosen = choices(
            case.prepared, tiling, case.totals.step, is_corrected=case.prepared is not prepared
        )
        prepared, totals, rho = case.prepared, case.totals, case.rho
        out, regions, data, setup = self.out, self.regions, prepared.data, prepared.setup
        settings, search = data.plan.settings, prepared.search
        if regions:
            images = {"estimate": out.estimate, "refit": out.image}
            regions.measure(data, images, RawErrors(prepared, regions.labels))
        windows = list(tiling.windows(prepared.batches())) if settings.repeats else []
        if setup.noise.sigma == 0:  # Then the spread is unknown, and not 0.
            for window in windows if settings.resamples else ():
                self.std[window] = out.image[window] * math.nan
        elif windows:
            fixed = replace(setup, method=replace(setup.method, rho=rho), step=totals.step)
            with progress.part(share, 1, "error bars"):
                calls += add_error_bars(
                    data, windows, fixed, self.executor, out.image, self.std, regions
                )
        comparable = regions and data.plan.operator.pixelwise and regions.means(data.channel)
        if comparable and (notice := refit.lost_signal(*comparable)):
            warn(notice)
        noises = list(setup.noises)
        if (mapped := data.plan.mapped_noise(data.channel.number or 0)) is not None:
            noises = [with_sigma(mapped, setup.noise.sigma or 0)]
        return {
            "_choices": chosen,
            "frame_sigmas": _frame_sigmas(prepared),
            "rho": rho,
            "epsilon": totals.step.epsilon if totals.step else None,
            "sigma": setup.noise.sigma,
            "noise": tuple(noises) if noises[1:] else next(iter(noises), None),
            "strength": setup.strength,
            "sure": search and search.risks,
            "calls": calls + totals.calls + (search.calls if search else 0),
        }


def _frame_sigmas(prepared: Prepared) -> tuple[float, ...] | None:
    """Give each frame's σ, as the rms over its slices, if they differ."""
    noise, lengths = prepared.setup.noise, prepared.data.plan.layout.lengths
    if not noise.planes:
        return None
    frames, slices = (range(lengths.get(letter, 1)) for letter in "TZ")
    sigmas = [[noise.on([(t, z)], None).sigma or 0 for z in slices] for t in frames]
    found = tuple(math.hypot(*frame) / math.sqrt(len(frame)) for frame in sigmas)
    return found if len(set(found)) > 1 else None


def choose_executor(loader: Loader) -> executors.Executor:
    """Arrays on a device stay in this process. So does a lone tile or a GPU's, unless sent away."""
    plan, settings = loader.plan, loader.plan.settings
    several = Tiling(plan.tile).cuts(plan.layout) or plan.layout.channels()[0].blocks[1:]
    is_shared = settings.scheduler or (several and not loader.is_for_gpu)
    if not isinstance(loader.y, np.ndarray | LazyArray) or not is_shared:
        return executors.Serial()
    slowest = plan.guide.denoiser if plan.guide and settings.estimate is not None else plan.spec
    threaded = Signature.of(slowest.function).wants("workers")
    return executors.for_blocks(
        settings.workers, settings.scheduler, threaded=threaded, preload=__name__
    )
