"""A region's bar comes from the noise of its own pixels."""

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from support import black_boxes as boxes
from support import corpus, images

pytestmark = pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")


def rows(y, labels, **options):
    options |= {"regions": labels, "resamples": 0, "method": "guided", "guide": "self"}
    return clearhub.refit(np.float32(y), boxes.blur, noise="auto", **options).regions


def coverage(clean, labels, draw, regions=800):
    rng, scores = np.random.default_rng(0), []
    truth = ndimage.mean(clean, labels, np.arange(labels.max()) + 1)
    while len(scores) < regions:
        found = rows(draw(rng), labels)
        scores += [(row["raw"] - x) / row["raw_std"] for row, x in zip(found, truth, strict=True)]
    return np.mean(np.abs(scores) < 1.96)


@pytest.mark.parametrize(
    "photons", [1000, *(pytest.param(n, marks=pytest.mark.slow) for n in (100, 10_000))]
)
@pytest.mark.parametrize(
    ("shape", "side"),
    [
        ("spot", 96),
        *(pytest.param(shape, 96, marks=pytest.mark.slow) for shape in ("disc", "small disc")),
        *(pytest.param(s, 128, marks=pytest.mark.slow) for s in ("disc", "small disc", "spot")),
    ],
)
def test_beads(shape, side, photons):
    far = corpus.distance(np.random.default_rng(side), side, 32)
    bead = {"disc": far <= 3, "small disc": far <= 2, "spot": np.exp(-(far**2) / 2 / 1.5**2)}[shape]
    clean, labels = 10 + photons * bead, ndimage.label(far <= 3)[0]
    assert 0.92 <= coverage(clean, labels, lambda rng: rng.poisson(clean), 400) <= 0.98


LABELS = ndimage.label(np.hypot(*(np.indices((256, 256)) % 16 - 8)) <= 4)[0]
CLEAN = 30 + 200.0 * (LABELS > 0)


@pytest.mark.parametrize(
    ("clean", "draw"),
    [
        (CLEAN, lambda rng: rng.normal(CLEAN, np.linspace(4, 40, 256))),
        (CLEAN, lambda rng: rng.normal(CLEAN, np.where(np.arange(256) < 128, 5, 20))),
        (1000 - CLEAN, lambda rng: 1000 - rng.poisson(CLEAN)),
    ],
    ids=["growing", "two halves", "inverted"],
)
def test_noise_that_no_model_describes(clean, draw):
    assert 0.92 <= coverage(clean, LABELS, draw) <= 0.98


def test_both_sides_of_a_seam_between_dense_objects():
    sigma = np.where(np.arange(256) < 128, 5, 20)
    found = rows(np.random.default_rng(0).normal(CLEAN, sigma), LABELS)
    bars = np.reshape([row["raw_std"] for row in found], (16, 16)).mean(axis=0)
    np.testing.assert_allclose(np.r_[bars[:7] / 5, bars[9:] / 20], 1 / 7, rtol=0.2)


def test_tiles_give_the_bars_of_the_whole():
    y = np.random.default_rng(0).normal(CLEAN, np.linspace(4, 40, 256))
    whole, tiled = ([row["raw_std"] for row in rows(y, LABELS, tile=n)] for n in (None, 100))
    np.testing.assert_allclose(tiled, whole, rtol=1e-4)


def test_each_colour_has_its_own():
    sigmas = np.array([3, 10, 40])
    y = np.random.default_rng(0).normal(CLEAN[:128, :128, None], sigmas).astype(np.float32)
    found = clearhub.refit(y, axes="YXS", regions=LABELS[:128, :128], resamples=0).regions
    bars = np.array([row["raw_std"] for row in found if row["area"]])
    np.testing.assert_allclose(bars.mean(axis=0), sigmas / 7, rtol=0.1)


def test_each_slice_adds_its_own():
    sigmas = np.array([2, 2, 2, 8, 16])
    y = np.random.default_rng(0).normal(CLEAN[:128, :128], sigmas[:, None, None]).astype(np.float32)
    labels = np.zeros(y.shape, int)
    labels[:, 40:50, 40:50] = np.arange(1, 6)[:, None, None]
    found = clearhub.refit(y, axes="ZYX", regions=labels, resamples=0).regions
    np.testing.assert_allclose([row["raw_std"] for row in found], sigmas / 10, rtol=0.15)


def test_padding_is_no_part_of_a_region():
    labels = np.int32(np.hypot(*(np.indices((128, 128)) - [[[64]], [[20]]])) <= 6)
    y = images.noisy(100 + 60.0 * labels)
    y[:, :20] = 0
    [row] = clearhub.refit(y, regions=labels, resamples=0).regions
    known = y[(labels > 0) & (y != 0)]
    assert (row["area"], row["raw"]) == (len(known), pytest.approx(known.mean()))
    assert row["raw_std"] == pytest.approx(20 / np.sqrt(len(known)), rel=0.1)


def filtered(kernel):
    return lambda rng: CLEAN + 20 * corpus.correlated(rng, CLEAN.shape, kernel)[0]


@pytest.mark.parametrize(
    "draw",
    [
        filtered(corpus.blurring(0.7)),
        filtered(corpus.scanning()),
        filtered(corpus.back_projecting()),
        lambda rng: rng.normal(CLEAN, 20) + rng.normal(0, 20, (256, 1)),
        lambda rng: rng.normal(CLEAN, 20 * np.exp(0.5 * rng.standard_normal(CLEAN.shape))),
    ],
    ids=["blurred", "scanned", "back projected", "striped", "long tails"],
)
@pytest.mark.slow
def test_each_kind_of_noise(draw):
    assert 0.90 <= coverage(CLEAN, LABELS, draw) <= 0.98


@pytest.mark.parametrize(("ground", "height", "width"), [(500, 1000, 0.8), (300, 400, 1.2)])
def test_narrow_spots_on_a_bright_ground(ground, height, width):
    far = corpus.distance(np.random.default_rng(0), 256, 16)
    clean = ground + height * np.exp(-(far**2) / 2 / width**2)
    labels = ndimage.label(far <= 1.5 * width)[0]
    assert 0.92 <= coverage(clean, labels, lambda rng: rng.poisson(clean)) <= 0.98


def scores(y, clean, labels, axes):
    found = clearhub.refit(np.float32(y), boxes.blur, axes=axes, regions=labels, resamples=0)
    truth = [np.mean(clean[..., labels == row["label"]], axis=-1) for row in found.regions]
    raw, std = (np.array([row[key] for row in found.regions]) for key in ("raw", "raw_std"))
    return (raw - truth) / std


def test_a_movie_that_fades():
    spots = images.spots((96, 96), 1.5, 24)
    clean = 100 + 2 * (5 + 200 * spots) * np.geomspace(1, 0.25, 30)[:, None, None]
    y = 100 + 2 * np.random.default_rng(0).poisson((clean - 100) / 2)
    found = scores(y, clean, ndimage.label(spots > 0.2)[0], "TYX")
    assert 0.92 <= np.mean(np.abs(found) < 1.96) <= 0.98


def test_slices_that_share_their_noise():
    labels = np.stack([LABELS[:192, :192]] * 12)
    clean = 30 + 200.0 * (labels > 0)
    unit = corpus.correlated(np.random.default_rng(0), clean.shape, np.ones((3, 1, 1)))[0]
    assert np.std(scores(clean + 20 * unit, clean, labels, "ZYX")) == pytest.approx(1, abs=0.15)
