"""The noise's correlation within labelled regions, which decides the error of their means.

The variogram γ(d) is half the mean squared difference of two pixels at the distance d. For noise
it is variance·(1 − correlation(d)), so it grows until their noise is independent. From there on it
grows only with the scene's texture.
"""

from dataclasses import dataclass

import numpy as np

from clearhub.arrays.averages import local_mean
from clearhub.noise import places
from clearhub.noise.estimation import Profile
from clearhub.noise.levels import tilt
from clearhub.noise.patches import small_patches
from clearhub.noise.readings import Readings

#: Noise is taken to be independent at these distances, in pixels.
_FAR = np.arange(4, 8)
#: The least correlation of neighbours that counts.
_LEAST_OF_NEIGHBOURS = 0.04
#: The least correlation of pixels further apart that counts.
_LEAST_OF_TAIL = 0.045
#: The fewest pairs of pixels that give a reading.
_LEAST_PAIRS = 500


@dataclass(frozen=True)
class Covariance:
    variance: float
    #: With the lag 0 in its middle.
    correlation: np.ndarray


def covariance(planes: np.ndarray, labels: np.ndarray, background: int) -> Covariance | None:
    """Measure the noise in labelled regions, unless it is white.

    `planes` and `labels` have the shape (planes, Y, X). `background` is the label of no region.
    """
    if min(planes.shape[1:]) < 4 * _FAR[-1]:
        return None
    interior = _without_rims(planes, labels)
    flat = _without_structure(interior, labels)
    variograms = np.array([_variogram(flat, labels, axis) for axis in (1, 2)])
    if not np.all(variograms > 0):
        return None
    variance, correlations = _variance_and_correlations(variograms)
    least = _LEAST_OF_NEIGHBOURS + 4 / np.sqrt(np.count_nonzero(~np.isnan(flat)))
    rows = _notable(correlations[0], least)
    columns = _notable(correlations[1], least)
    if rows == columns == (1.0,) or _is_structure(rows, columns, planes):
        return None
    in_regions = np.where(labels != background, interior, np.nan)
    correlation = np.outer(rows[:0:-1] + rows, columns[:0:-1] + columns)
    return Covariance(variance * _relative_variance(in_regions, flat), correlation)


def spectrum_in_regions(planes: np.ndarray, labels: np.ndarray) -> Covariance | None:
    """Fit correlated noise once each region's mean is taken off, which leaves more flat ground."""
    profile = Profile(list(_less_their_means(planes, labels)), is_levelled=True)
    if profile.correlated is None:
        return None
    return Covariance(profile.pixel_variance, profile.correlated.correlation)


