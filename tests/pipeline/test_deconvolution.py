import json
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from skimage import restoration

import clearhub
from clearhub import Blur, Downsample, Mask, Matrix, Noise
from clearhub.diagnosis.psf import psf
from clearhub.planning import make_plan
from clearhub.settings import Settings
from support import images

CLEAN = images.camera(96).astype(np.float32)
BLUR = {"blur": {"std": 1.6}}


def gaussian(std=1.6, side=13):
    kernel = np.exp(-np.sum((np.indices((side, side)) - side // 2) ** 2, 0) / (2 * std**2))
    return kernel / kernel.sum()


def blurred(x, sigma=5):
    return images.noisy(ndimage.gaussian_filter(x, 1.6), sigma).astype(x.dtype)


def counted(x, gain, std=1.6):
    photons = np.random.default_rng(0).poisson(ndimage.gaussian_filter(x, std) / gain)
    return (gain * photons).astype(np.float32)


def best_richardson_lucy(y, clean):
    padded = np.pad(np.maximum(y, 0), 24, "symmetric")
    runs = (
        restoration.richardson_lucy(padded, gaussian(), n, clip=False) for n in (3, 6, 12, 25, 50)
    )
    return max(images.psnr(x[24:-24, 24:-24], clean) for x in runs)


def test_the_prior_beats_richardson_lucy_and_its_refit_costs_little():
    result = clearhub.refit(y := blurred(CLEAN), "bm3d-native", operator=BLUR, method="guided")
    plain = images.psnr(result.estimate, CLEAN)
    assert plain > best_richardson_lucy(y, CLEAN) + 0.7
    assert images.psnr(result.refit, CLEAN) > plain - 0.35
    assert result.calls == 8


@pytest.mark.parametrize("method", ["guided", "covariant"])
def test_spots_come_back(method):
    distance = np.hypot(*(np.indices((128, 128)) % 32 - 16))
    clean, inside = (80 + 25 * np.exp(-(distance**2) / 8)).astype(np.float32), distance < 2.4
    result = clearhub.refit(
        blurred(clean), "bm3d-native", operator=BLUR, method=method, rho=1, sigma=5
    )
    before, after = (
        (x[inside].mean() - 80) / (clean[inside].mean() - 80)
        for x in (result.estimate, result.refit)
    )
    assert before + 0.1 < after < 1.08


@pytest.mark.parametrize("peak", [30, 300])
def test_photons_with_no_options_but_nonnegative(peak):
    clean = np.maximum(CLEAN - 30, 0)
    result = clearhub.refit(y := counted(clean, 225 / peak), operator=BLUR, nonnegative=True)
    assert result.noise.gain == pytest.approx(225 / peak, rel=0.15)
    assert images.psnr(result.estimate, clean) > best_richardson_lucy(y, clean) + 0.4
    assert result.refit.sum() == pytest.approx(y.sum(), rel=0.01)
    assert min(result.refit.min(), result.estimate.min()) >= 0


@pytest.mark.filterwarnings("ignore:rho is large")
@pytest.mark.parametrize("keywords", [{"denoiser": "tv"}, {"denoiser": None}, {"estimate": True}])
def test_nothing_falls_below_a_given_offset(keywords):
    clean = images.discs(64, 200, background=0)[0].astype(np.float32)
    y = images.noisy(counted(clean, 4), 3).astype(np.float32) + 100
    if "estimate" in keywords:
        keywords = {"estimate": restoration.wiener(y, gaussian(), 0.05, clip=False)}
    keywords |= {"operator": BLUR, "noise": Noise(gain=4, offset=100, read_noise=3)}
    kept = clearhub.refit(y, **keywords)
    np.testing.assert_array_equal(kept.refit, clearhub.refit(y, nonnegative=True, **keywords).refit)
    assert y.min() < 100 <= min(kept.refit.min(), kept.estimate.min())
    assert kept.refit.mean() - 100 == pytest.approx(y.mean() - 100, rel=0.02)
    np.testing.assert_allclose(kept.refit, kept.estimate + kept.rho * kept.correction, atol=1e-3)


def test_holes_and_a_finer_grid():
    mask, halve = Mask(np.random.default_rng(1).random(CLEAN.shape) > 0.5), Downsample(2)
    y = images.noisy(CLEAN, 5).astype(np.float32)
    prior, tv = (
        clearhub.denoise(y, name, operator=mask, sigma=5) for name in ("bm3d-native", "tv")
    )
    assert images.psnr(prior, CLEAN) > images.psnr(tv, CLEAN) + 0.3
    y = images.noisy(halve.forward(CLEAN), 2).astype(np.float32)
    cubic = ndimage.zoom(y, 2, grid_mode=True, mode="reflect")
    prior = clearhub.refit(y, operator=halve, sigma=2).refit
    assert images.psnr(prior, CLEAN) > images.psnr(cubic, CLEAN) + 0.3


def shrink(y, sigma, channel_axis=None):
    smooth = ndimage.uniform_filter(y, [3, 3, 1][: y.ndim])
    return y - sigma * np.tanh((y - smooth) / sigma)


def shrink_jvp(y, d, sigma, channel_axis=None):
    y_detail, d_detail = (v - ndimage.uniform_filter(v, [3, 3, 1][: y.ndim]) for v in (y, d))
    return d - d_detail / np.cosh(y_detail / sigma) ** 2


@pytest.mark.parametrize(
    ("operator", "shape", "axes"),
    [
        (Mask(np.arange(120).reshape(12, 10) % 3 > 0), (12, 10), "YX"),
        (Blur(np.array([[1.0, 2, 1], [1, 4, 3], [0, 3, 1]]) / 16), (12, 10, 3), "YXS"),
        ({"blur": {"std": [1, 0.7, 0.7]}}, (8, 9, 10), "ZYX"),
        (Downsample(2, gaussian(1, 5)), (6, 5), "YX"),
        (Matrix(np.random.default_rng(0).normal(size=(80, 120)), (12, 10)), (80,), "X"),
    ],
)
def test_the_chain_of_jacobians_is_the_reconstructors_slope(operator, shape, axes):
    y, d = images.noisy(np.resize(CLEAN, shape).astype(float)), images.noisy(np.zeros(shape), 1, 1)
    options = {"operator": operator, "sigma": 20, "axes": axes, "prior": True}
    exact = clearhub.Denoiser("shrink", shrink, jvp=shrink_jvp, ndim=2)
    chain, engine = (
        clearhub.linearize(y, spec, **options).jvp(d)
        for spec in (exact, clearhub.Denoiser("shrink", shrink, ndim=2))
    )
    assert images.relative(chain, engine) < 1e-4


@pytest.mark.slow
def test_units_do_not_matter_and_tiles_agree():
    y = counted(CLEAN, 4)
    options = {"denoiser": "nlm", "method": "guided", "params": {"search": 7}}
    whole = clearhub.refit(y, operator=BLUR, noise=Noise(gain=4), **options)
    noise = Noise(gain=4e-3, offset=2)
    other = clearhub.refit(y / 1000 + 2, operator=BLUR, noise=noise, **options)
    assert np.std(1000 * (other.refit - 2) - whole.refit) < 0.01 * whole.sigma
    wide, noise = np.hstack([y, y[:, ::-1], y])[:40], Noise(gain=4)
    runs = (
        clearhub.refit(wide, operator=BLUR, noise=noise, tile=t, **options) for t in (None, 144)
    )
    assert np.std(next(runs).refit - next(runs).refit) < 0.01 * whole.sigma


@pytest.mark.slow
def test_a_prior_on_another_device(library):
    y, options = counted(CLEAN[:24, :24], 4).astype(float), {"params": {"search": 3, "patch": 3}}
    options |= {"operator": BLUR, "noise": Noise(gain=4), "nonnegative": True, "method": "guided"}
    found = library.back(clearhub.refit(library.to(y), "nlm", **options).refit)
    np.testing.assert_allclose(found, clearhub.refit(y, "nlm", **options).refit, atol=1e-4)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (900 * gaussian(), "sums to 900.*Leave exact out"),
        (np.roll(gaussian(side=21), (2, -1), (0, 1)), r"off centre.*Shift it by \(-2, 1\)"),
        (0.7 * gaussian(side=21) + 0.3 / 441, "background of 0.00068.*Subtract"),
    ],
)
def test_a_faulty_psf_is_named_with_its_cure(kernel, message):
    image = clearhub.Image(blurred(CLEAN[:32, :32]), "YX", spacing={"X": 0.1, "Y": 0.1}, unit="um")
    with pytest.warns(clearhub.ClearhubWarning, match=message) as caught:
        clearhub.denoise(image, "tikhonov", operator=Blur(kernel, exact=True), sigma=5)
    assert len(caught) == 1


def test_sound_psfs_are_not():
    from scipy import special

    radius = np.hypot(*(np.indices((65, 65)) - 32)) + 1e-9
    noisy = gaussian(side=33) + np.random.default_rng(0).normal(0, 1e-4, (33, 33))
    kernels = [np.ones((9, 9)), np.eye(9), gaussian(side=7), gaussian(3, 9), gaussian(side=16)]
    for kernel in [*kernels, np.ones((2, 2)), (special.j1(radius) / radius) ** 2, noisy]:
        settings = Settings.of(operator=Blur(kernel / kernel.sum()))
        assert not list(psf(make_plan(None, settings, (96, 96))))


def test_the_command_needs_only_the_psf_in_3d_and_calibrates_a_finer_grid(cli):
    clean = np.full((10, 40, 40), 8, np.float32)
    clean[4:7, 17:23, 17:23] = 200
    psf = ndimage.gaussian_filter(np.pad([[[1.0]]], 4), 1)
    voxel = {"spacing": {"X": 0.1, "Y": 0.1, "Z": 0.3}, "unit": "um"}
    clearhub.write("raw.tif", clearhub.Image(y := counted(clean, 2, 1), "ZYX", **voxel))
    clearhub.write("psf.tif", clearhub.Image(psf.astype("f4"), "ZYX", **voxel))
    told = cli("refit", "raw.tif", "--operator", "{blur: {kernel: psf.tif}}", "-o", "out.tif")
    assert "photon noise" in told.stdout
    assert "Warning" not in told.stderr
    assert images.psnr(clearhub.read("out.tif").data, clean) > images.psnr(y, clean) + 3
    assert json.loads(Path("out.tif.json").read_text())["filtered"]["z"] == "3-D"
    flags = "--operator", "{downsample: {factor: [1, 2, 2]}}", "-d", "tikhonov", "-o", "fine.tif"
    cli("denoise", "raw.tif", *flags)
    assert clearhub.read("fine.tif").spacing == pytest.approx({"X": 0.05, "Y": 0.05, "Z": 0.3})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"prior": True}, "needs an operator"),
        ({"nonnegative": True}, "needs an operator"),
        ({"denoiser": abs, "prior": True, "operator": BLUR}, "must take σ"),
        ({"denoiser": "tikhonov", "operator": BLUR, "noise": Noise(gain=1)}, "Use 'tv'"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(clearhub.InputError, match=message):
        clearhub.refit(CLEAN, **keywords)


def test_a_study_takes_priors(cli):
    entry = {"name": lambda y, sigma: ndimage.gaussian_filter(y, sigma / 10), "strengths": 1}
    study = {"inputs": CLEAN, "degrade": {"sigma": 2, "operator": [None, BLUR]}, "output": "out"}
    entries = [entry | {"label": "plain"}, entry | {"label": "prior", "prior": True}]
    rows = clearhub.compare(study | {"denoisers": entries, "methods": "plain"})
    assert rows[0]["psnr"] == rows[1]["psnr"]
    assert rows[3]["psnr"] > rows[2]["psnr"] + 1
