"""The audit of a denoiser and its refit, for each channel of an array."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any

import numpy as np

from clearhub import progress
from clearhub.arrays import Array
from clearhub.audits.inventions import Inventions
from clearhub.audits.recovery import NO_NOISE, Injections, NoRoom, Recovery
from clearhub.audits.shapes import SHAPES, Shape
from clearhub.data import Channel
from clearhub.diagnosis import diagnose_result
from clearhub.errors import DenoiserError, FieldError, InputError
from clearhub.executors import Executor
from clearhub.methods.base import Plain
from clearhub.noise import NoiseModel
from clearhub.notices import Notice, collect_warnings, warn
from clearhub.pipeline.driver import ChannelResult, combine
from clearhub.pipeline.outputs import Outputs
from clearhub.pipeline.preparation import strength_alone
from clearhub.pipeline.tile_work import apply
from clearhub.plan import Plan
from clearhub.settings import AuditSettings
from clearhub.setup import Setup
from clearhub.stages import choose_executor, each_channel
from clearhub.tiling import Window

#: What is measured of each kind of object. The command also runs the denoiser alone.
MEASURES_OF_REFIT = (
    *("estimate", "refit", "estimate_std", "refit_std", "amplitude", "objects"),
    *("estimate_invented", "refit_invented"),
)
MEASURES = (*MEASURES_OF_REFIT, "alone", "alone_std", "alone_invented")
#: Where a recovery has the refit's estimate, the denoiser as it runs alone, and the refit. The
#: first two are one unless their strengths differ.
ESTIMATE = 0
ALONE = -2
REFIT = -1
#: A radius and a height.
Pair = tuple[float, float]


@dataclass(frozen=True)
class ChannelAudit:
    """One channel's findings, by shape and in the order of its pairs. A blank one has none."""

    number: int | None
    #: The colour, if the channel's were kept apart.
    colour: int | None
    setup: Setup
    noise: NoiseModel
    rho: float | None = None
    recoveries: dict[Shape, list[Recovery]] = field(default_factory=dict)
    overview: list[np.ndarray] = field(default_factory=list)
    strength_alone: float | None = None
    inventions: Inventions | None = None

    def numbers(self, shape: Shape, pair: int) -> dict[str, Any]:
        """Give the `MEASURES` of one kind of object."""
        if self.inventions is None:
            return dict.fromkeys(MEASURES) | {"objects": 0}
        found = self.recoveries[shape][pair]
        numbers: dict[str, Any] = {"amplitude": found.amplitude, "objects": found.count}
        for name, n in (("estimate", ESTIMATE), ("refit", REFIT), ("alone", ALONE)):
            numbers[name] = found.shares[n]
            numbers[f"{name}_std"] = found.errors[n]
            numbers[f"{name}_invented"] = self.inventions.rate(found.height, n)
        return numbers


@dataclass(frozen=True)
class Audit:
    pairs: dict[Shape, list[Pair]]
    channels: list[ChannelAudit]
    warnings: list[Notice]

    def kinds(self) -> Iterator[tuple[Shape, int, dict[str, Any]]]:
        """Give each kind of object: its shape, its pair's position, and the start of its row."""
        for shape, pairs in self.pairs.items():
            for n, (radius, height) in enumerate(pairs):
                yield shape, n, {"shape": shape.name, "radius": radius, "height": height}

    def rows(self, measures: Sequence[str]) -> list[dict[str, Any]]:
        """Give a row for each kind. With channels its numbers are tuples, as in a `Result`."""
        by_channel = itertools.groupby(self.channels, lambda each: each.number)
        channels = [list(colours) for _, colours in by_channel]
        rows = []
        for shape, n, row in self.kinds():
            for name in measures:
                values = tuple(_over_colours(colours, shape, n, name) for colours in channels)
                row[name] = values[0] if self.channels[0].number is None else values
            rows.append(row)
        return rows


