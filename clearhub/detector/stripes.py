"""Stripes: an offset for each row or column, as a sensor's readout or a scanner leaves.

They are dense, independent from line to line, and the same all along a line. An edge in the scene
lifts few lines or not their whole length, a grating has one frequency, and optics blur all else.
Planes are on the host, with NaN where there is no noise. Lines are their rows.

The numbers were fitted on the stripes of `benchmarks/noise.py`, and `tests/detector` holds the
kymographs, gratings and bar codes that must stay.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from clearhub import arrays
from clearhub.arrays.averages import local_mean

#: The fewest lines, and the least length of each, that can show stripes.
_LEAST_LINES = 32
#: So many planes are looked at.
_PLANES = 3
#: Stripes count from this share of the pixels' own noise.
_NOTABLE = 0.2
#: Beyond so many times that noise, lines are what the image shows.
_LARGEST = 5.0
#: They must be so many times what the two halves of a line do not share.
_SHARED = 2.0
#: Independent offsets have the same power in two bands of fine detail, within this factor.
_WHITE = 1.4
#: Their median power at a frequency is ln 2 times the mean. It must be this share of that.
_BROAD = 0.5
#: Their median size is 0.6745 times their rms. It must be this share of that, without lone lines.
_DENSE = 0.7
#: A line stands out, and stays, if it lies so many times the stripes' rms off its neighbours.
_LONE = 4.5
#: Offsets are told from the scene at so many scales, each twice the last.
_SCALES = 5
#: The scene counts where a scale has over so many times the power that the stripes give it.
_SCENE = 2.0
#: A long line is measured on so many pieces of this length.
_PIECES = 4
_PIECE = 256

Read = Callable[[slice, slice], np.ndarray]


def sizes_in(planes: Sequence[np.ndarray]) -> tuple[float, float] | None:
    """Give the rms of the rows' offsets and of the columns', if most planes have any."""
    planes = planes[:: math.ceil(len(planes) / _PLANES)]
    of_rows = float(np.median([_size(plane) for plane in planes]))
    of_columns = float(np.median([_size(plane.T) for plane in planes]))
    return (of_rows, of_columns) if of_rows or of_columns else None


def _size(plane: np.ndarray) -> float:
    # Some columns are enough to rule stripes out.
    if min(plane.shape) < _LEAST_LINES or _shared(plane[:, :: plane.shape[1] // 96 or 1]) is None:
        return 0.0
    halves = _shared(plane)
    if halves is None:
        return 0.0
    detail = halves.mean(axis=0)
    size = arrays.robust_rms(detail)
    is_dense = np.median(np.abs(detail)) > _DENSE * 0.6745 * size
    return size if is_dense and _is_white(np.clip(halves, -_LONE * size, _LONE * size)) else 0.0


def _shared(plane: np.ndarray) -> np.ndarray | None:
    """Give how both halves of each line differ from their neighbours, if notably and alike.

    That is their mean fourth difference, in which independent offsets keep their rms.
    """
    detail = np.diff(plane, 4, axis=0) / math.sqrt(70)
    known = np.isfinite(detail)
    counts = np.array([half.sum(axis=1) for half in np.array_split(known, 2, axis=1)])
    is_measured = counts.min(axis=0) >= _LEAST_LINES // 4
    if np.count_nonzero(is_measured) < _LEAST_LINES - 4:
        return None
    limit = 4 * arrays.robust_rms(detail[known][::7])
    clipped = np.where(known, np.clip(detail, -limit, limit), 0)
    sums = np.array([half.sum(axis=1) for half in np.array_split(clipped, 2, axis=1)])
    first, second = sums[:, is_measured] / counts[:, is_measured]
    shared = arrays.robust_rms(first + second) / 2
    if shared <= _SHARED * arrays.robust_rms(first - second) / 2:
        return None
    along_lines = np.diff(detail, axis=1)
    pixel_noise = arrays.robust_rms(along_lines[np.isfinite(along_lines)]) / math.sqrt(2)
    is_notable = _NOTABLE * pixel_noise < shared < _LARGEST * pixel_noise
    return np.array([first, second]) if is_notable else None


def _is_white(halves: np.ndarray) -> bool:
    """Say whether the offsets behind what is `_shared` have a flat spectrum, without a peak."""
    frequency = np.fft.rfftfreq(halves.shape[1])
    is_fine = frequency >= 1 / 5
    frequency = frequency[is_fine]
    taper = np.sin(np.pi * (np.arange(halves.shape[1]) + 0.5) / halves.shape[1]) ** 0.5
    # Each difference has multiplied the amplitude by 2·sin.
    one, other = np.fft.rfft(taper * halves)[:, is_fine] / np.sin(np.pi * frequency) ** 4
    shared = (one * other.conj()).real
    middle = shared[frequency < 0.35]
    finest = shared[frequency >= 0.35]
    most = _WHITE * math.exp(2.2 * math.sqrt(2 / len(finest)))
    is_flat = finest.mean() / most < middle.mean() < finest.mean() * most
    power = np.abs(one + other) ** 2
    return bool(is_flat and np.median(power) > _BROAD * math.log(2) * power.mean())


def offsets(read: Read, shape: tuple[int, int], sizes: tuple[float, float]) -> list[np.ndarray]:
    """Give the offset of each row and of each column. ``read(rows, columns)`` gives pixels."""
    everything = slice(None)
    of_rows = np.zeros(shape[0])
    of_columns = np.zeros(shape[1])
    if sizes[0]:
        rows = np.hstack([read(everything, piece) for piece in _pieces(shape[1])])
        of_rows = _offsets_in(_profile(rows), sizes[0])
    if sizes[1]:
        columns = np.vstack([read(piece, everything) for piece in _pieces(shape[0])])
        of_columns = _offsets_in(_profile(columns.T), sizes[1])
    return [of_rows, of_columns]


def left_over(
    y: np.ndarray, plane: Sequence[int], sizes: tuple[float, float], rng: np.random.Generator
) -> np.ndarray:
    """Give what would remain in `y`, if new stripes were added to its planes and evened out."""
    left = np.zeros(y.shape)
    if len(plane) < 2:
        return left
    planes = np.moveaxis(y, plane, (-2, -1))
    shape = planes.shape[-2:]
    for position in np.ndindex(planes.shape[:-2]):
        drawn = np.add.outer(rng.normal(0, sizes[0], shape[0]), rng.normal(0, sizes[1], shape[1]))
        striped = planes[position] + drawn
        found = offsets(lambda *part, striped=striped: striped[part], shape, sizes)  # type: ignore[misc]
        np.moveaxis(left, plane, (-2, -1))[position] = drawn - np.add.outer(*found)
    return left


def _pieces(length: int) -> list[slice]:
    if length <= _PIECES * _PIECE:
        return [slice(None)]
    starts = np.linspace(0, length - _PIECE, _PIECES).astype(int).tolist()
    return [slice(start, start + _PIECE) for start in starts]


def _profile(plane: np.ndarray) -> np.ndarray:
    """Give each line's level against the first, from the steps between lines where they are flat.

    A step's weight is 1 / (the local variance of the steps about their line's mean)².
    """
    steps = np.diff(plane.astype(np.float64), axis=0)
    known = np.isfinite(steps)
    steps = np.where(known, steps, 0)
    weights = known.astype(np.float64)
    for _ in range(3):
        mean = _weighted_mean(steps, weights)
        deviations = (steps - mean[:, None]) * known
        # An edge is the same for some way along a line, so it stands out more in a short mean.
        power = deviations**2 + 4 * local_mean(deviations, (1, 4)) ** 2
        variance = local_mean(power, (4, 8)) / np.maximum(local_mean(1.0 * known, (4, 8)), 1e-9)
        usual = np.quantile(variance[known], 0.3) if known.any() else 0.0
        weights = known * (1 + variance / (usual or 1.0)) ** -4
    return np.concatenate([[0.0], np.cumsum(_weighted_mean(steps, weights))])


def _weighted_mean(steps: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.sum(weights * steps, axis=1) / np.maximum(weights.sum(axis=1), 1e-300)


def _lone_lines(profile: np.ndarray, size: float) -> np.ndarray:
    """Give what the lines that stand out have beyond the median of their neighbours."""
    neighbours = np.lib.stride_tricks.sliding_window_view(np.pad(profile, 4, "reflect"), 9)
    beyond = profile - np.median(neighbours, axis=1)
    return np.where(np.abs(beyond) > _LONE * size, beyond, 0)


def _offsets_in(profile: np.ndarray, size: float) -> np.ndarray:
    """Take from a profile the white noise of this rms, by a local Wiener filter at each scale."""
    smooth = profile - _lone_lines(profile, size)
    impulse = np.zeros(2 ** (_SCALES + 3))
    impulse[len(impulse) // 2] = size
    found = np.zeros(len(profile))
    for scale in range(1, _SCALES + 1):
        radius = (2**scale,)
        smoother = local_mean(smooth, radius)
        detail = smooth - smoother
        smoother_impulse = local_mean(impulse, radius)
        of_stripes = np.sum((impulse - smoother_impulse) ** 2)
        of_scene = local_mean(detail**2, (2 ** (scale + 2),)) - _SCENE * of_stripes
        found += detail * of_stripes / (of_stripes + np.maximum(of_scene, 0))
        smooth = smoother
        impulse = smoother_impulse
    return found
