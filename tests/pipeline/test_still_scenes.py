"""The default for a long movie is the denoiser that suits its scene."""

from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import clearhub

RNG = np.random.default_rng(0)
TEXTURE = ndimage.gaussian_filter(RNG.standard_normal((400, 400)), 2)
TEXTURE *= 2 / TEXTURE.std()


def movie(moves):
    clean = np.tile(TEXTURE[:48, :64], (256, 1, 1))
    for t in range(256):
        if moves == "in a corner":
            clean[t, 30:, 46:] = TEXTURE[t : t + 18, t // 2 : t // 2 + 18]
        if moves == "later" and t >= 128:
            clean[t] = TEXTURE[t - 128 : t - 80, :64]
    return clean, np.float32(clean + RNG.standard_normal(clean.shape))


@pytest.mark.parametrize(
    ("moves", "best", "other"),
    [("never", "lowrank", "vbm3d"), ("in a corner", "vbm3d", None), ("later", "vbm3d", "lowrank")],
)
def test_it_takes_what_suits_the_movie(moves, best, other):
    clean, y = movie(moves)
    found = clearhub.denoise(y, axes="TYX", sigma=1)
    np.testing.assert_array_equal(found, clearhub.denoise(y, best, axes="TYX", sigma=1))
    if other:
        assert np.std(found - clean) < np.std(
            clearhub.denoise(y, other, axes="TYX", sigma=1) - clean
        )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_chance_does_not_decide_for_a_long_still_movie(seed):
    rng = np.random.default_rng(seed)
    cells = np.hypot(*(np.indices((48, 48)) % 24 - 12)) <= 4
    traces = ndimage.uniform_filter1d(12.0 * (rng.random((512, 2, 2)) < 0.04), 6, axis=0)
    clean = cells * np.kron(1 + traces, np.ones((24, 24)))
    y = np.float32(clean + rng.standard_normal(clean.shape))
    assert clearhub.refit(y, axes="TYX", sigma=1).denoiser == "lowrank"


@pytest.mark.slow
def test_it_says_which(cli):
    clearhub.write("still.tif", clearhub.Image(movie("never")[1], "TYX"))
    assert "denoised with lowrank" in cli("refit", "still.tif", "--report", "-o", "o.tif").stdout
    assert "Gavish" in Path("o.html").read_text(encoding="utf-8")
