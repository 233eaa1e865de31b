import numpy as np
import pytest
from scipy import ndimage, stats
from skimage import data

import clearhub
from clearhub import Noise
from clearhub.noise.description import over_image
from clearhub.noise.model import NoiseModel
from support import images


def photons(counts, gain=3, offset=100, read_noise=2, seed=0):
    rng = np.random.default_rng(seed)
    return gain * rng.poisson(counts) + offset + read_noise * rng.standard_normal(counts.shape)


@pytest.mark.parametrize("peak", [5, 40, 300])
def test_gain_and_level(peak):
    counts = data.camera() / 255 * peak
    y = photons(counts)
    found = clearhub.estimate_noise(y, "poisson-gaussian")
    assert found.gain == pytest.approx(3, rel=0.06)
    assert found.sigma == pytest.approx(np.std(y - 3 * counts), rel=0.03)
    y[:, :200] = 0
    assert clearhub.estimate_noise(y, "poisson-gaussian").gain == pytest.approx(3, rel=0.06)


@pytest.mark.parametrize("level", [0.5, 2, 20])
def test_the_inverse_is_unbiased_against_poissons_own_law(level):
    model = NoiseModel.of([over_image(Noise(gain=3, offset=100), 130)])
    k = np.arange(200)
    mean = np.sum(stats.poisson.pmf(k, level) * model.stabilise(3.0 * k + 100))
    assert (model.restore(np.array([mean]))[0] - 100) / 3 == pytest.approx(
        level, rel=0.01, abs=0.02
    )


@pytest.mark.parametrize("noise", ["poisson-gaussian", Noise(gain=3, offset=100, read_noise=2)])
@pytest.mark.parametrize(("dark", "bright"), [(2, 6), (2, 40), (50, 100)])
def test_light_is_kept(noise, dark, bright):
    mask = images.discs()[1]
    y = photons(np.where(mask, bright, dark)).astype(np.float32)
    result = clearhub.refit(y, "tv", noise=noise)
    assert result.refit.mean() - 100 == pytest.approx(y.mean() - 100, rel=0.015)
    assert result.refit[mask].mean() - 100 == pytest.approx(3 * bright, rel=0.05)


def test_a_black_box_keeps_the_light_too(library):
    from support.libraries import smooth

    y = photons(np.where(images.discs(64)[1], 8, 2), gain=8)
    result = clearhub.refit(library.to(y), smooth, noise=Noise(gain=8, offset=100), rho=1)
    assert library.back(result.refit).mean() - 100 == pytest.approx(y.mean() - 100, rel=0.015)


def test_a_vanishing_gain_is_gaussian_noise(y):
    y = y.astype(np.float32)
    found = clearhub.refit(y, "tv", noise=Noise(gain=1e-9, read_noise=20)).refit
    assert np.std(found - clearhub.refit(y, "tv", sigma=20).refit) < 0.1


def test_a_user_who_said_nothing_gets_what_the_data_shows():
    scene = data.camera()[:288, :288]
    y = photons(scene / 8)
    assert clearhub.estimate_noise(y) == clearhub.estimate_noise(y, "poisson-gaussian")
    assert clearhub.estimate_noise(y, "gaussian").gain == 0
    smeared = scene + ndimage.gaussian_filter(images.noisy(0 * y, 70), 1)
    assert clearhub.estimate_noise(smeared, "gaussian").sigma == pytest.approx(20, rel=0.2)
    assert clearhub.estimate_noise(smeared) == clearhub.estimate_noise(smeared, "auto")


def test_one_noise_for_each_channel():
    counts = images.discs()[0] / 10
    stack = np.float32([photons(counts, gain) for gain in (1, 10)])
    noises = clearhub.estimate_noise(stack, "poisson-gaussian", axes="CYX")
    result = clearhub.refit(stack, "tv", noise=noises, axes="CYX")
    assert [noise.gain for noise in result.noise] == pytest.approx([1, 10], rel=0.2)
    assert result.sigma == pytest.approx([noise.sigma for noise in noises])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "poisson"}, "poisson-gaussian"),
        ({"noise": "poisson-gaussian", "sigma": 2}, "Keep one"),
        ({"noise": {"gian": 2}}, "Did you mean 'gain'"),
        ({"noise": {"gain": -2}}, "negative"),
        ({"noise": Noise(gain=1, offset=1e4)}, "no photons"),
        ({"noise": Noise(gain=1), "operator": clearhub.Matrix(np.eye(64**2, 9))}, "a matrix"),
    ],
)
def test_refusals(y, options, message):
    with pytest.raises(clearhub.InputError, match=message):
        clearhub.refit(y, "tv", **options)
