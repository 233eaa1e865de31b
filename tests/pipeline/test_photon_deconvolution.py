"""The fit of photon counts under a blur, against Richardson–Lucy by SciPy's convolution."""

import threading

import numpy as np
import pytest
from scipy import fft, ndimage, signal

import clearhub
from clearhub import Blur, Noise

pytestmark = pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
WIDEFIELD = clearhub.psf(1.2, 0.5, (0.25, 0.1, 0.1), 1.33, shape=(15, 25, 25))
IN_FOCUS = clearhub.psf(1.4, 0.52, (0.05, 0.05), 1.518, shape=(25, 25))


def convolved(x, kernel):
    wide = np.pad(x, [(n // 2, n // 2) for n in kernel.shape], "symmetric")
    return np.maximum(signal.fftconvolve(wide, kernel, "valid"), 0)


def scene(shape, kernel, peak):
    rng = np.random.default_rng(0)
    beads = ndimage.gaussian_filter(1.0 * (rng.random(shape) < 2e-3), 1)
    ball = np.linalg.norm(np.moveaxis(np.indices(shape), 0, -1) / shape - 0.5, axis=-1) < 0.25
    clean = beads / beads.max() + 0.3 * ball
    clean *= peak / convolved(clean, kernel).max()
    return clean, np.float32(rng.poisson(convolved(clean, kernel)))


def lead(x, y, clean, kernel):
    """Give the dB above Richardson–Lucy, stopped at its best."""
    u, errors = np.full(y.shape, y.mean()), [np.inf]
    while len(errors) < np.argmin(errors) + 10:
        u = u * convolved(y / (convolved(u, kernel) + 1e-9), kernel)
        errors.append(np.mean((u - clean) ** 2))
    return 10 * np.log10(min(errors) / np.mean((x - clean) ** 2))


@pytest.mark.parametrize(
    ("kernel", "shape", "peak", "least"),
    [
        (IN_FOCUS, (96, 96), 30, 0.4),
        (IN_FOCUS, (96, 96), 3000, 1),
        *(
            pytest.param(WIDEFIELD, (16, 40, 40), peak, least, marks=pytest.mark.slow)
            for peak, least in ((30, 0.4), (300, 1), (3000, 1))
        ),
    ],
)
def test_the_refit_beats_richardson_lucy_and_keeps_the_light(kernel, shape, peak, least):
    clean, y = scene(shape, kernel, peak)
    result = clearhub.refit(y, operator=Blur(kernel))
    assert lead(result.refit, y, clean, kernel) > least
    assert result.refit.sum() == pytest.approx(y.sum(), rel=0.01)
    assert result.estimate.min() >= 0


@pytest.mark.parametrize("offset", [0.3, 5.0])
def test_an_offset_that_was_estimated_a_little_high_digs_no_moats(monkeypatch, offset):
    found = clearhub.Noise(gain=1, offset=offset)
    monkeypatch.setattr("clearhub.data.noise_law.from_line", lambda *_: found)
    _, y = scene((96, 96), IN_FOCUS, 3000)
    result = clearhub.refit(y, operator=Blur(IN_FOCUS))
    assert result.noise.offset == offset
    assert result.refit.min() >= 0


@pytest.mark.parametrize("is_given", [True, False])
def test_a_cameras_offset_and_read_noise(is_given):
    clean, photons = scene((96, 96), IN_FOCUS, 300)
    y = np.float32(np.random.default_rng(1).normal(100 + 2 * photons, 3))
    noise = Noise(gain=2, offset=100, read_noise=3) if is_given else None
    x = (clearhub.refit(y, operator=Blur(IN_FOCUS), noise=noise).refit - 100) / 2
    assert lead(x, photons, clean, IN_FOCUS) > 0.4
    assert x.sum() == pytest.approx(clean.sum(), rel=0.02)


def test_data_below_its_offset_is_not_cut_off():
    y = scene((64, 64), IN_FOCUS, 300)[1] - 40
    x = clearhub.denoise(y, operator=Blur(IN_FOCUS), noise=Noise(gain=1, read_noise=1))
    assert x.mean() == pytest.approx(y.mean(), abs=0.5)


def gentle(y, sigma):
    return ndimage.gaussian_filter(y, 1)


def test_the_work_does_not_grow_with_the_brightness(monkeypatch):
    forward, counts = Blur.forward, []
    monkeypatch.setattr(
        Blur, "forward", lambda *a: (counts.append(counts.pop() + 1), forward(*a))[1]
    )

    def count_blurs():
        counts.clear()
        for peak in 1e4, 1e7:
            counts.append(0)
            y = scene((32, 32), IN_FOCUS, peak)[1]
            clearhub.denoise(y, gentle, operator=Blur(IN_FOCUS), prior=True, noise=Noise(gain=1))

    count_blurs()
    assert 0 < counts[0] <= counts[1] <= 2 * counts[0] < 1000  # The PSF's trial may end early.
    monkeypatch.setattr("clearhub.pipeline.deconvolution._misfit", lambda *_: 1.0)
    count_blurs()
    assert 0 < counts[0] == counts[1] < 1000


@pytest.mark.parametrize("lopsided", [False, True])
def test_the_jacobian_is_the_reconstructors_slope(lopsided):
    kernel = 2 * IN_FOCUS * np.linspace(1, 1 + lopsided, 25)
    y = np.float64(scene((32, 32), IN_FOCUS, 300)[1]) + 5
    d = np.random.default_rng(0).normal(size=y.shape) * np.sqrt(y)
    prior = clearhub.Denoiser(
        "g", gentle, jvp=lambda y, d, sigma: gentle(d, sigma), operators=False
    )
    options = {"operator": Blur(kernel), "noise": Noise(gain=1, read_noise=2)}
    exact, finite = (
        clearhub.linearize(y, prior, jacobian=how, **options).jvp(d) for how in ("exact", "finite")
    )
    assert np.std(exact - finite) < 1e-3 * np.std(finite)


def test_tiles_agree_with_the_whole():
    y = scene((64, 400), IN_FOCUS, 300)[1]
    options = {"operator": Blur(IN_FOCUS), "noise": Noise(gain=1), "prior": True}
    whole, tiled = (clearhub.denoise(y, gentle, tile=tile, **options) for tile in (None, 200))
    assert np.abs(whole - tiled).max() < 0.002 * whole.max()


def test_a_psf_may_be_deeper_than_the_stack():
    clean, y = scene((5, 24, 24), WIDEFIELD, 300)
    x = clearhub.denoise(y, operator=Blur(WIDEFIELD), noise=Noise(gain=1))
    assert np.std(x - clean) < 0.8 * np.std(y - clean)


def test_it_can_be_cancelled_before_its_first_denoising():
    stop, reports, calls = threading.Event(), [], []

    def listen(*_):
        reports.append(None)
        if len(reports) == 15:
            stop.set()

    y, options = scene((32, 32), IN_FOCUS, 3000)[1], {"noise": Noise(gain=1), "prior": True}
    with pytest.raises(clearhub.Cancelled), clearhub.watch(listen, stop):
        clearhub.denoise(y, lambda y, sigma: calls.append(y), operator=Blur(IN_FOCUS), **options)
    assert not calls


@pytest.mark.slow
def test_a_psf_that_is_somewhat_wrong_still_helps():
    true = clearhub.psf(1.05, 0.5, (0.25, 0.1, 0.1), 1.33, shape=(15, 25, 25))
    true *= np.linspace(0.6, 1.4, 15)[:, None, None]
    clean, y = scene((16, 40, 40), true, 1e5)
    result = clearhub.refit(y, operator=Blur(WIDEFIELD), noise=Noise(gain=1))
    assert np.std(result.refit - clean) < 0.75 * np.std(y - clean)
    assert any("does not explain the data" in each for each in result.warnings)
    assert result.sigma == pytest.approx(np.sqrt(y.mean()), rel=0.01)


def test_the_transforms_take_no_more_cores_than_the_kernels_may(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    monkeypatch.setattr("clearhub.estimators.photons._VALUES_OF_A_THREAD", 1)
    cores = set()

    def prior(y, sigma):
        cores.add(fft.get_workers())
        return ndimage.gaussian_filter(y, 1)

    y = scene((32, 32), IN_FOCUS, 300)[1]
    with fft.set_workers(2):
        clearhub.denoise(y, prior, operator=Blur(IN_FOCUS), prior=True, noise=Noise(gain=1))
    assert cores == {1}


def bright_beads(kernel, shape):
    points = np.zeros(shape)
    points[(*(n // 2 for n in shape[:-2]), [14, 30], [15, 33])] = 1
    beads = ndimage.gaussian_filter(points, 1)
    clean = 30 + 3e5 * beads / beads.max()
    return clean, np.float32(100 + np.random.default_rng(0).poisson(convolved(clean, kernel)))


@pytest.mark.parametrize("how", ["estimated", "given", "clipped"])
@pytest.mark.parametrize(
    ("kernel", "shape"),
    [(IN_FOCUS, (96, 96)), pytest.param(WIDEFIELD, (16, 64, 64), marks=pytest.mark.slow)],
)
def test_bright_beads_get_no_moats(kernel, shape, how):
    clean, y = bright_beads(kernel, shape)
    data = np.minimum(y, 4095) if how == "clipped" else y
    noise = Noise(gain=1, offset=100) if how == "given" else None
    result = clearhub.refit(data, psf=kernel, noise=noise)
    assert min(result.estimate.min(), result.refit.min()) >= 100
    light = np.sum(result.refit - 130)
    if how == "clipped":
        assert 1.05 * np.sum(data - 130) < light < 1.1 * np.sum(clean - 30)
    else:
        assert light == pytest.approx(np.sum(clean - 30), rel=0.01)


def test_dark_lines_in_a_bright_ground_are_not_cut_off():
    clean = np.full((96, 96), 2000.0)
    clean[:, 40:43] = 200
    y = np.float32(np.random.default_rng(0).poisson(convolved(clean, IN_FOCUS)))
    assert y[:, 41].mean() > 800
    assert clearhub.refit(y, psf=IN_FOCUS).refit[:, 41].mean() < 450


GAUSSIAN = ndimage.gaussian_filter(np.pad([[1.0]], 6), 1.6)
RADII = np.hypot(*(np.indices((96, 96)) % 32 - 16))


@pytest.mark.parametrize("height", [60, 3000])
def test_flat_discs_get_no_rim(height):
    clean = height * (0.03 + (RADII < 5))
    y = np.float32(np.random.default_rng(0).poisson(convolved(clean, GAUSSIAN)))
    x = clearhub.refit(y, psf=GAUSSIAN).refit
    rings = [x[RADII.astype(int) == radius].mean() for radius in range(4)]
    assert np.abs(np.array(rings) - clean.max()).max() < 0.06 * height


def test_gaussian_noise_on_a_dark_ground_is_fitted_as_photons_are():
    clean = scene((96, 96), IN_FOCUS, 300)[0]
    y = np.float32(convolved(clean, IN_FOCUS) + np.random.default_rng(0).normal(0, 4, clean.shape))
    result = clearhub.refit(y, psf=IN_FOCUS, sigma=4)
    assert lead(result.refit, np.maximum(y, 0), clean, IN_FOCUS) > 1
    assert result.refit.min() > -4


def test_an_image_upside_down_gives_the_same():
    kernel = IN_FOCUS * np.linspace(0.5, 1.5, 25)[:, None]
    clean, y = scene((64, 70), kernel / kernel.sum(), 300)
    upright = clearhub.refit(y, psf=kernel)
    turned = clearhub.refit(y[::-1], psf=kernel[::-1])
    error = np.std(upright.refit - clean)
    assert np.std(turned.estimate[::-1] - upright.estimate) < 1e-3 * error
    assert np.std(turned.refit[::-1] - upright.refit) < 0.06 * error
