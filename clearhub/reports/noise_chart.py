"""The noise that a run assumed, against the data's own and what was removed, at each level."""

import math

import numpy as np

from clearhub.pages import charts
from clearhub.reports.pictures import Planes, thinned

NAMES = "The noise that was used", "The data's own", "What was removed"
_LEVELS, _LEAST_PIXELS = 12, 40
#: Neighbours share correlated noise, so then pixels this far apart are compared.
_APART = 3


def noise_charts(planes: Planes) -> list[charts.Chart]:
    """Give a chart for each colour that has pixels enough."""
    if planes.data is None or planes.fitted is None or planes.view.part.channel["unchanged"]:
        return []
    part, noise = planes.view.part, planes.noise
    lag, found = _APART if part.channel["correlated_sigma"] else 1, []
    for n, colour in enumerate(("red", "green", "blue") if len(part.colours) > 1 else ("",)):
        data, level = planes.data[..., n], planes.fitted[..., n]
        used = level * math.nan if noise is None else noise[..., n]
        curves = (level, used), _fine_detail(data, level, lag), (level, data - level)
        edges = _edges(level)
        series = {name: _by_level(*each, edges) for name, each in zip(NAMES, curves, strict=True)}
        if series := {name: each for name, each in series.items() if each[0]}:
            title = ", ".join(filter(None, (part.title, colour))) or "the noise at each level"
            axes = "Brightness, in the data's units", "Standard deviation"
            found.append(charts.curves(title[0].upper() + title[1:], *axes, series, from_zero=True))
    return found


def _fine_detail(data: np.ndarray, level: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Give second differences, scaled to equal white noise, and the level at each."""
    for axis in (0, data.ndim - 1):
        data, level = (np.moveaxis(each, axis, 0) for each in (data, level))
        data, level = data[lag:] - data[:-lag], (level[lag:] + level[:-lag]) / 2
    return level, data / math.sqrt(4 if data.ndim > 1 else 6)


def _edges(level: np.ndarray) -> np.ndarray:
    """Cut at equal shares of the pixels, and at equal steps, so that rare bright levels count.

    A bin with too few pixels is joined to the next.
    """
    level = thinned(level)
    if not (known := np.sort(level[np.isfinite(level)])).size:
        return known
    shares = np.quantile(known, np.linspace(0, 1, _LEVELS // 3 + 1))
    edges, taken = [], 0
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
    level, values = thinned(level), thinned(values)
    known = np.isfinite(level + values)
    bins = np.searchsorted(edges, level[known])
    counts, levels, powers = (
        np.bincount(bins, w) for w in (None, level[known], values[known] ** 2)
    )
    kept = counts >= _LEAST_PIXELS
    return (levels[kept] / counts[kept]).tolist(), np.sqrt(powers[kept] / counts[kept]).tolist()
