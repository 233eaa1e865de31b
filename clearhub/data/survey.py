"""Looking over the data before any denoiser does: its range, and the pixels that cannot be used."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from clearhub import arrays
from clearhub.arrays import Array, Index, averages, count
from clearhub.arrays.kernels import has_kernels
from clearhub.data.channel import ChannelData, Summary
from clearhub.data.loading import Loader
from clearhub.data.sampling import rough_sigma
from clearhub.detector.flat_areas import FlatAreaSearch
from clearhub.detector.hot_pixels import HotPixelSearch
from clearhub.errors import InputError
from clearhub.io import LazyArray
from clearhub.noise import NoiseModel
from clearhub.tiling import SPACE, Tiling
from clearhub.tiling.crops import crop_around, spread_crops
from clearhub.tiling.windows import LARGEST_BLOCK, reading_side

#: The crop that is looked at, and how many others are tried if too little varies in it.
_CENTRE_PIXELS, _CANDIDATES = 64**2, 256
_LARGEST_SINGLE = 1e30
_CELL = 4


def survey(loader: Loader) -> list[ChannelData]:
    """Look each channel over, and refuse values that cannot be used."""
    if loader.plan.settings.guess is not None:
        _check_guess(loader)
    y, plan = loader.y, loader.plan
    channels = []
    for channel in plan.layout.channels():
        channel_plan = plan.of_channel(channel.number)
        channels.append(ChannelData(y, channel_plan, channel_plan.layout.channel(channel.number)))
    summaries = [_summarise(data, data.measured) for data in channels]
    if not any(summary.pixels for summary in summaries):
        raise InputError("The image has no data: every pixel is NaN, masked or marked as missing.")
    limit = arrays.LARGEST_VALUE if arrays.is_double(loader.y) else _LARGEST_SINGLE
    for summary in summaries:
        peak = max(-summary.low, summary.high)
        if peak > limit or 0 < peak < 1 / limit:
            raise InputError(
                f"The data's greatest magnitude, {peak:g}, is outside {1 / limit:g} to {limit:g}, "
                "where its precision is safe. Change its unit or, if that value marks pixels "
                "without data, give it as `missing`."
            )
    missing = sum(summary.missing for summary in summaries)
    if missing and not _is_in_place(loader):
        raise InputError(
            f"The data holds {missing} NaN or missing value(s), which this operator cannot leave "
            "out. Take those measurements out of the data and of the operator."
        )
    return [_completed(data, summary) for data, summary in zip(channels, summaries, strict=True)]


def surveyed(data: ChannelData) -> ChannelData:
    """Look over a part of data that has passed a `survey`."""
    return _completed(data, _summarise(data, data.measured))


def _completed(data: ChannelData, summary: Summary) -> ChannelData:
    data = replace(data, summary=summary, centre=_centre(data))
    has_pixels = _is_in_place(data) and data.plan.operator.known is None
    return _with_flaws(data) if has_pixels else data


def _is_in_place(loader: Loader) -> bool:
    """Say whether each value of the data lies on a pixel of the image."""
    return loader.plan.operator.pictorial and loader.image == loader.plan.layout


def _centre(data: ChannelData) -> Index | None:
    """Find a crop with something in it: the middle one, unless twice as much varies in another."""

    def varying(crop: Array) -> float:
        xp, axis = arrays.namespace(crop), crop.shape.index(max(crop.shape))
        return count(xp.abs(xp.diff(crop, axis=axis)) > 0) / arrays.size(crop)

    middle = data.on_host.measured(crop_around(data.channel, _CENTRE_PIXELS).index)
    if (least := 2 * varying(middle)) > 1:
        return None
    others = spread_crops(data.channel, _CENTRE_PIXELS, _CANDIDATES * _CENTRE_PIXELS)
    shares = [*map(varying, arrays.looked_at(data.measured(each.index) for each in others))]
    return others[shares.index(max(shares))].index if max(shares) > least else None


def _parts(data: ChannelData) -> Iterator[Index]:
    plan = data.plan
    in_parts = isinstance(data.y, LazyArray) or plan.tile is not None
    tiling = Tiling(reading_side(plan.layout) if in_parts else None)
    if has_kernels(data.y) and math.prod(plan.layout.block_shape) <= LARGEST_BLOCK:
        return data.joined(data.channel.blocks)
    return (window.index for window in tiling.windows(data.channel))


def _summarise(data: ChannelData, read: Callable[[Index], Array]) -> Summary:
    low, high, total, squares, pixels, missing = math.inf, -math.inf, 0.0, 0.0, 0, 0
    for index in _parts(data):
        values = read(index)
        least, most = arrays.value_range(values)
        if not math.isfinite(least) or not math.isfinite(most):
            xp, known = arrays.namespace(values), data.plan.operator.on(index).known
            expected = arrays.size(values) if known is None else count(known)
            whole, values = values, values[~xp.isnan(values)]
            missing += expected - arrays.size(values)
            if arrays.size(values) == 0:
                continue
            least, most = arrays.value_range(values)
            if math.isinf(least) or math.isinf(most):
                _refuse_infinity(whole, index)
        # About the part's own mean, or a high baseline would swamp the variance (Chan et al. 1979).
        size, own = arrays.size(values), arrays.total(values)
        if max(-least, most) < _LARGEST_SINGLE or arrays.is_double(values):
            rest, gap = values - own / size, own / size - total / max(pixels, 1)
            squares += arrays.dot(rest, rest) + gap * gap * size * pixels / (size + pixels)
        low, high, pixels, total = min(low, least), max(high, most), pixels + size, total + own
    if pixels == 0:
        return Summary(missing=missing)
    return Summary(low, high, total / pixels, squares / pixels, pixels, missing)


def range_of_means(data: ChannelData, noise: NoiseModel) -> tuple[float, float]:
    """Give the least and the greatest mean of a small cell, as the denoiser sees the data."""
    low, high, layout = math.inf, -math.inf, data.plan.layout
    for window in Tiling(reading_side(layout)).windows(data.channel):
        tile = data.tile(window, noise)
        sides = zip(layout.block, tile.data.shape, strict=True)
        cells = [min(_CELL, n) if letter in SPACE else 1 for letter, n in sides]
        least, most = arrays.value_range(averages.cell_means(tile.stabilised(tile.data), cells))
        low, high = min(low, least), max(high, most)
    return low, high


def _refuse_infinity(values: Array, block: Index) -> None:
    number, where = arrays.not_finite(arrays.without_nan(values))
    inner = iter(where)
    first = tuple(at if isinstance(at, int) else (at.start or 0) + next(inner) for at in block)
    raise InputError(
        f"The data holds {number} infinite value(s), the first at index {first}. A denoiser "
        "would spread them over the image: replace them, or make them NaN, which is left out."
    )


def _with_flaws(data: ChannelData) -> ChannelData:
    """Find the pixels without noise and the hot ones, and take the statistics of the others."""
    plan, summary = data.plan, data.summary
    if summary.low < summary.high and (noise := rough_sigma(data)) > 0:
        areas = FlatAreaSearch(summary.low, summary.high, summary.mean, noise)
        spikes = HotPixelSearch(noise)
        # A denoiser that takes each pixel alone is meant for spikes.
        asked = plan.settings.hot_pixels or plan.settings.estimate is not None
        for index in _parts(data):
            y, plane = data.measured(index), plan.layout.plane(index)
            if plane:
                letters = plan.layout.letters(index)
                areas.add(y, plane, [n for n, a in enumerate(letters) if a in plan.layout.block])
            if len(plane) == 2 and (asked or plan.spec.margin != 0):
                spikes.add(data.usable(index) if plan.has_maps else y, plane)
        hot = spikes.result(expected=plan.settings.hot_pixels, noisy=areas.is_noisy)
        summary = replace(summary, flat=areas.result(), hot=hot, is_noisy=areas.is_noisy)
    data = replace(data, summary=summary)
    if not (summary.flat or summary.hot or plan.has_maps):
        return data
    others = vars(_summarise(data, data.usable))
    statistics = {key: others[key] for key in ("low", "high", "mean", "variance", "pixels")}
    return replace(data, summary=replace(summary, **statistics))


def _check_guess(loader: Loader) -> None:
    guess, layout = loader.plan.settings.guess, loader.plan.layout
    if tuple(guess.shape) != layout.shape:
        raise InputError(
            f"The guess has the shape {tuple(guess.shape)}, but it is a guess of the noiseless "
            f"data, which has {layout.shape}."
        )
    for block in (block for channel in layout.channels() for block in channel.blocks):
        xp = arrays.namespace(part := arrays.as_float(guess[block]))
        unmeasured = xp.isnan(arrays.like(loader.measured(block), part))
        arrays.finite_float(xp.where(unmeasured, xp.zeros_like(part), part), "The guess")
