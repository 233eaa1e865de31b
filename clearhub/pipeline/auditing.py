"""The audit of a denoiser and its refit, for each channel of an array."""

import contextlib
import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from clearhub import executors, progress
from clearhub.arrays import Array
from clearhub.errors import DenoiserError
from clearhub.methods.base import Plain
from clearhub.notices import Notice, collect_warnings, warn
from clearhub.pipeline.diagnosis import diagnose
from clearhub.pipeline.driver import apply, combine
from clearhub.pipeline.loading import Loader
from clearhub.pipeline.outputs import Outputs
from clearhub.pipeline.recovery import Injections, Recovery
from clearhub.pipeline.setup import Setup, make_setup
from clearhub.pipeline.stages import choose_executor
from clearhub.pipeline.strength import with_strength
from clearhub.pipeline.survey import survey
from clearhub.tiling.layout import Channel
from clearhub.tiling.windows import Window

COLUMNS = ("estimate", "refit", "estimate_std", "refit_std")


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
    pairs: list[tuple[float, float]]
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
    channels, found, warnings = survey(loader), list[ChannelAudit](), list[Notice]()
    with contextlib.closing(choose_executor(loader)) as executor:
        for (channel, own), part in zip(
            channels, progress.steps(len(channels), "channel"), strict=True
        ):
            with part, collect_warnings() as notices:
                setup = with_strength(own, channel, make_setup(own, channel, with_noise=True))[0]
                # One blank channel must not cost the others their audit.
                is_last_chance = channel is channels[-1][0] and not any(f.recoveries for f in found)
                if setup.noise.sigma or is_last_chance:
                    found.append(_audit(own, channel, setup, pairs, executor))
                else:
                    found.append(ChannelAudit(channel.number, setup))
            warnings += [channel.named(notice) for notice in notices]
    return Audit(pairs, found, warnings)


def _audit(
    loader: Loader,
    channel: Channel,
    setup: Setup,
    pairs: list[tuple[float, float]],
    executor: executors.Executor,
) -> ChannelAudit:
    parts, highest = progress.steps(len(pairs) + 1, "step"), max(height for _, height in pairs)
    with next(parts):
        methods = [Plain(), setup.method]
        injections = Injections(loader, channel, setup, methods, highest, executor)
    for notice in injections.warnings:
        warn(notice)
    setup = replace(injections.setup, method=injections.methods[1])
    crops = _Crops(loader, setup)
    out = Outputs(_Side(crops, "image"), _Side(crops, "estimate"), None)
    with contextlib.suppress(DenoiserError):  # It may take whole frames only.
        diagnose(loader, channel, injections.setup, out, injections.totals[1], setup.method.rho)
    recoveries = []
    for (radius, height), part in zip(pairs, parts, strict=True):
        with part:
            recoveries.append(injections.recover(radius, height, [setup.settings.seed]))
    return ChannelAudit(channel.number, setup, recoveries, injections.overview())


class _Crops:
    """Refits the small crops that a diagnosis asks for, since an audit has no whole result."""

    def __init__(self, loader: Loader, setup: Setup) -> None:
        self._loader, self._setup = loader, setup
        self.refit = functools.cache(self._refit)

    def _refit(self, window: Window) -> Outputs:
        out, setup = Outputs({}, {}, {}), self._setup
        with collect_warnings():
            combine(setup.method, [apply(setup, self._loader.tile(window, setup.noise))], out)
        return out


@dataclass(frozen=True)
class _Side:
    crops: _Crops
    name: str

    def __getitem__(self, window: Window) -> Array:
        return getattr(self.crops.refit(window), self.name)[window]
