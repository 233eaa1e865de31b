"""Denoisers whose Jacobian is known in closed form. Each is a pair: f(y), and jvp(y, d)."""

import numpy as np
from scipy import fft, ndimage

SHIFTS = [(0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0)]
SHIFTS += [(-a, -b) for a, b in SHIFTS]


def blur(y):
    return ndimage.gaussian_filter(y, 1.5)


def linear():
    return blur, lambda y, d: blur(d)


def bilateral(h=50):
    def sums(y, d):
        total, weights, d_total, d_weights = y.copy(), np.ones_like(y), d.copy(), 0
        for shift in SHIFTS:
            v, dv = np.roll(y, shift, (0, 1)), np.roll(d, shift, (0, 1))
            w = np.exp(-(((v - y) / h) ** 2))
            dw = -2 * w * (v - y) * (dv - d) / h**2
            total, weights = total + w * v, weights + w
            d_total, d_weights = d_total + dw * v + w * dv, d_weights + dw
        return total / weights, (d_total - d_weights * total / weights) / weights

    return lambda y: sums(y, y)[0], lambda y, d: sums(y, d)[1]


def spun_threshold(hard, threshold=55, spins=4):
    """Thresholding of 8 x 8 DCT blocks, averaged over shifts of the grid."""

    def to(x, shift):
        x = np.roll(x, shift, (0, 1))
        return fft.dctn(x.reshape(len(x) // 8, 8, -1, 8), axes=(1, 3), norm="ortho")

    def back(c, shift):
        x = fft.idctn(c, axes=(1, 3), norm="ortho").reshape(len(c) * 8, -1)
        return np.roll(x, (-shift[0], -shift[1]), (0, 1))

    grid = [(a, b) for a in range(0, 8, 8 // spins) for b in range(0, 8, 8 // spins)]

    def shrink(c):
        return c * (abs(c) > threshold) if hard else c - np.clip(c, -threshold, threshold)

    def f(y):
        return sum(back(shrink(to(y, s)), s) for s in grid) / len(grid)

    def jvp(y, d):
        return sum(back(to(d, s) * (abs(to(y, s)) > threshold), s) for s in grid) / len(grid)

    return f, jvp


def global_threshold(threshold=55):
    """Half a blur and half a hard threshold of the whole image's DCT: each jump is everywhere."""

    def jvp(y, d):
        kept = abs(fft.dctn(y, norm="ortho")) > threshold
        return (fft.idctn(fft.dctn(d, norm="ortho") * kept, norm="ortho") + blur(d)) / 2

    return lambda y: jvp(y, y), jvp


def median():
    def jvp(y, d):
        shifts = [(a, b) for a in (-1, 0, 1) for b in (-1, 0, 1)]
        ys, ds = (np.stack([np.roll(x, s, (0, 1)) for s in shifts]) for x in (y, d))
        return np.take_along_axis(ds, np.argsort(ys, 0)[4:5], 0)[0]

    return lambda y: jvp(y, y), jvp


def stopping(tolerance=0.5):
    """Diffusion until the image changes little."""

    def step(x):
        return x + 0.05 * ndimage.laplace(x)

    def jvp(y, d):
        while True:
            following, d = step(y), step(d)
            if np.std(following - y) < tolerance:
                return d
            y = following

    return lambda y: jvp(y, y), jvp


def single(box, factor=1.0):
    """Single precision inside. A `factor` hides that from the output's low bits."""
    f, jvp = box
    return lambda y: f(y.astype(np.float32)).astype(np.float32).astype(float) * factor, (
        lambda y, d: jvp(y, d) * factor
    )


def jitter(box, amount):
    f, jvp = box
    rng = np.random.default_rng(7)
    return lambda y: f(y) + amount * rng.standard_normal(y.shape), jvp


def rounded(box, inputs=True, outputs=True):
    f, jvp = box

    def g(y):
        x = f(np.round(y) if inputs else y)
        return np.round(x) if outputs else x

    return g, jvp
