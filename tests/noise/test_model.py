"""Equal noises give equal results, and a new kind of noise is one class."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from clearhub import Noise
from clearhub.noise.model import Law
from support import images


def test_a_found_noise_equals_only_one_that_gives_its_result():
    y = ndimage.shift(images.noisy(images.camera(128)), 0.5, order=1, mode="reflect")
    found = clearhub.estimate_noise(y)
    same = Noise(read_noise=found.read_noise, correlated=True)
    assert found == same
    assert found != Noise(read_noise=found.read_noise)
    expected = clearhub.refit(y).refit
    for noise in found, same, {"read_noise": found.read_noise, "correlated": True}:
        np.testing.assert_array_equal(clearhub.refit(y, noise=noise).refit, expected)


def test_correlated_is_true_or_false():
    with pytest.raises(clearhub.InputError, match="True or False"):
        Noise(read_noise=1, correlated=0.3)


class Relative(Noise):
    """Its `read_noise` is a share of the level."""


@dataclass(frozen=True)
class Multiplicative(Law):
    @classmethod
    def of(cls, noises):
        if noises and isinstance(noises[0], Relative):
            return cls(noises[0].sigma, tuple(noises))
        return None

    @property
    def is_even(self):
        return False

    def stabilise(self, y):
        return np.log(y)

    def restore(self, z):
        return np.exp(z)

    def scale(self, x, least_photons):
        return x

    def simulate(self, x, normal):
        return self.sigma * x * normal


def blur(y, sigma):
    return ndimage.uniform_filter(y, 3)


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
def test_a_new_law_serves_refits_tiles_and_error_bars():
    clean = np.repeat([[10.0, 1000.0]], 32, axis=1).repeat(64, axis=0)
    y = clean * (1 + 0.05 * np.random.default_rng(0).standard_normal(clean.shape))
    options = {"noise": Relative(read_noise=0.05), "rho": 1, "tile": 32, "resamples": 12}
    result = clearhub.refit(y, blur, **options)
    estimate = np.exp(blur(np.log(y), 0))
    np.testing.assert_allclose(result.estimate, estimate)
    np.testing.assert_allclose(result.refit, estimate * (1 + blur(y / estimate - 1, 0)), rtol=1e-5)
    ratio = result.std[:, 40:].mean() / result.std[:, :24].mean()
    assert ratio == pytest.approx(100, rel=0.1)
