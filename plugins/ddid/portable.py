"""A pass of DDID in the array API: the path for other devices, and the reference for the kernel."""

import array_api_compat as compat
import numpy as np

from .._arrays import Array, like, namespace
from .._support import DECAY_LIMIT

#: The radius of a window, in pixels.
RADIUS = 15
#: The standard deviation of its spatial weights, in pixels.
SPATIAL_STD = 7.0
SIDE = 2 * RADIUS + 1
#: A weight stops falling at exp(−30), whose square single precision still holds.
FARTHEST = 30.0
_PIXELS_AT_ONCE = 8192


def one_pass(images: list[Array], gamma_r: float, gamma_f: float, workers: int | None) -> Array:
    guide = images[0]
    xp = namespace(guide)
    colours, height, width = guide.shape
    rows = height - 2 * RADIUS
    columns = width - 2 * RADIUS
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
        windows = [_windows(image, index) for image in images]
        parts.append(_filter_windows(windows, spatial, gamma_r, gamma_f))
    return xp.reshape(xp.concat(parts, axis=1), (colours, rows, columns))


def _windows(image: Array, index: Array) -> Array:
    """Gather the pixels at a flat `index`, in the shape (colours, windows, SIDE, SIDE)."""
    xp = namespace(image)
    colours = image.shape[0]
    pixels = xp.take(xp.reshape(image, (colours, -1)), index, axis=1)
    return xp.reshape(pixels, (colours, -1, SIDE, SIDE))


def _filter_windows(windows: list[Array], spatial: Array, gamma_r: float, gamma_f: float) -> Array:
    """Give each window's filtered centre, or its change, in the shape (colours, windows).

    The windows are those of the guide g and the data y, and perhaps of their changes. The bilateral
    weights are k = exp(−spatial − |g − g(0)|² / γr). With G and Y for the DFTs of k·(g − mean g)
    and k·(y − mean y), the result is mean y + Σ Y·exp(−γf·Σk² / |G|²) / SIDE².
    """
    g, y, *changes = windows
    xp = namespace(g)

    def total(x: Array) -> Array:
        return xp.sum(x, axis=(-2, -1), keepdims=True)

    def spectrum(x: Array) -> Array:
        wide = xp.complex64 if x.dtype == xp.float32 else xp.complex128
        return xp.fft.fftn(xp.astype(x, wide), axes=(-2, -1))

    distance = spatial + xp.sum((g - g[..., :1, :1]) ** 2, axis=0) / gamma_r
    k = xp.exp(-xp.minimum(distance, xp.full_like(distance, FARTHEST)))
    g_mean = total(k * g) / total(k)
    y_mean = total(k * y) / total(k)
    of_guide = spectrum(k * (g - g_mean))
    of_data = xp.real(spectrum(k * (y - y_mean)))
    power = xp.abs(of_guide) ** 2 + 1e-20
    exponent = xp.minimum(gamma_f * total(k * k) / power, xp.full_like(power, DECAY_LIMIT))
    gain = xp.exp(-exponent)
    if not changes:
        return xp.astype((y_mean + total(gain * of_data) / SIDE**2)[..., 0, 0], g.dtype)

    d_g, d_y = changes
    slope = -2 / gamma_r * xp.sum((g - g[..., :1, :1]) * (d_g - d_g[..., :1, :1]), axis=0)
    d_k = xp.where(distance < FARTHEST, k * slope, xp.zeros_like(k))

    def moved(x: Array, mean: Array, d: Array) -> tuple[Array, Array]:
        """Give the change of a window's mean, and that of its spectrum."""
        d_mean = total(d_k * (x - mean) + k * d) / total(k)
        return d_mean, spectrum(d_k * (x - mean) + k * (d - d_mean))

    _, d_of_guide = moved(g, g_mean, d_g)
    d_mean, d_of_data = moved(y, y_mean, d_y)
    rise = 2 * xp.real(xp.conj(of_guide) * d_of_guide) / power - 2 * total(k * d_k) / total(k * k)
    d_gain = xp.where(exponent < DECAY_LIMIT, gain * exponent * rise, xp.zeros_like(gain))
    detail = total(d_gain * of_data + gain * xp.real(d_of_data)) / SIDE**2
    return xp.astype((d_mean + detail)[..., 0, 0], g.dtype)
