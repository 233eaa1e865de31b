"""The stages of a refit, a plain estimate or a boosting run, for each channel of a whole array."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from clearhub import executors, progress
from clearhub.arrays.devices import computing_on
from clearhub.data import ChannelData, Loader
from clearhub.data.colours import colours_of, must_be_apart
from clearhub.data.placement import placed
from clearhub.data.survey import survey
from clearhub.diagnosis import (
    MixedColours,
    denoiser,
    diagnose_data,
    diagnose_result,
    refit,
    removed,
)
from clearhub.diagnosis.evidence import Evidence
from clearhub.estimators import counting
from clearhub.io import LazyArray
from clearhub.measuring.error_bars import add_error_bars
from clearhub.measuring.region_errors import RawErrors
from clearhub.measuring.regions import Regions
from clearhub.notices import Notice, collect_warnings, retract, warn
from clearhub.pipeline import OutputArray, Outputs, Prepared
from clearhub.pipeline.choices import choices
from clearhub.pipeline.driver import combine
from clearhub.pipeline.margins import choose_tiling
from clearhub.pipeline.numbers import Numbers, frame_sigmas, noise_of, of_all_colours
from clearhub.pipeline.preparation import prepare, with_white_noise
from clearhub.pipeline.strength import work_of_search
from clearhub.pipeline.tiles import apply_to_channel
from clearhub.registry.spec import Signature
from clearhub.result import Result
from clearhub.tiling import Tiling
from clearhub.tiling.layout import colour_name

T = TypeVar("T")


def each_channel(
    loader: Loader, work: Callable[[Prepared], T], *, with_noise: bool = False, size: float = 1
) -> list[T]:
    """Survey the data, then prepare and check each channel, and do the `work` on it.

    That is as much as `size` runs of the denoiser. Colours that must be kept apart are each
    prepared and worked on as a channel is. Warnings say which channel and colour they are about.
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
            with part:
                outcomes, notices = _together_or_apart(data, one)
            done += outcomes
            for notice in notices:
                warn(data.channel.named(notice))
    return done


def _together_or_apart(
    data: ChannelData, work: Callable[[ChannelData], T]
) -> tuple[list[T], list[Notice]]:
    """Do the work on a channel, or else on each of its colours. Also give its warnings."""
    if not must_be_apart(data):
        with contextlib.suppress(MixedColours), collect_warnings() as notices:
            return [work(data)], notices
    colours = colours_of(data)
    outcomes = []
    said: dict[str, list[Notice]] = {}
    for colour, (own, part) in enumerate(
        zip(colours, progress.steps(len(colours), "colour"), strict=True)
    ):
        with part, collect_warnings() as notices:
            outcomes.append(work(own))
        if not own.is_blank_colour:
            said[colour_name(colour, len(colours))] = notices
    return outcomes, _by_colour(said)


def _by_colour(said: dict[str, list[Notice]]) -> list[Notice]:
    """Put its colour before each notice, but for those that all colours share."""
    found = []
    for name, notices in said.items():
        for notice in notices:
            is_shared = all(notice in others for others in said.values())
            found.append(notice if is_shared else notice.about(name.capitalize()))
    return list(dict.fromkeys(found))


def checked_tiling(prepared: Prepared) -> Tiling:
    """Choose the tiles, and warn of a denoiser that does not suit them."""
    with progress.part(0, 0):
        tiling, reaches = choose_tiling(prepared)
    for notice in filter(None, map(denoiser.tiles, reaches)):
        warn(notice)
    return tiling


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
        done = each_channel(there, run.channel, size=1 + settings.repeats)
        by_channel = itertools.groupby(done, lambda each: each.data.channel.number)
        numbers = [run.numbers(list(parts)) for _, parts in by_channel]
    outputs = run.out.image, run.out.estimate, run.out.correction, run.std
    refit, estimate, correction, std = (each.for_caller(loader) for each in outputs)
    gathered = dict(vars(numbers[0]))
    if "C" in layout.axes:
        gathered = {name: tuple(getattr(each, name) for each in numbers) for name in gathered}
    return Result(
        refit=refit,
        estimate=estimate,
        correction=correction,
        std=std,
        regions=run.regions.table() if run.regions else None,
        warnings=[*warnings],
        denoiser=None if settings.estimate is not None else loader.plan.spec.name,
        _choices=gathered.pop("choices"),
        **gathered,
    )


@dataclass(frozen=True)
class _Done:
    """A channel, or one of its colours, whose part of the outputs has been filled."""

    data: ChannelData
    numbers: Numbers


