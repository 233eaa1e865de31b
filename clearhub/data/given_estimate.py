"""An estimate that other software made: its units, and whether it belongs to the data.

A denoiser keeps the means of large cells. So a line through those of the data against those of the
estimate gives the units, whatever the software did to them.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index, averages, count
from clearhub.data.alignment import misalignment
from clearhub.data.channel import ChannelData
from clearhub.data.sampling import rough_sigma
from clearhub.detector import filling
from clearhub.errors import InputError
from clearhub.io import LazyArray
from clearhub.tiling import SPACE, Layout, Tiling, Window
from clearhub.tiling.windows import reading_side

_CELL, _LEAST_CELLS = 16, 8
# The rest was set by trial, against `tests/pipeline/test_given_estimate.py`.
#: Two levels are close within these shares of the cell means' spread and of the noise.
_CLOSE_SPREAD, _CLOSE_NOISE = 0.1, 0.3
#: What shrinking alone explains: a share of the level, and gains. A suspect range gets less.
_LEVEL_SHARE, _LEAST_GAIN, _LEAST_SUSPECT_GAIN, _MOST_GAIN = 0.25, 0.55, 0.95, 2.5
#: What it took may be off centre by so many of its standard deviations.
_OFFSET = 2.0
#: Two frames are swapped if each fits the other's estimate so many times better. So many of the
#: worst are tried, by so many cells.
_BETTER, _WORST, _MOST_CELLS = 3.0, 8, 512
#: The range within which an estimate may have been normalised to 0–1.
_NORMALISED = (-0.5, 1.5)
_CURE = "Give the estimate that was made from this very data, with the same axes."


def check_shape(shape: tuple[int, ...], image: Layout) -> None:
    """Refuse an estimate of another shape. It may lack alpha, and axes of length 1."""
    opaque = [n - (image.alpha and a == "S") for a, n in image.lengths.items()]
    if [n for n in shape if n > 1] not in ([n for n in s if n > 1] for s in (image.shape, opaque)):
        raise InputError(
            f"The estimate has the shape {tuple(shape)}, but the image has {image.shape} (axes "
            f"{image.axes!r}). {_CURE}"
        )


def _reader(estimate: Array, image: Layout) -> Callable[[Index], Array]:
    """Index the estimate as if it had the image's shape."""
    check_shape(tuple(estimate.shape), image)
    if estimate.ndim == len(image.shape) and (1 in estimate.shape) == (1 in image.shape) == 0:
        return lambda index: arrays.as_float(estimate[index])

    def read(index: Index) -> Array:
        lengths = [n - (image.alpha and a == "S") for a, n in image.lengths.items()]
        if math.prod(estimate.shape) == math.prod(image.shape):
            lengths = list(image.shape)
        long = iter([at for at, n in zip(index, lengths, strict=True) if n > 1])
        part = estimate[tuple(next(long) if n > 1 else 0 for n in estimate.shape)]
        spans = (range(n)[at] for at, n in zip(index, lengths, strict=True))
        shape = tuple(len(span) for span in spans if isinstance(span, range))
        return arrays.namespace(part).reshape(arrays.as_float(part), shape)

    return read


@dataclass(frozen=True)
class _Line:
    """The data's cell means against the estimate's: ``gain * x + offset`` fits best."""

    gain: float
    offset: float
    gain_error: float
    level: float
    #: The data's level less the estimate's.
    gap: float
    #: The rms of the cell means about their level, and about the line.
    spread: float
    scatter: float

    @classmethod
    def through(cls, sums: np.ndarray, cells: int) -> "_Line":
        """Fit the sums of products of the data, the estimate and a flat image, as Φ shows them."""
        weight = sums[2, 2] or 1.0
        level, own = sums[:2, 2] / weight
        (yy, xy), (_, xx) = sums[:2, :2] - np.outer(sums[:2, 2], sums[:2, 2]) / weight
        flat = xx <= 1e-12 * sums[1, 1]
        gain = 1.0 if flat else xy / xx
        rest = max(yy - gain * xy * (not flat), 0.0)
        error = math.inf if flat else math.sqrt(rest / max(cells - 2, 1) / xx)
        spreads = (math.sqrt(max(power, 0.0) / weight) for power in (yy, rest))
        return cls(gain, level - gain * own, error, level, level - own, *spreads)

    def is_identity(self, noise: float, residual: float, *, suspect: bool) -> bool:
        """Say whether shrinking explains the line. Of a `suspect` range it may explain less.

        What a denoiser takes is uneven, so its mean is not far above its spread, the `residual`.
        """
        close = _CLOSE_SPREAD * self.spread + _CLOSE_NOISE * noise + 1e-6 * abs(self.level)
        far = close if suspect else max(self.spread + noise, _LEVEL_SHARE * abs(self.level))
        same_level = abs(self.gap) <= min(
            far, _OFFSET * max(residual, noise, 1e-6 * abs(self.level))
        )
        least, most = _LEAST_SUSPECT_GAIN if suspect else _LEAST_GAIN, _MOST_GAIN
        if abs(self.gap) <= close and abs(self.level) > 5 * close:  # That is no coincidence.
            most = math.inf
        return same_level and least - 3 * self.gain_error < self.gain < most + 3 * self.gain_error


