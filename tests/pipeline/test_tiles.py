import os
import tracemalloc

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import clearhub
from clearhub import arrays
from clearhub.jobs import execution
from clearhub.notices import collect_warnings
from clearhub.tiling import windows
from support import black_boxes as boxes
from support import images
from support.libraries import smooth

Y = images.noisy(images.camera(160)[:150, :139])


def refit(*args, **options):
    with collect_warnings():
        return clearhub.refit(*args, **options)


@pytest.mark.parametrize(
    "denoiser",
    [
        boxes.blur,
        clearhub.Denoiser("declared", boxes.blur, margin=6),
        lambda y: ndimage.uniform_filter(np.tanh(y / 200), (3, 21)) * 200,
        "nlm",
        "soft",
    ],
)
@pytest.mark.parametrize("tile", [32, 50])
def test_a_local_filter_gives_the_same_in_tiles(denoiser, tile):
    whole, tiled = (refit(Y, denoiser, sigma=20, tile=side) for side in (None, tile))
    np.testing.assert_allclose(tiled.refit, whole.refit, atol=1e-5)
    assert images.relative(tiled.refit, whole.refit) < 1e-6
    assert tiled.rho == pytest.approx(whole.rho, rel=1e-6)


@pytest.mark.parametrize("name", ["tv", "bm3d-native"])
def test_no_seams(name):
    y = images.noisy(images.camera(144)).repeat(2, 0).repeat(2, 1)
    y = images.noisy(ndimage.gaussian_filter(y, 1.5), seed=1).astype(np.float32)
    whole, tiled = (clearhub.refit(y, name, sigma=20, tile=side) for side in (None, 128))
    error = (tiled.refit - whole.refit) / 20
    assert np.sqrt(np.mean(error**2)) < 0.02
    assert np.sqrt(np.mean(error[[127, 128, 255, 256]] ** 2)) < 0.04
    assert tiled.rho == pytest.approx(whole.rho, rel=0.01)


def test_everything_else_works_in_tiles_too():
    stack = np.stack([np.dstack([Y, Y[::-1], Y[:, ::-1], Y])] * 2)[:, :70, :90]
    image = clearhub.Image(np.abs(stack), "TYXS", alpha=True)
    labels = images.discs(96)[1][:70, :90].astype(int)
    known = np.random.default_rng(0).random(labels.shape) < 0.8

    def blur(y):
        return ndimage.gaussian_filter(y, (1, 1, 0))

    options = {"noise": clearhub.Noise(gain=3), "regions": labels, "resamples": 3}
    whole, tiled = (
        refit(image, blur, tile=side, operator=clearhub.Mask(known), **options)
        for side in (None, 40)
    )
    np.testing.assert_allclose(tiled.refit, whole.refit, atol=1e-4)
    np.testing.assert_allclose(tiled.std, whole.std, atol=1e-4)
    for name in ("raw", "refit", "std"):
        np.testing.assert_allclose(tiled.regions[0][name], whole.regions[0][name], rtol=1e-5)
    for function in (clearhub.denoise, lambda *a, **k: clearhub.boost(*a, steps=4, **k)):
        np.testing.assert_allclose(function(Y, boxes.blur, tile=40), function(Y, boxes.blur))
    product = clearhub.linearize(Y, boxes.blur, tile=40).jvp(Y[::-1])
    np.testing.assert_allclose(product, boxes.blur(Y[::-1]), atol=1e-4)


@pytest.mark.parametrize("shape", [(3000,), (40, 44, 36)])
def test_signals_and_volumes(shape):
    y = images.noisy(np.resize(Y, shape))
    whole, tiled = (refit(y, boxes.blur, tile=side) for side in (None, 24))
    assert images.relative(tiled.refit, whole.refit) < 1e-6


@pytest.mark.parametrize(
    ("denoiser", "message"),
    [
        (lambda y: boxes.blur(y) - y.mean() / 2, "reaches further"),
        (lambda y: ndimage.gaussian_filter(y, 2, mode="wrap"), "wraps around"),
    ],
)
def test_a_filter_that_tiles_cannot_reproduce_warns(denoiser, message):
    assert any(message in warning for warning in refit(Y, denoiser, tile=64).warnings)


