"""The guide's compiled filters, against its array code."""

import numpy as np
import pytest

import clearhub
from clearhub.arrays import averages


@pytest.fixture(autouse=True)
def compiled_at_any_size(monkeypatch):
    monkeypatch.setattr(averages, "_LEAST_COMPILED", 0)


@pytest.mark.parametrize("shape", [(70, 90), (3, 5, 400), (40, 45, 3)])
def test_filters(shape, monkeypatch):
    x = np.random.default_rng(0).normal(size=shape)
    axes = range(x.ndim)

    def all_filters():
        return [
            averages.around(x, axes, 32),
            averages.around(x, axes, 4, flat=True),
            averages.convolved(x, axes, [0.1, 0.2, 0.4, 0.2, 0.1]),
            averages.gathered(x, axes, 2, np.add),
            averages.gathered(x, axes, 2, np.maximum),
            averages.gathered(x, axes, 1, np.minimum, mirror=True),
        ]

    compiled = all_filters()
    monkeypatch.setattr(averages, "_LEAST_COMPILED", np.inf)
    np.testing.assert_allclose(compiled, all_filters(), atol=1e-12)


def test_the_whole_guide_with_any_number_of_threads(monkeypatch):
    monkeypatch.setattr("clearhub.guides.pooling._BATCH", 2 * 64 * 72)
    y = np.random.default_rng(0).normal(size=(6, 64, 72))
    y[:, 30:32, 40:42] += 4

    def refit(workers):
        return clearhub.refit(
            y, "vbm3d", method="guided", axes="TYX", sigma=1, workers=workers
        ).refit

    compiled = refit(1)
    np.testing.assert_array_equal(refit(3), compiled)
    monkeypatch.setattr(averages, "_LEAST_COMPILED", np.inf)
    np.testing.assert_allclose(refit(1), compiled, atol=1e-9)
