"""The page of a result and the index of a batch."""

import base64
import html
import io
import json
import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import clearhub
from clearhub.pages import figures
from clearhub.reports import index
from support import browsing, images
from support.systems import IS_WINDOWS

tab = browsing.tab
open_page = browsing.open_page

RNG = np.random.default_rng(0)
CLEAN = images.discs(64)[0]
Y = images.noisy(CLEAN).astype("f4")
PHOTONS = (2 * RNG.poisson(CLEAN / 4) + 100).astype("f4")
MOVIE = images.noisy(np.stack([CLEAN[:40, :48]] * 5)).astype("f4")
# Windows allows none of <, > and " in a name.
HOSTILE = "&lt;&#{{ 1 }}" if IS_WINDOWS else '<img src=x onerror=alert(1)>"&#{{ 1 }}'


class Report:
    def __init__(self, data, axes=None, **keys):
        clearhub.write("in.ome.tif", data, axes=axes, overwrite=True)
        job = {"inputs": "in.ome.tif", "output": "out.tif", "report": True, "overwrite": True}
        clearhub.run(job | keys)
        self.text = Path("out.html").read_text("utf-8")
        self.record = json.loads(Path("out.tif.json").read_text())
        self.result = clearhub.read("out.tif").data
        self.methods = html.unescape(re.search("<h2>Methods</h2>\\s*<p>(.*?)</p>", self.text)[1])

    def pictures(self, title):
        """Give the values of each picture with this title, by the ends of its scale."""
        pattern = f'base64,([^"]*)" alt="{title}".*?class="scale">(.*?)<i></i>([^ <]*)'
        for data, *ends in re.findall(pattern, self.text, re.DOTALL):
            low, high = (float(end.replace("−", "-")) for end in ends)
            levels = np.asarray(Image.open(io.BytesIO(base64.b64decode(data))), float)
            yield low + (high - low) * levels / 255


pytestmark = [
    pytest.mark.usefixtures("cli"),
    pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning"),
]


def assert_shows(picture, values, tolerance=0.012):
    low, high = picture.min(), picture.max()
    assert (
        np.mean((values < low - 0.02 * (high - low)) | (values > high + 0.02 * (high - low))) < 0.02
    )
    np.testing.assert_allclose(picture, np.clip(values, low, high), atol=tolerance * (high - low))


def test_the_pictures_show_the_values_that_their_scales_state():
    report = Report(Y, denoiser="tv", sigma=20, save_estimate=True)
    shown = {"Raw data": Y, "Estimate": tifffile.imread("out.estimate.tif"), "Refit": report.result}
    for title, values in (shown | {"Removed": (Y - report.result) / 20}).items():
        assert_shows(*report.pictures(title), values)
    assert len(set(re.findall('class="scale">([^<]*<i></i>[^<]*)</div>', report.text))) == 2


def test_photon_noise_is_removed_as_an_even_grain():
    report = Report(PHOTONS, noise={"gain": 2, "offset": 100})
    assert_shows(
        *report.pictures("Removed"), (PHOTONS - report.result) / np.sqrt(2 * (report.result - 100))
    )


@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
def test_under_a_blur_the_refit_is_blurred_before_it_is_subtracted(boundary):
    np.save("psf.npy", kernel := np.arange(45.0).reshape(3, 3, 5) / 990)
    mode = {"periodic": "wrap"}.get(boundary, boundary)
    blur = {"blur": {"kernel": "psf.npy", "boundary": boundary}}
    report = Report(MOVIE, "ZYX", denoiser="tikhonov", sigma=20, operator=blur)
    removed = (MOVIE - ndimage.convolve(report.result, kernel, mode=mode)) / 20
    z, row = (int(re.search(f"{noun} (\\d+)\\.", report.text)[1]) for noun in ("Slice", "Row"))
    front, side = report.pictures("Removed")
    assert_shows(front, removed[z])
    assert_shows(side, removed[:, row])


