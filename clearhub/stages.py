"""The stages of a refit, a plain estimate or a boosting run, for each channel of a whole array."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from clearhub import executors, progress
from clearhub.arrays import Array
from clearhub.arrays.devices import computing_on
from clearhub.arrays.threads import without_threads_of_blas
from clearhub.data import Channel
from clearhub.data.colours import are_no_photograph, colours_of
from clearhub.data.placement import fitted_to_gpu
from clearhub.data.survey import survey
from clearhub.diagnosis import MixedColours, diagnose_data, diagnose_result, removed
from clearhub.diagnosis.denoiser import tiles
from clearhub.diagnosis.refit import lost_signal
from clearhub.estimators import counting
from clearhub.io import LazyArray
from clearhub.measuring.error_bars import add_error_bars
from clearhub.measuring.region_errors import RawErrors
from clearhub.measuring.regions import Regions
from clearhub.methods import name_of
from clearhub.notices import Notice, collect_warnings, retract, warn
from clearhub.pipeline.colour_numbers import of_all_colours
from clearhub.pipeline.driver import ChannelResult, run_method
from clearhub.pipeline.halo import choose_tiling
from clearhub.pipeline.numbers import Numbers
from clearhub.pipeline.outputs import OutputArray, Outputs
from clearhub.pipeline.preparation import prepare, with_white_noise, work_of_preparation
from clearhub.plan import Plan
from clearhub.registry.interpreter import is_remote
from clearhub.result import Result
from clearhub.tiling import Tiling
from clearhub.tiling.layout import colour_name

T = TypeVar("T")


def process(y: Array, plan: Plan) -> Result:
    """Run the plan's method. Its image is the result's ``refit``, and its warnings are notices."""
    with (
        computing_on(y),
        contextlib.closing(choose_executor(y, plan)) as executor,
        collect_warnings() as warnings,
    ):
        placed = y
        if plan.device == "cpu":
            placed = plan.to_device(y)
        elif plan.is_for_gpu(y):
            placed, plan = fitted_to_gpu(y, plan)
        # Results are put together where the data is, unless that is to be done on disk.
        assembly = _Assembly(y if plan.scratch else placed, plan, executor)
        done = each_channel(placed, plan, assembly.add, size=1 + plan.repeats)
        by_channel = itertools.groupby(done, lambda part: part.channel.number)
        numbers = [assembly.numbers(list(parts)) for _, parts in by_channel]
    fields = dict(vars(numbers[0]))
    if "C" in plan.layout.axes:
        fields = {name: tuple(getattr(channel, name) for channel in numbers) for name in fields}
    return Result(
        refit=assembly.out.image.like(y),
        estimate=assembly.out.estimate.like(y),
        correction=assembly.out.correction.like(y),
        std=assembly.std.like(y),
        regions=assembly.regions.table() if assembly.regions else None,
        warnings=[*warnings],
        denoiser=_denoiser_that_ran(plan, done),
        method=name_of(plan.method),
        _choices=fields.pop("choices"),
        **fields,
    )


def _denoiser_that_ran(plan: Plan, done: list["_Done"]) -> str | None:
    """Name it. Where the channels of a movie have chosen differently, name both."""
    if plan.denoiser is None:
        return None
    rivals = [denoiser for denoiser in (plan.denoiser, plan.for_still_scenes) if denoiser]
    used = [part.numbers.choices["denoiser"] for part in done]
    names = [denoiser.name for denoiser in rivals if denoiser.name in used]
    return " and ".join(names) or plan.denoiser.name


def each_channel(
    y: Array, plan: Plan, work: Callable[[Channel], T], *, with_noise: bool = False, size: float = 1
) -> list[T]:
    """Survey the data, then prepare and check each channel, and do the `work` on it.

    That is as much as `size` runs of the denoiser. Colours that must be kept apart are each
    prepared and worked on as a channel is. Warnings say which channel and colour they are about.
    """
    done = []
    # A stranger, a network or a matrix may do its own work in BLAS.
    is_threaded_by_us = not plan.is_stranger and plan.operator.kind != "matrix"
    is_threaded_by_us &= all(denoiser.wants("workers") for denoiser in plan.denoisers)
    with (
        computing_on(y),
        without_threads_of_blas() if is_threaded_by_us else contextlib.nullcontext(),
    ):
        channels = survey(y, plan)
        for channel, part in zip(channels, progress.steps(len(channels), "channel"), strict=True):
            with part:
                is_apart = channel.plan.can_part_colours and are_no_photograph(channel)
                try:
                    if not is_apart:
                        with _prepared(channel, with_noise, size) as (ready, notices):
                            done.append(work(ready))
                except MixedColours:
                    is_apart = True
                if is_apart:
                    outcomes, notices = _each_colour(channel, work, with_noise, size)
                    done += outcomes
            for notice in notices:
                warn(channel.named(notice))
    return done


@contextlib.contextmanager
def _prepared(
    channel: Channel, with_noise: bool, size: float
) -> Iterator[tuple[Channel, list[Notice]]]:
    """Prepare and check a channel for the work inside, and collect the warnings of both."""
    trials = work_of_preparation(channel)
    name = "choosing the strength" if channel.plan.strength == "auto" else "first run"
    preparing, working = progress.stages({name: trials, "": size})
    with collect_warnings() as notices:
        with preparing if trials else contextlib.nullcontext():
            channel = prepare(channel, with_noise=with_noise)
            diagnose_data(channel)
        with working:
            yield channel, notices


def _each_colour(
    channel: Channel, work: Callable[[Channel], T], with_noise: bool, size: float
) -> tuple[list[T], list[Notice]]:
    """Do the work on each colour. A notice names its colour, unless all colours share it."""
    colours = colours_of(channel)
    outcomes = []
    said: dict[str, list[Notice]] = {}
    for position, part in enumerate(progress.steps(len(colours), "colour")):
        with part, _prepared(colours[position], with_noise, size) as (colour, notices):
            outcomes.append(work(colour))
        if not colour.is_blank_colour:
            said[colour_name(position, len(colours))] = notices
    named = []
    for name, notices in said.items():
        for notice in notices:
            is_shared = all(notice in others for others in said.values())
            named.append(notice if is_shared else notice.about(name.capitalize()))
    return outcomes, list(dict.fromkeys(named))


def checked_tiling(channel: Channel) -> Tiling:
    """Choose the tiles, and warn of a denoiser that does not suit them."""
    plan = channel.plan
    if plan.tile is None and plan.blocking.joining_axis is None:
        return Tiling()
    with progress.part(0, 0):
        tiling, reaches = choose_tiling(channel)
    for notice in filter(None, map(tiles, reaches)):
        warn(notice)
    return tiling


def choose_executor(y: Array, plan: Plan) -> executors.Executor:
    """Arrays on a device stay in this process. So does a lone tile or a GPU's, unless sent away."""
    has_tiles = Tiling(plan.tile).cuts(plan.layout) or len(plan.layout.channels()[0].indices) > 1
    is_shared = plan.scheduler or (has_tiles and not plan.is_for_gpu(y))
    denoiser = plan.denoisers[0].spec
    if denoiser.fit and is_remote(denoiser):  # What it trains lives in that one process.
        is_shared = False
    if not isinstance(y, np.ndarray | LazyArray) or not is_shared:
        return executors.Serial()
    is_threaded = plan.denoisers[0].wants("workers")
    return executors.for_blocks(
        plan.workers, plan.scheduler, threaded=is_threaded, preload=__name__
    )


