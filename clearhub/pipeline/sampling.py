"""Looking over the data before any denoiser does."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.blocks import Problem
from clearhub.errors import InputError
from clearhub.io import LazyArray
from clearhub.operators import Mask
from clearhub.pipeline.planning import Plan
from clearhub.tiles import Tiling, reading_side

_PLANE_SIDE = 512
_MOST_PLANES = 12


@dataclass(frozen=True)
class Summary:
    """The least, the greatest and the mean of a problem's values."""

    low: float
    high: float
    mean: float


def survey(y: Array, plan: Plan, what: str = "The data") -> list[Summary]:
    """Summarise each problem, and refuse values that cannot be used."""
    summaries, count = [], 0
    first: tuple[int, ...] = ()
    for problem in plan.problems:
        low, high, total, pixels = math.inf, -math.inf, 0.0, 0.0
        side = reading_side(problem) if isinstance(y, LazyArray) else plan.tile
        for block in (tile.index for tile in Tiling(side).tiles(problem, plan.axes)):
            values, operator = plan.observation.take(y, block), plan.observation.of(block)
            least, most = arrays.value_range(values)
            if not math.isfinite(least) or not math.isfinite(most):
                bad, where = arrays.not_finite(values)
                count, first = count + bad, first or _absolute(block, where)
                continue
            low, high, total = min(low, least), max(high, most), total + arrays.total(values)
            if isinstance(operator, Mask):
                pixels += arrays.total(operator.forward(arrays.namespace(values).ones_like(values)))
            else:
                pixels += arrays.size(values)
        summaries.append(Summary(low, high, total / max(pixels, 1)))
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


def sample_planes(y: Array, axes: str, problem: Problem) -> list[list[np.ndarray]]:
    """Copy a few 2-D crops, spread over the problem, to the host: one list for each colour."""
    space = [letter for letter in "XYZ" if letter in axes][:2]
    side = _PLANE_SIDE if len(space) == 2 else _PLANE_SIDE**2
    choices: list[list[int | slice]] = []
    for letter, at, length in zip(axes, problem.index, y.shape, strict=True):
        if letter in space:
            crop = min(side, length)
            starts = np.linspace(0, length - crop, math.ceil(length / crop)).astype(int)
            choices.append([slice(int(start), int(start) + crop) for start in starts])
        else:
            choices.append([at] if letter in "SC" else list(range(length)))
    counts = [len(options) for options in choices]
    planes = []
    for flat in spread(math.prod(counts), _MOST_PLANES):
        position = np.unravel_index(flat, counts)
        index = tuple(options[at] for options, at in zip(choices, position, strict=True))
        crop = arrays.to_numpy(arrays.as_float(y[index]))
        kept = [letter for letter, at in zip(axes, index, strict=True) if isinstance(at, slice)]
        colours = np.moveaxis(crop, kept.index("S"), 0) if "S" in kept else [crop]
        planes.append([np.atleast_2d(colour) for colour in colours])
    return [list(colour) for colour in zip(*planes, strict=True)]


def spread(total: int, most: int) -> list[int]:
    """Choose at most `most` of `total` positions, evenly but out of step with any grid."""
    if total <= most:
        return list(range(total))
    golden = ((0.5 + k * 0.6180339887498949) % 1 for k in itertools.count())
    return sorted({int(total * at) for at in itertools.islice(golden, most)})
