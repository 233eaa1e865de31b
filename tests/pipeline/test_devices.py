"""Devices without a GPU: array-api-strict refuses every stray copy to the host."""

import array_api_strict as strict
import numpy as np
import pytest

import clearhub
from support import images
from support.libraries import Library, smooth

pytestmark = pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
Y = images.noisy(images.camera(32))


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


@pytest.mark.parametrize("unit", [1e-22, 1e17])
def test_tikhonov_takes_any_unit(library, unit):
    y = np.float32(Y * unit)
    found = library.back(clearhub.denoise(library.to(y), "tikhonov", sigma=20 * unit))
    np.testing.assert_allclose(found, clearhub.denoise(y, "tikhonov", sigma=20 * unit), rtol=1e-3)


def test_a_parameter_may_be_an_array_of_no_axes(library):
    found, expected = (
        clearhub.denoise(Y, "soft", params={"threshold": value}) for value in (library.to(30.0), 30)
    )
    np.testing.assert_array_equal(found, expected)


def test_torch_takes_a_flipped_estimate():
    torch, flipped = pytest.importorskip("torch"), smooth(Y)[::-1].copy()[::-1]
    expected = clearhub.refit(Y, estimate=flipped, guide="soft", sigma=20).refit
    for estimate in flipped, strict.flip(strict.asarray(flipped[::-1]), axis=0):
        found = clearhub.refit(torch.tensor(Y), estimate=estimate, guide="soft", sigma=20)
        np.testing.assert_allclose(found.refit.numpy(), expected, atol=1e-6)


@pytest.mark.parametrize("name", ["torch", "numpy"])
def test_the_denoiser_gets_transposed_data_in_c_order(name):
    def checked(y):
        assert np.from_dlpack(y).flags.c_contiguous
        return y / 2

    clearhub.denoise(pytest.importorskip(name).asarray(Y).T, checked)
