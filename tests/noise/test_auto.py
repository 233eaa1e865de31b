"""Which noise the data shows."""

import itertools

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from clearhub.io import samples
from support import images

NAMES = ["camera", "cell", "brick", "discs"]
DISCS = np.hypot(*(np.indices((256, 256)) % 32 - 16)) <= 8


def auto(y):
    return clearhub.estimate_noise(y, "auto")


def middle(name):
    """A sample's middle, which takes a third of the time of the whole."""
    image = samples.load(name)
    margin = max(len(image) - 144, 0) // 2
    return image[margin : margin + 144, margin : margin + 144]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("clipped", [False, True])
def test_gaussian_noise(name, clipped):
    y = images.noisy(middle(name), 25)
    y = np.rint(y).clip(0, 255) if clipped else y
    assert auto(y) == clearhub.estimate_noise(y, "gaussian")


@pytest.mark.parametrize(("name", "peak"), [*itertools.product(NAMES, [3, 30]), ("cell", 300)])
def test_photon_noise(name, peak):
    y = 2 * np.random.default_rng(0).poisson(middle(name) / 255 * peak) + 100
    found = auto(y)
    assert found == clearhub.estimate_noise(y, "poisson-gaussian")
    assert found.gain > 0


def test_fine_texture_is_not_taken_for_correlated_noise():
    from skimage import data

    assert auto(images.noisy(data.gravel(), 3)).sigma < 4


@pytest.mark.parametrize("ground", [0.02, 0.05, 0.3])
@pytest.mark.parametrize("read_noise", [0, 3])
def test_few_photons(ground, read_noise):
    rng, photons = np.random.default_rng(0), ground * (1 + 4 * DISCS)
    y = np.rint(100 + 20 * rng.poisson(photons) + read_noise * rng.standard_normal(DISCS.shape))
    found = auto(y)
    assert found.gain == pytest.approx(20, rel=0.25 if read_noise else 0.05)
    assert found.sigma == pytest.approx(np.std(y - 20 * photons), rel=0.1)


def test_a_background_that_barely_varies():
    y = np.rint(images.noisy(10 + 40 * DISCS, 0.3)).astype(np.uint8)
    assert clearhub.estimate_noise(y).sigma == pytest.approx(np.std(y - 40.0 * DISCS), rel=0.05)


@pytest.mark.parametrize(
    "spread",
    [
        lambda y: ndimage.shift(y, 0.5, order=1, mode="reflect"),
        lambda y: ndimage.shift(y, (0, 0.5), order=3, mode="reflect"),
        lambda y: ndimage.convolve1d(y, [0.15, 0.7, 0.15]),
    ],
)
@pytest.mark.slow
def test_correlated_photon_noise_is_near_the_best_level_set_by_hand(spread):
    photons = 1 + (samples.load("camera") / 60.0) ** 2
    y = spread(5.0 * np.random.default_rng(0).poisson(photons)).astype(np.float32)
    clean = spread(5 * photons)
    by_hand = [clearhub.refit(y, noise=clearhub.Noise(gain=g)) for g in (2, 3.5, 5, 7)]
    found = clearhub.refit(y)
    # Smoothing keeps the coarse scales.
    assert found.noise.gain * found.noise.correlation.sum() == pytest.approx(5, rel=0.35)
    assert images.psnr(found.refit, clean) > max(images.psnr(r.refit, clean) for r in by_hand) - 0.7


@pytest.mark.parametrize("radius", [2, 3, 4])
@pytest.mark.parametrize(("ground", "top"), [(2, 20), (10, 40), (3, 200)])
@pytest.mark.slow
def test_small_spots_do_not_mislead(radius, ground, top):
    rng, distance = np.random.default_rng(0), np.hypot(*(np.indices((256, 256)) % 32 - 16))
    for shape in (distance <= radius, np.exp(-2 * (distance / radius) ** 2)):
        clean = ground + (top - ground) * shape
        assert auto(3 * rng.poisson(clean)).gain == pytest.approx(3, rel=0.15)
        assert auto(images.noisy(3.0 * clean, 10)).sigma == pytest.approx(10, rel=0.1)
