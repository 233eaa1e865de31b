"""Devices without a GPU: array-api-strict refuses every stray copy to the host."""

import sys
import types

import array_api_strict as strict
import numpy as np
import pytest

import clearhub
from support import images
from support.libraries import Library, smooth

pytestmark = pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
Y = images.noisy(images.camera(32))
DEVICE = strict.Device("device1")


@pytest.fixture
def stand_in_for_cupy(monkeypatch):
    cupy = types.ModuleType("cupy")
    cupy.zeros, cupy.ndarray = np.zeros, type("ndarray", (), {})
    cupy.asarray = lambda x: strict.asarray(np.array(x), device=DEVICE)
    monkeypatch.setitem(sys.modules, "cupy", cupy)


def shrink(y, sigma):
    xp = y.__array_namespace__()
    mean = (y + xp.roll(y, 1, axis=0) + xp.roll(y, -1, axis=0)) / 3
    return y + sigma * xp.tanh((mean - y) / sigma)


@pytest.mark.usefixtures("stand_in_for_cupy")
@pytest.mark.parametrize(
    ("function", "options"),
    [
        (clearhub.refit, {}),
        (clearhub.refit, {"tile": 16}),
        (clearhub.refit, {"resamples": 2}),
        (clearhub.denoise, {"strength": "auto"}),
        (clearhub.boost, {"tile": 16}),
    ],
)
def test_under_cuda_the_denoiser_gets_device_arrays_only(function, options):
    def on_device(y, sigma):
        assert y.device == DEVICE
        return shrink(y, sigma)

    found = function(Y, on_device, sigma=20, device="cuda", **options)
    expected = function(Y, shrink, sigma=20, **options)
    found, expected = (getattr(result, "refit", result) for result in (found, expected))
    assert isinstance(found, np.ndarray)
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("options", [{"noise": clearhub.Noise(gain=4)}, {"tile": 16}])
def test_a_device_without_double_precision(options):
    library = Library("strict")
    try:
        library.device = strict.Device("no_float64")
    except ValueError:
        pytest.skip("this array-api-strict has no such device")
    y = np.abs(Y).astype(np.float32)
    found = library.back(clearhub.refit(library.to(y), smooth, **options).refit)
    assert np.std(found - clearhub.refit(y, smooth, **options).refit) < 0.01 * 20  # Of σ.


def test_an_array_on_a_device_can_be_written(library, tmp_path):
    clearhub.write(tmp_path / "y.tif", library.to(Y))
    np.testing.assert_array_equal(clearhub.read(tmp_path / "y.tif").data, Y)
