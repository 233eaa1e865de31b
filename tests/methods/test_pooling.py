"""With no options, movies and stacks gain from their neighbours, and events keep their size."""

import itertools

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from support import images

DISTANCE = np.hypot(*(np.indices((96, 96)) % 32 - 16))
CELLS = DISTANCE <= 4


def noisy(clean):
    return np.float32(images.noisy(clean, 1))


def refit(y, **options):
    return clearhub.refit(y, **{"axes": "TYX"} | options)


def pooled_and_apart(y, **options):
    return [refit(y, pool=pool, **options).refit for pool in (True, False)]


def gain(clean, pooled, apart):
    """In dB, over the refit of each plane by itself."""
    return 10 * np.log10(np.nanmean((apart - clean) ** 2) / np.nanmean((pooled - clean) ** 2))


def transients(frames=24):
    events = np.random.default_rng(0).random((frames, 3, 3)) < 0.08
    traces = 1 + 2 * ndimage.convolve1d(1.0 * events, np.exp(-np.arange(12) / 4), 0, origin=-6)
    return np.kron(traces, np.ones((32, 32))) * ndimage.gaussian_filter(1.0 * CELLS, 0.8)


@pytest.mark.slow
def test_still_cells_gain_and_their_traces_are_no_worse_than_the_raw_ones():
    y = noisy(clean := transients())
    pooled, apart = pooled_and_apart(y)
    assert images.psnr(pooled, clean) > images.psnr(apart, clean) + 2.8
    labels = ndimage.label(CELLS)[0]
    ours, raw = (
        np.mean([(x - clean)[:, labels == n].mean(1) ** 2 for n in range(1, 10)])
        for x in (pooled, y)
    )
    assert ours < raw


@pytest.mark.parametrize("axes", ["TYX", "ZYX"])
def test_a_drifting_picture_gains_and_unrelated_ones_lose_little(axes):
    picture = images.camera(128) / 25
    drifting = np.stack([picture[n : n + 64, n // 2 : n // 2 + 64] for n in range(12)])
    assert gain(drifting, *pooled_and_apart(noisy(drifting), axes=axes, sigma=1)) > 1.5
    corners = [picture[a : a + 64, b : b + 64] for a in (0, 64) for b in (0, 64)]
    unrelated = np.stack([np.rot90(x, k) for k in range(2) for x in corners])
    assert gain(unrelated, *pooled_and_apart(noisy(unrelated), axes=axes, sigma=1)) > -0.25


@pytest.mark.parametrize("denoiser", [None, "bm3d-native"])
def test_a_cell_that_doubles_reads_as_in_the_raw_data(denoiser):
    clean = 1 + CELLS * np.repeat([2, 4], 10)[:, None, None]
    y = np.random.default_rng(0).poisson(clean).astype(np.float32)

    def change(movie):
        trace = movie[:, CELLS].mean(1) - movie[:, ~CELLS].mean()
        return trace[10:].mean() / trace[:10].mean() - 1

    result = refit(y, denoiser=denoiser, method="guided")
    assert change(result.refit) == pytest.approx(change(y), abs=0.1)


@pytest.mark.parametrize("is_erased", [False, True])
def test_a_flash_stays_in_its_frame(is_erased):
    clean = np.zeros((14, 96, 96))
    clean[6] = 3 * (flash := DISTANCE <= 3)
    y = noisy(clean)
    result = refit(y, sigma=1, estimate=0 * y + y.mean(0) if is_erased else None)
    assert result.refit[6, flash].mean() > 0.85 * 3
    assert result.refit[:6, flash].mean(1).max() < 0.12 * 3


def test_the_mean_of_a_still_scene_is_left_alone():
    y = noisy(clean := np.broadcast_to(images.camera(64) / 15, (30, 64, 64)))
    result = refit(y, estimate=0 * y + y.mean(0))
    assert np.std(result.refit - clean) < 1.08 * np.std(result.estimate - clean)


@pytest.mark.filterwarnings("ignore:.*missing pixel")
@pytest.mark.parametrize("flaw", ["few", "bleaching", "uneven", "holes", "repeated"])
def test_flawed_movies_do_no_harm(flaw):
    clean = transients(2 if flaw == "few" else 10)[:, :64, :64] + 5
    if flaw == "bleaching":
        clean = clean * np.geomspace(2, 0.5, 10)[:, None, None]
    if flaw == "repeated":
        clean[1::2] = clean[::2]
    y = noisy(clean)
    if flaw == "uneven":
        y[4] += 3 * noisy(0 * clean[0])[::-1]
    if flaw == "holes":
        y[::2, 4:28, 4:60] = np.nan
    if flaw == "repeated":
        y[1::2] = y[::2]
    pooled, apart = pooled_and_apart(y)
    assert gain(clean, pooled, apart) > -0.1
    if flaw == "holes":
        cells = CELLS[:64, :64] & np.isnan(y[0])
        kept = (pooled - clean)[1::2, cells].mean()
        assert kept == pytest.approx(0, abs=0.15)


def test_side_views_of_a_stack_are_as_smooth_as_its_planes():
    field = np.random.default_rng(0).standard_normal((32, 48, 48))
    clean = ndimage.gaussian_filter(field, 2.5)
    clean /= clean.std()
    error = clearhub.denoise(noisy(clean), sigma=1) - clean
    across, along = (np.std(np.diff(error, axis=axis)) for axis in (0, 1))
    assert across < 1.5 * along


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        *itertools.product(["vbm3d", "bm4d-native", "lowrank"], [(10, 14, 19), (9, 12, 12, 3)]),
        ("lowrank", (300, 16, 16)),
    ],
    ids=str,
)
def test_exact_jacobians_against_central_differences(name, shape):
    rng = np.random.default_rng(0)
    y = 30 * ndimage.gaussian_filter(rng.standard_normal(shape), 1.5) + rng.standard_normal(shape)
    d = rng.standard_normal(shape)
    options = {"sigma": 1, "strength": 1, "axes": "ZYXS"[: len(shape)]}
    plus, minus = (clearhub.denoise(y + step * d, name, **options) for step in (1e-10, -1e-10))
    product = clearhub.linearize(y, name, **options).jvp(d)
    assert images.relative(product, (plus - minus) / 2e-10) < 2e-3


def test_lowrank_comes_near_the_bound_for_its_rank():
    rng = np.random.default_rng(0)
    clean = np.einsum(
        "tk,kyx->tyx", rng.standard_normal((400, 2)), rng.standard_normal((2, 16, 16))
    )
    error = np.mean((clearhub.denoise(noisy(clean), "lowrank", axes="TYX", sigma=1) - clean) ** 2)
    # The free numbers of two components and of the mean frame, over all values.
    assert error == pytest.approx((2 * (400 + 256) + 256) / (400 * 256), rel=0.15)
