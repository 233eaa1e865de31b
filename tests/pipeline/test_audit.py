import base64
import csv
import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import clearhub
from clearhub.audits.answer import answer
from clearhub.audits.recovery import Recovery
from clearhub.audits.shapes import SPOT
from support import images
from support.systems import IS_WINDOWS

RNG = np.random.default_rng(0)
FLAT = (100 + 10 * RNG.standard_normal((160, 160))).astype(np.float32)


def ball(radius, ndim=2, side=61):
    return np.sum((np.indices([side] * ndim) - side // 2) ** 2, axis=0) <= radius**2


def closed_form(radius, widths):
    """The shares that a Gaussian filter keeps of a ball, alone and with its refit at ρ = 1."""
    inside = ball(radius, len(widths), 41)
    once = ndimage.gaussian_filter(inside * 1.0, widths)
    return once[inside].mean(), (2 * once - ndimage.gaussian_filter(once, widths))[inside].mean()


def smooth(y, channel_axis=None):
    return ndimage.gaussian_filter(y, 2, axes=range(y.ndim - (channel_axis is not None)))


def with_gaps(y):
    y = y.copy()
    y[:, :70] = np.nan
    return y


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
@pytest.mark.parametrize(
    ("y", "keywords", "widths"),
    [
        (images.noisy(images.camera(128)), {}, [2, 2]),
        (FLAT[:20, :40], {"radii": [2]}, [2, 2]),
        (FLAT.ravel(), {}, [2]),
        (FLAT.reshape(16, 40, 40), {"radii": [2]}, [2, 2, 2]),
        (FLAT.reshape(16, 40, 40), {"radii": [3], "ndim": 2}, [0, 2, 2]),
        (FLAT.reshape(4, 80, 80), {"axes": "TYX", "workers": 2}, [2, 2]),
        (np.dstack([FLAT] * 3), {"channel_axis": -1}, [2, 2]),
        (with_gaps(FLAT), {}, [2, 2]),
        (np.tile(FLAT, (8, 8)), {"radii": [4]}, [2, 2]),
    ],
    ids=["image", "tiny", "signal", "volume", "slices", "frames", "colour", "missing", "large"],
)
def test_a_linear_filter_gives_the_closed_form(y, keywords, widths):
    keywords, before = {"radii": [2, 8], "heights": [3], "rho": 1, "sigma": 10} | keywords, y.copy()
    spec = clearhub.Denoiser("smooth", smooth, ndim=keywords.pop("ndim", None))
    for row in clearhub.audit(y, spec, shape="disc", **keywords):
        expected = closed_form(row["radius"], widths)
        assert (row["estimate"], row["refit"]) == pytest.approx(expected, abs=0.01)
    np.testing.assert_array_equal(y, before)


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
@pytest.mark.parametrize("name", ["tv", "nlm"])
@pytest.mark.slow
def test_discs_of_known_truth_agree(name):
    inside = np.tile(ball(4, side=40), (4, 4))
    keywords = {"sigma": 10, "rho": 1, "strength": 1.5}
    [row] = clearhub.audit(FLAT, name, shape="disc", radii=[4], heights=[2], **keywords)
    known = clearhub.refit(FLAT + np.float32(20) * inside, name, **keywords)
    for key in ("estimate", "refit"):
        assert row[key] == pytest.approx((getattr(known, key)[inside].mean() - 100) / 20, abs=0.08)
        assert 0 < row[f"{key}_std"] < 0.05


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
@pytest.mark.parametrize("y", [FLAT, FLAT.ravel(), with_gaps(FLAT), FLAT.reshape(25, 32, 32)])
def test_spots_under_a_linear_filter_give_the_closed_form(y):
    rows = clearhub.audit(y, smooth, shape="spot", heights=[3], rho=1, sigma=10)
    assert [row["radius"] for row in rows] == [1.5, 2.5, 4]
    for row in rows:
        variance = row["radius"] ** 2 / np.log(4)
        once, twice = ((2 * variance / (2 * variance + 4 * n)) ** (y.ndim / 2) for n in (1, 2))
        assert (row["estimate"], row["refit"]) == pytest.approx((once, 2 * once - twice), abs=0.015)


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
def test_lines_under_a_linear_filter_give_the_closed_form():
    rows = clearhub.audit(FLAT, smooth, shape="line", heights=[3], rho=1, sigma=10)
    assert [row["radius"] for row in rows] == [1, 1.5, 2.5]
    for row in rows:
        variance = row["radius"] ** 2 / np.log(4)
        once, twice = ((2 * variance / (2 * variance + 4 * n)) ** 0.5 for n in (1, 2))
        assert (row["estimate"], row["refit"]) == pytest.approx((once, 2 * once - twice), abs=0.015)


def test_lines_of_four_times_the_noise_keep_their_height():
    [row] = clearhub.audit(FLAT, shape="line", radii=[1], heights=[4])
    assert 0.9 < row["refit"] < 1.06
    assert row["refit_invented"] <= 4


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
def test_what_a_denoiser_makes_up_is_counted():
    def dreaming(y):
        """It makes a spot of every pixel that lies 3σ up: 0.135 % of Gaussian noise."""
        return 100 + 25.0 * ndimage.binary_dilation(y > 130)

    options = {"shape": "disc", "radii": [2], "heights": [2, 4], "sigma": 10, "method": "guided"}
    low, high = clearhub.audit(FLAT, dreaming, **options)
    assert low["estimate_invented"] == pytest.approx(0.00135 * 512**2, rel=0.25)
    assert high["estimate_invented"] == 0


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
def test_an_empty_field_of_few_photons_has_whole_ones():
    seen = []

    def spy(y):
        seen.append(y)
        return ndimage.uniform_filter(y, 15)

    y = 20.0 * np.random.default_rng(0).poisson(0.4, (256, 256)) + 3
    noise = clearhub.Noise(gain=20, offset=3)
    clearhub.audit(y, spy, shape="disc", radii=[2], heights=[2], noise=noise, method="guided")
    empty = next(z for z in seen if z.shape == y.shape and np.any(z != seen[0]))
    assert np.mean(empty != seen[0]) > 0.3
    assert np.mean(np.isclose(empty, empty.min())) == pytest.approx(np.exp(-0.4), abs=0.02)


def test_a_signal_has_no_lines():
    with pytest.raises(clearhub.InputError, match="no room for lines"):
        clearhub.audit(FLAT.ravel(), shape="line")


@pytest.mark.slow
def test_spots_of_known_truth_agree():
    noise = images.noisy(np.full((384, 384), 100.0), 10).astype(np.float32)
    spots = images.spots(noise.shape, 1.5 / np.sqrt(np.log(4)))
    for row in clearhub.audit(noise, shape="spot", radii=[1.5], heights=[2, 3], sigma=10):
        added = np.float32(10 * row["height"] * spots)
        known = clearhub.refit(noise + added, sigma=10)
        for key in ("estimate", "refit"):
            assert row[key] == pytest.approx(images.share(getattr(known, key), added), abs=0.08)


@pytest.mark.parametrize(
    ("shares", "error", "words"),
    [
        ([0.49], 0.03, "keep about half at 1000 counts."),
        ([0.52], 0.03, "keep about half at 1000 counts."),
        ([0.4], 0.03, "lose more than half even at the brightest tried"),
        ([0.6], 0.03, "keep more than half even at 1000 counts"),
        ([0.6], 0.1, "keep about half"),
        ([0.2, 0.8], 0.03, "below 1400 counts lose more than half. They keep 80% at 2000 counts."),
        (
            [0.2, 0.47, 0.54, 0.9],
            0.03,
            "at 1000 counts, and keep about half at 2000 counts to 4000",
        ),
    ],
)
def test_the_headline_allows_for_its_error_bars(shares, error, words):
    found = [Recovery(2, 2**n, 9, 1000 * 2**n, [s], [error], []) for n, s in enumerate(shares)]
    [said] = answer(SPOT, found, 0, "counts")
    assert words in said


def read_table(name):
    with Path(name).open() as file:
        return list(csv.DictReader(file))


@pytest.mark.filterwarnings("ignore:.*missing pixel")
def test_the_page_leads_with_spots_and_shows_the_denoiser_as_it_is_run(cli):
    clearhub.write("y.tif", 100 * with_gaps(FLAT))
    flags = "y.tif", "-d", "tv", "-o", "out", "--radius", 2, "--height", 3, "--sigma", 1000
    printed = json.loads(cli("audit", *flags, "--json").stdout)
    returned = clearhub.audit(clearhub.read("y.tif"), "tv", radii=[2], heights=[3], sigma=1000)
    table = read_table("out/audit.csv")
    spot = table[0]
    assert [line["shape"] for line in table] == ["spot", "disc", "line"]
    assert spot["version"] == "2"
    for line, shown, row in zip(table, printed, returned, strict=True):
        assert row.items() <= shown.items()
        assert (float(line["refit"]), int(line["objects"])) == (row["refit"], row["objects"])
    page = Path("out/audit.html").read_text("utf-8")
    order = ["it invents", "Spots of radius 2", "Discs of radius 2", "Lines of radius 2"]
    assert sorted(order, key=page.index) == order
    assert "With tv alone, at strength 1<" in page
    assert "After the refit, at strength 2.25<" in page
    assert not re.search(r"\de\+\d", re.sub(r'src="[^"]*"', "", page))
    encoded = re.search(r'base64,([^"]*)" alt="The refit"></figure>', page)[1]
    alpha = np.array(Image.open(io.BytesIO(base64.b64decode(encoded))))[..., -1]
    np.testing.assert_array_equal(alpha == 0, np.isnan(with_gaps(FLAT)))

    cli("audit", *flags, "--shape", "spot", "--strength", 1, "--overwrite")
    [at_one] = read_table("out/audit.csv")
    assert float(spot["estimate"]) + 0.1 < float(spot["alone"]) == float(at_one["estimate"])
    assert sorted(file.name for file in Path("out").glob("audit*")) == ["audit.csv", "audit.html"]


def test_discs_bring_their_own_photons_at_the_local_noise(cli):
    level = np.repeat([[4.0, 100.0]], 128, axis=1).repeat(256, axis=0)
    y, seen = 2 * RNG.poisson(level) + 50.0, []

    def spy(y):
        seen.append(y)
        return ndimage.uniform_filter(y, 15)

    noise = clearhub.Noise(gain=2, offset=50)
    keywords = {"radii": [8], "heights": [4], "noise": noise, "method": "guided"}
    clearhub.audit(y, spy, shape="disc", **keywords)
    whole = [z for z in seen if z.shape == y.shape]
    inside = whole[-1] != whole[0]
    sigma = np.sqrt(2 * (y.mean() - 50))
    for half, photons in ((np.s_[:, :100], 4), (np.s_[:, 156:], 100)):
        # The denoiser sees Anscombe's transform, in which photon noise is the same at any level.
        discs, ground = whole[-1][half][inside[half]], whole[0][half]
        assert discs.std() == pytest.approx(sigma, rel=0.1)
        step = 2 * np.sqrt(photons + 4 * np.sqrt(photons) + 3 / 8) - 2 * np.sqrt(photons + 3 / 8)
        assert (discs.mean() - ground.mean()) / sigma == pytest.approx(step, rel=0.08)


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
def test_the_settings_are_those_of_the_untouched_image():
    y, sigmas = images.noisy(images.camera(128)), set()

    def blur(y, sigma):
        sigmas.add(sigma)
        return ndimage.gaussian_filter(y, 2)

    [row] = clearhub.audit(y, blur, shape="disc", radii=[4], heights=[8], strength=2)
    assert len(sigmas) == 1
    rho, (once, twice) = clearhub.refit(y, blur).rho, closed_form(4, [2, 2])
    assert row["refit"] == pytest.approx(once + rho * (twice - once), abs=1e-3)


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
def test_a_blur_is_applied_to_the_discs():
    blur = {"blur": {"std": 2}}
    [row] = clearhub.audit(
        FLAT, lambda y: y, operator=blur, shape="disc", radii=[4], heights=[2], sigma=10
    )
    assert row["estimate"] == pytest.approx(closed_form(4, [2, 2])[0], abs=0.01)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"estimate": FLAT}, "cannot be audited"),
        ({"radii": [30]}, "does not fit in 48 × 48"),
        ({"radii": [100]}, "up to 64"),
        ({"shape": "star"}, "spot"),
        ({"heights": [0]}, "positive"),
        ({"heights": []}, "at least 1"),
        ({"regions": FLAT}, "no option 'regions'"),
    ],
)
@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
def test_refusals(keywords, message):
    with pytest.raises(clearhub.InputError, match=message):
        clearhub.audit(FLAT[:48, :48], **keywords)


