"""How neighbouring pixels' noise is correlated, which decides the error of a mean over them.

Half the mean squared difference of two pixels grows with their distance until their noise is
independent. From there on it grows only with the scene's texture.
"""

from dataclasses import dataclass

import numpy as np

from clearhub.arrays.averages import local_mean
from clearhub.noise.levels import tilt
from clearhub.noise.patches import small_patches

#: Noise is taken to be independent from the first of these distances on.
_FAR = np.arange(4, 8)
#: The least correlation of neighbours that counts, and that of pixels further apart.
_NOTABLE, _TAIL = 0.04, 0.045
_LEAST_PAIRS = 500


@dataclass(frozen=True)
class Covariance:
    """A pixel's variance, and its correlation at distances of 0, 1, 2, ... along Y and along X."""

    variance: float
    rows: tuple[float, ...]
    columns: tuple[float, ...]


def covariance(planes: np.ndarray, labels: np.ndarray, background: int) -> Covariance | None:
    """Measure the noise in the regions of a stack of planes, unless it is white."""
    if min(planes.shape[1:]) < 4 * _FAR[-1]:
        return None
    flat, inner = _flat(planes, labels)
    halves = np.array([_variogram(flat, labels, axis) for axis in (1, 2)])
    if not np.all(halves > 0):
        return None
    far = halves[:, _FAR - 1]
    if np.mean(halves[:, 0]) > 0.4 * far.mean():  # Then any rise further out is texture's.
        slopes = np.maximum(np.polyfit(_FAR, far.T, 1)[0], 0)
        halves = halves - slopes[:, None] * np.arange(1, _FAR[-1] + 1)
        variance, near = float(halves[:, _FAR - 1].mean()), _FAR[0]
    else:
        variance, near = float(far[:, -2:].mean()), _FAR[-2]
    least = _NOTABLE + 4 / np.sqrt(np.count_nonzero(~np.isnan(flat)))
    rows, columns = (_notable(1 - half[: near - 1] / variance, least) for half in halves)
    if rows == columns == (1.0,):
        return None
    # Structure over white noise leaves some ground bare, or else its correlation fades slowly.
    first, second = (sum(rows[at : at + 1] + columns[at : at + 1]) / 2 for at in (1, 2))
    if (
        second > max(rows[1:2] + columns[1:2]) ** 2 + _TAIL / 2
        or tilt(small_patches(list(planes))) < 1 + first
    ):
        return None
    # The regions' own noise may be stronger than the whole's, as bright ones' is.
    bends = np.abs(np.diff(flat, 2, axis=2))
    own = np.abs(np.diff(np.where(labels != background, inner, np.nan), 2, axis=2))
    if np.count_nonzero(~np.isnan(own)) >= _LEAST_PAIRS:
        ratio = (np.nanmedian(own) / 0.6745) ** 2 / np.nanmean(bends**2)
        variance *= float(ratio) if abs(np.log(ratio + 1e-12)) > 0.2 else 1.0
    return Covariance(variance, rows, columns)


def _flat(planes: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Put NaN on the regions' rims and on any other structure. Also give the first step alone."""
    rims = np.zeros(labels.shape, bool)
    for axis in (1, 2):
        rims |= (labels != np.roll(labels, 1, axis)) | (labels != np.roll(labels, -1, axis))
    inner = np.where(rims, np.nan, planes)
    known = ~np.isnan(inner)
    places = labels + (labels.max() + 1) * np.arange(len(labels))[:, None, None]
    sums, counts = (np.bincount(places.ravel(), x.ravel()) for x in (np.nan_to_num(inner), known))
    rest = np.nan_to_num(inner - (sums / np.maximum(counts, 1))[places])
    slope = np.hypot(*np.gradient(local_mean(rest, (1, 4, 4)), axis=(1, 2)))
    # Noise alone hardly ever reaches this slope, so the choice does not thin it out.
    busy = slope > 5 * np.quantile(slope[known], 0.25) if known.any() else ~known
    return np.where(local_mean(busy.astype(np.float32), (1, 4, 4)) == 0, inner, np.nan), inner


def _variogram(values: np.ndarray, labels: np.ndarray, axis: int) -> list[float]:
    values, labels, halves = values.swapaxes(axis, 2), labels.swapaxes(axis, 2), []
    for lag in range(1, _FAR[-1] + 1):
        steps = (values[..., lag:] - values[..., :-lag])[labels[..., lag:] == labels[..., :-lag]]
        steps = steps[~np.isnan(steps)]
        halves.append(float(np.mean(steps**2)) / 2 if len(steps) >= _LEAST_PAIRS else 0.0)
    return halves


def _notable(correlations: np.ndarray, least: float) -> tuple[float, ...]:
    kept = [1.0]
    for value in correlations:
        if (abs(value) < _TAIL) if kept[1:] else (value < least):
            break
        kept.append(float(value))
    return tuple(kept)
