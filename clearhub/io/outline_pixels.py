"""The pixels that ImageJ measures inside an outline: those whose centre it encloses.

Points are (x, y), and whole numbers are the corners of pixels. The rules are held against ImageJ
itself in `tests/io/test_outlines.py`.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

#: A curve is cut into straight pieces that are within so many pixels of it.
_FLATNESS = 0.01
_MOST_HALVINGS = 10
#: The control points of a quarter circle lie this share of its radius from its ends.
_ROUNDNESS = 4 * (math.sqrt(2) - 1) / 3
#: A closed spline is an open one through so many more nodes at each end.
_WRAPPED = 7
#: A spline has a point for every two pixels of its length, and at least so many.
_LEAST_POINTS = 100
#: A centre that lies on an edge belongs to what is left of it.
_NUDGE = 1e-8
#: The points that follow each code in a path: move, line, quadratic, cubic and close.
_POINTS = {0: 1, 1: 1, 2: 2, 3: 3, 4: 0}
_MOVE = 0
_CLOSE = 4


def in_polygons(polygons: Sequence[np.ndarray], rows: range, columns: range) -> np.ndarray:
    """Mark the pixels that have an odd number of edges to their left."""
    crossings = np.zeros((len(rows), len(columns) + 1), np.uint8)
    for points in polygons:
        for edge in zip(points.tolist(), np.roll(points, -1, 0).tolist(), strict=True):
            (x0, y0), (x1, y1) = sorted(edge, key=lambda point: point[1])
            first, last = (math.floor(y + 0.5) for y in (y0, y1))
            y = np.arange(max(first, rows.start), min(last, rows.stop))
            if len(y):
                x = np.floor(x0 + (y + 0.5 - y0) * (x1 - x0) / (y1 - y0) + _NUDGE + 0.5)
                column = np.clip(x - columns.start, 0, len(columns)).astype(int)
                crossings[y - rows.start, column] ^= 1
    return np.bitwise_xor.accumulate(crossings, axis=1)[:, :-1].astype(bool)


def in_oval(corners: np.ndarray, rows: range, columns: range) -> np.ndarray:
    """Mark the pixels of the oval in a box."""
    x, y = corners.mean(0) - 0.5
    a, b = np.ptp(corners, axis=0) / 2
    return np.add.outer((np.array(rows) - y) ** 2 / b**2, (np.array(columns) - x) ** 2 / a**2) <= 1


def of_path(numbers: Sequence[float]) -> list[np.ndarray]:
    """Give the polygons of a path, in which each code is followed by its points."""
    polygons: list[list[np.ndarray]] = []
    start = 0
    while start < len(numbers):
        code = int(numbers[start])
        end = start + 1 + 2 * _POINTS[code]
        points = np.reshape(numbers[start + 1 : end], (-1, 2))
        start = end
        if code == _MOVE:
            polygons.append([points[0]])
        elif code != _CLOSE:
            polygons[-1].extend(_flattened(np.vstack([polygons[-1][-1], points]), _MOST_HALVINGS))
    return [np.array(polygon) for polygon in polygons]


def _flattened(curve: np.ndarray, halvings: int) -> Iterator[np.ndarray]:
    """Halve a Bézier curve until its control points lie on its chord."""
    chord = curve[-1] - curve[0]
    offsets = curve - curve[0]
    along = np.clip(offsets @ chord / (chord @ chord or 1), 0, 1)
    if not halvings or np.hypot(*(offsets - np.outer(along, chord)).T).max() < _FLATNESS:
        yield curve[-1]
        return
    levels = [curve]
    while len(levels[-1]) > 1:
        levels.append((levels[-1][1:] + levels[-1][:-1]) / 2)
    yield from _flattened(np.array([level[0] for level in levels]), halvings - 1)
    yield from _flattened(np.array([level[-1] for level in levels[::-1]]), halvings - 1)


def rounded(corners: np.ndarray, diameter: float) -> np.ndarray:
    """Give the polygon of a rectangle with round corners."""
    radius = np.minimum(np.ptp(corners, axis=0), diameter) / 2
    points = []
    for before, corner, after in (np.roll(corners, -n, 0)[:3] for n in range(4)):
        start, end = (corner + np.sign(other - corner) * radius for other in (before, after))
        controls = (point + _ROUNDNESS * (corner - point) for point in (start, end))
        points += [start, *_flattened(np.array([start, *controls, end]), _MOST_HALVINGS)]
    return np.array(points)


def splined(nodes: np.ndarray) -> np.ndarray:
    """Give the polygon of ImageJ's "Fit Spline": cubic, over the root of each side's length."""
    from scipy.interpolate import CubicSpline

    count = len(nodes)
    more = min(_WRAPPED, count)
    sides = np.hypot(*(np.roll(nodes, -1, 0) - nodes).T)
    order = np.arange(-more, count + more + 1) % count
    times = np.cumsum([0, *np.maximum(np.sqrt(sides), 1e-3)[order[:-1]]])
    spline = CubicSpline(times, nodes[order], bc_type="natural")
    points = max(int(sides.sum() / 2), _LEAST_POINTS)
    return spline(np.linspace(times[more], times[more + count], points))