def test_the_command_answers_in_counts_for_each_channel(cli):
    stack = np.stack([FLAT, 4 * FLAT.T, 0 * FLAT]).round().astype(np.uint16)
    name = "&lt;b.ome.tif" if IS_WINDOWS else "<b>.ome.tif"  # It allows no < in a name.
    clearhub.write(name, clearhub.Image(stack, "CYX", channel_names=("=a", "b", "c")))
    flags = name, "-d", "tv", "-o", "out", "--radius", 2, "--height", "[1, 2, 4]"
    flags = (*flags, "--strength", 1, "--rho", 1, "--shape", "disc")
    rows = json.loads(cli("audit", *flags, "--json").stdout)
    table = read_table("out/audit.csv")
    assert [float(line["estimate"]) for line in table[:3]] == [row["estimate"][0] for row in rows]
    assert [line["channel_name"] for line in table[::3]] == ["'=a", "b", "c"]
    assert (table[-1]["refit"], rows[0]["refit"][2]) == ("", None)
    page = Path("out/audit.html").read_text("utf-8")
    limits = re.findall(r"Discs of radius 2 below ([\d.]+) counts lose more than half", page)
    half = np.interp(0.5, [row["estimate"][0] for row in rows], [10, 20, 40])
    assert (float(limits[0]), float(limits[1])) == pytest.approx((half, 4 * half), rel=0.12)
    assert "<b>" not in page
    assert name not in page
    assert "--overwrite" in cli("audit", *flags, status=2).stderr
