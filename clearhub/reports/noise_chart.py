"""The noise that a run assumed, against the data's own and what was removed, at each level."""

import math

import numpy as np
from scipy import ndimage

from clearhub.noise.correlation import Correlation
from clearhub.pages.charts import Axis, Chart, Curve
from clearhub.pages.words import capitalised, joined
from clearhub.reports import series
from clearhub.reports.images import Source
from clearhub.reports.pictures import ViewValues, thinned
from clearhub.reports.views import noise_of

NAMES = series.ASSUMED, series.RAW, series.REMOVED
_X_AXIS = Axis("Brightness, in the data's units")
_Y_AXIS = Axis("Standard deviation", spans=[0.0])
_LEVELS = 12
_LEAST_PIXELS = 40
#: Pixels are compared at the least distance at which they show this share of the noise's variance.
_LEAST_SHOWN = 0.5
_FARTHEST = 6
#: A hot pixel lies so many times the noise from its neighbours.
_HOT = 6


def noise_charts(planes: ViewValues, source: Source) -> list[Chart]:
    """Give a chart for each colour that has pixels enough."""
    part = planes.view.part
    if planes.data is None or planes.fitted is None or part.channel["unchanged"]:
        return []
    lag, share = _lag(part.channel.correlation, planes.data.ndim - 1)
    colours = ("red", "green", "blue") if len(part.colours) > 1 else ("",)
    usual = np.where(_is_hot(planes, source), np.nan, planes.data)
    charts = []
    for index, colour in enumerate(colours):
        data = usual[..., index]
        level = np.where(np.isnan(data), np.nan, planes.fitted[..., index])
        used = level * math.nan if planes.noise is None else planes.noise[..., index]
        at_detail, detail = _fine_detail(data, level, lag)
        samples = [(level, used), (at_detail, detail / math.sqrt(share)), (level, data - level)]
        edges = _edges(level)
        curves = []
        for name, (levels, values) in zip(NAMES, samples, strict=True):
            mean_levels, stds = _by_level(levels, values, edges)
            if mean_levels:
                curves.append(Curve(name, name, mean_levels, stds))
        if curves:
            title = joined(part.title, colour) or "the noise at each level"
            charts.append(Chart(capitalised(title), _X_AXIS, _Y_AXIS, curves[::-1]))
    return charts


def _is_hot(planes: ViewValues, source: Source) -> np.ndarray:
    """Mark the pixels that lie far from their neighbours' median, up or down. Two may touch."""
    assert planes.data is not None
    known = np.isfinite(planes.data)
    if not known.any():
        return known
    data = np.where(known, planes.data, np.median(planes.data[known]))
    size = (3, 3, 1) if data.ndim == 3 else (5, 1)
    around = ndimage.median_filter(data, size, mode="mirror")
    distance = np.abs(data - around)
    # The noise that was used may be far too low, which is what the chart is to show.
    noise = np.quantile(distance[known], 0.9) / 1.645
    assumed = noise_of(planes.view, source, np.maximum(data, around))
    if assumed is not None:
        noise = np.maximum(noise, assumed)
    return distance > _HOT * noise


def _lag(lags: np.ndarray | None, ndim: int) -> tuple[int, float]:
    """Give the distance for `_fine_detail`, and the share of the noise's variance that it shows."""
    correlation = None if lags is None else Correlation(lags).along("TYX", "YX")
    if correlation is None:
        return 1, 1.0
    power = correlation.power((64, 64))
    for lag in range(1, _FARTHEST + 1):
        passed = 1 - np.cos(2 * np.pi * lag * np.fft.fftfreq(64))
        response = np.outer(passed, passed) if ndim > 1 else passed**2 / 1.5
        share = float(np.mean(power * response))
        if share >= _LEAST_SHOWN:
            break
    return lag, share


def _fine_detail(data: np.ndarray, level: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the level at each second difference, and those differences, scaled to the noise."""
    for axis in (0, data.ndim - 1):
        data = np.moveaxis(data, axis, 0)
        level = np.moveaxis(level, axis, 0)
        data = data[lag:] - data[:-lag]
        level = (level[lag:] + level[:-lag]) / 2
    # The weights are (1, -1, -1, 1) in a plane, and (1, -2, 1) along a line.
    squared_weights = 4 if data.ndim > 1 else 6
    return level, data / math.sqrt(squared_weights)


def _edges(level: np.ndarray) -> np.ndarray:
    """Cut at equal shares of the pixels, and at equal steps, so that rare bright levels count.

    A bin with too few pixels is joined to the next.
    """
    level = thinned(level)
    known = np.sort(level[np.isfinite(level)])
    if not known.size:
        return known
    shares = np.quantile(known, np.linspace(0, 1, _LEVELS // 3 + 1))
    edges = []
    taken = 0
    for edge in np.union1d(shares, np.linspace(shares[0], shares[-1], _LEVELS)):
        below = int(known.searchsorted(edge, "right"))
        if min(below - taken, known.size - below) >= 1.5 * _LEAST_PIXELS:
            edges.append(edge)
            taken = below
    return np.array(edges)


def _by_level(
    level: np.ndarray, values: np.ndarray, edges: np.ndarray
) -> tuple[list[float], list[float]]:
    """Give the mean level of each bin, and the rms of its values."""
    level = thinned(level)
    values = thinned(values)
    known = np.isfinite(level + values)
    bins = np.searchsorted(edges, level[known])
    counts = np.bincount(bins)
    levels = np.bincount(bins, level[known])
    powers = np.bincount(bins, values[known] ** 2)
    kept = counts >= _LEAST_PIXELS
    return (levels[kept] / counts[kept]).tolist(), np.sqrt(powers[kept] / counts[kept]).tolist()