def test_workers_are_processes_and_change_no_bit(tmp_path):
    def logging_blur(y):
        (tmp_path / str(os.getpid())).touch()
        return ndimage.gaussian_filter(y, 2)

    one, two = (refit(Y, logging_blur, tile=48, workers=n) for n in (1, 2))
    np.testing.assert_array_equal(one.refit, two.refit)
    assert one.calls == two.calls
    assert len(list(tmp_path.iterdir())) == 3


ON_A_DEVICE = [
    (smooth, {}),
    (smooth, {"tile": 16}),
    (smooth, {"sigma": 20, "resamples": 2}),
    *((name, {"sigma": 20}) for name in ("tikhonov", "soft", "hard")),
    ("nlm", {"sigma": 20, "params": {"search": 3, "patch": 3}}),
    ("soft", {"sigma": 20, "strength": "auto"}),
    pytest.param("ddid", {"sigma": 20, "epsilon": 1e-3}, marks=pytest.mark.slow),
    ("tv", {"params": {"weight": 30, "iterations": 20}, "operator": "mask"}),
    pytest.param("tv", {"method": "guided", "sigma": 20}, marks=pytest.mark.slow),
    (smooth, {"method": "guided", "noise": clearhub.Noise(read_noise=20, gain=0.5)}),
    pytest.param(smooth, {"method": "guided", "sigma": 20, "tile": 16}, marks=pytest.mark.slow),
]


@pytest.mark.parametrize(("denoiser", "options"), ON_A_DEVICE)
def test_nothing_is_copied_to_the_host(library, monkeypatch, denoiser, options):
    if library.name == "cupy":
        pytest.skip("a GPU hands small crops to the checks, which `tests/gpu` counts")
    real = arrays.to_numpy

    def only_from_numpy(x):
        assert isinstance(x, np.ndarray) or x.ndim == 1, "an image left its device"
        return real(x)

    monkeypatch.setattr(arrays, "to_numpy", only_from_numpy)
    y = library.to(Y[:24, :20])
    if "operator" in options:
        options = options | {"operator": clearhub.Mask(y > 60)}
    assert library.back(refit(y, denoiser, **options).refit).shape == (24, 20)


def test_cuda_without_a_gpu_is_a_clear_error():
    try:
        import cupy

        if cupy.is_available():
            pytest.skip("there is a GPU")
    except ImportError:
        pass
    with pytest.raises(clearhub.InputError, match='device="cpu"'):
        clearhub.refit(Y, "tv", device="cuda")


@pytest.mark.gpu
def test_a_device_that_is_asked_for_gives_arrays_back_where_they_were():
    cupy = pytest.importorskip("cupy")
    if not cupy.is_available():
        pytest.skip("there is no GPU")
    options = {"params": {"weight": 30, "iterations": 50}}
    expected = refit(Y, "tv", **options).refit
    np.testing.assert_allclose(refit(Y, "tv", device="cuda", **options).refit, expected, atol=1e-6)
    found = refit(cupy.asarray(Y), "tv", device="cpu", **options).refit
    np.testing.assert_allclose(found.get(), expected, atol=1e-6)


@pytest.mark.parametrize("suffix", ["tif", "npy", "zarr"])
@pytest.mark.slow
def test_large_files_are_tiled_unasked_and_stream(cli, monkeypatch, suffix):
    y = np.rint(images.noisy(np.tile(images.camera(128), (20, 20))) + 1000).astype(np.uint16)
    clearhub.write(f"in.{suffix}", y)
    monkeypatch.setattr(windows, "LARGEST_BLOCK", 2**20)
    monkeypatch.setattr(execution, "LARGEST_BLOCK", 2**20)
    monkeypatch.setitem(windows._SIDES, 2, 256)
    words = "refit", f"in.{suffix}", "-d", "soft", "--sigma", 1, "-p", "threshold=1100", "-o"
    refit(Y, "soft", sigma=1)  # Imports are not what is measured.
    tracemalloc.start()
    cli(*words, f"out.{suffix}")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(clearhub.read(f"out.{suffix}").data, y * (y > 1100))
    assert peak < 2 * 4 * y.size  # In memory, its three results alone would take 3 × 4 bytes.
    assert not [name for name in os.listdir() if name.startswith(".")]  # noqa: PTH208


def test_an_infinity_is_found_in_its_place(cli):
    y = Y.copy()
    y[100, 120] = np.inf
    tifffile.imwrite("nan.tif", y)
    assert (
        "(100, 120)"
        in cli("refit", "nan.tif", "-d", "tv", "--tile", 32, "-o", "x.tif", status=2).stderr
    )
