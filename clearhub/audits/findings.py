"""The audit of a denoiser and its refit, for each channel of an array."""

import contextlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from clearhub import progress
from clearhub.audits.recovery import Injections, Recovery
from clearhub.data import Loader
from clearhub.diagnosis import diagnose_result
from clearhub.diagnosis.evidence import Evidence
from clearhub.errors import DenoiserError
from clearhub.executors import Executor
from clearhub.methods.base import Plain
from clearhub.notices import Notice, collect_warnings, warn
from clearhub.pipeline import Outputs, Prepared, Setup
from clearhub.pipeline.driver import apply, combine
from clearhub.stages import choose_executor, each_channel
from clearhub.tiling import Window

COLUMNS = ("estimate", "refit", "estimate_std", "refit_std")
#: A radius and a height.
Pair = tuple[float, float]


@dataclass(frozen=True)
class ChannelAudit:
    """One channel's findings. Its methods are the estimate and the refit. A blank one has none."""

    number: int | None
    setup: Setup
    recoveries: list[Recovery] = field(default_factory=list)
    overview: list[np.ndarray] = field(default_factory=list)

    def numbers(self, pair: int) -> dict[str, float | None]:
        if not self.recoveries:
            return dict.fromkeys(COLUMNS)
        found = self.recoveries[pair]
        return dict(zip(COLUMNS, [*found.shares, *found.errors], strict=True))


@dataclass(frozen=True)
class Audit:
    pairs: list[Pair]
    channels: list[ChannelAudit]
    warnings: list[Notice]

    def rows(self) -> list[dict[str, Any]]:
        """Give a row for each pair. With channels its numbers are tuples, as in a `Result`."""
        rows = []
        for n, (radius, height) in enumerate(self.pairs):
            each = [channel.numbers(n) for channel in self.channels]
            several = {name: tuple(own[name] for own in each) for name in COLUMNS}
            numbers: Any = each[0] if self.channels[0].number is None else several
            rows.append({"radius": radius, "height": height} | numbers)
        return rows


def run_audit(loader: Loader, radii: Sequence[float], heights: Sequence[float]) -> Audit:
    pairs = list(itertools.product(dict.fromkeys(radii), dict.fromkeys(heights)))
    blank, channels = itertools.count(1), loader.plan.layout.lengths.get("C", 1)

    def audit(prepared: Prepared) -> ChannelAudit:
        # One blank channel must not cost the others their audit.
        if prepared.setup.noise.sigma or next(blank) == channels:
            return _audit(prepared, pairs, executor)
        return ChannelAudit(prepared.data.channel.number, prepared.setup)

    with contextlib.closing(choose_executor(loader)) as executor, collect_warnings() as warnings:
        found = each_channel(loader, audit, with_noise=True, size=len(pairs))
    return Audit(pairs, found, warnings)


def _audit(prepared: Prepared, pairs: list[Pair], executor: Executor) -> ChannelAudit:
    parts, highest = progress.steps(len(pairs) + 1, "step"), max(height for _, height in pairs)
    with next(parts):
        injections = Injections(prepared, [Plain(), prepared.setup.method], highest, executor)
    for notice in injections.warnings:
        warn(notice)
    setup = replace(injections.setup, method=injections.methods[1])

    def on_crop(window: Window) -> Outputs:
        """Refit a crop that a check asks for, since an audit has no whole result."""
        out, tile = Outputs({}, {}, {}), prepared.data.tile(window, setup.noise)
        with collect_warnings():
            combine(setup.method, [apply(setup, tile)], out)
        return out

    untouched = replace(prepared, setup=injections.setup)
    with contextlib.suppress(DenoiserError):  # It may take whole frames only.
        diagnose_result(Evidence(untouched, on_crop, injections.totals[1], setup.method.rho))
    recoveries = []
    for (radius, height), part in zip(pairs, parts, strict=True):
        with part:
            recoveries.append(injections.recover(radius, height, [setup.settings.seed]))
    return ChannelAudit(prepared.data.channel.number, setup, recoveries, injections.overview())
