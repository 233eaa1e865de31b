"""Estimates that other software made."""

from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from clearhub.io import samples
from support import black_boxes as boxes
from support import images
from support.in_process import in_process

SCENES = {name: samples.load(name) * 12.0 + 500 for name in ("camera", "cell", "brick", "discs")}
Y = images.noisy(SCENES["camera"], 240).astype(np.float32)
X = ndimage.gaussian_filter(Y, 1.2)


@pytest.fixture(params=SCENES, scope="module")
def pair(request):
    y = images.noisy(SCENES[request.param], 240).astype(np.float32)
    return y, clearhub.denoise(y, "tv", sigma=240)


def test_it_is_the_refit_of_the_denoiser_that_made_it(pair):
    y, x = (image[64:192, 64:192] for image in pair)
    result = clearhub.refit(y, estimate=x)
    np.testing.assert_array_equal(result.estimate, x)
    assert (result.calls, result.strength, result.denoiser) == (0, None, None)
    np.testing.assert_array_equal(
        result.refit, clearhub.refit(y, lambda _: x, method="guided").refit
    )


POOR = {
    "wide": lambda y: ndimage.gaussian_filter(y, 6),
    "half a pixel off": lambda y: ndimage.median_filter(y, 4),
    "shrunk": lambda y: 0.93 * ndimage.gaussian_filter(y, 1.5),
    "rounded": lambda y: np.rint(ndimage.gaussian_filter(y, 1.5)).astype(np.uint16),
    "flat": lambda y: np.full_like(y, y.mean()),
}


@pytest.mark.parametrize("flaw", POOR)
def test_a_poor_estimate_in_the_datas_units_is_untouched(pair, flaw):
    x = POOR[flaw](pair[0])
    np.testing.assert_array_equal(clearhub.refit(pair[0], estimate=x, guide=boxes.blur).estimate, x)


@pytest.mark.parametrize("flaw", POOR)
def test_the_default_guide_takes_a_poor_estimate(flaw):
    y = Y[::2, ::2]
    x = POOR[flaw](y)
    np.testing.assert_array_equal(clearhub.refit(y, estimate=x).estimate, x)


UNITS = {
    "0-1": lambda x: (x - x.min()) / np.ptp(x),
    "of 16 bits": lambda x: x / 65535,
    "8 bits": lambda x: np.rint(255 * (x - x.min()) / np.ptp(x)).astype(np.uint8),
    "standardised": lambda x: (x - x.mean()) / x.std(),
    "16 bits": lambda x: np.rint(65535 * (x - x.min()) / np.ptp(x)).astype(np.uint16),
}


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.slow
def test_other_units_are_brought_to_the_datas(pair, unit):
    y, x = pair
    with pytest.warns(clearhub.ClearhubWarning, match="rescaled"):
        result = clearhub.refit(y, estimate=UNITS[unit](x))
    assert np.std(result.refit - clearhub.refit(y, estimate=x).refit) < 0.1 * 240


def test_frames_and_channels_may_each_have_their_own_unit():
    y = np.stack([Y, 3 * Y.T])
    x = np.stack([UNITS["0-1"](each) for each in (X, X.T)])
    for axes in ("TYX", "CYX"):
        with pytest.warns(clearhub.ClearhubWarning, match="rescaled"):
            found = clearhub.refit(y, estimate=x, axes=axes, sigma=240, guide=boxes.blur).estimate
        assert images.relative(found, np.stack([X, 3 * X.T])) < 0.01


WRONG = {
    "shifted.*1 along X": lambda x: np.roll(x, 1, 1),
    "shifted.*-7 along Y": lambda x: np.roll(x, -7, 0),
    "flipped along Y": lambda x: x[::-1],
    "flipped along X": lambda x: x[:, ::-1],
    "exchanged": np.transpose,
    "rotated": np.rot90,
    "same scene": lambda x: 12.0 * samples.load("astronaut")[: len(x), : len(x)] + 500,
    "negative": lambda x: x.max() - x,
    "shape": lambda x: x[1:],
    "NaN": lambda x: x * np.nan,
}


@pytest.mark.parametrize("cause", WRONG)
@pytest.mark.parametrize("unit", [np.asarray, UNITS["0-1"]])
def test_one_that_does_not_lie_on_the_data_is_refused(pair, cause, unit):
    y, x = pair
    with pytest.raises(clearhub.InputError, match=cause if y.shape == Y.shape else "The estimate"):
        clearhub.refit(y, estimate=unit(WRONG[cause](x)))


def test_a_lost_offset_is_brought_back():
    y = images.noisy(images.discs(background=1000)[0], 20)
    x = ndimage.gaussian_filter(y, 1.2)
    with pytest.warns(clearhub.ClearhubWarning, match="rescaled"):
        found = clearhub.refit(y, estimate=x - 200).estimate
    assert np.abs(found - x).mean() < 1


def test_frames_out_of_order_are_refused():
    y = images.noisy(np.stack([np.roll(SCENES["camera"], 12 * n, 1) for n in range(5)]), 240)
    x = ndimage.gaussian_filter(y, (0, 1.2, 1.2))
    with pytest.raises(clearhub.InputError, match="out of order"):
        clearhub.refit(y, estimate=x[[0, 1, 3, 2, 4]], axes="TYX")


def test_one_that_has_smeared_the_hot_pixels_is_accepted():
    y = images.noisy(images.discs(background=100)[0], 20)
    y[[10, 30, 60, 90], [80, 20, 50, 100]] = 60_000
    x = ndimage.gaussian_filter(y, 1.2)
    np.testing.assert_array_equal(clearhub.refit(y, estimate=x, hot_pixels=True).estimate, x)


def test_regions_have_no_bar_and_resamples_are_refused():
    [row] = clearhub.refit(Y, estimate=X, regions=np.ones(Y.shape, int)).regions
    assert row["std"] is None
    for options in ({"resamples": 5}, {"denoiser": "tv"}, {"strength": 2}, {"guide": "self"}):
        with pytest.raises(clearhub.InputError):
            clearhub.refit(Y, estimate=X, **options)


@in_process()
def test_a_folder_pairs_by_name_and_streams(cli):
    for folder, image in (("raw", Y), ("theirs", X)):
        Path(folder).mkdir()
        clearhub.write(f"{folder}/a.tif", image), clearhub.write(f"{folder}/b.tif", image.T)
    cli("refit", "raw", "--estimate", "theirs", "--tile", 128, "-o", "out")
    expected = clearhub.refit(Y.T, estimate=X.T).refit
    assert np.std(clearhub.read("out/b.tif").data - expected) < 0.01 * 240
    assert (
        "never overwritten"
        in cli(
            "refit", "raw", "--estimate", "theirs", "-o", "theirs", "--overwrite", status=2
        ).stderr
    )
