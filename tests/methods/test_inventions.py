"""The refit adds nothing to an empty field, whatever its noise, and spares a good estimate."""

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from support import images

SIDE = (256, 256)
DISTANCE = np.hypot(*(np.indices((96, 96)) % 24 - 12))


def unit(noise):
    return (noise - noise.mean()) / noise.std()


NOISES = {
    "a read noise for each pixel": lambda rng: rng.normal(0, rng.lognormal(0, 0.5, SIDE)),
    "Student's": lambda rng: rng.standard_t(4, SIDE),
    "Laplace's": lambda rng: rng.laplace(size=SIDE),
    "warm pixels": lambda rng: rng.normal((rng.random(SIDE) < 0.002) * rng.uniform(3, 9, SIDE)),
    "a maximum projection": lambda rng: rng.standard_normal((16, *SIDE)).max(0),
}


def false_spots(result, sigma=1):
    return ndimage.label(np.abs(result.correction) > sigma)[1]


def error(image, clean):
    return np.sqrt(np.mean((image - clean) ** 2))


@pytest.mark.parametrize("kind", NOISES)
def test_long_tails_make_no_spots(kind):
    y = 100 + unit(NOISES[kind](np.random.default_rng(11)))
    assert false_spots(clearhub.refit(np.float32(y))) <= 1


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
@pytest.mark.parametrize("photons", [0.05, 0.15, 0.2])
def test_chance_clusters_of_few_photons_make_no_spots(photons):
    fields = np.float32(np.random.default_rng(11).poisson(photons, (4, *SIDE)))
    results = [clearhub.refit(y, noise=clearhub.Noise(gain=1)) for y in fields]
    assert np.mean([false_spots(result, photons**0.5) for result in results]) <= 1


def test_spots_come_back_under_long_tails():
    added = 3 * images.spots((384, 384), 1.3)
    rng = np.random.default_rng(11)
    noise = unit(rng.normal(0, rng.lognormal(0, 0.5, added.shape)))
    assert images.share(clearhub.refit(np.float32(100 + added + noise)).refit, added) > 0.92


def averaged(rng, frames):
    return ndimage.uniform_filter1d(rng.standard_normal((40, 96, 96)), frames, 0)[8:-8]


def interpolated(rng, order):
    return ndimage.zoom(rng.standard_normal((7, 96, 96)), (4, 1, 1), order=order)[:24]


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
@pytest.mark.parametrize(
    ("make", "number", "axes"),
    [
        (averaged, 4, "TYX"),
        pytest.param(averaged, 8, "TYX", marks=pytest.mark.slow),
        (interpolated, 1, "ZYX"),
        pytest.param(interpolated, 3, "ZYX", marks=pytest.mark.slow),
    ],
)
def test_pooling_does_no_harm_where_planes_share_their_noise(make, number, axes):
    y = np.float32(100 + unit(make(np.random.default_rng(11), number)))
    pooled, apart = (clearhub.refit(y, axes=axes, pool=pool) for pool in (True, False))
    assert error(pooled.refit, 100) < 1.15 * error(apart.refit, 100)
    assert false_spots(pooled) <= 1


@pytest.mark.slow
def test_a_well_pooled_estimate_loses_little():
    rng = np.random.default_rng(11)
    events = 1.0 * (rng.random((512, 4, 4)) < 0.04)
    traces = 1 + 2 * ndimage.convolve1d(events, np.exp(-np.arange(30) / 5), 0, origin=-15)
    clean = np.kron(traces, np.ones((24, 24))) * ndimage.gaussian_filter(1.0 * (DISTANCE <= 4), 0.8)
    result = clearhub.refit(np.float32(rng.normal(clean)), "lowrank", method="guided", axes="TYX")
    assert images.psnr(result.refit, clean) > images.psnr(result.estimate, clean) - 0.8


@pytest.mark.parametrize("tissue", [0, 2])
def test_a_faint_change_that_lasts_comes_back(tissue):
    rng = np.random.default_rng(11)
    ground = tissue * unit(ndimage.gaussian_filter(rng.standard_normal((96, 96)), 3))
    is_on = np.arange(48) // 8 % 2 == 1
    disc = DISTANCE <= 2.5
    y = np.float32(rng.normal(ground + is_on[:, None, None] * disc))
    result = clearhub.refit(y, axes="TYX")
    raw, estimate, refit = (
        x[is_on][:, disc].mean() - x[~is_on][:, disc].mean()
        for x in (y, result.estimate, result.refit)
    )
    assert estimate / raw < 0.5
    assert 0.85 < refit / raw < 1.05


def test_faint_membranes_get_contrast_back_at_little_cost():
    rng = np.random.default_rng(11)
    folds = unit(ndimage.gaussian_filter(rng.standard_normal(SIDE), 6))
    distance = np.abs(folds) / np.hypot(*np.gradient(folds))
    membranes = np.exp(-0.5 * (distance / 1.2) ** 2)
    result = clearhub.refit(np.float32(rng.poisson(2 + 2 * membranes)))
    before, after = (images.share(x, 2 * membranes) for x in (result.estimate, result.refit))
    assert after > before + 0.04
    clean = 2 + 2 * membranes
    assert images.psnr(result.refit, clean) > images.psnr(result.estimate, clean) - 0.35
