"""A pass of DDID in the array API: the path for other devices, and the reference for the kernel."""

import array_api_compat as compat
import numpy as np

from .._arrays import Array, like, namespace

RADIUS, SPATIAL_STD = 15, 7.0
SIDE = 2 * RADIUS + 1
#: A weight stops falling at exp(−30), whose square single precision still holds.
FARTHEST = 30.0
_PIXELS_AT_ONCE = 8192


def one_pass(guide: Array, noisy: Array, gamma_r: float, gamma_f: float) -> Array:
    """Filter `noisy`. Both images are (colour, Y, X) in units of σ, padded by `RADIUS`."""
    xp, (colours, height, width) = namespace(guide), guide.shape
    rows, columns = height - 2 * RADIUS, width - 2 * RADIUS
    # In the FFT's order, which puts the window's centre at the origin.
    steps = np.fft.ifftshift(np.arange(-RADIUS, RADIUS + 1))
    spatial = like(np.add.outer(steps**2, steps**2) / (2 * SPATIAL_STD**2), guide)
    device = compat.device(guide)
    window = xp.asarray(np.add.outer(steps * width, steps).ravel(), device=device)
    pixel = xp.arange(rows * columns, device=device)
    centres = (pixel // columns + RADIUS) * width + pixel % columns + RADIUS
    parts = []
    for start in range(0, rows * columns, _PIXELS_AT_ONCE):
        chunk = centres[start : min(start + _PIXELS_AT_ONCE, rows * columns)]
        index = xp.reshape(chunk[:, None] + window, (-1,))
        g, y = (
            xp.reshape(
                xp.take(xp.reshape(image, (colours, -1)), index, axis=1), (colours, -1, SIDE, SIDE)
            )
            for image in (guide, noisy)
        )
        parts.append(_filter_windows(g, y, spatial, gamma_r, gamma_f))
    return xp.reshape(xp.concat(parts, axis=1), (colours, rows, columns))


def _filter_windows(g: Array, y: Array, spatial: Array, gamma_r: float, gamma_f: float) -> Array:
    xp = namespace(g)

    def total(x: Array) -> Array:
        return xp.sum(x, axis=(-2, -1), keepdims=True)

    def spectrum(x: Array) -> Array:
        wide = xp.complex64 if x.dtype == xp.float32 else xp.complex128
        return xp.fft.fftn(xp.astype(x, wide), axes=(-2, -1))

    distance = spatial + xp.sum((g - g[..., :1, :1]) ** 2, axis=0) / gamma_r
    k = xp.exp(-xp.minimum(distance, xp.full_like(distance, FARTHEST)))
    g_mean, y_mean = total(k * g) / total(k), total(k * y) / total(k)
    power = xp.abs(spectrum(k * (g - g_mean))) ** 2
    gain = xp.exp(-gamma_f * total(k * k) / (power + 1e-20))
    detail = total(gain * xp.real(spectrum(k * (y - y_mean)))) / SIDE**2
    return xp.astype((y_mean + detail)[..., 0, 0], g.dtype)
