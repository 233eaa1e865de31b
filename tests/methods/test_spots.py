"""Gaussian spots of known height keep it, and noise does not turn into spots."""

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from clearhub.arrays import averages
from support import images

PLANE = (384, 384)


def refit(added, **options):
    return clearhub.refit(np.float32(images.noisy(100 + added, 1)), **options)


def blurred(added, **options):
    """Refit a wide blur, which is quick and erases every spot."""
    y = np.float32(images.noisy(100 + added, 1))
    ndim = min(y.ndim, 2)
    blur = clearhub.Denoiser("blur", lambda y: ndimage.gaussian_filter(y, 6), ndim=ndim, margin=24)
    return clearhub.refit(y, blur, **{"method": "guided", "sigma": 1} | options)


def correlated(shape, seed=0):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), 0.6)
    return noise / noise.std()


@pytest.mark.parametrize(
    ("width", "height", "least"),
    [
        (1.3, 2, 0.7),
        (1.3, 3, 0.92),
        (1.3, 4, 0.94),
        (1.8, 2, 0.85),
        (1.8, 4, 0.94),
        (1.3, -4, 0.94),
    ],
)
def test_with_no_options(width, height, least):
    result = refit(added := height * images.spots(PLANE, width))
    assert images.share(result.estimate, added) < least < images.share(result.refit, added) < 1.06


def test_as_many_are_counted_as_after_the_best_blur():
    spots = images.spots(PLANE, 1.3)
    labels, y = ndimage.label(spots > 0.05)[0], np.float32(images.noisy(2 * spots, 1))

    def counted(image):
        peaks = image == ndimage.maximum_filter(image, 5)
        threshold = np.sort(image[peaks & (labels == 0)])[-6]
        return len(set(labels[peaks & (image > threshold)]) - {0})

    best = max(counted(ndimage.gaussian_filter(y, width)) for width in (1, 1.3, 1.6))
    assert counted(clearhub.refit(y).refit) >= 0.95 * best > 90


@pytest.mark.filterwarnings("ignore:All that varies in this image looks like correlated noise")
@pytest.mark.parametrize("kind", ["white", "photons", "correlated"])
def test_an_empty_field_stays_empty_and_spots_come_back(kind):
    rng = np.random.default_rng(1)
    record = {
        "white": lambda x: rng.normal(x),
        "photons": lambda x: rng.poisson(2 + np.sqrt(2) * x) / np.sqrt(2),
        "correlated": lambda x: x + correlated(x.shape),
    }[kind]
    empty = clearhub.refit(np.float32(record(np.zeros((512, 512)))))
    assert ndimage.label(np.abs(empty.correction) > 0.75)[1] <= 2
    added = (6 if kind == "correlated" else 4) * images.spots((256, 256), 1.3)
    assert images.share(clearhub.refit(np.float32(record(added))).refit, added) > 0.88


def test_what_an_estimate_erased_comes_back():
    added = 3.5 * images.spots((256, 256), 1.3)
    y = np.float32(images.noisy(100 + added, 1))
    result = clearhub.refit(y, estimate=ndimage.gaussian_filter(y, 6), sigma=1)
    assert images.share(result.refit, added) == pytest.approx(1, abs=0.08)


def test_hot_pixels_do_not_become_spots():
    hot = np.zeros((256, 256))
    hot[8::16, 8::16] = 6
    assert blurred(hot).correction[9::16, 8::16].mean() < 0.1


@pytest.mark.parametrize(
    ("shape", "widths", "pitch", "height", "least"),
    [
        ((16, 96, 96), (0.5, 1.3, 1.3), (8, 32, 32), 4, 0.9),
        ((16, 96, 96), (1.2, 1.3, 1.3), (8, 32, 32), 2, 0.8),
        ((8192,), 1.3, 64, 6, 0.9),
    ],
    ids=["thin", "several slices", "signal"],
)
def test_in_stacks_and_signals(shape, widths, pitch, height, least):
    added = height * images.spots(shape, widths, pitch)
    assert least < images.share(blurred(added).refit, added) < 1.06


def test_the_next_slice_gets_little_of_a_spot():
    added = np.zeros((3, 192, 192))
    added[1] = 8 * images.spots((192, 192), 1.3)
    assert abs(images.share(blurred(added).refit[0], added[1])) < 0.08


def test_tiles_agree_with_the_whole():
    added = 2 * images.spots((320, 320), 1.3)
    assert np.abs(blurred(added, tile=96).refit - blurred(added).refit).max() < 0.1


@pytest.mark.parametrize("shape", [(40, 33), (3, 2)])
def test_the_filters_against_scipy(shape):
    x, taps = np.random.default_rng(0).random(shape), [1, 2, 5, 2, 1]
    expected = ndimage.convolve(x, np.outer(taps, taps), mode="constant")
    np.testing.assert_allclose(averages.convolved(x, [0, 1], taps), expected)
    expected = ndimage.maximum_filter(x, 5, mode="constant")
    np.testing.assert_array_equal(averages.gathered(x, [0, 1], 2, np.maximum), expected)
    expected = ndimage.convolve1d(x, np.r_[0.5, [1] * 3, 0.5] / 4, axis=0)
    np.testing.assert_allclose(averages.local_mean(x, [2, 1], flat=True), expected)