def field_in_regions(planes: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Give the field of white noise, and its mean variance.

    Taking the means off removes hard edges, but makes some around soft spots. So both are read.
    """
    versions = (planes, _less_their_means(planes, labels))
    parts = [Profile(list(version), white=True).readings for version in versions]
    if not all(parts):
        return None
    readings = Readings.joined([part for part in parts if part])
    frame = planes.shape[1:]
    variance = places.variance_in_cells(readings.without(readings.near_minimum), frame)
    return places.as_field(variance, frame), float(variance.mean())


def _less_their_means(planes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    # Each region of each plane gets a number of its own.
    regions = labels + (labels.max() + 1) * np.arange(len(labels))[:, None, None]
    sums = np.bincount(regions.ravel(), np.nan_to_num(planes).ravel())
    counts = np.bincount(regions.ravel(), ~np.isnan(planes).ravel())
    return planes - (sums / np.maximum(counts, 1))[regions]


def _without_rims(planes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Put NaN where a pixel's neighbour has another label."""
    is_rim = np.zeros(labels.shape, bool)
    for axis in (1, 2):
        is_rim |= (labels != np.roll(labels, 1, axis)) | (labels != np.roll(labels, -1, axis))
    return np.where(is_rim, np.nan, planes)


def _without_structure(interior: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Put NaN around the slopes that remain once each region's mean is taken off."""
    known = ~np.isnan(interior)
    if not known.any():
        return interior
    deviation = np.nan_to_num(_less_their_means(interior, labels))
    slope = np.hypot(*np.gradient(local_mean(deviation, (1, 4, 4)), axis=(1, 2)))
    # Noise alone hardly ever reaches this slope, so the choice does not thin it out.
    is_steep = slope > 5 * np.quantile(slope[known], 0.25)
    return np.where(local_mean(is_steep.astype(np.float32), (1, 4, 4)) == 0, interior, np.nan)


def _variogram(values: np.ndarray, labels: np.ndarray, axis: int) -> list[float]:
    """Give γ(1), γ(2), ... along an axis, within regions. It is 0 where pairs are too few."""
    values = values.swapaxes(axis, 2)
    labels = labels.swapaxes(axis, 2)
    variogram = []
    for lag in range(1, _FAR[-1] + 1):
        in_one_region = labels[..., lag:] == labels[..., :-lag]
        steps = (values[..., lag:] - values[..., :-lag])[in_one_region]
        steps = steps[~np.isnan(steps)]
        variogram.append(float(np.mean(steps**2)) / 2 if len(steps) >= _LEAST_PAIRS else 0.0)
    return variogram


def _variance_and_correlations(variograms: np.ndarray) -> tuple[float, np.ndarray]:
    """Give the variance at which γ levels off, and 1 − γ(d) / variance for the distances before.

    `variograms` and the correlations have the shape (2, distances), and start at the distance 1.
    """
    far = variograms[:, _FAR - 1]
    if np.mean(variograms[:, 0]) > 0.4 * far.mean():
        # The noise is rough, so any rise further out is texture's. Take that line off.
        slopes = np.maximum(np.polyfit(_FAR, far.T, 1)[0], 0)
        variograms = variograms - slopes[:, None] * np.arange(1, _FAR[-1] + 1)
        variance = float(variograms[:, _FAR - 1].mean())
        independent_from = _FAR[0]
    else:
        variance = float(far[:, -2:].mean())
        independent_from = _FAR[-2]
    return variance, 1 - variograms[:, : independent_from - 1] / variance


def _notable(correlations: np.ndarray, least_of_neighbours: float) -> tuple[float, ...]:
    """Give 1 for the distance 0, and then the `correlations` up to the first that is too weak."""
    if correlations[0] < least_of_neighbours:
        return (1.0,)
    kept = [1.0, float(correlations[0])]
    for value in correlations[1:]:
        if abs(value) < _LEAST_OF_TAIL:
            break
        kept.append(float(value))
    return tuple(kept)


def _is_structure(rows: tuple[float, ...], columns: tuple[float, ...], planes: np.ndarray) -> bool:
    """Recognise structure over white noise: its correlation fades slowly, or ground is bare."""
    of_neighbours = rows[1:2] + columns[1:2]
    mean_at_one = sum(of_neighbours) / 2
    mean_at_two = sum(rows[2:3] + columns[2:3]) / 2
    fades_slowly = mean_at_two > max(of_neighbours) ** 2 + _LEAST_OF_TAIL / 2
    return fades_slowly or tilt(small_patches(list(planes))) < 1 + mean_at_one


def _relative_variance(in_regions: np.ndarray, flat: np.ndarray) -> float:
    """Give the regions' variance over that of all flat ground, or 1 unless it clearly differs.

    Bright regions have more noise. Both are read from second differences along the rows.
    """
    region_bends = np.abs(np.diff(in_regions, 2, axis=2))
    if np.count_nonzero(~np.isnan(region_bends)) < _LEAST_PAIRS:
        return 1.0
    flat_power = np.nanmean(np.diff(flat, 2, axis=2) ** 2)
    ratio = (np.nanmedian(region_bends) / 0.6745) ** 2 / flat_power
    return float(ratio) if abs(np.log(ratio + 1e-12)) > 0.2 else 1.0
