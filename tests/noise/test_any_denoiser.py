"""Any denoiser works under a map and a spectrum, and one that names them gets them."""

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from clearhub import Noise
from support import corpus, images

pytestmark = pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")

SCENE = images.camera(96)
FIELD = corpus.ramp(96)
UNIT, LAGS = corpus.correlated(np.random.default_rng(0), SCENE.shape, corpus.scanning(0.6))
WHITE = np.random.default_rng(1).standard_normal(SCENE.shape)
NOISES = {
    "map": (15 * FIELD * WHITE, Noise(read_noise=15, field=FIELD)),
    "spectrum": (15 * UNIT, Noise(read_noise=15, correlation=LAGS)),
    "both": (15 * FIELD * UNIT, Noise(read_noise=15, field=FIELD, correlation=LAGS)),
}


def error(x, clean=SCENE):
    return np.sqrt(np.mean((x - clean) ** 2))


def black_box(y, sigma):
    return clearhub.denoise(y, "bm3d-native", sigma=sigma)


@pytest.mark.parametrize("kind", NOISES)
def test_a_black_box_gains_by_the_truth_in_at_most_three_calls(kind):
    added, noise = NOISES[kind]
    y = np.float32(SCENE + added)
    told = clearhub.refit(y, black_box, noise=noise, method="guided")
    assert told.calls == (1 if kind == "map" else 3)
    by_hand = [clearhub.denoise(y, black_box, sigma=sigma) for sigma in (12, 17, 24, 34)]
    assert error(told.refit) < 0.97 * min(map(error, by_hand))
    assert error(clearhub.denoise(y, "bm3d-native", noise=noise)) < 1.01 * error(told.estimate)


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize("denoiser", ["nlm", "bm3d-native"])
def test_the_jacobian_goes_through_the_wrappers(kind, denoiser):
    added, noise = NOISES[kind]
    y = (SCENE + added)[:24, :24]
    if noise.field is not None:
        noise = Noise(read_noise=15, field=FIELD[:24, ::4], correlation=noise.correlation)
    d = WHITE[-24:, -24:]
    product = clearhub.linearize(y, denoiser, noise=noise, strength=1).jvp(d)
    up, down = (clearhub.denoise(y + step * d, denoiser, noise=noise) for step in (1e-6, -1e-6))
    assert images.relative(product, (up - down) / 2e-6) < 1e-5


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize("method", ["covariant", "guided"])
def test_tiles_agree_with_the_whole(kind, method):
    added, noise = NOISES[kind]
    y = np.float32(np.tile(SCENE + added, (1, 4))[:32])
    field = None if noise.field is None else np.tile(FIELD, (1, 4))[:32]
    noise = Noise(read_noise=15, field=field, correlation=noise.correlation)

    def blur(y, sigma):
        return ndimage.gaussian_filter(y, sigma / 30, truncate=2)

    whole, tiled = (
        clearhub.refit(y, blur, noise=noise, method=method, tile=tile).refit for tile in (None, 192)
    )
    assert error(tiled, whole) < 0.01 * 15


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize("denoiser", ["tv", "nlm"])
@pytest.mark.parametrize("operator", ["blur", "mask", "downsample"])
@pytest.mark.slow
def test_under_an_operator(kind, denoiser, operator):
    added, noise = NOISES[kind]
    ratios = []
    for clean in SCENE, images.discs(96)[0]:
        y = clean + added
        if operator == "blur":
            phi = clearhub.Blur(corpus.blurring(1.2))
            y = ndimage.gaussian_filter(clean, 1.2) + added
        elif operator == "mask":
            phi = clearhub.Mask(np.random.default_rng(2).random(clean.shape) < 0.8)
        else:
            phi = clearhub.Downsample(2)
            clean = np.kron(clean, np.ones((2, 2)))
        told, white = (
            clearhub.refit(np.float32(y), denoiser, operator=phi, method="guided", **given).refit
            for given in ({"noise": noise}, {"sigma": noise.sigma})
        )
        ratios.append(error(told, clean) / error(white, clean))
    # What a prior of patches loses of the missing pixels outweighs the noise.
    is_moot = denoiser == "nlm" and operator != "blur"
    assert np.mean(ratios) < (1.03 if is_moot else 1)


