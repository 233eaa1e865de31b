"""Equal noises give equal results, and a new kind of noise is one class."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import ndimage, stats

import clearhub
from clearhub import Noise
from clearhub.noise.description import as_keys
from clearhub.noise.laws import Law, law_of
from support import corpus, images

KINDS = ["photons", "stitched", "flat-fielded", "scanned", "striped", "rician", "averaged"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_found_noise_gives_the_same_result_when_it_is_given_back(kind):
    y = corpus.Case("wide cells", kind, 2).drawn[0]
    axes = "TYX"[-y.ndim :]
    asked = "rician" if kind == "rician" else "auto"
    found = clearhub.refit(y, "tv", method="guided", noise=asked, axes=axes)
    assert found.noise == clearhub.estimate_noise(y, asked, axes=axes)
    assert found.noise != Noise(read_noise=found.sigma)
    for noise in found.noise, as_keys(found.noise):
        again = clearhub.refit(y, "tv", method="guided", noise=noise, axes=axes)
        np.testing.assert_array_equal(again.refit, found.refit)
        assert again.noise == found.noise


def test_so_does_one_of_frames_that_differ_but_only_for_as_many_frames():
    y = np.float32([images.noisy(images.camera(64), s, n) for n, s in enumerate((8, 8, 30, 8))])
    found = clearhub.refit(y, "tv", axes="TYX")
    again = clearhub.refit(y, "tv", axes="TYX", noise=found.noise)
    np.testing.assert_array_equal(again.refit, found.refit)
    assert again.frame_sigmas == found.frame_sigmas == pytest.approx((8, 8, 30, 8), rel=0.2)
    assert clearhub.refit(y[[0, 1, 3]], "tv", axes="TYX", noise=found.noise).frame_sigmas is None


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"field": [[1, 0], [1, 1]]}, "field must be positive, but 1 of"),
        ({"field": [[1, np.nan], [1, 1]]}, "field holds 1 NaN"),
        ({"field": 2}, "a map with a frame's shape"),
        ({"correlation": [[0.9, 1, 0.9]]}, "No noise has this correlation: its power"),
        ({"correlation": [[1.2, 1, 1.2]]}, "none can exceed 1"),
        ({"correlation": [[0.1, 1, 0.3]]}, "symmetric"),
        ({"correlation": [[1, 4, 1]]}, "must be 1 at its centre"),
        ({"correlation": np.ones((1, 1, 1, 1))}, "has 4 axes"),
        ({"correlation": 0.3}, "an array of small lags"),
        ({"stripes": 3}, "two standard deviations"),
        ({"tails": 2}, "from 0 to 1"),
        ({"rician": True, "gain": 1}, "no gain or offset"),
    ],
)
def test_a_noise_that_cannot_be_is_refused(keys, cause):
    with pytest.raises(clearhub.InputError, match=cause):
        Noise(read_noise=1, **keys)


@pytest.mark.parametrize(
    ("sigma", "cause"),
    [
        (np.ones((8, 9)), r"sigma map has the shape \(8, 9\), but the data has \(8, 8\)"),
        (np.eye(8), "sigma map must be positive, but 56 of"),
        (np.full((8, 8), np.nan), "sigma map holds 64 NaN"),
    ],
)
def test_so_is_such_a_map(sigma, cause):
    with pytest.raises(clearhub.InputError, match=cause):
        clearhub.refit(np.eye(8), sigma=sigma)


def test_an_even_side_has_its_centre_where_fftshift_puts_it():
    lags = np.array([[0, 0.3, 1, 0.3]])
    assert Noise(read_noise=1, correlation=lags) == Noise(read_noise=1, correlation=lags[:, 1:])
    assert Noise(read_noise=1, correlation=[[0, 1, 0]]) == Noise(read_noise=1)


def test_rices_mean_and_variance_against_scipy():
    signal = np.linspace(0, 12, 49)
    law = law_of([Noise(read_noise=3, rician=True)])
    mean, variance = stats.rice.stats(signal, scale=3)
    np.testing.assert_allclose(law.mean(3 * signal), mean, rtol=1e-3)
    np.testing.assert_allclose(law.variance(mean), variance, rtol=6e-3)
    np.testing.assert_allclose(law.signal(mean), 3 * signal, atol=0.01)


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
