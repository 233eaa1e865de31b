"""Dense, independent offsets of rows and columns are evened out. All other lines stay."""

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from support import corpus, images

RNG = np.random.default_rng(0)
SCENE = images.camera(128)
ROWS = 10 * RNG.standard_normal((128, 1))
COLUMNS = 10 * RNG.standard_normal((1, 128))


def rms(x):
    return np.sqrt(np.mean(np.square(x)))


@pytest.mark.parametrize(
    ("offsets", "sizes"), [(ROWS, (10, 0)), (COLUMNS, (0, 10)), (ROWS + COLUMNS, (10, 10))]
)
def test_they_are_found_and_evened_out(offsets, sizes):
    y = np.float32(images.noisy(SCENE, 10) + offsets)
    result = clearhub.refit(y)
    assert result.noise.stripes == pytest.approx(sizes, rel=0.25)
    assert rms(result.refit - SCENE) < 0.5 * rms(y - SCENE)
    assert not result.warnings


@pytest.mark.parametrize("given", [{"sigma": 10}, {"noise": "gaussian"}])
def test_any_other_noise_leaves_them(given):
    y = np.float32(images.noisy(SCENE, 10) + ROWS)
    refit = clearhub.refit(y, **given).refit
    assert rms(np.mean(refit - SCENE, axis=1)) > 0.7 * rms(ROWS)


def test_a_lone_line_among_them_stays_and_so_does_a_regions_raw_mean():
    clean = np.full((128, 128), 100.0)
    clean[64] += 80
    y = np.float32(images.noisy(clean, 10) + ROWS)
    result = clearhub.refit(y, regions=np.int32(clean > 100), resamples=0)
    assert result.noise.stripes
    assert result.refit[64].mean() == pytest.approx(y[64].mean(), abs=8)
    assert result.regions[0]["raw"] == pytest.approx(y[64].mean())
    # One row has one offset, however long it is.
    assert result.regions[0]["raw_std"] == pytest.approx(10, rel=0.25)


def lines(profile):
    return 100 + np.broadcast_to(profile, (128, 128))


X = np.arange(128)
STRUCTURES = {
    "a kymograph": lines(ndimage.gaussian_filter1d(RNG.exponential(60, 128), 1.0)),
    "a spectrum": lines(np.where(RNG.random(128) < 0.06, 60.0, 0)),
    "a grating": lines(15 * np.cos(2 * np.pi * X / 2.5)),
    "a finer grating": lines(20.0 * (X % 2)),
    "a bar code": lines(30.0 * RNG.integers(0, 2, 64).repeat(2)),
    "bricks": 255 * corpus.picture("brick")(RNG, 128),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_lines_of_the_scene_are_no_stripes(name):
    assert clearhub.estimate_noise(images.noisy(STRUCTURES[name], 10)).stripes is None


def test_tiles_and_frames_lose_the_offsets_of_their_own_plane():
    offsets = np.stack([ROWS, -ROWS])
    y = np.float32([images.noisy(SCENE, 10, seed) for seed in range(2)] + offsets)
    noise = clearhub.Noise(read_noise=10, stripes=(10, 0))
    whole, tiled = (
        clearhub.denoise(y, "soft", noise=noise, params={"threshold": 0}, axes="TYX", tile=tile)
        for tile in (None, 48)
    )
    np.testing.assert_allclose(tiled, whole, atol=1e-3)
    assert rms(y - whole - offsets) < 0.45 * rms(offsets)