def test_a_denoiser_that_names_the_map_gets_it_and_the_data_as_it_is():
    seen = []

    def mine(y, noise_map):
        seen.append((y, noise_map))
        return y

    y = np.stack([SCENE, 2 * SCENE])
    sigmas = np.stack([15 * FIELD, 5 * FIELD.T])
    clearhub.denoise(y, clearhub.Denoiser("mine", mine, ndim=2), sigma=sigmas, strength=2)
    by_level = sorted(seen[:2], key=lambda pair: pair[0].mean())
    np.testing.assert_allclose(by_level, np.stack([y, 2 * sigmas], axis=1))
    seen.clear()
    clearhub.denoise(SCENE, mine, sigma=3)
    np.testing.assert_allclose(seen[0][1], np.full(SCENE.shape, 3))


@pytest.mark.parametrize("axes", ["YX", "SYX", "YXS"])
def test_one_that_names_the_spectrum_gets_it_in_one_call(axes):
    seen = []

    def mine(y, noise_spectrum, channel_axis):
        seen.append(noise_spectrum)
        return ndimage.uniform_filter(y, 3)

    photograph = images.noisy(SCENE[..., None] * [1, 0.9, 0.8], 15)
    y = {"YX": SCENE, "SYX": np.moveaxis(photograph, -1, 0), "YXS": photograph}[axes]
    noise = Noise(read_noise=15, correlation=[[0.4, 1, 0.4]])
    result = clearhub.refit(y, mine, noise=noise, method="guided", axes=axes)
    along_x = 15**2 * (1 + 0.8 * np.cos(2 * np.pi * np.fft.fftfreq(96)))
    expected = along_x[:, None] if axes == "YXS" else along_x
    np.testing.assert_allclose(seen[0], np.broadcast_to(expected, y.shape))
    assert result.calls == 1


def test_one_for_movies_gets_the_spectrum_along_time():
    seen = []

    def mine(y, noise_spectrum):
        seen.append(noise_spectrum)
        return y

    noise = Noise(read_noise=2, correlation=np.reshape([0.5, 1, 0.5], (3, 1, 1)))
    movie = images.noisy(np.zeros((8, 16, 16)))
    clearhub.denoise(movie, clearhub.Denoiser("mine", mine, time=True), noise=noise, axes="TYX")
    expected = 4 * (1 + np.cos(2 * np.pi * np.fft.fftfreq(8)))
    np.testing.assert_allclose(seen[0][:, 3, 5], expected, atol=1e-3)


@pytest.mark.parametrize("kind", [*NOISES, "stripes", "tails"])
def test_error_bars_simulate_this_very_noise(kind):
    """The refit of a linear filter is linear, so its true spread is that of refitted noise."""
    rng = np.random.default_rng(0)
    noise = {
        "stripes": Noise(read_noise=15, stripes=(15, 0)),
        "tails": Noise(read_noise=15, tails=0.5),
        **{name: noise for name, (_, noise) in NOISES.items()},
    }[kind]

    def draw():
        kernel = np.ones((1, 1)) if noise.correlation is None else corpus.scanning(0.6)
        unit = corpus.correlated(rng, SCENE.shape, kernel)[0]
        unit *= np.exp(noise.tails * rng.standard_normal(unit.shape) - noise.tails**2)
        rows = (noise.stripes or [0])[0] * rng.standard_normal((96, 1))
        return 100 + 15 * unit * (1 if noise.field is None else noise.field) + rows

    def refit(**options):
        blur = clearhub.Denoiser("blur", lambda y: ndimage.gaussian_filter(y, 1.5))
        return clearhub.refit(draw(), blur, noise=noise, rho=1, epsilon=1, **options)

    spread = np.var([refit().refit for _ in range(12)], axis=0, ddof=1)
    simulated = refit(resamples=12).std ** 2
    for half in np.s_[:, :48], np.s_[:, 48:]:
        assert simulated[half].mean() == pytest.approx(spread[half].mean(), rel=0.15)


@pytest.mark.parametrize("kind", NOISES)
def test_sure_is_the_true_error(kind):
    added, noise = NOISES[kind]
    y = np.float32(SCENE + 2 * added)
    noise = Noise(read_noise=30, field=noise.field, correlation=noise.correlation)
    result = clearhub.refit(y, "nlm", noise=noise, strength="auto", method="guided")
    power = np.mean((2 * added) ** 2) - noise.sigma**2  # This draw's own, which SURE cannot know.
    risk = min(risk for _, risk in result.sure)
    assert risk - power == pytest.approx(error(result.refit) ** 2, abs=0.05 * noise.sigma**2)
