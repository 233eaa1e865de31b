"""The stages of a refit, a plain estimate or a boosting run, for each channel of a whole array."""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from clearhub import arrays, executors, progress
from clearhub.errors import InputError
from clearhub.io import LazyArray
from clearhub.noise.description import with_sigma
from clearhub.notices import collect_warnings, warn
from clearhub.pipeline import driver
from clearhub.pipeline.diagnosis import diagnose
from clearhub.pipeline.error_bars import add_error_bars
from clearhub.pipeline.given_estimate import in_data_units
from clearhub.pipeline.loading import Loader
from clearhub.pipeline.margins import choose_tiling
from clearhub.pipeline.outputs import OutputArray, Outputs
from clearhub.pipeline.region_errors import RawErrors
from clearhub.pipeline.regions import Regions
from clearhub.pipeline.setup import Setup, make_setup
from clearhub.pipeline.strength import with_strength, work_of_search
from clearhub.pipeline.survey import survey
from clearhub.registry.spec import Signature
from clearhub.result import Result
from clearhub.tiling.layout import Channel
from clearhub.tiling.windows import Tiling


def process(loader: Loader) -> Result:
    """Run the plan's method. Its image is the result's ``refit``, and its warnings are notices."""
    layout, numbers, warnings = loader.plan.layout, [], list[str]()
    with contextlib.closing(choose_executor(loader)) as executor:
        channels, run = survey(_with_checked_guess(loader)), _Run(loader, executor)
        for (channel, own), part in zip(
            channels, progress.steps(len(channels), "channel"), strict=True
        ):
            with part, collect_warnings() as notices:
                numbers.append(run.channel(own, channel))
            warnings += [channel.named(notice) for notice in notices]
    gathered: dict[str, Any] = {
        name: tuple(each[name] for each in numbers) if "C" in layout.axes else value
        for name, value in numbers[0].items()
    }
    return Result(
        refit=run.out.image.array,
        estimate=run.out.estimate.array,
        correction=run.out.correction.array,
        std=run.std.array,
        regions=run.regions.table() if run.regions else None,
        warnings=warnings,
        denoiser=None if loader.plan.settings.estimate is not None else loader.plan.spec.name,
        **gathered,
    )


class _Run:
    def __init__(self, loader: Loader, executor: executors.Executor) -> None:
        self.executor, labels = executor, loader.plan.settings.regions
        self.out, self.std = Outputs.of(loader), OutputArray(loader, "std", with_alpha=False)
        self.regions = None if labels is None else Regions(labels, loader.image)

    def channel(self, loader: Loader, channel: Channel) -> dict[str, Any]:
        """Fill the outputs for one channel, and give its numbers."""
        out, settings = self.out, loader.plan.settings
        if settings.estimate is not None:
            loader = replace(loader, estimate=in_data_units(loader, channel))
        search = work_of_search(channel) if settings.strength == "auto" else 0
        sizes = {"choosing the strength": search, "": 1, "error bars": settings.repeats}
        choosing, applying, simulating = progress.stages(sizes)
        with choosing if search else contextlib.nullcontext():
            setup, tiling, sure, calls = prepare(loader, channel)
        with applying:
            results = driver.apply_to_channel(loader, channel, setup, tiling, self.executor)
            rho, totals = driver.combine(setup.method, results, out)
        diagnose(loader, channel, setup, out, totals, rho)
        if self.regions:
            images = {"estimate": out.estimate, "refit": out.image}
            self.regions.measure(
                loader, channel, images, RawErrors(loader, channel, setup, self.regions)
            )
        if settings.repeats and setup.noise.sigma == 0:  # Then the spread is unknown, and not 0.
            for window in tiling.windows(channel) if settings.resamples else ():
                self.std[window] = out.image[window] * math.nan
        elif settings.repeats:
            fixed = replace(setup, method=replace(setup.method, rho=rho), step=totals.step)
            windows = list(tiling.windows(channel))
            with simulating:
                calls += add_error_bars(
                    loader, windows, fixed, self.executor, out.image, self.std, self.regions
                )
        if (
            self.regions
            and loader.plan.operator.pixelwise
            and (notice := self.regions.judge(channel))
        ):
            warn(notice)
        noises, frames = list(setup.noises), setup.noise.frames
        if (mapped := loader.plan.mapped_noise(channel.number or 0)) is not None:
            noises = [with_sigma(mapped, setup.noise.sigma or 0)]
        return {
            "frame_sigmas": frames and tuple((setup.noise.sigma or 0) * each for each in frames),
            "rho": rho,
            "epsilon": totals.step.epsilon if totals.step else None,
            "sigma": setup.noise.sigma,
            "noise": tuple(noises) if noises[1:] else next(iter(noises), None),
            "strength": setup.strength,
            "sure": sure,
            "calls": calls + totals.calls,
        }


def prepare(loader: Loader, channel: Channel) -> tuple[Setup, Tiling, Any, int]:
    """Settle a channel's noise, strength and tiles. Also give SURE's curve, and the calls."""
    setup, sure, calls = with_strength(loader, channel, make_setup(loader, channel))
    with progress.part(0, 0):
        tiling, probes = choose_tiling(loader, channel, setup)
    return setup, tiling, sure, calls + probes


def _with_checked_guess(loader: Loader) -> Loader:
    plan = loader.plan
    if plan.settings.guess is None:
        return loader
    guess = arrays.as_real_array(plan.settings.guess, "The guess")
    if tuple(guess.shape) != plan.layout.shape:
        raise InputError(
            f"The guess has the shape {tuple(guess.shape)}, but it is a guess of the noiseless "
            f"data, which has {plan.layout.shape}."
        )
    xp, data = arrays.namespace(guess), Loader(loader.y, plan)
    for block in (block for channel in plan.layout.channels() for block in channel.blocks):
        part = arrays.as_float(guess[block])
        unmeasured = xp.isnan(arrays.like(data.measured(block), part))
        arrays.finite_float(xp.where(unmeasured, xp.zeros_like(part), part), "The guess")
    return Loader(
        loader.y, replace(plan, settings=plan.settings.model_copy(update={"guess": guess}))
    )


def choose_executor(loader: Loader) -> executors.Executor:
    """Arrays on a device stay in this process, and so does a lone tile unless it is sent away."""
    plan, settings = loader.plan, loader.plan.settings
    several = Tiling(plan.tile).cuts(plan.layout) or plan.layout.channels()[0].blocks[1:]
    if not isinstance(loader.y, np.ndarray | LazyArray) or not (several or settings.scheduler):
        return executors.Serial()
    slowest = plan.method.guide_for(plan.spec) if settings.estimate is not None else None
    threaded = Signature.of((slowest or plan.spec).function).wants("workers")
    return executors.for_blocks(
        settings.workers, settings.scheduler, threaded=threaded, preload=__name__
    )
