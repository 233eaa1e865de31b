"""Looking over the data before any denoiser does."""

import math
from dataclasses import dataclass

from clearhub import arrays
from clearhub.arrays import Index
from clearhub.errors import InputError
from clearhub.io import LazyArray
from clearhub.pipeline.loading import Loader
from clearhub.tiling.windows import Tiling, reading_side


@dataclass(frozen=True)
class Summary:
    """The least, the greatest, the mean and the variance of a channel's values."""

    low: float
    high: float
    mean: float
    variance: float


def survey(loader: Loader, what: str = "The data") -> list[Summary]:
    """Summarise each channel, and refuse values that cannot be used."""
    y, plan, summaries, count = loader.y, loader.plan, [], 0
    first: tuple[int, ...] = ()
    tiling = Tiling(reading_side(plan.layout) if isinstance(y, LazyArray) else plan.tile)
    for channel in plan.layout.channels():
        low, high, total, squares, pixels = math.inf, -math.inf, 0.0, 0.0, 0.0
        for index in (window.index for window in tiling.windows(channel)):
            values, known = loader.read(index), plan.operator.on(index).known
            least, most = arrays.value_range(values)
            if not math.isfinite(least) or not math.isfinite(most):
                bad, where = arrays.not_finite(values)
                count, first = count + bad, first or _absolute(index, where)
                continue
            low, high, total = min(low, least), max(high, most), total + arrays.total(values)
            squares += arrays.dot(values, values) if max(-least, most) < 1e18 else 0.0
            pixels += arrays.size(values) if known is None else arrays.total(arrays.as_float(known))
        mean = total / max(pixels, 1)
        summaries.append(Summary(low, high, mean, squares / max(pixels, 1) - mean * mean))
    if count:
        raise InputError(
            f"{what} holds {arrays.describe_not_finite(count, first)}. A denoiser would spread "
            "them over the image: replace them, or mark them as missing with a Mask operator."
        )
    limit = arrays.LARGEST_VALUE if arrays.is_double(y) else 1e30
    for summary in summaries:
        peak = max(-summary.low, summary.high)
        if peak > limit or 0 < peak < 1 / limit:
            raise InputError(
                f"The data's greatest magnitude, {peak:g}, is outside {1 / limit:g} to {limit:g}, "
                "where its precision is safe. Change its unit."
            )
    return summaries


def _absolute(block: Index, where: tuple[int, ...]) -> tuple[int, ...]:
    inner = iter(where)
    return tuple(at if isinstance(at, int) else (at.start or 0) + next(inner) for at in block)
