"""An estimate that other software made: its units, and whether it belongs to the data."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index, averages, count
from clearhub.data.alignment import DetailPair
from clearhub.data.channel import Channel, GivenEstimate, Rescaling
from clearhub.data.sampling import rough_sigma
from clearhub.detector import filling
from clearhub.errors import InputError
from clearhub.estimators.cell_fit import LEAST_CELLS, CellFit, cell_side
from clearhub.io import LazyArray
from clearhub.tiling import SPACE, Layout, Tiling, Window
from clearhub.tiling.windows import reading_side

# These were set by trial, against `tests/pipeline/test_given_estimate.py`.
# Two levels are close within 0.1 times the cell means' spread, plus 0.3 times the noise.
_CLOSE_SPREAD = 0.1
_CLOSE_NOISE = 0.3
#: Shrinking alone explains a gap of this share of the level.
_LEVEL_SHARE = 0.25
#: The gains that it explains.
_LEAST_GAIN = 0.55
_MOST_GAIN = 2.5
#: The least for an estimate whose range looks normalised.
_LEAST_SUSPECT_GAIN = 0.95
#: What it took may be off centre by so many of its standard deviations.
_OFFSET = 2.0
#: Two frames are swapped if each fits the other's estimate so many times better.
_BETTER = 3.0
#: So many of the worst frames are tried for that.
_WORST = 8
#: They are compared by so many cells.
_MOST_CELLS = 512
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
    has_thin_axes = 1 in estimate.shape or 1 in image.shape
    if estimate.ndim == len(image.shape) and not has_thin_axes:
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


def _is_identity(fit: CellFit, noise: float, residual: float, *, suspect: bool) -> bool:
    """Say whether shrinking explains the line. Of a `suspect` range it may explain less.

    What a denoiser takes is uneven, so its mean is not far above its spread, the `residual`.
    """
    close = _CLOSE_SPREAD * fit.spread + _CLOSE_NOISE * noise + 1e-6 * abs(fit.level)
    far = close if suspect else max(fit.spread + noise, _LEVEL_SHARE * abs(fit.level))
    off_centre = _OFFSET * max(residual, noise, 1e-6 * abs(fit.level))
    same_level = abs(fit.gap) <= min(far, off_centre)
    least = _LEAST_SUSPECT_GAIN if suspect else _LEAST_GAIN
    most = _MOST_GAIN
    if abs(fit.gap) <= close and abs(fit.level) > 5 * close:  # That is no coincidence.
        most = math.inf
    return same_level and least - 3 * fit.gain_error < fit.gain < most + 3 * fit.gain_error


class _Comparison:
    """One pass over a channel and its estimate."""

    def __init__(self, channel: Channel) -> None:
        plan = channel.plan
        self._channel = channel
        self.read = _reader(plan.estimate, channel.image)
        self.cells = [
            cell_side(n) if a in SPACE and plan.operator.pictorial else 1
            for a, n in plan.layout.block.items()
        ]
        self.cell_count = 0
        #: For each frame, the sums that `CellFit.through` takes.
        self.sums: dict[int, np.ndarray] = {}
        #: For each frame, some of the cell means of the data and of the estimate.
        self.frames: dict[int, np.ndarray] = {}
        #: The estimate's range, and whether it holds whole numbers only.
        self.low = math.inf
        self.high = -math.inf
        self.is_whole = True
        #: The greatest spread of what the estimate took.
        self.residual = 0.0

        is_lazy = isinstance(channel.y, LazyArray) and plan.operator.reach is not None
        side = plan.tile or (reading_side(plan.layout) if is_lazy else None)
        windows = list(Tiling(side).windows(channel.blocks))
        structure = {window: self._add(window) for window in windows}
        #: Where the two are compared pixel by pixel.
        self.samples = dict.fromkeys(
            [windows[0], max(windows, key=structure.__getitem__), windows[-1]]
        )

    def pair(self, window: Window) -> tuple[Array, Array, Array]:
        """Give the data, which of it is usable, and the estimate. Neither holds NaN."""
        channel = self._channel
        y = channel.usable(window.index)
        xp = arrays.namespace(y)
        x = arrays.like(self.read(channel.image.locate(window.index, window.layout)), y)
        usable = ~xp.isnan(y)
        camera = channel.camera(window.index, y)
        if camera:
            y = camera.counts(y)
        needed = xp.where(usable, x, xp.zeros_like(x)) if x.shape == y.shape else x
        bad, first = arrays.not_finite(needed)
        if bad:
            raise InputError(f"The estimate holds {arrays.describe_not_finite(bad, first)}.")
        if x.shape == y.shape and not bool(xp.all(usable)):  # What it has there is no estimate.
            level = arrays.total(needed) / max(count(usable), 1)
            x = filling.filled(needed, usable, "".join(window.layout.block), level)
        return arrays.without_nan(y), xp.astype(usable, y.dtype), x

    def _add(self, window: Window) -> float:
        """Take a window into the sums, and give the variance of its estimate's cell means."""
        y, usable, x = self.pair(window)
        operator = self._channel.plan.operator.on(window.index)
        xp = arrays.namespace(x)
        low, high = arrays.value_range(x)
        self.low = min(self.low, low)
        self.high = max(self.high, high)
        self.is_whole = self.is_whole and bool(xp.all(xp.round(x) == x))

        seen = usable * operator.forward(x)
        flat = usable * operator.forward(xp.ones_like(x))
        rows = [averages.cell_means(image, self.cells) for image in (y, seen, flat)]
        means = np.array([arrays.to_numpy(row).ravel() for row in rows], float)
        [frame] = window.span("T")
        self.sums[frame] = self.sums.get(frame, 0) + np.einsum("in,jn->ij", means, means)
        self.cell_count += means.shape[1]
        few = means[:2, :: means.shape[1] // _MOST_CELLS | 1].astype(np.float32)
        self.frames.setdefault(frame, few)

        pixels = max(arrays.total(usable), 1)
        taken = y - seen
        taken = taken - usable * (arrays.total(taken) / pixels)
        self.residual = max(self.residual, math.sqrt(arrays.dot(taken, taken) / pixels))
        return float(np.var(means[1]))

    def swapped(self, fit: CellFit) -> str | None:
        """Name two frames of which each has the other's estimate."""
        y, x = np.stack(list(self.frames.values()), axis=1).astype(np.float64)
        if y.shape[1] < LEAST_CELLS:
            return None
        x = fit.gain * x + fit.offset
        errors = np.mean((y - x) ** 2, axis=1)
        for a in np.argsort(-errors)[:_WORST]:
            misses = np.mean((y[a] - x) ** 2, axis=1)
            b = np.argmin(misses)
            miss_back = np.mean((y[b] - x[a]) ** 2)
            if _BETTER * misses[b] < errors[a] and _BETTER * miss_back < errors[b]:
                return "has its frames out of order: {} and {} are swapped".format(*sorted((a, b)))
        return None

    @property
    def looks_normalised(self) -> bool:
        eight_bits = self.low >= 0 and self.high <= 255 and (self.is_whole or self.high > 240)
        return eight_bits or _NORMALISED[0] <= self.low <= self.high <= _NORMALISED[1]


def given_estimate(channel: Channel) -> GivenEstimate:
    """Give the channel's estimate in the data's units, or refuse it."""
    if channel.summary.hot:  # An estimate that has spread them out fits the data only with them.
        with contextlib.suppress(InputError):
            estimate = _in_units(replace(channel, summary=replace(channel.summary, hot=None)))
            if estimate.rescaling is None:
                return estimate
    return _in_units(channel)


def _in_units(channel: Channel) -> GivenEstimate:
    comparison = _Comparison(channel)
    if not channel.summary.pixels:
        return GivenEstimate(comparison.read)
    noise = rough_sigma(channel) if channel.plan.operator.pictorial else 0.0
    sums = comparison.sums
    overall = CellFit.through(sum(sums.values()), comparison.cell_count)  # type: ignore[arg-type]
    cells_of_frame = comparison.cell_count // len(sums)
    fits = {frame: CellFit.through(sums[frame], cells_of_frame) for frame in sums}
    # Software that takes one frame at a time may have scaled each by itself.
    is_by_frame = overall.scatter > 2 * max(fit.scatter for fit in fits.values())
    is_by_frame = is_by_frame and all(frame_sums[2, 2] for frame_sums in sums.values())
    if not is_by_frame:
        fits = dict.fromkeys(fits, overall)
    is_in_units = all(
        _is_identity(fit, noise, comparison.residual, suspect=comparison.looks_normalised)
        for fit in fits.values()
    )
    cause = _mismatch(channel, comparison, overall, {} if is_in_units else fits, noise)
    if cause:
        raise InputError(f"The estimate {cause}. {_CURE}")
    if is_in_units:
        return GivenEstimate(comparison.read)

    def read(index: Index) -> Array:
        x = comparison.read(index)
        frames = channel.image.span(index, "T")
        shape = [-1 if letter == "T" else 1 for letter in channel.image.letters(index)]
        gain = np.reshape([fits[frame].gain for frame in frames], shape)
        offset = np.reshape([fits[frame].offset for frame in frames], shape)
        return arrays.like(gain, x) * x + arrays.like(offset, x)

    line = None if is_by_frame else (overall.gain, overall.offset)
    return GivenEstimate(read, Rescaling(comparison.low, comparison.high, line))


def _mismatch(
    channel: Channel,
    comparison: _Comparison,
    overall: CellFit,
    fits: dict[int, CellFit],
    noise: float,
) -> str | None:
    """Say why the estimate is not this data's, as exactly as that is known.

    `fits` has each frame's units, unless the estimate is in the data's already.
    """
    sloped = [fit for fit in fits.values() if fit.gain_error < math.inf]
    unrelated = [fit for fit in sloped if not fit.is_related(noise, comparison.cells)]
    if any(fit.gain < 0 and fit not in unrelated for fit in sloped):
        return "is a negative of the data: it is dark where that is bright"
    swapped = comparison.swapped(overall)
    if swapped:
        return swapped
    is_other_scene = bool(unrelated)
    for window in comparison.samples if channel.plan.operator.pictorial else ():
        fit = fits.get(window.span("T")[0])
        y, x = _side_by_side(channel, comparison, window, fit)
        details = DetailPair(y, x, "".join(window.layout.block), noise)
        moved = details.misalignment()
        if moved:
            return moved
        if fit is None or fit.gain > 0:
            is_other_scene |= details.has_other_detail()
    if len(sloped) < len(fits):
        return "is flat, and at another level than the data"
    return "does not show the same scene as the data" if is_other_scene else None


def _side_by_side(
    channel: Channel, comparison: _Comparison, window: Window, fit: CellFit | None
) -> tuple[Array, Array]:
    """Give the data in a window, and the estimate as the detector would show it."""
    y, usable, x = comparison.pair(window)
    operator = channel.plan.operator.on(window.index)
    if fit is not None and fit.gain > 0:
        x = float(fit.gain) * x + float(fit.offset)
    if not operator.pixelwise:
        x = operator.forward(x)
    # Holes that both share would match at any shift, so the estimate fills the data's.
    return y + (1 - usable) * x, x