def _over_colours(colours: list[ChannelAudit], shape: Shape, pair: int, name: str) -> Any:
    """Give one of a channel's measures. Of colours that were kept apart, that is their mean."""
    values = [each.numbers(shape, pair)[name] for each in colours]
    if name == "objects":
        return sum(values)
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def run_audit(y: Array, plan: Plan, settings: AuditSettings, *, alone: bool = False) -> Audit:
    """Audit the data. With `alone`, also the denoiser as it runs without a refit."""
    axes = sum(length > 1 for length in plan.layout.space.values())
    shapes = [shape for shape in SHAPES.values() if shape.least_axes <= axes]
    if settings.shape:
        if SHAPES[settings.shape] not in shapes:
            raise FieldError("A signal has no room for lines. Take spots or discs.", ("shape",))
        shapes = [SHAPES[settings.shape]]
    heights = dict.fromkeys(settings.heights)
    pairs = {
        shape: list(itertools.product(dict.fromkeys(settings.radii or shape.radii), heights))
        for shape in shapes
    }
    frames = plan.layout.lengths.get("T", 1)
    if settings.frames > frames:
        raise FieldError(
            f"An object cannot last {settings.frames} frames: the data has {frames}, since its "
            f"axes are {plan.layout.axes!r}. Give fewer, or name the axes.",
            ("frames",),
        )

    def audit(channel: Channel) -> ChannelAudit:
        # One blank channel must not cost the others their audit.
        if channel.is_blank_colour or not channel.noise.sigma:
            return ChannelAudit(channel.number, channel.layout.colour, channel.setup, channel.noise)
        return _audit(channel, pairs, settings.frames, executor, alone)

    kinds = sum(map(len, pairs.values()))
    with contextlib.closing(choose_executor(y, plan)) as executor, collect_warnings() as warnings:
        channels = each_channel(y, plan, audit, with_noise=True, size=kinds)
    if not any(channel.recoveries for channel in channels):
        raise InputError(NO_NOISE)
    return Audit(pairs, channels, warnings)


def _audit(
    channel: Channel, pairs: dict[Shape, list[Pair]], frames: int, executor: Executor, alone: bool
) -> ChannelAudit:
    kinds = [(shape, *pair) for shape in pairs for pair in pairs[shape]]
    highest = max(height for _, _, height in kinds)
    parts = progress.steps(len(kinds) + 2, "step")
    with next(parts):
        strength = strength_alone(channel) if alone else channel.setup.strength
        methods = [Plain(), channel.plan.method]
        strengths = {}
        if strength != channel.setup.strength:
            methods.insert(1, Plain())
            strengths[1] = strength
        injections = Injections.start(
            channel, methods, highest, executor, strengths=strengths, frames=frames
        )
    for notice in injections.warnings:
        warn(notice)
    untouched = replace(channel, setup=injections.setup)
    refit = injections.methods[REFIT]

    def on_crop(window: Window) -> Outputs:
        """Refit a crop that a check asks for, since an audit has no whole result."""
        out = Outputs.by_window()
        with collect_warnings():
            on_tile = apply(untouched.setup, refit, channel.tile(window))
            combine(untouched.with_method(refit), [on_tile], out)
        return out

    with contextlib.suppress(DenoiserError):  # It may take whole frames only.
        result = ChannelResult(untouched, on_crop, injections.totals[REFIT], refit.rho)
        diagnose_result(result, may_repeat=True)
    with next(parts):
        empty_fields = injections.empty_fields([channel.plan.seed])
    inventions = Inventions.of(empty_fields, (height for _, _, height in kinds))
    recoveries: dict[Shape, list[Recovery]] = {shape: [] for shape in pairs}
    for (shape, radius, height), part in zip(kinds, parts, strict=True):
        try:
            with part:
                recovery = injections.recover(shape, radius, height, [channel.plan.seed])
        except NoRoom as error:
            raise FieldError(f"{error} Give smaller radii.", ("radii",)) from None
        recoveries[shape].append(recovery)
    return ChannelAudit(
        channel.number,
        channel.layout.colour,
        untouched.setup,
        channel.noise,
        refit.rho,
        recoveries,
        injections.overview(),
        strength,
        inventions,
    )
