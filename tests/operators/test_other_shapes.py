"""Data that has another shape than the image, and data with missing pixels."""

import csv
from pathlib import Path

import numpy as np
import pytest

import clearhub
from support import images
from support.in_process import in_process

pytestmark = pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")


class Halve:
    def forward(self, x):
        return x.reshape(len(x) // 2, 2, -1, 2).mean(axis=(1, 3))

    def adjoint(self, y):
        return np.kron(y, np.ones((2, 2), y.dtype)) / 4

    def solve(self, v, tau):
        return v - tau / (1 + tau / 4) * self.adjoint(self.forward(v))


CLEAN, DISCS = images.discs(32)
Y = images.noisy(Halve().forward(CLEAN), 5)
OPTIONS = {"operator": Halve(), "sigma": 5, "rho": 1, "params": {"iterations": 30}}


@pytest.mark.parametrize("axes", ["TYX", "CYX", "YXC"])
def test_frames_and_channels_are_as_in_2d(axes):
    axis = 0 if axes[0] != "Y" else -1
    alone = [clearhub.refit(y, "tv", **OPTIONS).refit for y in (Y, Y.T)]
    labels = DISCS.astype(int)
    stack = np.stack([Y, Y.T], axis)
    result = clearhub.refit(stack, "tv", axes=axes, regions=labels, resamples=2, **OPTIONS)
    np.testing.assert_allclose(result.refit, np.stack(alone, axis), atol=1e-9)
    assert result.std.shape == result.refit.shape
    assert result.regions[0]["refit"] == pytest.approx([x[DISCS].mean() for x in alone])
    assert result.regions[0]["raw"] == (None, None)


@in_process()
def test_a_study_under_a_matrix_that_changes_the_shape(cli):
    clean, matrix = CLEAN[10:22, 10:22], np.random.default_rng(0).normal(size=(200, 144))
    np.save("clean.npy", clean), np.save("A.npy", matrix)
    degrade = {"sigma": 1e-3, "operator": {"matrix": "A.npy"}}
    study = {"inputs": "clean.npy", "degrade": degrade, "denoisers": ["least-squares"]}
    rows = clearhub.compare(study | {"output": "out"})
    assert [row["method"] for row in rows] == ["plain", "guided", "covariant"]
    assert all(row["mse"] < 1e-6 for row in rows)  # More measurements than unknowns fix the image.


@in_process()
def test_a_studys_raw_mean_leaves_missing_pixels_out(cli):
    clean, discs = images.discs(64, background=100)
    np.save("clean.npy", clean), np.save("labels.npy", discs.astype(np.uint8))
    degrade = {"sigma": 20, "operator": {"mask": {"missing": 0.5}}}
    study = {"inputs": "clean.npy", "degrade": degrade, "regions": "labels.npy", "output": "out"}
    clearhub.compare(study | {"denoisers": ["tikhonov"], "strengths": [1], "methods": ["plain"]})
    [row] = csv.DictReader(Path("out/regions.csv").read_text(encoding="utf-8").splitlines())
    assert float(row["raw"]) == pytest.approx(160, abs=4)