@pytest.fixture
def drawn(monkeypatch):
    """The curves of the noise chart, by their names."""
    curves = {}

    def note_curves(name, charts, styles):
        curves.update({curve.colour: (curve.x, curve.y) for curve in charts[0].curves})
        return figures.Figure([], [], [])

    monkeypatch.setattr(figures, "draw", note_curves)
    return curves


@pytest.mark.parametrize("keys", [{}, {"denoiser": "tv", "sigma": 2}])
def test_the_noise_chart_leaves_hot_pixels_out(drawn, keys):
    y = np.random.default_rng(1).normal(100, 10, (96, 96)).astype("f4")
    y[20, 30] = y[70, 50] = y[70, 51] = 4000
    Report(y, **keys)
    assert max(drawn["Raw data"][1]) < 15
    assert max(drawn["Removed"][1]) < 12


def test_the_noise_chart_holds_the_datas_own_against_what_was_given(drawn):
    ramp = np.linspace(20, 400, 160) * np.ones((160, 1))
    Report((3 * RNG.poisson(ramp / 3)).astype("f4"), denoiser="tv", noise={"gain": 4})
    for name, gain in {"The noise that was used": 4, "Raw data": 3}.items():
        levels, stds = np.array(drawn[name])
        assert len(levels) > 8
        np.testing.assert_allclose(stds, np.sqrt(gain * levels), rtol=0.1)


SAYS = {
    "default": (
        (PHOTONS,),
        {},
        ["estimated from", "Poisson", "Anscombe", "BM3D", "guided", "2.9"],
        [],
    ),
    "given": (
        (Y,),
        {"denoiser": "nlm", "sigma": 20, "params": {"patch": 5}, "rho": 1},
        ["was given", "deviation 20", "non-local means", "2.8", "patch 5", "fixed at 1", "exact"],
        ["guided", "Anscombe", "estimated", "BM3D"],
    ),
    "plain": ((Y,), {"denoiser": "tv", "method": "plain"}, ["No refit"], ["CLEAR", "Jacobian"]),
    "sure": (
        (Y,),
        {"denoiser": "skimage-wavelet", "strength": "auto"},
        ["SURE", "fitted ρ", "finite diff"],
        [],
    ),
    "guide": (
        (Y,),
        {"denoiser": "tv", "method": "guided", "guide": "nlm"},
        ["from non-local"],
        ["matched"],
    ),
    "pooled": (
        (MOVIE, "TYX"),
        {},
        ["video BM3D", "neighbouring frames", "means of several frames"],
        [],
    ),
    "apart": ((MOVIE, "TYX"), {"pool": False}, ["frames one by one"], ["neighbouring", "several"]),
    "volume": (
        (MOVIE, "ZYX"),
        {"denoiser": "tv", "tile": 32},
        ["three dimensions"],
        ["one by one"],
    ),
    "tiles": ((np.tile(Y, (3, 3)),), {"denoiser": "tv", "tile": 96}, ["overlapping parts"], []),
    "estimate": (
        (Y,),
        {"estimate": "theirs.npy"},
        ["other software", "a gain and an offset"],
        ["BM3D"],
    ),
    "splitting": (
        (Y,),
        {"operator": {"blur": {"std": 1}}, "denoiser": "nlm", "method": "guided"},
        ["deconvolved (std 1", "half-quadratic"],
        ["matched", "Lucy"],
    ),
    "photons": (
        (PHOTONS,),
        {"operator": {"blur": {"na": 0.8, "wavelength": 0.5, "spacing": [0.1, 0.1]}}},
        ["aperture 0.8", "500 nm", "Richardson–Lucy"],
        ["Anscombe"],
    ),
    "flaws": (
        (np.where(np.eye(64), np.nan, Y),),
        {"denoiser": "tv", "resamples": 3, "seed": 7, "dtype": "float"},
        ["64 values without data", "3 repeats", "seed 7"],
        [],
    ),
    "channels": (
        (np.stack([Y, 0 * Y, 2 * Y]), "CYX"),
        {"denoiser": "tv"},
        ["In channel 1, no noise was found", "In channel 0, the noise", "In channel 2, the noise"],
        [],
    ),
}


