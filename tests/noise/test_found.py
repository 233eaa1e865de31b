"""Each part of the noise is found with no options, and only where it is."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import clearhub
from support import corpus, images

SCENE = images.camera(128)
SPOTS = images.spots((128, 128), 1.5, 24)


def estimated(y, **options):
    return clearhub.estimate_noise(np.float32(y), axes="TYX"[-np.ndim(y) :], **options)


def gain_in_db(image, y, clean):
    return 10 * np.log10(np.mean((y - clean) ** 2) / np.mean((image - clean) ** 2))


def middle(lags, reach=2):
    padded = np.pad(lags, reach)
    return padded[tuple(slice(n // 2 - reach, n // 2 + reach + 1) for n in padded.shape)]


@pytest.mark.parametrize("kind", corpus.FIELDS)
def test_a_field(kind):
    sigmas = 15 * corpus.FIELDS[kind](128)
    noise = estimated(y := images.noisy(SCENE, sigmas))
    assert np.median(np.abs(np.log(noise.read_noise * noise.field / sigmas))) < 0.1
    told = clearhub.refit(y, sigma=sigmas).refit
    assert gain_in_db(clearhub.refit(y).refit, y, SCENE) > gain_in_db(told, y, SCENE) - 0.7


def test_the_field_of_a_frame_that_is_larger_than_a_crop():
    sigmas = np.broadcast_to(np.linspace(4, 16, 1100), (130, 1100))
    noise = estimated(images.noisy(np.tile(data.cell()[300:430], 2), sigmas))
    assert np.quantile(np.abs(np.log(noise.read_noise * noise.field / sigmas)), 0.9) < 0.15


def test_photons_under_a_flat_field_correction_keep_their_gain():
    flat = (0.6 / corpus.vignette(128)) ** 2
    photons = images.discs(height=300, background=60)[0]
    noise = estimated(2 * np.random.default_rng(0).poisson(flat * photons) / flat)
    variance = noise.field**2 * (noise.gain * (2 * photons - noise.offset) + noise.read_noise**2)
    errors = np.abs(np.log(variance * flat / (4 * photons))) / 2
    assert max(np.median(errors[photons == level]) for level in (60, 360)) < 0.1


def test_a_good_estimate_loses_nothing_under_a_field():
    sigmas = 27 * corpus.ramp(128)
    y = images.noisy(SCENE, sigmas)
    good = clearhub.denoise(y, sigma=sigmas)
    refit = clearhub.refit(y, estimate=good).refit
    assert gain_in_db(refit, y, SCENE) > gain_in_db(good, y, SCENE) - 0.4


FILTERS = {
    "blurred": corpus.blurring(0.7),
    "blurred widely": corpus.blurring(1.5),
    "scanned": corpus.scanning(0.6),
    "slightly": corpus.scanning(0.15),
    "back projected": corpus.back_projecting(),
}


@pytest.mark.parametrize("kind", FILTERS)
def test_a_spectrum(kind):
    unit, lags = corpus.correlated(np.random.default_rng(0), (160, 160), FILTERS[kind])
    noise = estimated(data.camera()[60:220, 180:340] + 15 * unit)
    assert noise.sigma == pytest.approx(15, rel=0.15)
    np.testing.assert_allclose(middle(noise.correlation), middle(lags), atol=0.13)


@pytest.mark.parametrize("frames", [2, 4, 8])
def test_a_running_mean_of_frames(frames):
    shape = (24, 64, 64)
    unit, lags = corpus.correlated(np.random.default_rng(0), shape, np.ones((frames, 1, 1)))
    noise = estimated(images.camera(64) + 15 * unit)
    np.testing.assert_allclose(middle(noise.correlation, 8), middle(lags, 8), atol=0.1)


@pytest.mark.parametrize("speed", [0.05, 0.3, 1])
@pytest.mark.parametrize("sigma", [2, 10])
def test_a_texture_that_drifts_is_no_such_thing(speed, sigma):
    grass = 255 * corpus.picture("grass")(np.random.default_rng(0), 64)
    movie = np.array([ndimage.shift(grass, (0, speed * t), mode="reflect") for t in range(16)])
    assert np.ndim(estimated(images.noisy(movie, sigma)).correlation) < 3


@pytest.mark.parametrize("axes", ["TYX", "ZYX"])
@pytest.mark.parametrize("ground_fades", [True, False])
def test_spots_that_fade_keep_their_gain(axes, ground_fades):
    fading = np.geomspace(1, 0.25, 30)[:, None, None]
    photons = 200 * SPOTS * fading + 5 * (fading if ground_fades else 1)
    y = np.float32(2 * np.random.default_rng(0).poisson(photons) + 100)
    assert clearhub.estimate_noise(y, axes=axes).gain == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(("period", "degrees"), [(2.5, 15), (2.2, 45), (4, 80)])
def test_fringes_stay(period, degrees):
    rows, columns = np.indices((128, 128))
    across = rows * np.sin(np.radians(degrees)) + columns * np.cos(np.radians(degrees))
    fringes = np.cos(2 * np.pi * across / period)
    clean = 1000 * (0.2 + corpus.field(np.random.default_rng(0), 128, 8)) * (1 + 0.2 * fringes)
    y = np.float32(np.random.default_rng(1).poisson(clean))
    result = clearhub.refit(y)
    assert result.sigma == pytest.approx(np.std(y - clean), rel=0.1)
    assert images.share(result.refit, fringes) == pytest.approx(images.share(clean, fringes), 0.02)
    assert gain_in_db(result.refit, y, clean) > 3


@pytest.mark.parametrize("period", [2.2, 3, 4])
def test_a_grating_in_one_corner_is_no_field(period):
    rows, columns = np.indices((128, 128))
    grating = np.cos(2 * np.pi * (rows + columns) / period / 2**0.5) * (rows < 64) * (columns < 64)
    y = images.noisy(100 + 15 * grating, 3)
    assert images.share(clearhub.refit(y).refit, grating) == pytest.approx(15, rel=0.04)


def test_the_darkest_frames_of_a_fading_texture_are_not_cut_off():
    y, clean, _ = corpus.Case("astronaut", "fading", 0).drawn
    assert gain_in_db(clearhub.refit(y, axes="TYX").refit, y, clean) > 0


@pytest.mark.parametrize("tails", [0, 0.35, 0.5])
def test_tails(tails):
    rng = np.random.default_rng(0)
    sigmas = 10 * np.exp(tails * rng.standard_normal((256, 256)) - tails**2)
    noise = estimated(images.noisy(100 + 100 * images.spots((256, 256), 1.5), sigmas, 1))
    assert noise.tails == pytest.approx(tails, abs=0.08)
    assert noise.sigma == pytest.approx(10, rel=0.08)


@pytest.mark.parametrize("photons", [True, False])
def test_white_and_photon_noise_have_no_further_part(photons):
    rng = np.random.default_rng(0)
    noise = estimated(rng.poisson(SCENE / 3) if photons else rng.normal(SCENE, 15))
    assert noise == clearhub.Noise(
        gain=noise.gain, offset=noise.offset, read_noise=noise.read_noise
    )


@pytest.mark.parametrize("coil", [False, True])
def test_rician_noise_loses_its_floor(coil):
    y, clean, told = corpus.Case("blobs", "rician", 2).drawn
    noise = "rician"
    if coil:
        field = corpus.ramp(len(y))
        real, imaginary = told.sigma * field * np.random.default_rng(0).normal(size=(2, *y.shape))
        y = np.hypot(clean + real, imaginary)
        noise = clearhub.Noise(read_noise=told.sigma, field=field, rician=True)
    result = clearhub.refit(y, noise=noise)
    assert result.sigma == pytest.approx(told.sigma, rel=0.05)
    assert 0 <= result.refit.min() <= result.refit[clean == 0].mean() < 0.3 * told.sigma
    assert gain_in_db(result.refit, y, clean) > 7
    assert not result.warnings


@pytest.mark.parametrize(
    ("scene", "noise"), [("thin walls", "white"), ("fringes", "back projected")]
)
def test_a_few_bright_readings_make_no_gain_against_all_others(scene, noise):
    y, clean, _ = corpus.Case(scene, noise, 0, seed=1).drawn
    found = clearhub.estimate_noise(y)
    assert found.gain == 0
    assert found.sigma < 2 * np.std(y - clean)
