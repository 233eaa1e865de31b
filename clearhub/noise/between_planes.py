"""Noise that frames or slices share, as after a running mean or an interpolation.

The variogram γ(d) is half the mean squared difference of planes at the distance d. For noise it is
variance·(1 − correlation(d)), at every scale alike. A scene that changes adds far more to coarse
detail than to fine. The numbers were set on the movies of `benchmarks/noise.py`, and on drifting
textures.
"""

import numpy as np

from clearhub.arrays.averages import cell_means, local_mean

#: The fewest planes that can show it, and the most that are needed.
LEAST_PLANES = 5
MOST_PLANES = 32
#: The farthest distance.
_FARTHEST = 12
#: The share of the places that count as still.
_STILL = 0.4
#: The side of a place, in pixels.
_CELL = 8
#: The least correlation of neighbours that counts, and the least further out.
_LEAST = 0.1
_LEAST_OF_TAIL = 0.03
_LEAST_BELOW_ZERO = 0.06
#: Halfway to the farthest distance, it is under this share of that of neighbours.
_HALFWAY = 0.45
#: At both scales, the correlation of neighbours must agree within this.
_AGREEMENT = 0.12
#: The coarse detail may have so many times the fine one's power, over what the noise has.
_MOST_TILT = 1.4
#: Negative power is cut off so many times, since keeping the lags few brings some back.
_ROUNDS = 20


def correlation_between(planes: np.ndarray, in_plane: np.ndarray | None) -> np.ndarray | None:
    """Give the correlation at the lags −n to n, of planes that follow each other, if there is any.

    They have the shape (planes, Y, X), and their noise has the correlation `in_plane`.
    """
    if len(planes) < LEAST_PLANES or min(planes.shape[1:]) < 2 * _CELL + 2:
        return None
    fine, coarse = (_detail(planes, step) for step in (1, 2))
    fine = fine[:, : coarse.shape[1], : coarse.shape[2]]
    farthest = min(_FARTHEST, len(planes) - 2)
    ends = [_power(fine, distance) for distance in (1, farthest)]
    is_known = np.isfinite(ends[0] + ends[1]) & (ends[0] > 0)
    if np.count_nonzero(is_known) < 4:
        return None
    # Most movies end here.
    if np.median(ends[0][is_known] / (ends[1][is_known] + 1e-300)) > 1 - _LEAST:
        return None

    of_coarse = [_power(coarse, distance) for distance in (1, farthest)]
    change = local_mean(np.nan_to_num(of_coarse[1] / (ends[1] + 1e-300), nan=1.0), (2, 2))
    is_still = is_known & np.isfinite(of_coarse[1])
    if not is_still.any():
        return None
    is_still &= change <= np.quantile(change[is_still], _STILL)
    usual = ends[1][is_still] + 1e-300

    def relative(power: np.ndarray) -> float:
        return float(np.nanmean(power[is_still] / usual))

    variogram = np.array([relative(_power(fine, d)) for d in range(1, farthest + 1)])
    correlation = 1 - variogram / variogram[-2:].mean()
    near, far = map(relative, of_coarse)
    is_alike = abs(1 - near / far - correlation[0]) < _AGREEMENT
    # A scene that fades or drifts goes on changing ever faster.
    levels_off = correlation[farthest // 2] < _HALFWAY * correlation[0]
    if correlation[0] < _LEAST or not (is_alike and levels_off):
        return None
    if far > _MOST_TILT * _tilt(in_plane):
        return None
    # A spline's goes on below 0.
    is_notable = np.cumprod(correlation > _LEAST_OF_TAIL) | (correlation < -_LEAST_BELOW_ZERO)
    lags = correlation[: np.flatnonzero(is_notable)[-1] + 1]
    return _possible(np.r_[lags[::-1], 1, lags])


def _detail(planes: np.ndarray, step: int) -> np.ndarray:
    """Take the means of squares of this side, and difference those along both axes."""
    if step == 2:
        planes = planes[:, 1:] + planes[:, :-1]
        planes = (planes[:, :, 1:] + planes[:, :, :-1]) / 2
    down = planes[:, step:] - planes[:, :-step]
    return (down[:, :, step:] - down[:, :, :-step]) / 2


def _tilt(in_plane: np.ndarray | None) -> float:
    """Give the noise's power in the coarse detail, over that in the fine one."""
    if in_plane is None:
        return 1.0
    impulse = np.zeros((1, 32, 32))
    impulse[0, 16, 16] = 1
    power = np.abs(np.fft.fft2(in_plane, (32, 32)))
    fine, coarse = (np.abs(np.fft.fft2(_detail(impulse, n)[0], (32, 32))) ** 2 for n in (1, 2))
    return float(np.sum(power * coarse) / np.sum(power * fine))


def _power(detail: np.ndarray, distance: int) -> np.ndarray:
    """Give γ for each place. Planes that are copies or blank do not count."""
    squares = cell_means((detail[distance:] - detail[:-distance]) ** 2, (1, _CELL, _CELL))
    counts = np.count_nonzero(squares > 0, axis=0)
    return np.where(counts > 0, np.nansum(squares, axis=0) / np.maximum(counts, 1) / 2, np.nan)


def _possible(correlation: np.ndarray) -> np.ndarray:
    """Take a measured correlation's negative power away: first by itself, then by white noise."""
    lags = np.arange(len(correlation)) - len(correlation) // 2
    waves = np.cos(np.outer((np.arange(64) + 0.5) * np.pi / 64, lags))
    for _ in range(_ROUNDS):
        correlation = np.maximum(waves @ correlation, 0) @ waves / len(waves)
    lacking = -min((waves @ correlation).min(), 0)
    correlation = correlation + lacking * (lags == 0)
    return correlation / correlation[lags == 0]
