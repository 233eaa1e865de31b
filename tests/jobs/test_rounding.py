"""``dtype: same`` keeps the light."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import clearhub
from clearhub.jobs.rounding import Rounding
from clearhub.tiling import Layout
from support import images


@pytest.mark.parametrize("offset", [0, 100])
def test_a_background_of_under_half_a_count_stays(cli, offset):
    photons = 0.3 + 6 * images.discs(96)[1]
    dim = np.random.default_rng(0).poisson(photons) + offset
    bright = np.random.default_rng(1).poisson(20 * photons + 20)
    clearhub.write("in.tif", clearhub.Image(np.uint8([dim, bright]), "CYX"))
    noise = f"[{{gain: 1, offset: {offset}}}, {{gain: 1}}]"
    cli("refit", "in.tif", "--noise", noise, "-o", "float.tif")
    cli("refit", "in.tif", "--noise", noise, "-o", "same.tif", "--dtype", "same")
    exact, stored = (clearhub.read(name).data for name in ("float.tif", "same.tif"))
    assert stored[0].mean() - offset == pytest.approx(dim.mean() - offset, rel=0.01)
    assert stored[0][photons < 1].mean() - offset == pytest.approx(0.3, abs=0.04)
    assert np.abs(stored - exact).max() < 1
    assert_array_equal(stored[1], np.rint(exact[1]))
    assert json.loads(Path("same.tif.json").read_text())["rounded_at_random"]


def test_random_rounding_depends_on_the_position_and_the_seed_alone():
    values = np.full((3, 50, 60), 0.25)
    values[0, 0, :2] = 7, np.nan

    def rounded(seed):
        layout = Layout(values.shape, "TYX")
        return Rounding(layout, np.dtype(np.uint8), 255, seed, np.zeros((1, 1))).of(values)

    whole = rounded(0)[:, :, :]
    assert_array_equal(rounded(0)[1, 7:30, 11:40], whole[1, 7:30, 11:40])
    assert whole[0, 0, :2].tolist() == [7, 255]
    assert whole[1:].mean() == pytest.approx(0.25, abs=0.02)
    for other in (whole[2], np.roll(whole[1], 1), rounded(1)[1, :, :]):
        assert abs(np.corrcoef(whole[1].ravel(), other.ravel())[0, 1]) < 0.06
