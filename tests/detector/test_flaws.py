"""Pixels without noise, hot pixels, saturation and stripes."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import clearhub
from clearhub.io import samples
from support import black_boxes as boxes
from support import images

PHOTONS = 1 + (samples.load("camera") / 50.0) ** 2
Y = (100 + 4 * np.random.default_rng(0).poisson(PHOTONS)).astype(np.uint16)
SIGMA = 4 * np.sqrt(PHOTONS.mean())
#: Enough of it for a flaw that is judged by itself.
CORNER = np.s_[:128, :128]


def painted(*patches):
    y = Y.copy()
    for place, value in patches:
        y[place] = value
    return y


MARKS = {
    "a row": [(np.s_[:1], 0)],
    "four rows": [(np.s_[:4], 0)],
    "a column": [(np.s_[:, 3], 0)],
    "a white bar": [(np.s_[20:26, 10:70], 4095)],
    "a grey bar": [(np.s_[20:26, 10:70], 180)],
    "a bar and text in a box": [
        (np.s_[:40, :90], 0),
        (np.s_[25:30, 10:70], 999),
        (np.s_[8:18, 30:32], 999),
    ],
}


@pytest.fixture(scope="module", params=[None, "bm3d-native"])
def unmarked(request):
    return request.param, clearhub.refit(Y, request.param, noise="auto")


@pytest.mark.parametrize("mark", MARKS)
@pytest.mark.parametrize("tile", [None, 192])
@pytest.mark.slow
def test_marks_change_nothing_away_from_them(unmarked, mark, tile):
    (denoiser, expected), y = unmarked, painted(*MARKS[mark])
    result = clearhub.refit(y, denoiser, noise="auto", tile=tile)
    assert result.rho == pytest.approx(expected.rho, rel=0.05)
    assert result.noise.gain == pytest.approx(expected.noise.gain, rel=0.03)
    assert np.std((result.refit - expected.refit)[120:, 120:]) < 0.05 * SIGMA
    np.testing.assert_array_equal(result.refit[y != Y], y[y != Y])


@pytest.mark.parametrize("denoiser", [None, "tv", boxes.blur])
def test_blank_frames_and_padding_bring_no_warning(denoiser):
    y = images.noisy(images.discs()[0]).astype(np.float32)
    alone = clearhub.refit(y, denoiser)
    movie = clearhub.refit(np.stack([y, 0 * y]), denoiser, axes="TYX")
    np.testing.assert_allclose(movie.refit, [alone.refit, 0 * y], atol=0.2)
    padded = clearhub.refit(np.pad(y, [(0, 0), (128, 0)]), denoiser)
    assert padded.rho == pytest.approx(alone.rho, rel=0.03)


def test_drawings_and_sparse_counts_are_left_to_the_denoiser():
    rng = np.random.default_rng(0)
    for y in (images.discs()[0], rng.poisson(0.01 + 2 * images.discs()[1]) * 1.0):
        np.testing.assert_array_equal(clearhub.denoise(y, boxes.blur), boxes.blur(y))


def test_a_few_pixels_that_still_decide_rho():
    y = images.noisy(images.discs()[0])
    y[5] = images.noisy(y[5] - 1000, 1, seed=1)

    def wide(y):
        return ndimage.gaussian_filter(y, 2.5)

    with pytest.warns(clearhub.ClearhubWarning, match="few pixels decide rho.*missing"):
        clearhub.refit(y, wide)
    with pytest.warns(clearhub.ClearhubWarning, match="128 missing"):
        cured = clearhub.refit(y, wide, missing=y < -500)
    assert cured.rho == pytest.approx(
        clearhub.refit(images.noisy(images.discs()[0]), wide).rho, rel=0.05
    )


HOT = (np.array([10, 50, 90, 90, 200, 0]), np.array([30, 7, 120, 121, 255, 99]))


@pytest.mark.parametrize("tile", [None, 96])
@pytest.mark.slow
def test_hot_pixels_are_counted_and_repaired_and_spots_are_not(tile):
    distance = np.hypot(*(np.indices(Y.shape) - np.array([150, 200])[:, None, None]))
    spotted = Y + np.rint(3000 * np.exp(-(distance**2) / (2 * 0.6**2))).astype(np.uint16)
    y = spotted.copy()
    y[HOT] = 4095
    with pytest.warns(clearhub.ClearhubWarning, match="6 hot.*hot_pixels=True"):
        assert clearhub.refit(y, tile=tile).refit.max() == 4095
    repaired, expected = (clearhub.refit(v, hot_pixels=True, tile=tile).refit for v in (y, spotted))
    assert np.abs(repaired - expected)[HOT].max() < 1.5 * SIGMA
    assert repaired[150, 200] == pytest.approx(spotted[150, 200], rel=0.03)


@pytest.mark.parametrize("denoiser", [None, "bm3d-native"])
def test_saturated_areas_are_counted_and_do_not_ring(denoiser):
    y = painted((np.s_[20:40, 30:60], 4095))
    with pytest.warns(clearhub.ClearhubWarning, match="600 pixels are saturated.*missing=4095"):
        refit = clearhub.refit(y, denoiser, noise="auto").refit
    assert (refit[y == 4095] == 4095).all()
    assert np.abs(refit - 100 - 4 * PHOTONS)[15:45, 25:65][y[15:45, 25:65] < 4095].max() < 2 * SIGMA


def test_a_spot_that_runs_into_saturation():
    distance = np.hypot(*(np.indices(Y.shape) - 100))
    y = np.minimum(Y + 3000 * np.exp(-(distance**2) / 50), 1000).round()[CORNER]
    with pytest.warns(clearhub.ClearhubWarning, match=f"{np.sum(y == 1000)} pixels are saturated"):
        assert clearhub.refit(y).refit.max() < 1000 + 2 * SIGMA


@pytest.mark.parametrize("tile", [None, 100])
def test_narrow_objects_that_saturate_are_counted_and_left_as_they_are(tile):
    y = np.float32(np.minimum(Y + 6000 * images.spots(Y.shape, 0.9), 4095).round()[CORNER])
    assert not ndimage.binary_erosion(y == 4095, np.ones((3, 3))).any()
    with pytest.warns(clearhub.ClearhubWarning, match=f"{np.sum(y == 4095)} pixels are saturated"):
        refit = clearhub.refit(y, "nlm", method="guided", tile=tile).refit
    assert (refit[y == 4095] == 4095).all()
    assert refit.max() < 4095 + 2 * SIGMA


def test_noise_that_is_cut_off_and_many_hot_pixels_are_no_saturation():
    cut_off = np.minimum(Y, np.quantile(Y, 0.97))
    hot = np.where(np.random.default_rng(1).random(Y.shape) < 0.002, 4095, Y)
    for y in (cut_off, hot):
        with clearhub.watch():
            result = clearhub.refit(y, boxes.blur, method="guided", guide=boxes.blur)
        assert not any("saturated" in warning for warning in result.warnings)


@pytest.mark.parametrize("name", ["camera", "brick", "cell", "coins", "text", "page", "grass"])
@pytest.mark.parametrize("sigma", [0, 5, 25])
def test_sound_images_bring_no_warning(name, sigma):
    y = np.rint(images.noisy(getattr(data, name)()[:300, :300], sigma)).clip(0, 255)
    result = clearhub.refit(y, boxes.blur, method="guided", guide=boxes.blur)
    assert not result.warnings
    assert clearhub.estimate_noise(y).stripes is None


def test_hot_pixels_among_sparse_counts():
    y = np.random.default_rng(0).poisson(0.05, Y.shape).astype(np.uint16)
    y[HOT] = 4095
    with pytest.warns(clearhub.ClearhubWarning, match="6 hot"):
        clearhub.refit(y)
    assert clearhub.refit(y, hot_pixels=True).refit.max() < y[y < 4095].max()


def test_a_hot_pixel_beside_a_gap_is_repaired():
    y = np.float32(painted((np.s_[100, 100], 4000))[CORNER])
    y[100, 101] = np.nan
    with pytest.warns(clearhub.ClearhubWarning, match="no data"):
        found = clearhub.refit(y, hot_pixels=True).refit
    assert abs(found[100, 100] - (100 + 4 * PHOTONS[100, 100])) < 2 * SIGMA
