"""How the noise goes with the place: whether it does, and the field that fits its `readings`.

A field starts as a quadratic in the logarithm. It then takes, from coarse scales to fine, only what
stands out of its error and of the doubt that texture leaves. The numbers were fitted on
`benchmarks/noise.py`, and on photographs under the same noises.
"""

import math

import numpy as np

from clearhub.arrays.averages import gathered, local_mean
from clearhub.noise.levels import VarianceLine
from clearhub.noise.readings import PLACE, TINY, Cells, Readings, Sums, Texture

#: The side in pixels of the cells on which a field is fitted.
CELL = 4

#: Noise is uneven if this share of the cells lies surely above a level, and as many surely below.
_LEAST_SHARE = 0.08
#: Surely is by so many of their errors, and by this factor in the variance.
_SURE = 2.0
_NOTABLE = 1.15
#: A cell is then also doubted by so many times its scatter.
_DOUBT_OF_SCATTER = 3.0
#: It may have this much: under correlated noise, where tilts show less, and under white noise.
_USUAL_SCATTER = (0.06, 0.3)

#: A line in the level must lower χ² by this much.
_WORTH_A_LINE = 60.0
#: By how many times the variance may grow from dark to bright, in the lines that are tried.
_GROWTHS = np.geomspace(0.4, 64, 14)
_USUAL_GROWTH = 3.0
#: Patches are bright from this share of the way to the brightest.
_BRIGHT = 0.15
#: They show edges, and no noise, if their coarse band has so many times the dark ones' tilt.
_EDGES = 1.4
#: Under this tilt they show edges that are as hard as the pixels.
_HARD_EDGES = 0.9

#: The radii of the scales, in pixels, and that at which the quadratic is fitted.
_RADII = (64, 32, 16, 16, 8)
_OF_QUADRATIC = 16
#: A fall counts from so many errors on, and a rise from so many.
_SURE_FALL = 3.0
_SURE_RISE = 3.2
#: A patch is judged by the highest variance within so many pixels.
_BESIDE = 12
#: Beside a seam, variances are tried from these distances, on strips of this radius.
_FROM_A_SEAM = (-32, -16, -8, 8, 16, 32)
_ALONG_A_SEAM = 32
#: One must lower χ² by this much.
_WORTH_A_STEP = 14.0


def is_uneven(readings: Readings, shape: tuple[int, int], *, is_white: bool) -> bool:
    """Say whether readings, `over` their law, clearly differ between the places of a frame."""
    if not len(readings):
        return False
    cells = Cells(readings, shape, PLACE)
    sums = cells.sums(cells.own_weights)
    is_read = sums.values > 0
    sums = sums.mapped(lambda grid: grid[is_read])
    logs = np.log(sums.variance)
    by_chance = _SURE * sums.error
    low = np.quantile(logs + by_chance, _LEAST_SHARE)

    def lies_above(doubt: np.ndarray | float) -> bool:
        high = np.quantile(logs - by_chance - doubt, 1 - _LEAST_SHARE)
        return bool(high > low + math.log(_NOTABLE))

    if not lies_above(0.0):
        return False
    texture = Texture.of(cells)
    doubt = texture.doubt(sums, sums.error)
    doubt += _DOUBT_OF_SCATTER * np.maximum(sums.scatter - _USUAL_SCATTER[is_white], 0)
    # Texture as fine as grass is nearly white in the fine bands, but not in the coarse one.
    return lies_above(np.maximum(doubt, np.log(sums.coarse_tilt / texture.quiet_coarse_tilt)))


def line_within_places(
    readings: Readings, shape: tuple[int, int], suspected: VarianceLine
) -> VarianceLine:
    """Choose how the variance goes with the level, up to a factor, by what differs in a place."""
    dark, bright = np.quantile(readings.level, [0.01, 0.99])
    level = np.clip(readings.level, dark, bright)

    def line(growth: float) -> VarianceLine:
        gain = growth / (bright - dark or 1)
        return VarianceLine(gain, 1 - gain * dark)

    # A bright patch must not pass for a rough one, so all are judged under a line that grows.
    cells = Cells(readings.over(lambda _: line(_USUAL_GROWTH)(level)), shape, PLACE)
    weights = cells.own_weights
    is_bright = level > dark + _BRIGHT * (bright - dark)
    everywhere = Cells(cells.readings, shape, max(shape))
    of_bright = everywhere.sums(weights * is_bright)
    of_dark = everywhere.sums(weights * ~is_bright)
    has_edges = of_bright.coarse_tilt > _EDGES * np.maximum(of_dark.coarse_tilt, 1)
    if has_edges or of_bright.tilt < _HARD_EDGES:
        return line(0)

    def chi_squared(candidate: VarianceLine) -> float:
        expected = candidate(level)
        if expected.min() <= 0:
            return math.inf
        of_place = cells.mean(readings.fine / expected, weights)
        return float(np.sum(weights * np.log(expected * cells.at_patches(of_place) + TINY)))

    best = min([suspected, *map(line, _GROWTHS)], key=chi_squared)
    return best if chi_squared(best) + _WORTH_A_LINE < chi_squared(line(0)) else line(0)


