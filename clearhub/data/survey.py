"""Looking over the data before any denoiser does: its range, and the pixels that cannot be used."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from clearhub import arrays
from clearhub.arrays import Array, Index, count, has_kernels
from clearhub.data.channel import Channel, Summary
from clearhub.data.sampling import rough_sigma
from clearhub.detector.flat_areas import FlatAreaSearch
from clearhub.detector.hot_pixels import HotPixelSearch
from clearhub.errors import InputError
from clearhub.io import LazyArray
from clearhub.plan import Plan
from clearhub.tiling import Tiling
from clearhub.tiling.windows import LARGEST_BLOCK, crop_around, reading_side, spread_crops

#: The size of the crop that stands for a channel.
_CENTRE_PIXELS = 64**2
#: How many others are tried if too little varies in the middle one.
_CANDIDATES = 256
#: Sums of values beyond this may leave single precision.
_LARGEST_SINGLE = 1e30

#: Planes with fewer values than this are looked over several at once.
_SMALL_PLANE = 2**17


def survey(y: Array, plan: Plan) -> list[Channel]:
    """Look each channel over, and refuse values that cannot be used."""
    if plan.guess is not None:
        _check_guess(y, plan)
    numbers = [blocks.channel for blocks in plan.layout.channels()]
    channels = [_summarised(Channel.of(y, plan.of_channel(number), number)) for number in numbers]
    _check_values(channels)
    return [_completed(channel) for channel in channels]


def surveyed(channel: Channel) -> Channel:
    """Look over a part of data that has passed a `survey`."""
    return _completed(_summarised(channel))


def _summarised(channel: Channel) -> Channel:
    return replace(channel, summary=_statistics(channel, channel.measured))


def _check_values(channels: list[Channel]) -> None:
    if not any(channel.summary.pixels for channel in channels):
        raise InputError("The image has no data: every pixel is NaN, masked or marked as missing.")
    limit = arrays.LARGEST_VALUE if arrays.is_double(channels[0].y) else _LARGEST_SINGLE
    for channel in channels:
        peak = max(-channel.summary.low, channel.summary.high)
        if peak > limit or 0 < peak < 1 / limit:
            raise InputError(
                f"The data's greatest magnitude, {peak:g}, is outside {1 / limit:g} to {limit:g}, "
                "where its precision is safe. Change its unit or, if that value marks pixels "
                "without data, give it as `missing`."
            )
    missing = sum(channel.summary.missing for channel in channels)
    if missing and not all(map(_is_in_place, channels)):
        raise InputError(
            f"The data holds {missing} NaN or missing value(s), which this operator cannot leave "
            "out. Take those measurements out of the data and of the operator."
        )


def _completed(channel: Channel) -> Channel:
    channel = replace(channel, summary=replace(channel.summary, centre=_centre(channel)))
    has_pixels = _is_in_place(channel) and channel.plan.operator.known is None
    return _with_flaws(channel) if has_pixels else channel


def _is_in_place(channel: Channel) -> bool:
    """Say whether each value of the data lies on a pixel of the image."""
    return channel.plan.operator.pictorial and channel.image == channel.layout


def _centre(channel: Channel) -> Index | None:
    """Find a crop with something in it: the middle one, unless twice as much varies in another."""
    middle = channel.on_host.measured(crop_around(channel.blocks, _CENTRE_PIXELS).index)
    least = 2 * _share_varying(middle)
    if least > 1:
        return None
    others = spread_crops(channel.blocks, _CENTRE_PIXELS, _CANDIDATES * _CENTRE_PIXELS)
    crops = arrays.looked_at(channel.measured(window.index) for window in others)
    shares = [_share_varying(crop) for crop in crops]
    best = max(shares)
    return others[shares.index(best)].index if best > least else None


def _share_varying(crop: Array) -> float:
    """Give the share of the pixels that differ from the next along the longest axis."""
    xp = arrays.namespace(crop)
    axis = crop.shape.index(max(crop.shape))
    return count(xp.abs(xp.diff(crop, axis=axis)) > 0) / arrays.size(crop)


def _parts(channel: Channel, *, joined: bool = False) -> Iterator[Index]:
    """Cut a channel into the parts that are read at once."""
    layout = channel.layout
    if joined or (has_kernels(channel.y) and math.prod(layout.block_shape) <= LARGEST_BLOCK):
        return channel.joined(channel.blocks.indices, on_host=True)
    is_in_parts = isinstance(channel.y, LazyArray) or channel.plan.tile is not None
    tiling = Tiling(reading_side(layout) if is_in_parts else None)
    return (window.index for window in tiling.windows(channel.blocks))


def _statistics(channel: Channel, read: Callable[[Index], Array]) -> Summary:
    """Give the range, the mean and the variance of what `read` gives, without its NaN."""
    low = math.inf
    high = -math.inf
    total = 0.0
    squares = 0.0
    pixels = 0
    missing = 0
    for index in _parts(channel):
        part = read(index)
        values = part
        least, most = arrays.value_range(values)
        if not math.isfinite(least) or not math.isfinite(most):
            known = channel.plan.operator.on(index).known
            values = part[~arrays.namespace(part).isnan(part)]
            missing += (arrays.size(part) if known is None else count(known)) - arrays.size(values)
            if arrays.size(values) == 0:
                continue
            least, most = arrays.value_range(values)
            if math.isinf(least) or math.isinf(most):
                _refuse_infinity(part, index)
        size = arrays.size(values)
        part_total = arrays.total(values)
        if max(-least, most) < _LARGEST_SINGLE or arrays.is_double(values):
            # About the part's own mean, or a high baseline would swamp the variance (Chan et al.
            # 1979): the squares of a union are those of both parts, plus gap²·n·m / (n + m).
            deviations = values - part_total / size
            gap = part_total / size - total / max(pixels, 1)
            between = gap * gap * size * pixels / (size + pixels)
            squares += arrays.dot(deviations, deviations) + between
        low = min(low, least)
        high = max(high, most)
        pixels += size
        total += part_total
    if pixels == 0:
        return Summary(missing=missing)
    return Summary(low, high, total / pixels, squares / pixels, pixels, missing)


def _refuse_infinity(values: Array, block: Index) -> None:
    number, where = arrays.not_finite(arrays.without_nan(values))
    inner = iter(where)
    first = tuple(at if isinstance(at, int) else (at.start or 0) + next(inner) for at in block)
    raise InputError(
        f"The data holds {number} infinite value(s), the first at index {first}. A denoiser "
        "would spread them over the image: replace them, or make them NaN, which is left out."
    )


def _with_flaws(channel: Channel) -> Channel:
    """Find the pixels without noise and the hot ones, and take the statistics of the others."""
    sigma = rough_sigma(channel) if channel.summary.low < channel.summary.high else 0.0
    if sigma > 0:
        channel = replace(channel, summary=_search_flaws(channel, sigma))
    summary = channel.summary
    if not (summary.flat or summary.hot or channel.camera_maps):
        return channel
    usable = _statistics(channel, channel.usable)
    summary = replace(
        summary,
        low=usable.low,
        high=usable.high,
        mean=usable.mean,
        variance=usable.variance,
        pixels=usable.pixels,
    )
    return replace(channel, summary=summary)


def _search_flaws(channel: Channel, sigma: float) -> Summary:
    plan = channel.plan
    layout = channel.layout
    summary = channel.summary
    areas = FlatAreaSearch(summary.low, summary.high, summary.mean, sigma)
    spikes = HotPixelSearch(sigma)
    # A denoiser that takes each pixel alone is meant for spikes.
    is_pixelwise = plan.denoiser is not None and plan.denoiser.spec.margin == 0
    seeks_spikes = plan.replaces_hot_pixels or not is_pixelwise
    # Only counts are taken here, so the size of the parts changes nothing.
    for index in _parts(channel, joined=math.prod(layout.block_shape) < _SMALL_PLANE):
        y = channel.measured(index)
        plane = layout.plane(index)
        if plane:
            letters = layout.letters(index)
            areas.add(y, plane, [n for n, letter in enumerate(letters) if letter in layout.block])
        if len(plane) == 2 and seeks_spikes:
            spikes.add(channel.usable(index) if channel.camera_maps else y, plane)
    hot = spikes.result(expected=plan.replaces_hot_pixels, noisy=areas.is_noisy)
    return replace(summary, flat=areas.result(), hot=hot, is_noisy=areas.is_noisy)


def _check_guess(y: Array, plan: Plan) -> None:
    guess: Array = plan.guess
    if tuple(guess.shape) != plan.layout.shape:
        raise InputError(
            f"The guess has the shape {tuple(guess.shape)}, but it is a guess of the noiseless "
            f"data, which has {plan.layout.shape}."
        )
    for blocks in plan.layout.channels():
        for block in blocks.indices:
            part = arrays.as_float(guess[block])
            xp = arrays.namespace(part)
            unmeasured = xp.isnan(arrays.like(plan.measured(y, block), part))
            arrays.finite_float(xp.where(unmeasured, xp.zeros_like(part), part), "The guess")