@pytest.mark.parametrize("case", SAYS)
def test_the_methods_paragraph_is_true_of_its_run(case):
    data, keys, said, unsaid = SAYS[case]
    np.save("theirs.npy", ndimage.gaussian_filter(Y, 1) / 255)
    report = Report(*data, **keys)
    assert [words for words in said if words not in report.methods] == []
    assert [words for words in unsaid if words in report.methods] == []
    cited = [
        int(n) for group in re.findall(r"\[([\d, ]+)\]", report.methods) for n in group.split(",")
    ]
    references = re.findall(r"<li>[^<]*\(\d{4}\)", report.text)
    assert list(dict.fromkeys(cited)) == list(range(1, len(references) + 1))


@pytest.mark.parametrize(
    ("axes", "shape"),
    [
        *[
            ("X", (300,)),
            ("TX", (3, 90)),
            ("YX", (1, 90)),
            ("YX", (90, 1)),
            ("YX", (3, 3)),
            ("XY", (40, 20)),
        ],
        *[("YXS", (20, 24, n)) for n in (2, 3, 4)],
        *[
            ("TZCYX", (2, 3, 2, 12, 14)),
            ("ZYX", (1, 20, 20)),
            ("CYX", (11, 12, 12)),
            ("XYZ", (12, 14, 3)),
        ],
    ],
)
def test_any_axes_have_a_page(axes, shape, open_page):
    np.save("in.npy", RNG.normal(100, 10, shape))
    job = {"inputs": "in.npy", "axes": axes, "output": "out.npy", "denoiser": "tv", "sigma": 10}
    clearhub.run(job | {"params": {"iterations": 20}, "report": True})
    page = open_page("out.html")
    assert page.locator("img[alt=Removed]").count() >= 1
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("axes", "shape"), [("YX", (741, 741)), ("YXS", (1712, 1712, 3)), ("TCYX", (20, 9, 192, 192))]
)
def test_a_page_stays_under_10_mb(axes, shape):
    # Nothing packs worse than noise with holes in it, which so low a threshold leaves as it is.
    y = RNG.uniform(0, 1, shape).astype("f4")
    y[RNG.random(shape) < 0.1] = np.nan
    np.save("labels.npy", RNG.integers(0, 30, y.shape[axes.index("Y") :][:2]))
    keys = {"denoiser": "soft", "params": {"threshold": 0.01}, "sigma": 0.002, "tile": 1024}
    Report(y, axes, regions="labels.npy", resamples=0, **keys)
    assert 3e6 < Path("out.html").stat().st_size < 1e7


def test_a_movies_regions_have_traces(open_page):
    np.save("labels.npy", ndimage.label(CLEAN[:40, :48] > 100)[0])
    report = Report(MOVIE, "TYX", denoiser="tikhonov", regions="labels.npy", resamples=0)
    drawn = open_page("out.html").locator("#regions figure")
    assert drawn.count() == len(rows := report.record["regions"])
    path = drawn.first.locator(".line").first.get_attribute("d")
    heights = [-float(y) for y in re.findall(r" ([\d.]+)", path)]
    assert np.corrcoef(heights, rows[0]["raw"])[0, 1] > 0.999


def test_the_index_puts_failures_and_warnings_first_and_names_stay_text(cli, scan, open_page):
    scan("in/index.tif"), scan(f"in/{HOSTILE}.tif")
    tifffile.imwrite("in/y flat.tif", np.zeros((32, 32), "f4"))
    Path("in/z.tif").write_text("no image")
    for _ in range(2):  # The second run reuses the results.
        cli("refit", "in", "-d", "tikhonov", "--report", "-o", "out", status=1)
        page = open_page("out/index.html")
        names = page.locator("td:first-child").all_inner_texts()
        assert names == ["z.tif", "y flat.tif", f"{HOSTILE}.tif", "index.tif"]
    assert "No noise was found" in page.locator("#warned").inner_text()
    links = page.eval_on_selector_all("td a", "(links) => links.map((link) => link.href)")
    for name, link in zip(names[1:], links, strict=True):
        page = open_page(unquote(link.removeprefix("file://")))
        assert page.locator("h1").inner_text() == name
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_an_index_of_very_many_failures_stays_small():
    row = {"status": "failed", "input": "a.tif", "series": None, "error": '"' * 5000}
    assert len(index.render("", [(row, "")] * 20_000).encode()) < 1e7


