import numpy as np
import pytest
from skimage import data

from clearhub.noise.estimation import Profile
from support import images


@pytest.mark.parametrize("sigma", [15, 50])
@pytest.mark.parametrize("name", ["camera", "brick", "cell"])
def test_sigma_of_photographs(name, sigma):
    noisy = images.noisy(getattr(data, name)()[:320, :320], sigma)
    assert Profile([noisy]).pixel_variance ** 0.5 == pytest.approx(sigma, rel=0.04)


def test_padding_and_saturation_are_left_out():
    noisy = np.minimum(images.noisy(data.camera(), 15), 200)
    noisy[:, :300] = 0
    assert Profile([noisy]).pixel_variance ** 0.5 == pytest.approx(15, rel=0.06)


def test_a_signal():
    steps = 100.0 * (np.arange(4000) // 100 % 2)
    assert Profile([images.noisy(steps, 3)[None]]).pixel_variance ** 0.5 == pytest.approx(
        3, rel=0.06
    )
