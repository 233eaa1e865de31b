"""What correlated noise does to the coefficients of patches (Mäkinen, Azzari and Foi 2020).

Each coefficient then has a variance of its own, and is correlated with the same coefficient of a
patch nearby. From these covariances a back end gets the exact variance of all in a group.
"""

import numpy as np

from .geometry import PATCH, transforms

#: A correlation under this counts as none.
_NEGLIGIBLE = 1e-3
#: So does any beyond so many pixels or frames.
_FARTHEST = 24
#: No coefficient is taken to have less than this share of a pixel's variance.
LEAST_VARIANCE = 1e-4


def correlation_of(spectrum: np.ndarray | None, channel_axis: int | None) -> np.ndarray | None:
    """Give the correlation at lags along (frames, Y, X), centred; or None for white noise."""
    if spectrum is None:
        return None
    if channel_axis is not None:
        spectrum = np.moveaxis(spectrum, channel_axis, 0)[0]
    # Along an axis on which it was broadcast it is flat.
    spectrum = spectrum[tuple(slice(None) if step else slice(1) for step in spectrum.strides)]
    if spectrum.min() == spectrum.max():
        return None
    covariance = np.fft.ifftn(spectrum).real
    correlation = covariance / covariance.flat[0]
    for axis, length in enumerate(correlation.shape):
        others = tuple(other for other in range(correlation.ndim) if other != axis)
        greatest = np.abs(correlation).max(axis=others)[: min((length - 1) // 2, _FARTHEST) + 1]
        reach = np.flatnonzero(greatest > _NEGLIGIBLE)[-1]
        correlation = correlation.take(np.arange(-reach, reach + 1), axis)
    return correlation.reshape((1,) * (3 - correlation.ndim) + correlation.shape)


def covariances(correlation: np.ndarray, *, wiener: bool) -> np.ndarray:
    """Give each coefficient's covariance between two patches, for noise of the variance 1.

    The shape is (frames, Y, X, 64), with the patches' distance of 0 in the middle. It is the
    noise's correlation, convolved with the autocorrelation of the coefficient's basis function.
    """
    forward, _ = transforms(wiener=wiener)

    def convolution(lags: int) -> np.ndarray:
        """Give that along one axis, as a matrix for each order: (orders, lags, distances)."""
        matrices = np.zeros((PATCH, lags, lags + 2 * PATCH - 2))
        for order, function in enumerate(forward):
            autocorrelation = np.correlate(function, function, "full")
            for lag in range(lags):
                matrices[order, lag, lag : lag + len(autocorrelation)] = autocorrelation
        return matrices

    down = convolution(correlation.shape[1])
    across = convolution(correlation.shape[2])
    table = np.einsum("tuv,iuy,jvx->tyxij", correlation, down, across, optimize=True)
    return np.ascontiguousarray(table).reshape(*table.shape[:3], PATCH**2)
