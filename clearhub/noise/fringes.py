"""Fringes and gratings: peaks of the spectrum, which would pass for noise in every patch.

Noise has no peak. So they are taken out of the planes from which it is read, and stay in the image.
The numbers were set on the fringes and lattices of `benchmarks/noise.py`.
"""

from collections.abc import Sequence

import numpy as np

from clearhub.arrays.averages import local_mean

#: The side of the crop on which peaks are sought first.
_SIDE = 128
#: The spectrum's ground is the median in so many squares along each axis.
_SQUARES = 8
#: A peak has so many times the highest ground nearby.
_PEAK = 12.0
#: Its flanks end where the power has fallen to so many times that.
_FLANK = 2.0
#: Peaks matter if they hold so many times the power that the ground has in all.
_NOTABLE = 0.1
#: Below this frequency, in cycles for each pixel, they do not reach the finest detail.
_SLOWEST = 0.16


def without_fringes(planes: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
    """Bring the peaks of each plane's spectrum down to its ground, if there are any."""
    if min(planes[0].shape) < 6 * _SQUARES:
        return planes
    top, left = (max(n - _SIDE, 0) // 2 for n in planes[0].shape)
    middle = planes[len(planes) // 2][top : top + _SIDE, left : left + _SIDE]
    if _notched(middle) is middle:
        return planes
    return [_notched(plane) for plane in planes]


def _notched(plane: np.ndarray) -> np.ndarray:
    known = ~np.isnan(plane)
    if not known.any():
        return plane
    detail = np.where(known, plane - np.nanmean(plane), 0).astype(np.float64)
    detail -= local_mean(detail, (4, 4))  # Or the edges would spread along the axes.
    spectrum = np.fft.fftshift(np.fft.fft2(detail))
    power = local_mean(np.abs(spectrum) ** 2, (2, 2))
    ground, highest = _ground(power)
    frequencies = [np.fft.fftshift(np.fft.fftfreq(n)) for n in plane.shape]
    is_fine = np.hypot(frequencies[0][:, None], frequencies[1]) > _SLOWEST
    is_top = is_fine & (power > _PEAK * highest)
    if power[is_top].sum() <= _NOTABLE * ground[is_fine].sum():
        return plane
    radii = [2 ** (n // _SQUARES).bit_length() for n in plane.shape]
    is_peak = is_fine & (local_mean(1.0 * is_top, radii) > 0) & (power > _FLANK * ground)
    excess = np.where(is_peak, 1 - np.sqrt(ground / np.maximum(power, 1e-300)), 0)
    return plane - np.fft.ifft2(np.fft.ifftshift(excess * spectrum)).real


def _ground(power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give at each frequency the median of its square, and the greatest of the squares around."""
    rows, columns = (n // _SQUARES for n in power.shape)
    squares = power[: rows * _SQUARES, : columns * _SQUARES].reshape(_SQUARES, rows, _SQUARES, -1)
    medians = np.median(squares, axis=(1, 3))
    around = [np.roll(medians, (i, j), (0, 1)) for i in (-1, 0, 1) for j in (-1, 0, 1)]
    square_of = np.ix_(*(np.arange(n) * _SQUARES // n for n in power.shape))
    return medians[square_of], np.max(around, axis=0)[square_of]
