import functools

import numpy as np
import pytest
from scipy import fft

import clearhub
from support import images


def by_the_book(y, sigma, strength):
    """The published steps, pixel by pixel, for (colour, Y, X)."""
    y = guide = fft.dct(y, axis=0, norm="ortho")
    spatial = np.exp(-np.sum((np.indices((31, 31)) - 15) ** 2, axis=0) / (2 * 7**2))
    for gamma_r, gamma_f in strength * np.array([(100, 4), (8.7, 0.4), (0.7, 0.8)]):
        padded = [np.pad(v, [(0, 0), (15, 15), (15, 15)], "symmetric") for v in (guide, y)]
        guide = np.empty_like(y)
        for i, j in np.ndindex(y.shape[1:]):
            g, s = (v[:, i : i + 31, j : j + 31] for v in padded)
            k = spatial * np.exp(-np.sum((g - g[:, 15:16, 15:16]) ** 2, 0) / (gamma_r * sigma**2))
            means = [np.sum(k * v, (1, 2), keepdims=True) / k.sum() for v in (g, s)]
            G, S = (
                fft.fft2(fft.ifftshift(k * (v - mean), (1, 2)))
                for v, mean in zip((g, s), means, strict=True)
            )
            gain = np.exp(-gamma_f * sigma**2 * np.sum(k**2) / (abs(G) ** 2 + 1e-30))
            guide[:, i, j] = means[1].ravel() + np.sum(S * gain, (1, 2)).real / 31**2
    return fft.idct(guide, axis=0, norm="ortho")


@functools.cache
def data_and_result(colours, strength):
    y = images.noisy(np.stack([images.camera(64)[10:22, 25:42]] * colours))
    return y, by_the_book(y, 20, strength)


@functools.cache
def data_direction_and_slope(colours):
    y = images.noisy(np.stack([images.camera(64)[10:16, 25:32]] * colours))
    d = np.random.default_rng(1).standard_normal(y.shape)
    return y, d, (by_the_book(y + 1e-4 * d, 20, 2) - by_the_book(y - 1e-4 * d, 20, 2)) / 2e-4


@pytest.mark.parametrize(("colours", "strength"), [(1, 1), (3, 2.5)])
def test_the_published_steps(library, colours, strength):
    y, expected = data_and_result(colours, strength)
    options = {"sigma": 20, "strength": strength}
    for v, back, tolerance in [
        (y, np.asarray, 1e-8),
        (y.astype(np.float32), np.asarray, 1e-2),
        (library.to(y), library.back, 1e-8),
    ]:
        found = back(clearhub.denoise(v, "ddid", axes="SYX", **options))
        np.testing.assert_allclose(found, expected, atol=tolerance)


def test_the_same_bits_for_any_number_of_threads(y):
    one, other = (clearhub.denoise(y, "ddid", sigma=20, workers=n) for n in (1, 5))
    np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("colours", [1, 3])
def test_the_tangent_is_the_slope_of_the_published_steps(library, colours):
    y, d, expected = data_direction_and_slope(colours)
    options = {"sigma": 20, "strength": 2, "axes": "SYX", "jacobian": "exact"}
    for to, back in [(np.asarray, np.asarray), (library.to, library.back)]:
        found = clearhub.linearize(to(y), "ddid", **options).jvp(to(d))
        np.testing.assert_allclose(back(found), expected, atol=1e-6)
