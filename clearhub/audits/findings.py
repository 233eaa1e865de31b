"""The audit of a denoiser and its refit, for each channel of an array."""

import contextlib
import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from clearhub import progress
from clearhub.audits.recovery import Injections, Recovery
from clearhub.audits.shapes import Shape
from clearhub.data import Loader
from clearhub.diagnosis import diagnose_result
from clearhub.diagnosis.evidence import Evidence
from clearhub.errors import DenoiserError, FieldError
from clearhub.executors import Executor
from clearhub.methods.base import Plain
from clearhub.notices import Notice, collect_warnings, warn
from clearhub.pipeline import Outputs, Prepared, Setup
from clearhub.pipeline.driver import apply, combine
from clearhub.pipeline.preparation import strength_alone
from clearhub.settings import AuditSettings
from clearhub.stages import choose_executor, each_channel
from clearhub.tiling import Window

COLUMNS = ("estimate", "refit", "estimate_std", "refit_std")
#: Where a recovery has the refit's estimate, the denoiser as it runs alone, and the refit. The
#: first two are one unless their strengths differ.
ESTIMATE, ALONE, REFIT = 0, -2, -1
#: A radius and a height.
Pair = tuple[float, float]


@dataclass(frozen=True)
class ChannelAudit:
    """One channel's findings, by shape and in the order of its pairs. A blank one has none."""

    number: int | None
    setup: Setup
    recoveries: dict[Shape, list[Recovery]] = field(default_factory=dict)
    overview: list[np.ndarray] = field(default_factory=list)
    strength_alone: float | None = None

    def numbers(self, shape: Shape, pair: int) -> dict[str, float | None]:
        """Give the `COLUMNS`, and the same for the denoiser alone."""
        found = self.recoveries[shape][pair] if self.recoveries else None
        numbers = {}
        for name, n in (("estimate", ESTIMATE), ("refit", REFIT), ("alone", ALONE)):
            numbers[name] = found.shares[n] if found else None
            numbers[f"{name}_std"] = found.errors[n] if found else None
        return numbers


@dataclass(frozen=True)
class Audit:
    pairs: dict[Shape, list[Pair]]
    channels: list[ChannelAudit]
    warnings: list[Notice]

    def rows(self, shape: Shape) -> list[dict[str, Any]]:
        """Give a row for each pair. With channels its numbers are tuples, as in a `Result`."""
        rows = []
        for n, (radius, height) in enumerate(self.pairs[shape]):
            each = [channel.numbers(shape, n) for channel in self.channels]
            several = {name: tuple(own[name] for own in each) for name in COLUMNS}
            numbers: Any = several
            if self.channels[0].number is None:
                numbers = {name: each[0][name] for name in COLUMNS}
            rows.append({"radius": radius, "height": height} | numbers)
        return rows


def run_audit(
    loader: Loader, settings: AuditSettings, shapes: Iterable[Shape], *, alone: bool = False
) -> Audit:
    """Audit with these shapes. With `alone`, also the denoiser as it runs without a refit."""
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
    blank, channels = itertools.count(1), loader.plan.layout.lengths.get("C", 1)

    def audit(prepared: Prepared) -> ChannelAudit:
        # One blank channel must not cost the others their audit.
        if prepared.setup.noise.sigma or next(blank) == channels:
            return _audit(prepared, pairs, settings.frames, executor, alone)
        return ChannelAudit(prepared.data.channel.number, prepared.setup)

    with contextlib.closing(choose_executor(loader)) as executor, collect_warnings() as warnings:
        found = each_channel(loader, audit, with_noise=True, size=sum(map(len, pairs.values())))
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
        diagnose_result(Evidence(untouched, on_crop, injections.totals[REFIT], setup.method.rho))
    found: dict[Shape, list[Recovery]] = {shape: [] for shape in pairs}
    for (shape, radius, height), part in zip(kinds, parts, strict=True):
        with part:
            found[shape].append(injections.recover(shape, radius, height, [setup.settings.seed]))
    return ChannelAudit(prepared.data.channel.number, setup, found, injections.overview(), strength)