class _Run:
    def __init__(self, loader: Loader, executor: executors.Executor) -> None:
        self.executor, labels = executor, loader.plan.settings.regions
        self.out, self.std = Outputs.of(loader), OutputArray(loader, "std", with_alpha=False)
        self.regions = None if labels is None else Regions(labels, loader.image)
        #: The denoiser's calls that no `Numbers` holds yet, those of work that was redone included.
        self._calls = 0

    @contextlib.contextmanager
    def _counting_trials(self, prepared: Prepared) -> Iterator[None]:
        with counting(prepared.setup.spec) as trials:
            try:
                yield
            finally:
                self._calls += trials.calls

    def _applied(self, prepared: Prepared) -> tuple[Evidence, Tiling]:
        with self._counting_trials(prepared):
            tiling = checked_tiling(prepared)
        results = apply_to_channel(prepared, tiling, self.executor)
        rho, totals = combine(prepared.setup.method, results, self.out)
        if prepared.setup.noise.sigma != 0:  # Otherwise the denoiser has not run.
            self._calls += prepared.calls + totals.calls
        return Evidence(prepared, self.out, totals, rho), tiling

    def _checked(self, prepared: Prepared) -> tuple[Evidence, Tiling]:
        """Fill the outputs, and do so again with a lower noise if more than noise was removed."""
        case, tiling = self._applied(prepared)
        if (flaw := removed.unlike_noise(case)) is None:
            return case, tiling
        corrected = with_white_noise(prepared)
        if (corrected.setup.noise.sigma or 0) >= (prepared.setup.noise.sigma or 0):
            self._calls += corrected.calls
            return case, tiling
        retract("uncertain-noise", "correlated-noise")
        warn(removed.corrected_noise(flaw, prepared, corrected))
        return self._applied(corrected)

    def channel(self, prepared: Prepared) -> _Done:
        """Fill the outputs for one channel or colour."""
        share = 1 / (1 + prepared.data.plan.settings.repeats)
        with progress.part(0, share):
            case, tiling = self._checked(prepared)
        prepared = case.prepared
        step = case.totals.step
        with self._counting_trials(prepared):
            diagnose_result(case, may_repeat=True)
        self._measure(case, tiling, share)
        numbers = Numbers(
            rho=case.rho,
            epsilon=step.epsilon if step else None,
            sigma=prepared.setup.noise.sigma,
            noise=noise_of(prepared),
            strength=prepared.setup.strength,
            sure=prepared.search and prepared.search.risks,
            calls=self._calls,
            frame_sigmas=frame_sigmas(prepared),
            choices=choices(prepared, tiling, step),
        )
        self._calls = 0
        return _Done(prepared.data, numbers)

    def _measure(self, case: Evidence, tiling: Tiling, share_done: float) -> None:
        """Add the regions' means and the error bars, as far as they were asked for."""
        prepared = case.prepared
        data = case.data
        setup = case.setup
        out = self.out
        regions = self.regions
        settings = data.plan.settings
        if regions:
            images = {"estimate": out.estimate, "refit": out.image}
            regions.measure(data, images, RawErrors(prepared, regions.labels))
        windows = list(tiling.windows(prepared.batches())) if settings.repeats else []
        if setup.noise.sigma == 0:  # Then the spread is unknown, and not 0.
            for window in windows if settings.resamples else ():
                self.std[window] = out.image[window] * math.nan
        elif windows:
            fixed = replace(
                setup, method=replace(setup.method, rho=case.rho), step=case.totals.step
            )
            with progress.part(share_done, 1, "error bars"):
                self._calls += add_error_bars(
                    data, windows, fixed, self.executor, out.image, self.std, regions
                )
        comparable = regions and data.plan.operator.pixelwise and regions.means(data.channel)
        if comparable and (notice := refit.lost_signal(*comparable)):
            warn(notice)

    def numbers(self, parts: list[_Done]) -> Numbers:
        """Give a channel's numbers, from itself or from each of its colours."""
        if len(parts) == 1:
            return parts[0].numbers
        used = [part for part in parts if not part.data.is_blank_colour] or parts
        used = [part for part in used if part.numbers.sigma != 0] or used
        numbers = of_all_colours([p.numbers for p in parts], [p.numbers for p in used])
        for part in used:
            if numbers.rho and part.numbers.rho not in (None, numbers.rho):
                self._scale_correction(part.data, (part.numbers.rho or 0) / numbers.rho)
        return numbers

    def _scale_correction(self, data: ChannelData, factor: float) -> None:
        """Keep refit = estimate + ρ·correction for a colour whose own ρ is `factor` times ρ."""
        for window in Tiling(data.plan.tile).windows(data.channel):
            self.out.correction[window] = factor * self.out.correction[window]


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
