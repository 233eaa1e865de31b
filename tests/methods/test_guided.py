"""The guided refit: closed forms for named guides, and what the default one promises."""

import functools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from clearhub.io import samples
from support import black_boxes as boxes
from support import dense, images
from support.libraries import smooth

Y = images.noisy(images.camera(64)).astype(np.float32)
ROWS, COLUMNS = np.indices((256, 256))
DISTANCE = np.hypot(ROWS % 32 - 16, COLUMNS % 32 - 16)


def median(y):
    return ndimage.median_filter(y, 5)


def widening(y, sigma):
    return ndimage.gaussian_filter(y, sigma / 20)


def test_a_linear_guide_gives_the_closed_form(y):
    calls = []
    result = clearhub.refit(
        y, lambda v: calls.append(1) or median(v), method="guided", guide=boxes.blur
    )
    np.testing.assert_allclose(result.refit, median(y) + boxes.blur(y - median(y)), atol=1e-4)
    assert (len(calls), result.calls, result.rho, result.sigma) == (1, 1, 1, None)


def test_the_guide_is_linearized_at_the_data_and_at_its_refit_strength(y):
    result = clearhub.refit(y, "tv", sigma=20, method="guided", guide="nlm", rho=0.8)
    estimate = clearhub.denoise(y, "tv", sigma=20)
    expected = estimate + 0.8 * clearhub.linearize(y, "nlm", sigma=20).jvp(y - estimate)
    np.testing.assert_allclose(result.refit, expected, atol=1e-6)
    assert result.strength == 1


def test_a_denoiser_guides_itself_at_more_strength(y):
    result = clearhub.refit(y, widening, sigma=20, method="guided", guide="self")
    x = widening(y, 20)
    np.testing.assert_allclose(result.refit, x + widening(y - x, 40), atol=1e-4)
    assert result.calls == 1


@pytest.mark.parametrize("kind", ["mask", "blur", "matrix"])
def test_under_an_operator(kind):
    operator, matrix = dense.operator(kind, shape := (9, 8))
    y = dense.observe(matrix, images.camera(9)[:, :8])
    options = {"operator": operator, "sigma": 20}
    result = clearhub.refit(y, "tv", method="guided", guide="tikhonov", **options)
    residual = y - (matrix @ result.estimate.ravel()).reshape(y.shape)
    expected = clearhub.linearize(y, "tikhonov", **options).jvp(residual)
    np.testing.assert_allclose(result.correction, expected, atol=1e-6)
    assert clearhub.refit(y, **options).refit.shape == shape


def test_a_2d_guide_goes_through_a_volume_slice_by_slice():
    volume = np.stack([Y, Y.T, Y[::-1]])[:, :40, :48]
    guide = clearhub.Denoiser("flat", boxes.blur, ndim=2)
    result = clearhub.refit(volume, median, method="guided", guide=guide)
    expected = [boxes.blur(plane) for plane in volume - median(volume)]
    np.testing.assert_allclose(result.correction, expected, atol=1e-3)


DENOISERS = ["tv", "nlm", "bm3d-native", "skimage-wavelet", median]


@pytest.mark.parametrize("denoiser", DENOISERS)
def test_discs_and_spots_keep_their_height(denoiser):
    for shape, within in [(2.0 * (DISTANCE <= 4), 0.05), (5 * np.exp(-(DISTANCE**2) / 8), 0.07)]:
        y = images.noisy(80 + 25 * shape, 25).astype(np.float32)
        result = clearhub.refit(y, denoiser, sigma=25, method="guided")
        inside = shape >= shape.max() / 2
        plain, refit = (
            images.contrast(x, 25 * shape, inside) for x in (result.estimate, result.refit)
        )
        assert plain < 0.92
        assert refit == pytest.approx(1, abs=within)


@pytest.mark.parametrize("denoiser", DENOISERS)
@pytest.mark.parametrize(("name", "loss"), [("camera", 0.25), ("brick", 0.8), ("cell", 0.8)])
def test_it_costs_little_psnr(denoiser, name, loss):
    clean = samples.load(name).astype(np.float32)
    y = images.noisy(clean, 25).astype(np.float32)
    result = clearhub.refit(y, denoiser, sigma=25, method="guided")
    assert images.psnr(result.refit, clean) > images.psnr(result.estimate, clean) - loss


def test_the_default_costs_little_on_a_smooth_image():
    clean = samples.load("brick").astype(np.float32)
    result = clearhub.refit(images.noisy(clean, 25).astype(np.float32), sigma=25)
    assert images.psnr(result.refit, clean) > images.psnr(result.estimate, clean) - 0.3


def test_with_no_options_it_finds_photon_noise_and_keeps_the_light():
    clean = 2 + 30 * np.exp(-(DISTANCE**2) / 18) * (ROWS / 256)
    y = (4 * np.random.default_rng(0).poisson(clean) + 100).astype(np.uint16)
    result = clearhub.refit(y)
    assert (result.denoiser, result.calls) == ("bm3d-native", 1)
    assert result.noise.gain == pytest.approx(4, rel=0.1)
    np.testing.assert_array_equal(result.estimate, clearhub.denoise(y))
    assert result.refit.mean() - 100 == pytest.approx(y.mean() - 100, rel=1e-4)
    np.testing.assert_array_equal(result.estimate, clearhub.denoise(y, "bm3d-native"))


