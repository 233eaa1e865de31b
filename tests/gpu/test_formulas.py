"""Formulas, sums and averages on a GPU, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy import ndimage

from clearhub import arrays
from clearhub.arrays import averages, neighbours
from clearhub.arrays.formulas import deferred, fused
from clearhub.measuring.labels import TileLabels

pytestmark = pytest.mark.gpu
X = np.random.default_rng(0).normal(size=(3, 7, 11))


def everything(a, b, number):
    xp = arrays.namespace(a)
    size = xp.sqrt(abs(a)) + xp.log(1 + b**2) - xp.exp(-(a**4)) * number + 2 / (3 + b**2)
    chosen = xp.where((a > b) | ~(b <= 0.5) & (a != 0), size, xp.full_like(a, number))
    limited = xp.clip(a, -0.5, number) + xp.maximum(b, a) - xp.minimum(1 - b, a) * xp.sign(a)
    return chosen, limited, xp.astype(xp.isnan(a), a.dtype), xp.isfinite(a / b), xp.sign(a)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_formula_is_numpys(cp, dtype):
    x = X.astype(dtype)
    x[0, 0, :3] = np.nan, np.inf, 0
    there = cp.asarray(x)
    with np.errstate(all="ignore"):
        expected = everything(x[:, ::-1], x[1, :, :1], 0.7)
    found = fused(everything)(there[:, ::-1], there[1, :, :1], 0.7)
    for one, other in zip(found, expected, strict=True):
        assert one.dtype == other.dtype
        np.testing.assert_allclose(one.get(), other, atol=30 * np.finfo(dtype).eps)


def test_it_takes_one_launch_and_one_kernel_for_any_numbers_and_sizes(card, cp):
    for x, number in (X, 0.7), (X[:2, :5], 3.0):
        fused(everything)(cp.asarray(x), cp.asarray(x), number)
    assert (card.launches, len(card.kernels), card.reads) == (2, 1, [])


def test_neighbours_are_zero_beyond_the_edges(cp):
    taps = [0.1, 0.2, 0.4, 0.2, 0.1]
    for x in X, X[:, :1]:
        expected = ndimage.convolve(x, np.outer(taps, taps)[None], mode="constant")
        found = fused(neighbours.convolved)(cp.asarray(x), [1, 2], taps)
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
    found = arrays.totals([there, there[:5], deferred(there) > 0, there[:0]])
    assert found == pytest.approx([wide.sum(), wide[:5].sum(), np.sum(y > 0), 0], rel=1e-12)


def test_sums_by_label(cp):
    rng = np.random.default_rng(0)
    labels = TileLabels(rng.integers(0, 5, (9, 20)).repeat(7, 1), 6, -1)
    values = rng.normal(1e4, 1e3, (9, 140, 3))
    values[0, 0] = np.nan
    np.testing.assert_allclose(labels.sums(cp.asarray(values)), labels.sums(values), rtol=1e-13)