def variance_in_cells(readings: Readings, shape: tuple[int, int]) -> np.ndarray:
    """Fit readings, `over` their law, on a grid of cells."""
    wide = Cells(readings, shape, PLACE)
    texture = Texture.of(wide)
    cells = Cells(readings, shape, CELL)
    first = _fitted(cells.sums(wide.own_weights), texture)
    # Beside a step that is too low, and must not rule the noisy side's patches out.
    weights = cells.weights(gathered(first, (0, 1), _BESIDE // CELL, np.maximum))
    return _fitted(cells.sums(weights), texture)


def _fitted(sums: Sums, texture: Texture) -> np.ndarray:
    # Texture has raised a reading by anything up to its doubt, so by half of that, give or take.
    around = _around(sums, _OF_QUADRATIC)
    raised = texture.doubt(around) / 2
    logs = np.log(around.variance) - np.minimum(raised, 1)
    variance = np.exp(_quadratic(logs, np.hypot(around.error, raised)))
    for radius in _RADII:
        around = _around(sums.over(variance), radius)
        change = np.log(around.variance)
        raised = texture.doubt(around) / 2
        rise = _beyond(change - raised, np.hypot(_SURE_RISE * around.error, raised))
        fall = _beyond(np.minimum(raised, around.error) - change, _SURE_FALL * around.error)
        variance *= np.exp(local_mean(rise - fall, (radius // CELL // 2,) * 2))
    return _with_steps(variance, sums.values, sums.fine)


def _around(sums: Sums, radius: int) -> Sums:
    """Add up the cells within so many pixels. A triangle has as many as a box of 1.5 radii."""
    cells = radius // CELL
    pooled = math.prod(min(1.5 * cells, length) for length in sums.values.shape)
    return sums.mapped(lambda grid: pooled * local_mean(grid, (cells, cells)))


def _with_steps(variance: np.ndarray, values: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """Sharpen the seams of stitched tiles: a cell takes a variance from further in, if that fits.

    The χ² of a variance v is Σ values·(log v + reading / v), here over a strip along the seam.
    """
    best = variance
    gained = np.full(variance.shape, _WORTH_A_STEP)
    for axis, length in enumerate(variance.shape):
        radii = [_ALONG_A_SEAM // CELL] * 2
        radii[axis] = 1
        pooled = 1.5 * min(_ALONG_A_SEAM // CELL, variance.shape[1 - axis]) * 2
        for distance in _FROM_A_SEAM:
            other = variance.take(np.arange(length) + distance // CELL, axis, mode="clip")
            change = values * np.log(variance / other) + fine * (1 / variance - 1 / other)
            gain = pooled * local_mean(change, radii)
            best = np.where(gain > gained, other, best)
            gained = np.maximum(gain, gained)
    return best


def _beyond(change: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Give 0 for a change below the `least`, and nearly all of one well above it."""
    change = np.maximum(change, least)
    return change * (1 - (least / change) ** 4)


def _quadratic(logs: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Fit a quadratic surface, and keep it within what was read well."""
    down, across = np.meshgrid(*(np.linspace(-1, 1, n) for n in logs.shape), indexing="ij")
    terms = np.stack([down**0, down, across, down**2, across**2, down * across], axis=-1)
    terms = terms.reshape(-1, 6)
    weights = (error.min() / error).ravel() ** 2
    normal = np.einsum("ni,n,nj->ij", terms, weights, terms)
    # Where few places were read, it stays flat.
    normal += np.diag([0, 1, 1, 1, 1, 1]) * 1e-4 * len(terms)
    surface = terms @ np.linalg.solve(normal, np.einsum("ni,n->i", terms, weights * logs.ravel()))
    well_read = logs.ravel()[weights > 0.02]
    return np.clip(surface, well_read.min(), well_read.max()).reshape(logs.shape)


def as_field(variance: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Turn the cells' variance into each pixel's standard deviation, with an rms of 1."""
    cells = np.sqrt(variance / variance.mean()).astype(np.float32)
    pixels = cells.repeat(CELL, 0).repeat(CELL, 1)[: shape[0], : shape[1]]
    return local_mean(pixels, (CELL, CELL))
