"""Looking over the data before any denoiser does: its range, and the pixels that cannot be used."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.detector.flat_areas import FlatAreaSearch
from clearhub.detector.hot_pixels import HotPixelSearch
from clearhub.detector.neighbours import count
from clearhub.errors import InputError
from clearhub.io import LazyArray
from clearhub.notices import Notice
from clearhub.pipeline.loading import Loader, Summary
from clearhub.pipeline.noise_choice import rough_sigma
from clearhub.tiling.layout import Channel
from clearhub.tiling.windows import Tiling, reading_side


def survey(loader: Loader) -> list[tuple[Channel, Loader]]:
    """Give each channel with a loader that knows it, and refuse values that cannot be used."""
    channels = loader.plan.layout.channels()
    summaries = [_summarise(loader, channel, loader.measured) for channel in channels]
    if not any(summary.pixels for summary in summaries):
        raise InputError("The image has no data: every pixel is NaN, masked or marked as missing.")
    limit = arrays.LARGEST_VALUE if arrays.is_double(loader.y) else 1e30
    for summary in summaries:
        peak = max(-summary.low, summary.high)
        if peak > limit or 0 < peak < 1 / limit:
            raise InputError(
                f"The data's greatest magnitude, {peak:g}, is outside {1 / limit:g} to {limit:g}, "
                "where its precision is safe. Change its unit or, if that value marks pixels "
                "without data, give it as `missing`."
            )
    in_place = loader.plan.operator.pictorial and loader.image == loader.plan.layout
    if not in_place and (missing := sum(summary.missing for summary in summaries)):
        raise InputError(
            f"The data holds {missing} NaN or missing value(s), which this operator cannot leave "
            "out. Take those measurements out of the data and of the operator."
        )
    loaders = [replace(loader, summary=summary) for summary in summaries]
    if in_place and loader.plan.operator.known is None:
        loaders = [_with_flaws(own, c) for own, c in zip(loaders, channels, strict=True)]
    return list(zip(channels, loaders, strict=True))


def _parts(loader: Loader, channel: Channel) -> Iterator[Index]:
    plan = loader.plan
    in_parts = isinstance(loader.y, LazyArray) or plan.tile is not None
    tiling = Tiling(reading_side(plan.layout) if in_parts else None)
    return (window.index for window in tiling.windows(channel))


def _summarise(loader: Loader, channel: Channel, read: Callable[[Index], Array]) -> Summary:
    low, high, total, squares, pixels, missing = math.inf, -math.inf, 0.0, 0.0, 0, 0
    for index in _parts(loader, channel):
        values = read(index)
        least, most = arrays.value_range(values)
        if not math.isfinite(least) or not math.isfinite(most):
            xp, known = arrays.namespace(values), loader.plan.operator.on(index).known
            _refuse_infinity(values, index)
            expected, values = (
                arrays.size(values) if known is None else count(known),
                values[~xp.isnan(values)],
            )
            missing += expected - arrays.size(values)
            if arrays.size(values) == 0:
                continue
            least, most = arrays.value_range(values)
        low, high, pixels = min(low, least), max(high, most), pixels + arrays.size(values)
        total += arrays.total(values)
        squares += arrays.dot(values, values) if max(-least, most) < 1e18 else 0.0
    if pixels == 0:
        return Summary(missing=missing)
    return Summary(
        low, high, mean := total / pixels, squares / pixels - mean * mean, pixels, missing
    )


def _refuse_infinity(values: Array, block: Index) -> None:
    number, where = arrays.not_finite(arrays.without_nan(values))
    if number:
        inner = iter(where)
        first = tuple(at if isinstance(at, int) else (at.start or 0) + next(inner) for at in block)
        raise InputError(
            f"The data holds {number} infinite value(s), the first at index {first}. A denoiser "
            "would spread them over the image: replace them, or make them NaN, which is left out."
        )


def _with_flaws(loader: Loader, channel: Channel) -> Loader:
    """Find the pixels without noise and the hot ones, and take the statistics of the others."""
    plan, summary, flat, hot = loader.plan, loader.summary, None, None
    if summary.low < summary.high and (noise := rough_sigma(loader, channel)) > 0:
        areas, spikes = FlatAreaSearch(summary.low, summary.high, noise), HotPixelSearch(noise)
        # A denoiser that takes each pixel alone is meant for spikes.
        has_spikes = (
            plan.spec.margin != 0 or plan.settings.hot_pixels or plan.settings.estimate is not None
        )
        for index in _parts(loader, channel):
            y, plane = loader.measured(index), plan.layout.plane(index)
            if plane:
                areas.add(y, plane)
            if len(plane) == 2 and has_spikes:
                spikes.add(loader.usable(index) if plan.has_maps else y, plane)
        flat, hot = (
            areas.result(),
            spikes.result(expected=plan.settings.hot_pixels, noisy=areas.is_noisy),
        )
        summary = replace(summary, flat=flat, hot=hot, is_noisy=areas.is_noisy)
    loader = replace(loader, summary=summary)
    if flat or hot or plan.has_maps:
        others = _summarise(loader, channel, loader.usable)
        statistics = {
            key: getattr(others, key) for key in ("low", "high", "mean", "variance", "pixels")
        }
        loader = replace(loader, summary=replace(summary, **statistics))
    return loader


def notices(loader: Loader) -> Iterator[Notice]:
    """Tell what the survey found, as far as the user must know it."""
    summary, plan = loader.summary, loader.plan
    yield from plan.notices
    if summary.missing:
        fate = "come back as NaN" if plan.operator.known is None else "are filled in"
        cause = f"{summary.missing} missing pixel(s) have no data. They are left out, and {fate}."
        yield Notice("missing", cause)
    if summary.hot and not plan.settings.hot_pixels:
        yield Notice(
            "hot-pixels",
            f"{summary.hot.count} hot or dead pixel(s) stand far out from all their neighbours. "
            "A refit keeps them, as it keeps any spot.",
            "To replace them, use `hot_pixels=True`.",
        )
    if summary.flat and summary.flat.saturated:
        yield Notice(
            "saturated",
            f"{summary.flat.saturated} pixels are saturated, at {summary.flat.high:g}. Their true "
            "values are unknown, and means over them are too low.",
            "Record with less light or gain, or mark them with "
            f"`missing={summary.flat.high:.10g}`.",
        )
