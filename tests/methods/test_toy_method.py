"""A new method is a class and a line in the table."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from clearhub.methods import METHODS
from clearhub.methods.base import Refit, Terms
from support import images


def blur(y):
    return ndimage.uniform_filter(y, 3)


def closed_form(y):
    return blur(y) + blur(blur(y - blur(y)))


@pytest.fixture(autouse=True)
def toy(monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Squared(Refit):
        """x̂ + J²δ."""

        rho: float | None = 1.0
        passes = 3

        def on_tile(self, linearization):
            once = linearization.jvp(linearization.residual)
            return Terms(linearization.estimate, linearization.jvp(once))

    monkeypatch.setitem(METHODS, "squared", Squared)


@pytest.mark.parametrize("options", [{}, {"tile": 24}, {"tile": 24, "workers": 2}])
def test_it_works_on_frames_tiles_and_workers(y, options):
    result = clearhub.refit(np.stack([y, y.T]), blur, method="squared", axes="TYX", **options)
    np.testing.assert_allclose(result.refit, [closed_form(y), closed_form(y.T)], atol=1e-4)


def test_it_has_error_bars(y):
    result = clearhub.refit(y, blur, method="squared", sigma=20, resamples=30)
    response = closed_form(np.pad([[1.0]], 8))
    assert result.std[4:-4, 4:-4].mean() == pytest.approx(20 * np.linalg.norm(response), rel=0.04)


def test_it_works_in_a_study(cli, y):
    clearhub.write("y.tif", y), clearhub.write("clean.tif", clean := images.camera(64))
    study = {"inputs": "y.tif", "references": "clean.tif", "output": "out", "data_range": 255}
    [row] = clearhub.compare(study | {"denoisers": [blur], "methods": ["squared"]})
    assert row["psnr"] == pytest.approx(images.psnr(closed_form(y), clean), abs=1e-4)