def test_a_page_goes_with_its_result_and_replaces_no_other_file(cli, scan):
    scan("in/a.tif"), Path("out").mkdir()
    for name in ("a.html", "index.html"):
        Path("out", name).write_text("mine")
        assert (
            name in cli("refit", "in", "-d", "tikhonov", "--report", "-o", "out", status=2).output
        )
        Path("out", name).unlink()
    cli("refit", "in", "-d", "tikhonov", "--report", "-o", "out")
    cli("refit", "in", "-d", "nlm", "--overwrite", "-o", "out")
    assert sorted(Path("out").glob("*.html")) == []


def values_of(image):
    """Give the levels, from 0 to 1, of a picture in a page."""
    data = base64.b64decode(image.get_attribute("src").partition(",")[2])
    return np.asarray(Image.open(io.BytesIO(data)), float) / 255


@pytest.mark.parametrize(
    ("axes", "shape"), [("YX", (200, 110)), ("TYX", (5, 40, 48)), ("ZCYX", (3, 2, 40, 40))]
)
def test_the_raw_data_and_what_was_removed_share_the_first_screen(axes, shape, open_page):
    y = RNG.normal(100, 20, shape).astype("f4")
    y[..., 0, :] = np.nan
    Report(y, axes, denoiser="tikhonov", sigma=2)
    page = open_page("out.html")
    page.set_viewport_size({"width": 1280, "height": 800})
    raw, removed = (page.get_by_alt_text(n).first.bounding_box() for n in ("Raw data", "Removed"))
    assert raw["y"] == removed["y"]
    assert 0 < removed["x"] - raw["x"] - raw["width"] < 30
    assert raw["y"] + raw["height"] < 800
    assert raw["width"] > 200


def test_sliders_show_what_was_removed_from_any_plane(open_page):
    y = RNG.normal(100, 20, (3, 4, 24, 32)).astype("f4")
    report = Report(y, "TZYX", denoiser="tikhonov", sigma=20)
    page = open_page("out.html")
    for frame, depth in (0, 3), (2, 1):
        page.get_by_label("Frame", exact=True).fill(str(frame))
        page.get_by_label("Slice", exact=True).fill(str(depth))
        assert f"Frame {frame}, slice {depth}." in page.locator(".caption").first.inner_text()
        shown = 6 * values_of(page.get_by_alt_text("Removed").first) - 3
        expected = np.clip((y - report.result)[frame, depth] / 20, -3, 3)
        np.testing.assert_allclose(shown, expected, atol=0.07)


def test_the_viewer_opens_on_the_stills_slice_and_pairs_what_was_removed(open_page):
    clean = np.full((40, 128, 128), 20.0)
    clean[4:9, 30:90, 30:90] = 400
    y = RNG.poisson(clean).astype("f4")
    report = Report(y, "ZYX", denoiser="tikhonov", noise={"gain": 1})
    page = open_page("out.html")
    depth = int(re.search(r"Slice (\d+)\.", report.text)[1])
    assert page.locator("#plane-text").inner_text() == f"slice {depth}"
    page.select_option("#right", label="Removed")
    browsing.settled(page)
    assert page.input_value("#layout") == "pair"
    png = base64.b64decode(page.evaluate("stage.toDataURL()").partition(",")[2])
    stage = Image.open(io.BytesIO(png)).convert("L").resize((256, 128), Image.NEAREST)
    shown = 6 * np.asarray(stage, float)[:, 128:] / 255 - 3
    expected = (y - report.result)[depth] / np.sqrt(report.result[depth])
    assert np.median(np.abs(shown - np.clip(expected, -3, 3))) < 0.05


