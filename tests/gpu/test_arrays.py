"""Sums and averages on a GPU, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy import ndimage

from clearhub import arrays
from clearhub.arrays import averages
from clearhub.measuring.labels import TileLabels

pytestmark = pytest.mark.gpu
X = np.random.default_rng(0).normal(size=(3, 7, 11))


def test_several_numbers_come_back_in_one_wait(card, cp):
    there = cp.asarray(X)
    assert arrays.counts([there > 0, there[0] > 1]) == [np.sum(X > 0), np.sum(X[0] > 1)]
    assert arrays.totals([there, there[0]]) == pytest.approx([X.sum(), X[0].sum()])
    assert arrays.dots([(there, there)] * 2) == pytest.approx([np.sum(X**2)] * 2)
    assert arrays.value_range(there) == (X.min(), X.max())
    assert len(card.reads) == 4


def test_neighbours_are_zero_beyond_the_edges(cp):
    taps = [0.1, 0.2, 0.4, 0.2, 0.1]
    for x in X, X[:, :1]:
        expected = ndimage.convolve(x, np.outer(taps, taps)[None], mode="constant")
        found = averages.convolved(cp.asarray(x), [1, 2], taps)
        np.testing.assert_allclose(found.get(), expected, atol=1e-12)


@pytest.mark.parametrize("flat", [False, True])
def test_averages_mirror_to_any_width(cp, flat):
    found = averages.local_mean(cp.asarray(X), (32, 2, 4), flat=flat)
    np.testing.assert_allclose(
        found.get(), averages.local_mean(X, (32, 2, 4), flat=flat), atol=1e-12
    )


def test_sums_are_in_double_precision(cp):
    y = np.float32(1e20 * np.random.default_rng(0).normal(1, 1, 300_000))
    there, wide = cp.asarray(y), y.astype(float)
    assert arrays.dot(there, there) == pytest.approx(wide @ wide, rel=1e-12)
    found = arrays.totals([there, there[:5], there > 0, there[:0]])
    assert found == pytest.approx([wide.sum(), wide[:5].sum(), np.sum(y > 0), 0], rel=1e-12)


def test_sums_by_label(cp):
    rng = np.random.default_rng(0)
    labels = TileLabels(rng.integers(0, 5, (9, 20)).repeat(7, 1), 6, -1)
    values = rng.normal(1e4, 1e3, (9, 140, 3))
    values[0, 0] = np.nan
    np.testing.assert_allclose(labels.sums(cp.asarray(values)), labels.sums(values), rtol=1e-13)