@pytest.mark.parametrize(
    ("shape", "axes"),
    [((2048,), "X"), ((64, 64, 3), "YXS"), ((12, 48, 48), "ZYX"), ((2, 2, 64, 64), "TCYX")],
)
def test_any_axes(shape, axes):
    space = [i for i, letter in zip(np.indices(shape), axes, strict=True) if letter in "ZYX"]
    inside = sum((i % 32 - 10) ** 2 for i in space) <= 128 / len(space) ** 2
    result = clearhub.refit(y := images.noisy(100 + 60.0 * inside).astype(np.float32), axes=axes)
    assert images.contrast(result.refit, y, inside) == pytest.approx(1, abs=0.05)
    assert np.std(result.refit - 60 * inside) < 0.5 * 20


def test_any_unit_and_baseline():
    expected = clearhub.refit(Y, "nlm", sigma=20, method="guided").refit
    found = clearhub.refit(1e-6 * (Y + 30000), "nlm", sigma=2e-5, method="guided").refit
    np.testing.assert_allclose(found * 1e6 - 30000, expected, atol=0.05 * 20)


@pytest.mark.parametrize("guide", [None, boxes.blur])
def test_tiles_and_workers(guide):
    # A function of this module would make each worker import it, and pytest.
    median = functools.partial(ndimage.median_filter, size=5)
    y = images.noisy(samples.load("camera")).astype(np.float32)
    options = {"sigma": 20, "method": "guided", "guide": guide}
    whole = clearhub.refit(y, median, **options).refit
    one, two = (clearhub.refit(y, median, tile=128, workers=n, **options).refit for n in (1, 2))
    np.testing.assert_array_equal(one, two)
    assert np.std(one - whole) < (0.005 if guide is None else 1e-5) * 20


def test_error_bars_are_the_spread_over_draws():
    clean, discs = images.discs(64)
    options = {"sigma": 20, "method": "guided"}
    draws = [images.noisy(clean, seed=n).astype(np.float32) for n in range(20)]
    refits = np.array([clearhub.refit(y, median, **options).refit for y in draws])
    result = clearhub.refit(draws[0], median, resamples=20, regions=discs.astype(int), **options)
    assert result.std.mean() == pytest.approx(refits.std(axis=0, ddof=1).mean(), rel=0.25)
    assert result.regions[0]["std"] == pytest.approx(20 / np.sqrt(discs.sum()), rel=0.4)


def test_on_a_device(library):
    options = {"sigma": 20, "method": "guided"}
    found = library.back(clearhub.refit(library.to(Y[:32, :32]), smooth, **options).refit)
    np.testing.assert_allclose(
        found, clearhub.refit(Y[:32, :32], smooth, **options).refit, atol=0.3
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"denoiser": "tv", "guide": "nlm"}, 'method="guided"'),
        ({"guess": Y}, "guess has no effect"),
        ({"guide": "nml"}, "Did you mean 'nlm'"),
        ({"params": {"weight": 3}}, "name it"),
        (
            {
                "guide": clearhub.Denoiser("blind", abs, operators=False),
                "operator": {"blur": {"std": 1}},
            },
            "cannot take an operator",
        ),
        ({"guide": median, "jacobian": "exact"}, "no exact Jacobian"),
        ({"noise": "auto", "sigma": 20}, "Keep one"),
    ],
)
def test_combinations_that_cannot_work(options, message):
    with pytest.raises(clearhub.InputError, match=message):
        clearhub.refit(Y, **options)


def test_the_command_needs_no_options_and_says_what_it_chose(cli, scan):
    printed = cli("refit", path := scan(), "-o", "out.tif", "--save-estimate").stdout
    assert all(word in printed for word in ("guided", "bm3d-native", "gaussian noise"))
    result = clearhub.refit(clearhub.read(path))
    cli("denoise", path, "-o", "plain.tif"), cli("run", "plain.tif.json", "-o", "again.tif")
    np.testing.assert_array_equal(clearhub.read("out.tif").data, result.refit)
    for name in ("out.estimate.tif", "plain.tif", "again.tif"):
        np.testing.assert_array_equal(clearhub.read(name).data, result.estimate)
    record = json.loads(Path("out.tif.json").read_text())
    assert [record[key] for key in ("denoiser", "method", "guide")] == [
        "bm3d-native",
        "guided",
        "default",
    ]
    cli("refit", path, "-o", "out.tif", "--overwrite")
    assert not Path("out.estimate.tif").exists()


@pytest.mark.slow
def test_a_guide_from_a_plugin_file_in_a_batch_and_a_study(cli, scan):
    Path("mine.py").write_text(
        "import clearhub, scipy.ndimage as n\n"
        "clearhub.register('wide')(wide := lambda y: n.gaussian_filter(y, 1.5))"
    )
    y = clearhub.read(scan("in/a.tif")).data
    scan("in/b.tif", seed=1)
    cli("refit", "in", "--guide", "wide", "--plugin", "mine.py", "--sigma", 20, "-o", "out")
    expected = clearhub.refit(y, sigma=20, guide=boxes.blur)
    np.testing.assert_allclose(clearhub.read("out/a.tif").data, expected.refit, atol=1e-3)

    clearhub.write("clean.tif", clean := images.discs(64)[0] + 1000)
    methods = ["plain", "guided", {"name": "guided", "guide": "mine.py:wide"}]
    study = {"inputs": "in/a.tif", "references": "clean.tif", "sigma": 20, "strengths": [1]}
    rows = clearhub.compare(
        study | {"denoisers": ["bm3d-native"], "methods": methods, "output": "s"}
    )
    results = expected.estimate, clearhub.refit(y, sigma=20).refit, expected.refit
    assert [row["mse"] for row in rows] == pytest.approx(
        [np.mean((x - clean) ** 2) for x in results], rel=1e-3
    )
    assert [row["calls"] for row in rows] == [1, 1, 1]