def test_outlines_have_their_numbers(open_page):
    labels = np.zeros((64, 64), int)
    labels[10:20, 40:50] = 7
    labels[40:60, 5:15] = 300
    np.save("labels.npy", labels)
    Report(Y, denoiser="tikhonov", regions="labels.npy", resamples=0)
    page = open_page("out.html")
    frame = page.get_by_alt_text("Refit").bounding_box()
    for label, column in (7, 45), (300, 10):
        box = page.locator(".outlines").get_by_text(str(label)).bounding_box()
        across = (box["x"] + box["width"] / 2 - frame["x"]) / frame["width"]
        assert across == pytest.approx(column / 64, abs=0.02)


def test_the_methods_are_copied_with_their_numbered_references(open_page):
    report = Report(Y, denoiser="tv", sigma=20)
    page = open_page("out.html")
    page.evaluate("() => { navigator.clipboard.writeText = (text) => (window.copied = text) }")
    page.click("#copy")
    paragraph, _, *references = page.evaluate("window.copied").splitlines()
    assert paragraph == report.methods
    assert [reference[:4] for reference in references] == ["[1] ", "[2] "]


def test_a_batchs_page_leads_back_to_its_index(cli, scan, open_page):
    scan("in/a.tif")
    cli("refit", "in", "-d", "tikhonov", "--report", "-o", "out")
    assert open_page("out/a.html").get_by_text("All images").get_attribute("href") == "./index.html"
    assert "All images" not in Report(Y, denoiser="tikhonov").text


@pytest.mark.parametrize(
    ("axes", "shape"),
    [("X", (300,)), ("YX", (1, 90)), ("YXS", (20, 24, 3)), ("TZCYX", (2, 3, 2, 12, 14))],
)
def test_any_axes_have_a_figure(axes, shape):
    np.save("in.npy", RNG.normal(100, 10, shape))
    plane = [n for n, letter in zip(shape, axes, strict=True) if letter in "ZYX"]
    np.save("labels.npy", RNG.integers(0, 3, plane))
    job = {"inputs": "in.npy", "axes": axes, "output": "out.npy", "denoiser": "tikhonov"}
    clearhub.run(job | {"sigma": 10, "figure": True, "regions": "labels.npy", "resamples": 0})
    with Image.open("out.figure.png") as figure:
        assert figure.width > 2000
        assert np.asarray(figure.convert("L")).std() > 10
    clearhub.run(job | {"sigma": 10, "overwrite": True})
    assert not Path("out.figure.png").exists()


def test_outlines_stay_in_other_frames_only_if_the_regions_do(open_page):
    still = ndimage.label(CLEAN[:40, :48] > 100)[0]
    for labels, stay in (still, True), (np.stack([np.roll(still, n) for n in range(5)]), False):
        np.save("labels.npy", labels)
        Report(MOVIE, "TYX", denoiser="tikhonov", regions="labels.npy", resamples=0)
        page = open_page("out.html")
        page.get_by_label("Frame", exact=True).fill("0")
        assert page.locator(".outlines img").first.is_visible() == stay


def test_in_print_the_pictures_start_on_the_first_page_and_labels_can_be_read(open_page):
    np.save("labels.npy", ndimage.label(CLEAN[:40, :48] > 100)[0])
    Report(MOVIE, "TYX", denoiser="tikhonov", regions="labels.npy", resamples=0)
    page = open_page("out.html")
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 703, "height": 1032})  # A4, less its margins.
    refit = page.get_by_alt_text("Refit").first.bounding_box()
    assert refit["y"] + refit["height"] < 1032
    scale = "(svg) => svg.getBoundingClientRect().width / svg.viewBox.baseVal.width"
    points = 12.5 * 0.75 * page.locator("#regions figure svg").first.evaluate(scale)
    assert points > 7