class _Comparison:
    """One pass over a channel and its estimate."""

    def __init__(self, data: ChannelData) -> None:
        plan, self._data = data.plan, data
        self.read = _reader(plan.settings.estimate, data.image)
        lazy = isinstance(data.y, LazyArray) and plan.operator.reach is not None
        side = plan.tile or (reading_side(plan.layout) if lazy else None)
        self.cells = [
            min(max(n // _LEAST_CELLS, 1), _CELL) if a in SPACE and plan.operator.pictorial else 1
            for a, n in plan.layout.block.items()
        ]
        self.sums: dict[Any, np.ndarray] = {}
        self.low, self.high, self.whole = math.inf, -math.inf, True
        #: The greatest spread of what the estimate took, and some of each frame's cell means.
        self.residual, self.frames = 0.0, dict[int, np.ndarray]()
        self.count, structure = 0, {}
        for window in Tiling(side).windows(data.channel):
            structure[window] = self._add(window)
        windows = list(structure)
        self.samples = {windows[0], max(windows, key=structure.__getitem__), windows[-1]}

    def pair(self, window: Window) -> tuple[Array, Array, Array]:
        """Give the data, which of it is usable, and the estimate. Neither holds NaN."""
        y = self._data.usable(window.index)
        xp = arrays.namespace(y)
        x = arrays.like(self.read(self._data.image.locate(window.index, window.layout)), y)
        usable = ~xp.isnan(y)
        if camera := self._data.camera(window.index, y):
            y = camera.counts(y)
        needed = xp.where(usable, x, xp.zeros_like(x)) if x.shape == y.shape else x
        if (bad := arrays.not_finite(needed))[0]:
            raise InputError(f"The estimate holds {arrays.describe_not_finite(*bad)}.")
        if x.shape == y.shape and not bool(xp.all(usable)):  # What it has there is no estimate.
            level = arrays.total(needed) / max(count(usable), 1)
            x = filling.filled(needed, usable, "".join(window.layout.block), level)
        return arrays.without_nan(y), xp.astype(usable, y.dtype), x

    def _add(self, window: Window) -> float:
        (y, usable, x), operator = self.pair(window), self._data.plan.operator.on(window.index)
        xp, (low, high) = arrays.namespace(x), arrays.value_range(x)
        self.low, self.high = min(self.low, low), max(self.high, high)
        self.whole = self.whole and bool(xp.all(xp.round(x) == x))
        images = y, usable * operator.forward(x), usable * operator.forward(xp.ones_like(x))
        means = np.array(
            [arrays.to_numpy(averages.cell_means(each, self.cells)).ravel() for each in images],
            float,
        )
        [frame] = window.span("T")
        self.sums[frame] = self.sums.get(frame, 0) + np.einsum("in,jn->ij", means, means)
        self.count += means.shape[1]
        few = means[:2, :: means.shape[1] // _MOST_CELLS | 1].astype(np.float32)
        self.frames.setdefault(frame, few)
        taken, weight = images[0] - images[1], max(arrays.total(usable), 1)
        taken = taken - usable * (arrays.total(taken) / weight)
        self.residual = max(self.residual, math.sqrt(arrays.dot(taken, taken) / weight))
        return float(np.var(means[1]))

    def swapped(self, line: _Line) -> str | None:
        """Name two frames of which each has the other's estimate."""
        y, x = np.stack(list(self.frames.values()), axis=1).astype(np.float64)
        x = line.gain * x + line.offset
        own = np.mean((y - x) ** 2, axis=1)
        for a in np.argsort(-own)[: _WORST * (y.shape[1] >= _LEAST_CELLS)]:
            b = np.argmin(misses := np.mean((y[a] - x) ** 2, axis=1))
            if _BETTER * misses[b] < own[a] and _BETTER * np.mean((y[b] - x[a]) ** 2) < own[b]:
                return "has its frames out of order: {} and {} are swapped".format(*sorted((a, b)))
        return None

    @property
    def looks_normalised(self) -> bool:
        eight_bits = self.low >= 0 and self.high <= 255 and (self.whole or self.high > 240)
        return eight_bits or _NORMALISED[0] <= self.low <= self.high <= _NORMALISED[1]


@dataclass(frozen=True)
class Rescaling:
    """The range that an estimate had, and its gain and offset unless each frame has its own."""

    low: float
    high: float
    line: tuple[float, float] | None


def with_estimate(data: ChannelData) -> tuple[ChannelData, Rescaling | None]:
    """Give the channel with its estimate in the data's units, or refuse the estimate."""
    if data.summary.hot:  # An estimate that has spread them out fits the data only with them.
        with contextlib.suppress(InputError):
            found, rescaling = _in_units(replace(data, summary=replace(data.summary, hot=None)))
            if rescaling is None:
                return replace(data, estimate=found.estimate), None
    return _in_units(data)


def _in_units(data: ChannelData) -> tuple[ChannelData, Rescaling | None]:
    found, pictorial = _Comparison(data), data.plan.operator.pictorial
    if not data.summary.pixels:
        return replace(data, estimate=found.read), None
    noise = rough_sigma(data) if pictorial else 0.0
    line = _Line.through(sum(found.sums.values()), found.count)  # type: ignore[arg-type]
    each = {
        t: _Line.through(sums, found.count // len(found.sums)) for t, sums in found.sums.items()
    }
    # Software that takes one frame at a time may have scaled each by itself.
    apart = line.scatter > 2 * max(one.scatter for one in each.values())
    apart = apart and all(sums[2, 2] for sums in found.sums.values())
    lines = each if apart else dict.fromkeys(each, line)
    suspect = found.looks_normalised
    untouched = all(
        one.is_identity(noise, found.residual, suspect=suspect) for one in lines.values()
    )
    units = {t: (1.0, 0.0) if untouched else (one.gain, one.offset) for t, one in lines.items()}

    causes = [_misaligned(data, found, w, units, noise) for w in found.samples if pictorial]
    causes.insert(0, found.swapped(line))
    chance = 2 * noise**2 / math.prod(found.cells)
    for one in [] if untouched else lines.values():
        if one.gain_error == math.inf:
            causes.append("is flat, and at another level than the data")
        elif one.scatter**2 - chance > 0.5 * one.spread**2 or abs(one.gain) < 5 * one.gain_error:
            causes.append("does not show the same scene as the data")
        elif one.gain < 0:
            causes.insert(0, "is a negative of the data: it is dark where that is bright")
    if cause := min(filter(None, causes), key=lambda text: "scene" in text, default=None):
        raise InputError(f"The estimate {cause}. {_CURE}")
    if untouched:
        return replace(data, estimate=found.read), None

    def read(index: Index) -> Array:
        x, frames = found.read(index), data.image.span(index, "T")
        shape = [-1 if letter == "T" else 1 for letter in data.image.letters(index)]
        gain, offset = (np.reshape(each, shape) for each in np.array([units[t] for t in frames]).T)
        return arrays.like(gain, x) * x + arrays.like(offset, x)

    rescaling = Rescaling(found.low, found.high, None if apart else (line.gain, line.offset))
    return replace(data, estimate=read), rescaling


def _misaligned(
    data: ChannelData, found: _Comparison, window: Window, units: dict[Any, Any], noise: float
) -> str | None:
    (y, usable, x), operator = found.pair(window), data.plan.operator.on(window.index)
    gain, offset = units[window.span("T")[0]]
    x = abs(float(gain)) * x + float(offset) if gain > 0 else x
    # Holes that both share would match at any shift, so the estimate fills the data's.
    x = x if operator.pixelwise else operator.forward(x)
    y = y + (1 - usable) * x
    return misalignment(y, x, "".join(window.layout.block), noise, in_units=gain > 0)
