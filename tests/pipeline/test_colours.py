"""Photographs are filtered in colour, and merges of stains and grey pictures colour by colour."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import data

import clearhub
from clearhub.noise.colours import are_separate
from support import images

SIDE = 96
RNG = np.random.default_rng(0)
PHOTOGRAPH = data.astronaut()[40:232:2, 140:332:2].astype(float)


def stain(width):
    field = ndimage.gaussian_filter(RNG.normal(size=(SIDE, SIDE)), width)
    return 6 + 80 * np.maximum(field / field.std() - 0.3, 0)


FINE, COARSE, THIRD, BLACK = stain(1.5), stain(5), stain(2.5), np.zeros((SIDE, SIDE))
A, B = 4.0 * RNG.poisson(FINE / 4), images.noisy(COARSE, 6)
MERGE = np.dstack([A, B, BLACK]).astype(np.float32)


def judged_separate(y):
    return are_separate([np.moveaxis(y, -1, 0)])


@pytest.mark.parametrize(
    "colours",
    [
        [A, B, BLACK],
        [A, B, A],
        [A, B, A + B],
        [A, A, A],
        [BLACK, A, BLACK],
        [A, np.rint(A / 2), B],
        images.noisy(np.stack([FINE, COARSE, THIRD])),
        images.noisy(np.stack([FINE, THIRD, FINE])),
        images.noisy(np.stack([BLACK, FINE, BLACK])),
    ],
    ids=[
        "two",
        "magenta",
        "cyan",
        "grey",
        "green",
        "orange",
        "three",
        "noisy-magenta",
        "noisy-green",
    ],
)
def test_merges_are_recognised(colours):
    assert judged_separate(np.dstack(list(colours)))


@pytest.mark.parametrize("name", ["astronaut", "chelsea", "coffee", "immunohistochemistry"])
@pytest.mark.parametrize("noise", ["faint", "heavy", "photons", "correlated", "clipped"])
def test_photographs_are_recognised(name, noise):
    clean = getattr(data, name)()[100:260, 150:310].astype(float)
    rng = np.random.default_rng(1)
    white = rng.standard_normal(clean.shape)
    y = {
        "faint": clean + 5 * white,
        "heavy": clean + 50 * white,
        "photons": 10.0 * rng.poisson(clean / 10),
        "correlated": clean + 40 * ndimage.gaussian_filter(white, (0.7, 0.7, 0)),
        "clipped": np.clip(clean + 25 * white, 0, 255).round(),
    }[noise]
    assert not judged_separate(y)


@pytest.mark.parametrize(("sigma", "lead"), [(20, 0.7), ((12, 16, 24), 0.5)])
def test_a_photograph_keeps_its_gain(sigma, lead):
    y = (PHOTOGRAPH + np.array(sigma) * images.noisy(0 * PHOTOGRAPH, 1)).astype(np.float32)
    together, apart = (clearhub.refit(y, axes=axes) for axes in ("YXS", "YXC"))
    assert images.psnr(together.refit, PHOTOGRAPH) > images.psnr(apart.refit, PHOTOGRAPH) + lead
    assert clearhub.estimate_noise(y, axes="YXS") == together.noise


@pytest.mark.parametrize("share", [0.01, 0.5])
def test_scattered_gaps_do_not_change_the_judgement(share):
    gaps = np.random.default_rng(2).random((SIDE, SIDE, 1)) < share
    assert judged_separate(np.where(gaps, np.nan, images.noisy(np.dstack([FINE, COARSE, THIRD]))))
    assert not judged_separate(np.where(gaps, np.nan, images.noisy(PHOTOGRAPH)))


def test_a_photograph_whose_colours_share_their_noise_is_recognised():
    shared = images.noisy(BLACK, 18, seed=1)[..., None]
    assert judged_separate(images.noisy(PHOTOGRAPH, 10) + shared)


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"denoiser": "nlm"},
        {"denoiser": "tv", "sigma": [10, 6, 1], "params": {"iterations": 30}, "tile": 48},
        {"denoiser": "nlm", "operator": {"blur": {"std": 1}}, "rho": 1, "sigma": 8},
        {"estimate": ndimage.gaussian_filter(MERGE, (1, 1, 0))},
    ],
    ids=["default", "named", "given noise in tiles", "prior", "estimate"],
)
def test_stains_are_refitted_as_channels_are(keywords):
    merged = clearhub.refit(MERGE, axes="YXS", **keywords)
    apart = clearhub.refit(MERGE, axes="YXC", **keywords)
    assert_allclose(merged.refit, apart.refit, atol=1e-3)
    assert_allclose(merged.estimate + merged.rho * merged.correction, merged.refit, atol=1e-3)
    noises = merged.noise if isinstance(merged.noise, tuple) else (merged.noise,) * 2
    assert noises[:2] == apart.noise[:2]
    assert merged.sigma == pytest.approx(np.sqrt(np.mean(np.square(apart.sigma[:2]))))


@pytest.mark.parametrize("hue", [(1, 1, 1), (0, 1, 0)], ids=["grey", "green"])
def test_one_picture_in_any_hue_is_grey(hue):
    y = A.astype(np.float32)
    grey = clearhub.refit(y)
    alpha = np.full_like(y, 255)
    image = clearhub.Image(np.dstack([*(y * each for each in hue), alpha]), "YXS", alpha=True)
    result = clearhub.refit(image)
    assert_array_equal(result.refit, np.dstack([*(grey.refit * each for each in hue), alpha]))
    assert (result.noise, result.sigma, result.rho) == (grey.noise, grey.sigma, 1)


def in_yuv(y, sigma, channel_axis):
    """A colour filter that cannot take grey."""
    y = np.moveaxis(y, channel_axis, 0)
    brightness = ndimage.gaussian_filter(y.mean(axis=0), 0.7)
    hues = [ndimage.gaussian_filter(colour - y.mean(axis=0), 3) for colour in y]
    return np.stack([brightness + hue for hue in hues], axis=channel_axis)


@pytest.mark.parametrize("axes", ["YXS", "SYX"])
@pytest.mark.parametrize("names_the_axis", [True, False])
def test_a_filter_that_needs_colours_gets_each_in_the_place_of_all(axes, names_the_axis):
    axis = axes.index("S")
    function = in_yuv if names_the_axis else lambda y: in_yuv(y, 0, axis)
    y = np.moveaxis(MERGE, -1, axis)
    estimate = clearhub.denoise(y, function, axes=axes, noise="gaussian")
    expected = ndimage.gaussian_filter(MERGE, (0.7, 0.7, 0))
    assert_allclose(np.moveaxis(estimate, axis, -1), expected, atol=1e-3)


def test_a_filter_that_loops_over_the_colours_still_gets_them():
    def each_plane(y):
        planes = [ndimage.uniform_filter(y[..., n], 3) for n in range(y.shape[-1])]
        return np.stack(planes, axis=-1)

    assert_array_equal(clearhub.denoise(MERGE, each_plane, axes="YXS"), each_plane(MERGE))


def test_a_missing_value_counts_only_where_all_colours_have_it():
    y = MERGE.copy()
    y[:4] = 0
    with pytest.warns(clearhub.ClearhubWarning, match="^384 missing"):
        estimate = clearhub.denoise(y, "nlm", axes="YXS", missing=0, noise="gaussian")
    assert_array_equal(np.isnan(estimate), np.broadcast_to((y == 0).all(-1)[..., None], y.shape))


def test_a_finer_grid_with_a_blank_colour():
    keywords = {"operator": clearhub.Downsample(2), "noise": "gaussian"}
    merged = clearhub.denoise(MERGE[:48, :48], "tikhonov", axes="YXS", **keywords)
    assert_allclose(merged[..., 1], clearhub.denoise(MERGE[:48, :48, 1], "tikhonov", **keywords))
    assert not merged[..., 2].any()


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
def test_regions_and_the_audit_of_a_merge():
    labels = ndimage.label(images.discs(SIDE)[1])[0]
    keywords = {"denoiser": "nlm", "regions": labels, "resamples": 0}
    merged, apart = (clearhub.refit(MERGE, axes=a, **keywords).regions for a in ("YXS", "YXC"))
    assert merged == apart
    keywords = {"denoiser": "nlm", "shape": "disc", "radii": [3], "heights": [3]}
    [merged], [apart] = (clearhub.audit(MERGE, axes=a, **keywords) for a in ("YXS", "YXC"))
    assert merged["refit"] == pytest.approx(np.mean(apart["refit"][:2]), abs=0.05)


def test_the_record_the_page_and_the_audit_name_each_colour(cli):
    clearhub.write("merge.tif", clearhub.Image(MERGE, "YXS"))
    assert "each colour by itself" in cli("refit", "merge.tif", "-o", "out.tif", "--report").stdout
    record = json.loads(Path("out.tif.json").read_text())
    red, green, blue = record["choices"][0]["colours"]
    assert red["noise"]["gain"] == pytest.approx(4, rel=0.2)
    assert (green["noise"]["gain"], blue["unchanged"]) == (0, True)
    assert record["filtered"]["axes"] == "YX"
    page = Path("out.html").read_text("utf-8")
    assert "The colours were processed separately" in page
    assert "In green, the noise was estimated from the data, as Gaussian" in page
    flags = "-d", "nlm", "--shape", "disc", "--radius", 3, "--height", 3
    assert "Green. " in cli("audit", "merge.tif", *flags, "-o", "audit").stdout
    with Path("audit/audit.csv").open(encoding="utf-8") as file:
        assert [row["colour"] for row in csv.DictReader(file)] == ["0", "1", "2"]
