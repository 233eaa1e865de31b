"""The audit of a denoiser and its refit, for each channel of an array."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any

import numpy as np

from clearhub import progress
from clearhub.audits.recovery import NO_NOISE, Injections, Recovery
from clearhub.audits.shapes import SHAPES, Shape
from clearhub.data import Loader
from clearhub.diagnosis import diagnose_result
from clearhub.diagnosis.evidence import Evidence
from clearhub.errors import DenoiserError, FieldError, InputError
from clearhub.executors import Executor
from clearhub.methods.base import Plain
from clearhub.notices import Notice, collect_warnings, warn
from clearhub.pipeline import Outputs, Prepared, Setup
from clearhub.pipeline.driver import apply, combine
from clearhub.pipeline.preparation import strength_alone
from clearhub.settings import AuditSettings
from clearhub.stages import choose_executor, each_channel
from clearhub.tiling import Window

#: What is measured of each kind of object. The command also runs the denoiser alone.
MEASURES_OF_REFIT = ("estimate", "refit", "estimate_std", "refit_std", "amplitude", "objects")
MEASURES = (*MEASURES_OF_REFIT, "alone", "alone_std")
#: Where a recovery has the refit's estimate, the denoiser as it runs alone, and the refit. The
#: first two are one unless their strengths differ.
ESTIMATE, ALONE, REFIT = 0, -2, -1
#: A radius and a height.
Pair = tuple[float, float]


@dataclass(frozen=True)
class ChannelAudit:
    """One channel's findings, by shape and in the order of its pairs. A blank one has none."""

    number: int | None
    #: The colour, if the channel's were kept apart.
    colour: int | None
    setup: Setup
    recoveries: dict[Shape, list[Recovery]] = field(default_factory=dict)
    overview: list[np.ndarray] = field(default_factory=list)
    strength_alone: float | None = None

    def numbers(self, shape: Shape, pair: int) -> dict[str, Any]:
        """Give the `MEASURES` of one kind of object."""
        if not self.recoveries:
            return dict.fromkeys(MEASURES) | {"objects": 0}
        found = self.recoveries[shape][pair]
        numbers: dict[str, Any] = {"amplitude": found.amplitude, "objects": found.count}
        for name, n in (("estimate", ESTIMATE), ("refit", REFIT), ("alone", ALONE)):
            numbers[name] = found.shares[n]
            numbers[f"{name}_std"] = found.errors[n]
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


def run_audit(loader: Loader, settings: AuditSettings, *, alone: bool = False) -> Audit:
    """Audit the data. With `alone`, also the denoiser as it runs without a refit."""
    shapes = [SHAPES[settings.shape]] if settings.shape else list(SHAPES.values())
    heights = dict.fromkeys(settings.heights)
    pairs = {
        shape: list(itertools.product(dict.fromkeys(settings.radii or shape.radii), heights))
        for shape in shapes
    }
    if settings.frames > (frames := loader.plan.layout.lengths.get("T", 1)):
        raise FieldError(
            f"An object cannot last {settings.frames} frames: the data has {frames}, since its "
            f"axes are {loader.plan.layout.axes!r}. Give fewer, or name the axes.",
            ("frames",),
        )

    def audit(prepared: Prepared) -> ChannelAudit:
        channel = prepared.data.channel
        # One blank channel must not cost the others their audit.
        if prepared.data.is_blank_colour or not prepared.setup.noise.sigma:
            return ChannelAudit(channel.number, channel.layout.colour, prepared.setup)
        return _audit(prepared, pairs, settings.frames, executor, alone)

    with contextlib.closing(choose_executor(loader)) as executor, collect_warnings() as warnings:
        found = each_channel(loader, audit, with_noise=True, size=sum(map(len, pairs.values())))
    if not any(channel.recoveries for channel in found):
        raise InputError(NO_NOISE)
    return Audit(pairs, found, warnings)


def _audit(
    prepared: Prepared, pairs: dict[Shape, list[Pair]], frames: int, executor: Executor, alone: bool
) -> ChannelAudit:
    kinds = [(shape, *pair) for shape, own in pairs.items() for pair in own]
    parts, highest = progress.steps(len(kinds) + 1, "step"), max(height for *_, height in kinds)
    with next(parts):
        strength = strength_alone(prepared) if alone else prepared.setup.strength
        second = {} if strength == prepared.setup.strength else {1: strength}
        methods = [Plain(), *(Plain() for _ in second), prepared.setup.method]
        injections = Injections(
            prepared, methods, highest, executor, strengths=second, frames=frames
        )
    for notice in injections.warnings:
        warn(notice)
    setup = replace(injections.setup, method=injections.methods[REFIT])

    def on_crop(window: Window) -> Outputs:
        """Refit a crop that a check asks for, since an audit has no whole result."""
        out, tile = Outputs({}, {}, {}), prepared.data.tile(window, setup.noise)
        with collect_warnings():
            combine(setup.method, [apply(setup, tile)], out)
        return out

    untouched = replace(prepared, setup=injections.setup)
    with contextlib.suppress(DenoiserError):  # It may take whole frames only.
        case = Evidence(untouched, on_crop, injections.totals[REFIT], setup.method.rho)
        diagnose_result(case, may_repeat=True)
    found: dict[Shape, list[Recovery]] = {shape: [] for shape in pairs}
    for (shape, radius, height), part in zip(kinds, parts, strict=True):
        with part:
            found[shape].append(injections.recover(shape, radius, height, [setup.settings.seed]))
    channel = prepared.data.channel
    overview = injections.overview()
    return ChannelAudit(channel.number, channel.layout.colour, setup, found, overview, strength)