@dataclass(frozen=True)
class _Done:
    """A channel, or one of its colours, whose part of the outputs has been filled."""

    channel: Channel
    numbers: Numbers


class _Assembly:
    """The images and the regions of a result, which its channels fill one by one."""

    def __init__(self, y: Array, plan: Plan, executor: executors.Executor) -> None:
        self.out = Outputs.of(y, plan)
        self.std = OutputArray(y, plan, "std", with_alpha=False)
        self.regions = None if plan.regions is None else Regions(plan.regions, plan.image_of(y))
        self._executor = executor
        #: The denoiser's calls that no `Numbers` holds yet, those of work that was redone included.
        self._calls = 0

    def add(self, channel: Channel) -> _Done:
        """Refit one channel or colour, check the result, and measure it."""
        share = 1 / (1 + channel.plan.repeats)
        with progress.part(0, share):
            while True:  # A second time only with a noise that is not correlated.
                with self._counting_trials(channel):
                    tiling = checked_tiling(channel)
                result = run_method(channel, tiling, self._executor, self.out)
                if channel.noise.sigma != 0:  # Otherwise the denoiser has not run.
                    self._calls += channel.trial_calls + result.totals.calls
                corrected = self._with_lower_noise(result)
                if corrected is None:
                    break
                channel = corrected
        with self._counting_trials(channel):
            diagnose_result(result, may_repeat=True)
        self._measure(result, tiling, share)
        numbers = Numbers.of(result, tiling, self._calls)
        self._calls = 0
        return _Done(replace(channel, first_run=None), numbers)

    @contextlib.contextmanager
    def _counting_trials(self, channel: Channel) -> Iterator[None]:
        with counting(channel.plan.denoiser) as trials:
            try:
                yield
            finally:
                self._calls += trials.calls

    def _with_lower_noise(self, result: ChannelResult) -> Channel | None:
        """Prepare the channel again, if what passed for correlated noise was structure."""
        channel = result.channel
        flaw = removed.unlike_noise(result) if channel.noise.correlation else None
        if flaw is None:
            return None
        corrected = with_white_noise(channel)
        if (corrected.noise.sigma or 0) >= (channel.noise.sigma or 0):
            self._calls += corrected.trial_calls
            return None
        retract("uncertain-noise", "correlated-noise")
        warn(removed.corrected_noise(flaw, channel.noise, corrected.noise))
        return corrected

    def _measure(self, result: ChannelResult, tiling: Tiling, share_done: float) -> None:
        """Add the regions' means and the error bars, as far as they were asked for."""
        channel = result.channel
        plan = channel.plan
        regions = self.regions
        if regions:
            images = {"estimate": self.out.estimate, "refit": self.out.image}
            regions.measure(channel, images, RawErrors(channel, regions.labels))
        if plan.repeats and channel.noise.sigma != 0:
            # Taken afresh, ρ would be that of an image without its finest detail, and larger.
            fixed = channel.with_method(replace(plan.method, rho=result.rho))
            fixed = fixed.with_setup(step=result.totals.step)
            windows = list(tiling.windows(channel.batches()))
            with progress.part(share_done, 1, "error bars"):
                self._calls += add_error_bars(
                    fixed, windows, self._executor, self.out.image, self.std, regions
                )
        elif plan.keeps_std:  # Without noise the spread is unknown, and not 0.
            for window in tiling.windows(channel.batches()):
                self.std[window] = self.out.image[window] * math.nan
        if regions and plan.operator.pixelwise and not channel.noise.law.has_floor:
            notice = lost_signal(*regions.means(channel))
            if notice:
                warn(notice)

    def numbers(self, parts: list[_Done]) -> Numbers:
        """Give a channel's numbers, from itself or from each of its colours."""
        if len(parts) == 1:
            return parts[0].numbers
        used = [part for part in parts if not part.channel.is_blank_colour] or parts
        used = [part for part in used if part.numbers.sigma != 0] or used
        numbers = of_all_colours([part.numbers for part in parts], [part.numbers for part in used])
        for part in used:
            if numbers.rho and part.numbers.rho not in (None, numbers.rho):
                self._scale_correction(part.channel, (part.numbers.rho or 0) / numbers.rho)
        return numbers

    def _scale_correction(self, colour: Channel, factor: float) -> None:
        """Keep refit = estimate + ρ·correction for a colour whose own ρ is `factor` times ρ."""
        for window in Tiling(colour.plan.tile).windows(colour.blocks):
            self.out.correction[window] = factor * self.out.correction[window]
