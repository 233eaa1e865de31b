import numpy as np
import pytest
from skimage import data, restoration

import clearhub
from support import images


@pytest.mark.parametrize(
    ("name", "function", "params"),
    [
        ("skimage-tv", restoration.denoise_tv_chambolle, {"weight": 30, "eps": 0}),
        ("skimage-tv-bregman", restoration.denoise_tv_bregman, {"weight": 0.03, "eps": 1e-3}),
        ("skimage-nlm", restoration.denoise_nl_means, {"h": 15, "sigma": 5, "patch_size": 5}),
        ("skimage-wavelet", restoration.denoise_wavelet, {"sigma": 9, "method": "VisuShrink"}),
    ],
)
def test_params_are_scikit_images_own(y, name, function, params):
    found = clearhub.denoise(y, name, params=params)
    np.testing.assert_allclose(found, function(y, **params), atol=1e-3)


@pytest.mark.slow
def test_bm3d_gains_over_its_estimate_in_few_calls():
    pytest.importorskip("bm3d")
    clean = images.camera(96)
    y = images.noisy(clean, 25).astype(np.float32)
    result = clearhub.refit(y, "bm3d", sigma=25)
    assert images.psnr(result.refit, clean) > images.psnr(result.estimate, clean) + 0.3
    assert result.calls <= 6
    assert result.strength == 2


def test_bm3d_survives_a_sigma_that_erases_everything(y):
    pytest.importorskip("bm3d")
    assert np.isfinite(clearhub.denoise(y[:24, :24], "bm3d", sigma=1e5)).all()


@pytest.mark.slow
def test_bm3d_in_colour_is_as_good_as_the_packages_own():
    bm3d = pytest.importorskip("bm3d")
    clean = data.astronaut()[60:188:2, 160:288:2].astype(float)
    y = images.noisy(clean, 25)
    ours = clearhub.denoise(y, "bm3d", sigma=25, channel_axis=-1)
    assert images.psnr(ours, clean) > images.psnr(bm3d.bm3d_rgb(y, 25), clean) - 0.15
