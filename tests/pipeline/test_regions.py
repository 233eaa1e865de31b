"""Measurements that can be trusted."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from clearhub.notices import collect_warnings
from support import black_boxes as boxes
from support import images

LABELS = ndimage.label(np.hypot(*(np.indices((400, 400)) % 20 - 10)) <= 5)[0]
CLEAN = 30 + 90.0 * (LABELS > 0)


def shifted(y):
    return ndimage.shift(y, 0.5, order=1, mode="reflect")


def white(rng):
    return 20 * rng.standard_normal(CLEAN.shape)


NOISES = {
    "white": lambda rng: white(rng),
    "photons": lambda rng: 3 * rng.poisson(CLEAN / 3) - CLEAN,
    "shifted": lambda rng: shifted(white(rng)),
    "smoothed": lambda rng: 3 * ndimage.gaussian_filter(white(rng), 1),
    "scanned": lambda rng: ndimage.convolve1d(white(rng), [0.2, 1, 0.2]),
    "shifted photons": lambda rng: shifted(3 * rng.poisson(CLEAN / 3) - CLEAN),
}


@pytest.mark.parametrize("kind", NOISES)
def test_the_raw_bar_holds_the_truth(kind):
    rng, scores = np.random.default_rng(0), []
    for _ in range(2):
        with collect_warnings():
            y = np.float32(CLEAN + NOISES[kind](rng))
            rows = clearhub.refit(y, boxes.blur, regions=LABELS, resamples=0).regions
        scores += [(row["raw"] - 120) / row["raw_std"] for row in rows]
    assert 0.92 <= np.mean(np.abs(scores) < 1.96) <= 0.98


def test_the_raw_bar_of_known_noise_is_the_closed_form():
    y = np.float32(3 * np.random.default_rng(0).poisson(CLEAN[:80, :80] / 3) + 100)
    noise = clearhub.Noise(gain=3, offset=100, read_noise=0.5)
    for row in clearhub.refit(
        y, noise=noise, regions=LABELS[:80, :80], resamples=0, tile=50
    ).regions:
        assert row["area"] == 81
        assert row["raw_std"] == pytest.approx(
            np.sqrt((3 * (row["raw"] - 100) + 0.25) / 81), rel=1e-4
        )


def spots(heights):
    labels = ndimage.label(np.hypot(*(np.indices((128, 128)) % 32 - 16)) <= 4)[0]
    return np.float32(images.noisy(100 + np.multiply.outer(heights, labels > 0))), labels


@pytest.mark.parametrize("denoiser", ["tv", None])
@pytest.mark.slow
def test_bleaching_spots_warn_and_bright_ones_do_not(denoiser):
    y, labels = spots(np.geomspace(80, 8, 6))
    with pytest.warns(clearhub.ClearhubWarning, match="lost signal.*'raw'"):
        clearhub.refit(y, denoiser, axes="TYX", regions=labels, resamples=2, pool=denoiser == "tv")
    for height in (60, 200):
        y, labels = spots([height] * 3)
        assert not clearhub.refit(y, denoiser, axes="TYX", regions=labels, resamples=2).warnings


def test_pooled_frames_keep_bleaching_spots():
    y, labels = spots(np.geomspace(80, 8, 6))
    raw, refit = (x[:, labels > 0].mean(1) - 100 for x in (y, clearhub.refit(y, axes="TYX").refit))
    np.testing.assert_allclose(refit, raw, rtol=0.1)


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
@pytest.mark.parametrize("masked", [False, True])
def test_what_is_unknown_is_empty(masked):
    [y], labels = spots([60])
    gone = (labels == 1) | (np.indices(y.shape)[0] == 48)
    options = {"operator": clearhub.Mask(~gone)} if masked else {"missing": gone}
    first, *_, fifth = clearhub.refit(y, "tv", regions=labels, resamples=2, **options).regions[:5]
    assert first == dict.fromkeys(first) | {"label": 1, "area": 0}
    assert fifth["area"] == 40
    assert fifth["raw"] == pytest.approx(y[(labels == 5) & ~gone].mean())
    assert fifth["raw_std"] == pytest.approx(20 / np.sqrt(40), rel=0.15)


def test_an_image_without_noise_has_no_bars():
    with pytest.warns(clearhub.ClearhubWarning, match="No noise"):
        result = clearhub.refit(CLEAN[:40, :40], regions=LABELS[:40, :40], resamples=2)
    assert np.isnan(result.std).all()
    assert (result.regions[0]["std"], result.regions[0]["raw_std"]) == (None, None)


def test_the_table_names_times_and_channels(cli):
    y, labels = spots(np.full((2, 2), 80.0))
    image = clearhub.Image(y, "TCYX", frame_interval=2.5, channel_names=("GFP", "=RFP"))
    clearhub.write("y.tif", image), clearhub.write("labels.tif", labels.astype(np.uint8))
    flags = "-d", "tikhonov", "--regions", "labels.tif", "--resamples", 0
    cli("refit", "y.tif", *flags, "-o", "out.tif")
    rows = list(csv.DictReader(Path("out.regions.csv").read_text("utf-8").splitlines()))
    assert [(row["time"], row["channel_name"]) for row in rows[:4]] == [
        (time, name) for time in ("0.0", "2.5") for name in ("GFP", "'=RFP")
    ]
    assert (rows[0]["area"], rows[0]["std"]) == ("49", "")
