import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal
from skimage import data

import clearhub
from clearhub_plugins.bm3d_native import kernel
from clearhub_plugins.bm3d_native.covariance import covariances
from clearhub_plugins.bm3d_native.geometry import Grouping, SearchWindow, transforms
from clearhub_plugins.bm3d_native.matching import match
from support import corpus, images


@pytest.mark.parametrize(("frames", "radii"), [(1, [19]), (4, [5, 3, 1])])
def test_matches_are_those_of_a_full_search(frames, radii):
    movie = images.noisy(np.stack([images.camera(64)[:35, :62]] * frames)) / 20
    matches = match(movie, search := SearchWindow(radii), Grouping(16, 3.0, favour=0.5), None)
    patches = sliding_window_view(movie, (8, 8), axis=(1, 2))
    corners = np.indices(patches.shape[:3])
    for frame, row, column in np.ndindex(matches.sizes.shape):
        here = np.array([frame, 3 * row, 3 * column])
        away = np.abs(corners - here[:, None, None, None])
        near = away[1:].max(0) <= np.take([*radii, -1], away[0], mode="clip")
        distances = np.full(near.shape, np.inf)
        distances[near] = np.mean((patches[near] - patches[*here]) ** 2, axis=(1, 2))
        distances -= 0.5 * (away[1:].max(0) == 0)
        size = 2 ** int(np.log2(min(np.sum(distances < 3), 16)))
        assert matches.sizes[frame, row, column] == size
        places = here + search.offsets[matches.members[frame, row, column, :size]]
        np.testing.assert_allclose(distances[*places.T], np.sort(distances, axis=None)[:size])


@pytest.mark.parametrize(
    ("clean", "sigma", "tolerance"),
    [
        (images.camera(96), 15, 0.15),
        (data.brick()[:96, :96], 50, 0.15),
        (data.astronaut()[60:188:2, 160:288:2], 25, 0.25),
    ],
)
def test_as_good_as_the_authors_package(clean, sigma, tolerance):
    bm3d = pytest.importorskip("bm3d")
    y, colour = images.noisy(clean, sigma), clean.ndim == 3
    ours = clearhub.denoise(y, "bm3d-native", sigma=sigma, axes="YXS" if colour else None)
    theirs = (bm3d.bm3d_rgb if colour else bm3d.bm3d)(y, sigma)
    assert images.psnr(ours, clean) > images.psnr(theirs, clean) - tolerance


@pytest.mark.parametrize("name", ["bm3d-native", "ddid"])
@pytest.mark.slow
def test_the_default_refit_beats_its_estimate(name):
    clean = images.camera(96)
    result = clearhub.refit(images.noisy(clean, 25).astype(np.float32), name, sigma=25)
    assert images.psnr(result.refit, clean) > images.psnr(result.estimate, clean) + 0.3
    assert not result.warnings


def test_the_datas_zero_does_not_matter(y):
    shifted = clearhub.denoise(y + 30000, "bm3d-native", sigma=20) - 30000
    np.testing.assert_allclose(shifted, clearhub.denoise(y, "bm3d-native", sigma=20), atol=1e-6)


@pytest.mark.parametrize("wiener", [False, True])
def test_each_coefficients_variance_is_that_of_its_dense_basis_function(wiener):
    filter_ = np.multiply.outer([1, 0.5], [[0.2, 1, 0.5], [0.1, 0.4, 0]])
    _, lags = corpus.correlated(np.random.default_rng(0), (1, 1, 1), filter_)
    places = np.array([[0, 3, 4], [0, 4, 9], [1, 3, 4], [0, 20, 1]])
    found = np.empty(4 * 64)
    kernel._deviations(found, places, 4, covariances(lags, wiener=wiener), np.empty(64))

    forward, _ = transforms(wiener=wiener)
    haar = np.array([[1, 1, 1, 1], [1, -1, 0, 0], [1, 1, -1, -1], [0, 0, 1, -1]])
    for member, row, column in np.ndindex(4, 8, 8):
        function = np.zeros((2, 28, 17))
        for sign, (t, y, x) in zip(haar[member], places, strict=True):
            function[t, y : y + 8, x : x + 8] += sign * np.outer(forward[row], forward[column])
        of_white = signal.convolve(function, np.flip(filter_)) / np.linalg.norm(filter_)
        expected = np.linalg.norm(of_white) / np.linalg.norm(haar[member])
        assert found[64 * member + 8 * row + column] == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("filter_", [corpus.blurring(1), corpus.scanning()], ids=["blur", "scan"])
def test_under_a_spectrum_too(filter_):
    pytest.importorskip("bm3d")
    clean = images.camera(96)
    unit, lags = corpus.correlated(np.random.default_rng(0), clean.shape, filter_)
    noise = clearhub.Noise(read_noise=15, correlation=lags)
    ours, theirs = (
        clearhub.refit(clean + 15 * unit, name, noise=noise, method="guided")
        for name in ("bm3d-native", "bm3d")
    )
    assert ours.calls == theirs.calls == 1
    assert images.psnr(ours.estimate, clean) == pytest.approx(
        images.psnr(theirs.estimate, clean), abs=0.3
    )
    assert images.psnr(theirs.estimate, clean) > images.psnr(clean + 15 * unit, clean) + 2
