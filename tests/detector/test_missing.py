"""Pixels without data."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

import clearhub
from support import black_boxes as boxes
from support import images
from support.in_process import in_process
from support.libraries import smooth

pytestmark = pytest.mark.filterwarnings("ignore:.*missing pixel")
CLEAN, DISCS = images.discs(128, background=1000)
Y = images.noisy(CLEAN).astype(np.float32)
GONE = np.zeros(Y.shape, bool)
GONE[:9], GONE[:, -5:], GONE[60:64, 60:70], GONE[100, 30] = True, True, True, True
HOLED = np.where(GONE, np.nan, Y).astype(np.float32)
CALLS = [(None, {}), ("tv", {}), ("nlm", {"method": "guided"}), (boxes.blur, {"rho": 1})]


@pytest.mark.parametrize(("denoiser", "options"), CALLS)
def test_they_come_back_as_nan_and_do_not_bleed(denoiser, options):
    with pytest.warns(clearhub.ClearhubWarning, match=f"{GONE.sum()} missing pixel"):
        result = clearhub.refit(HOLED, denoiser, **options)
    whole = clearhub.refit(Y, denoiser, **options)
    for image in (result.refit, result.estimate, result.correction):
        np.testing.assert_array_equal(np.isnan(image), GONE)
    assert result.rho == pytest.approx(whole.rho, rel=0.03)
    assert abs(np.mean((result.refit - CLEAN)[9:11, :-5])) < 0.2 * 20
    assert np.std((result.refit - whole.refit)[75:95, 40:110]) < 0.05 * 20


def test_every_way_to_mark_them_gives_the_same():
    expected = clearhub.refit(HOLED, "tv").refit
    lowest = np.where(GONE, -3.4e38, Y).astype(np.float32)
    for y, options in [
        (np.ma.masked_array(Y, GONE), {}),
        (np.where(GONE, 0, Y), {"missing": 0}),
        (lowest, {"missing": -3.4e38}),
        (np.where(GONE, np.inf, Y), {"missing": GONE}),
        (clearhub.Image(lowest, "YX", no_data=-3.4e38), {}),
    ]:
        np.testing.assert_array_equal(clearhub.refit(y, "tv", **options).refit, expected)


@pytest.mark.filterwarnings("ignore:.*wraps around")
def test_tiles_frames_and_a_device(library):
    expected = clearhub.refit(HOLED, smooth).refit
    tiled = clearhub.refit(np.stack([HOLED, HOLED]), smooth, axes="TYX", tile=48).refit
    assert np.isnan(tiled[:, GONE]).all()
    inside = np.s_[40:-30, 30:-30]  # `smooth` wraps around.
    for found in (tiled[1], library.back(clearhub.refit(library.to(HOLED), smooth).refit)):
        assert np.nanstd((found - expected)[inside]) < 0.05 * 20


@pytest.mark.slow
def test_the_other_functions():
    for image in (
        clearhub.denoise(HOLED),
        clearhub.boost(HOLED, "tv"),
        clearhub.refit(HOLED, "tv", resamples=2).std,
        clearhub.refit(HOLED, "tv", guess=HOLED, rho=1).refit,
        clearhub.refit(HOLED, estimate=clearhub.denoise(HOLED)).refit,
        clearhub.refit(HOLED, "tikhonov", operator={"blur": {"std": 0.5}}, rho=1).refit,
    ):
        np.testing.assert_array_equal(np.isnan(image), GONE)
    at, step = clearhub.linearize(HOLED.astype(float), boxes.blur), 0 * HOLED + Y.T - 1000
    moved = clearhub.denoise(HOLED + step.astype(float), boxes.blur)
    np.testing.assert_allclose(at.jvp(step)[12:, :-8], (moved - at.estimate)[12:, :-8], atol=1e-2)
    strengths = [clearhub.refit(y, "tv", strength="auto").strength for y in (Y, HOLED)]
    assert strengths[1] == pytest.approx(strengths[0], rel=0.2)


def test_scattered_ones_leave_the_noise_to_be_found():
    rng = np.random.default_rng(0)
    y = 3.0 * rng.poisson(images.camera(128) / 8)
    y[rng.random(y.shape) < 0.3] = np.nan
    assert clearhub.estimate_noise(y, "auto").gain == pytest.approx(3, rel=0.15)


def test_a_mask_fills_them_in():
    known = np.random.default_rng(0).random(Y.shape) > 0.2
    options = {"sigma": 20, "params": {"iterations": 50}}
    found = clearhub.refit(HOLED, "tv", operator=clearhub.Mask(known), **options).refit
    expected = clearhub.refit(Y, "tv", operator=clearhub.Mask(known & ~GONE), **options).refit
    np.testing.assert_array_equal(found, expected)


def test_an_empty_frame_or_channel_stays_empty():
    alone = clearhub.refit(Y).refit
    for axes in ("TYX", "CYX"):
        result = clearhub.refit(np.stack([Y, Y * np.nan]), axes=axes)
        assert np.isnan(result.refit[1]).all()
        np.testing.assert_allclose(result.refit[0], alone, atol=0.05 * 20)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (np.where(GONE, np.inf, Y), {}, "infinite"),
        (Y * np.nan, {}, "no data"),
        (Y, {"missing": GONE[1:]}, "shape"),
        (Y, {"missing": Y}, "two values"),
        (HOLED[0, :3], {"operator": clearhub.Matrix(np.eye(3)), "sigma": 1}, "no data"),
        (HOLED[20, -8:], {"operator": clearhub.Matrix(np.eye(8)), "sigma": 1}, "cannot leave out"),
    ],
)
def test_refusals(y, options, message):
    with pytest.raises(clearhub.InputError, match=message):
        clearhub.refit(y, "tv", **options)


@in_process()
def test_files(cli):
    counts = np.rint(Y).astype(np.int16)
    declared = [(42113, "s", 0, "-9999", True)]
    tifffile.imwrite("geo.tif", np.where(GONE, -9999, counts).astype("i2"), extratags=declared)
    tifffile.imwrite("plain.tif", np.where(GONE, 7, counts).astype("i2"))
    tifffile.imwrite("gone.tif", GONE.astype(np.uint8))
    assert "missing pixel" in cli("refit", "geo.tif", "-o", "float.tif").stderr
    expected = clearhub.read("float.tif").data
    np.testing.assert_array_equal(np.isnan(expected), GONE)
    for words, value in [
        (["geo.tif"], -9999),
        (["plain.tif", "--missing", 7], 7),
        (["plain.tif", "--missing", "gone.tif"], 0),
    ]:
        cli("refit", *words, "--dtype", "same", "-o", "out.tif", "--overwrite")
        out = clearhub.read("out.tif")
        np.testing.assert_array_equal(out.data, np.where(GONE, value, np.rint(expected)))
        assert out.no_data == (value if value < 0 else None)


@in_process()
def test_a_study(cli):
    clearhub.write("y.tif", HOLED), clearhub.write("clean.tif", CLEAN)
    study = {"inputs": "y.tif", "denoisers": ["tv"], "strengths": [1], "methods": ["plain"]}
    [row] = clearhub.compare(study | {"references": "clean.tif", "output": "a"})
    [sure] = clearhub.compare(study | {"output": "b"})
    assert row["mse"] == pytest.approx(
        np.nanmean((clearhub.denoise(HOLED, "tv") - CLEAN) ** 2), rel=1e-3
    )
    assert sure["mse"] == pytest.approx(row["mse"], rel=0.3)
    assert Path("a/report.html").exists()
