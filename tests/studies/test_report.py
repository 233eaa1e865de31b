import itertools
import math
import shutil
import subprocess
from base64 import b64decode

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.ndimage import gaussian_filter
from skimage.data import camera

from clearhub.pages.pictures import Scene
from clearhub.pages.previews import preview
from clearhub.studies.report.page import render
from clearhub.studies.results import StudyResults
from support import browsing, firefox
from support.browsing import settled

tab = browsing.tab
open_page = browsing.open_page

CLEAN = camera()[60:252:2, 160:352:2].astype(np.float32)
HOSTILE = '<b>"it\'s"</b></script><!--<script>{{ 1 }}'
MEASURES = ("psnr", "ssim", "contrast", "bias", "variance", "rho", "calls", "seconds")


def make_rows(images=("camera",), denoisers=("tv", "nlm"), values=(0.5, 1.0, 2.0), **changes):
    """The refit is best at strength 2, the plain estimate at 1, and the first denoiser wins."""
    rows = []
    cases = itertools.product(images, denoisers, ("plain", "covariant"), enumerate(values))
    for image, denoiser, method, (step, value) in cases:
        refit = method == "covariant"
        row = {
            "case": f"{image}/{denoiser}/{method}/{value}",
            "image": image,
            "condition": "σ = 20",
            "sigma": 20.0,
            "denoiser": denoiser,
            "strength": value,
            "parameter": "strength",
            "value": value,
            "method": method,
            "psnr": 11.0 + refit - abs(step - 1 - refit) - 1.5 * denoisers.index(denoiser),
            "ssim": 0.8,
            "contrast": 0.8 + 0.25 * refit - 0.05 * step,
            "bias": 2.0 + step,
            "variance": 9.0 / (1 + step),
            "rho": 1.02 if refit else None,
            "calls": 1 + refit,
            "seconds": 0.1,
            "data_range": 255.0,
            "warnings": [],
            "error": None,
            "regions": [],
        }
        rows.append(row | changes)
    return rows


def fail(row, error):
    return row | dict.fromkeys(MEASURES) | {"error": error}


def make_results(rows, clean=CLEAN, *, estimated=False, title="A study", loaded=None):
    noisy = clean + np.random.default_rng(0).normal(0, 20, clean.shape).astype(np.float32)

    def picture(row):
        if loaded is not None:
            loaded.append(row)
        return gaussian_filter(noisy, 2 if row["method"] == "plain" else 1)

    scene = Scene(noisy, None if estimated else clean, title)
    return StudyResults(title, rows, estimated, [(title, title)], lambda row: scene, picture)


@pytest.fixture
def visit(open_page, tmp_path):
    def open_report(findings):
        (file := tmp_path / "report.html").write_text(render(findings), encoding="utf-8")
        assert file.stat().st_size < 20_000_000
        return open_page(file)

    return open_report


def pixels(page):
    return settled(page).evaluate("document.getElementById('stage').toDataURL()")


def column(page, number):
    return page.locator(f"#cases td:nth-child({number})").all_text_contents()


def test_the_answer_names_the_winner_and_its_limits():
    rows = make_rows(images=("a", "b"))
    rows[-3:] = [fail(row, "out of memory") for row in rows[-3:]]
    page = render(make_results(rows))
    assert "The best is tv with the covariant refit at strength 2, with a PSNR of 12.00 dB" in page
    assert "1.00 dB above its best plain estimate" in page
    assert "at the edge of the sweep" in page
    assert "incomplete: only 1 image" in page
    assert "3 cases failed" in page
    assert "Bias² against strength" in page
    assert page == render(make_results(rows))


@pytest.mark.slow
def test_twenty_thousand_cases_fit():
    rows = make_rows(denoisers=tuple("abcdefgh"), values=[1.0 + n for n in range(1250)])
    findings = make_results(rows)
    bare = StudyResults("Large", rows, False, [], findings.scene, lambda row: None)
    assert len(render(bare).encode()) < 10_000_000


@pytest.mark.slow
def test_slider_zoom_pan_residuals_and_profile(visit):
    page = visit(make_results(make_rows()))
    expect(page.locator("#left-name")).to_have_text("tv · plain · strength 1")
    expect(page.locator("#right-name")).to_have_text("tv · covariant · strength 2")
    expect(page.locator("#scale-text")).to_contain_text(f"white is {CLEAN.max():g}")
    page.locator("#stage").scroll_into_view_if_needed()
    box = page.locator("#stage").bounding_box()

    def drag(start, end):
        page.mouse.move(box["x"] + start * box["width"], box["y"] + 100)
        page.mouse.down()
        page.mouse.move(box["x"] + end * box["width"], box["y"] + 100)
        page.mouse.up()

    seen = [pixels(page)]
    drag(0.5, 0.25)
    assert float(page.input_value("#slider")) == pytest.approx(25, abs=1)
    seen.append(pixels(page))
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.keyboard.up("Control")
    expect(page.locator("#zoom-text")).to_have_text("1.2×")
    seen.append(pixels(page))
    drag(0.8, 0.7)
    seen.append(pixels(page))
    for control, value in ("#zoom", "3"), ("#slider", "80"):
        page.fill(control, value)
        seen.append(pixels(page))
    page.select_option("#mode", "1")
    seen.append(pixels(page))
    assert len(set(seen)) == len(seen)

    profile = page.inner_html("#profile")
    page.fill("#row", "3")
    assert page.inner_html("#profile") != profile


def test_pictures_arrive_in_their_own_units(visit):
    clean = (CLEAN * np.float32(1e-3))[:5, :7]
    page = visit(make_results(make_rows(), clean))
    decoder = page.locator("script[type=module]").text_content().split("// Two pictures on")[0]
    values = page.evaluate(
        f"async () => {{{decoder} return [...await loadPicture('reference-0')]}}"
    )
    np.testing.assert_allclose(values, clean.ravel(), rtol=0, atol=np.ptp(clean) / 2000)


def test_sorting_filtering_and_choosing_a_case(visit):
    rows = make_rows()
    rows[0] = fail(rows[0], "diverged")
    rows[1]["psnr"] = math.inf
    page = visit(make_results(rows))
    heading = page.locator("#cases th", has_text="PSNR")
    heading.click()
    ascending = [f"{psnr:.2f}" for psnr in sorted(row["psnr"] for row in rows[2:])]
    assert column(page, 7) == [*ascending, "∞", "–"]
    heading.locator("button").press("Enter")
    assert column(page, 7) == ["∞", *reversed(ascending), "–"]
    page.fill("#filter", "NLM plain")
    assert column(page, 3) == ["nlm"] * 3
    page.locator("#cases tbody tr").first.click()
    expect(page.locator("#right-name")).to_have_text("nlm · plain · strength 1")


def test_names_stay_text(visit):
    names = dict.fromkeys(("condition", "parameter"), HOSTILE)
    region = {"label": HOSTILE, "reference": None, "raw": 1.0, "mean": 2.0}
    images = (HOSTILE + "\udcff",)
    rows = make_rows(images, (HOSTILE,), (HOSTILE, "x"), warnings=[HOSTILE], regions=[region])
    rows = [row | names for row in rows]
    rows[-1] = fail(rows[-1], HOSTILE)
    page = visit(make_results(rows, title=HOSTILE))
    assert page.locator("b").count() == 0
    assert page.title() == HOSTILE
    for part in "#answer", "#problems", "#curves", "#viewer", "#cases", "#regions", "#facts":
        assert HOSTILE in page.text_content(part)


def test_without_references_every_psnr_is_called_an_estimate(visit):
    page = visit(make_results(make_rows(ssim=None, contrast=None), estimated=True))
    text = page.text_content("main").replace("PSNR here is a SURE estimate", "")
    assert text.count("PSNR") == text.count("PSNR (SURE estimate)") > 0
    assert "Contrast" not in text


@pytest.mark.parametrize(
    "clean", [CLEAN[40], np.dstack([CLEAN[:40]] * 3), np.zeros((1, 1), np.float32)]
)
@pytest.mark.slow
def test_signals_colour_and_flat_scenes_fit_a_phone(visit, clean):
    page = visit(make_results(make_rows(values=(None,)), clean))
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.locator("#profile .trace").count() == 3
    assert page.is_visible("#stage") == (clean.ndim > 1)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_every_case_may_fail(visit):
    page = visit(make_results([fail(row, "no licence") for row in make_rows()]))
    expect(page.locator("#answer")).to_contain_text("No case succeeded")
    expect(page.locator("#problems summary")).to_have_text("12 cases")
    assert len(column(page, 1)) == 12


@pytest.mark.slow
def test_a_thousand_cases_load_only_the_best_pictures(visit):
    rows = make_rows([f"image {n}" for n in range(50)], values=(0.5, 1.0, 2.0, 3.0, 4.0))
    loaded = []
    page = visit(make_results(rows, camera()[:400, :400].astype(np.float32), loaded=loaded))
    assert len(column(page, 1)) == 1000
    assert page.locator("#cases tr[tabindex]").count() == len(loaded) > 8
    assert {(row["method"], row["value"]) for row in loaded} == {("plain", 1), ("covariant", 2)}
    expect(page.locator("#left-out")).to_contain_text(f"{1000 - len(loaded)} cases were left out")


def test_the_cost_of_each_refit_follows_the_winner_whatever_plain_is_called():
    rows = [
        row | {"kind": row["method"], "method": row["method"].replace("plain", "none")}
        for row in make_rows(recovery=0.5)
    ]
    page = render(make_results(rows))
    trade = page[page.index('class="trades"') : page.index('class="ranking"')]
    assert page.index("First comes") < page.index('class="trades"')
    assert all(text in trade for text in ("+1.00", "0.750 → 0.950 (+0.200)", "0.500 → 0.500"))


def test_failures_are_said_as_they_are():
    rows = make_rows(denoisers=("tv", "broken"), values=(0.5, 1.0, 2.0, 4.0))
    rows = [fail(r, "no") if r["denoiser"] == "broken" or r["value"] == 4 else r for r in rows]
    answer = render(make_results(rows)).partition('id="answer"')[2].partition("</section>")[0]
    assert "edge of the sweep" not in answer
    assert answer.count("failed at strength 4") == answer.count("<td>broken</td>") == 2


def test_notes_sort_first_and_filters_keep_to_their_columns(visit):
    rows = make_rows(values=(0.5, 2.0, 2.8))
    rows[4]["warnings"] = ["A refit needs more strength than plain denoising: 2 or more."]
    page = visit(make_results(rows))
    page.locator("#cases th", has_text="Notes").click()
    assert page.locator("#cases tbody tr").first.get_attribute("class") == "warned"
    page.fill("#filter", "plain")
    assert column(page, 4) == ["plain"] * 6
    page.fill("#filter", "strength 2")
    assert column(page, 6) == ["2"] * 4
    page.select_option("[data-column=denoiser]", "nlm")
    assert column(page, 3) == ["nlm"] * 2


def test_planes_scale_lines_the_wheel_and_the_keyboard(visit):
    ramp = np.add.outer(np.arange(40.0), 2 * np.arange(50.0)).astype(np.float32)
    planes = np.concatenate([ramp, 1000 + ramp])
    planes[5, 5] = 1e6
    scene = Scene(planes, planes, "", ("channel 0", "channel 1"))
    rows = make_rows(images=("a", "b"))
    page = visit(StudyResults("Planes", rows, False, [], lambda row: scene, lambda row: planes))
    assert float(page.input_value("#white")) == pytest.approx(ramp.max(), abs=3)
    page.fill("#plane", "1")
    page.select_option("#left", label="nlm · plain · strength 2")
    page.select_option("#scene", "1")
    assert settled(page).input_value("#black") == "1000"
    expect(page.locator("#left-name")).to_have_text("nlm · plain · strength 2")
    seen = [pixels(page)]
    page.fill("#white", "1050")
    page.press("#white", "Enter")
    seen.append(pixels(page))
    for end, value in zip(("x0", "y0", "x1", "y1"), ["0", "0", "30", "39"], strict=True):
        page.fill(f"#{end}", value)
    assert page.locator("#profile .trace").first.get_attribute("d").count("L") == 49
    seen.append(pixels(page))
    for key in ("+", "ArrowRight", "ArrowDown"):
        page.press("#stage", key)
        seen.append(pixels(page))
    assert len(set(seen)) == len(seen)
    page.hover("#stage")
    top = page.evaluate("scrollY")
    page.mouse.wheel(0, -200)
    page.wait_for_function(f"scrollY < {top}")
    assert pixels(page) == seen[-1]


def two_scenes():
    """One is dark and one is bright. Each has 90 cases, with long notes."""
    rows = make_rows(("dark", "bright"), tuple("abcdefghi"), (1.0, 2.0, 3.0, 4.0, 5.0))
    rows = [
        row | {"warnings": ["Some words of warning. " * 4 + f"end{n}x"]}
        for n, row in enumerate(rows)
    ]

    def picture(row):
        return CLEAN[:16, :16] * 0 + 1000 * (row["image"] == "bright")

    return StudyResults("Two", rows, False, [], lambda r: Scene(picture(r), None, ""), picture)


def assert_printed_whole(pdf):
    text = subprocess.check_output(["pdftotext", "-", "-"], input=pdf).decode()
    assert all(f"end{n}x" in text for n in range(180))


@pytest.mark.slow
def test_back_and_print(visit):
    page = visit(two_scenes())
    page.select_option("#scene", "1")
    page.goto("about:blank")
    page.go_back()
    assert (settled(page).input_value("#scene"), page.input_value("#black")) == ("1", "1000")
    if shutil.which("pdftotext"):
        assert_printed_whole(page.pdf(prefer_css_page_size=True))


@pytest.mark.skipif(not shutil.which("firefox-esr"), reason="needs Firefox")
@pytest.mark.slow
def test_back_print_and_the_keyboard_in_firefox(tmp_path):
    (file := tmp_path / "report.html").write_text(render(two_scenes()), encoding="utf-8")
    state = "return ['scene', 'black', 'zoom'].map((id) => document.getElementById(id).value)"

    def press(selector, keys):
        [element] = browser("FindElement", using="css selector", value=selector)["value"].values()
        browser("ElementSendKeys", id=element, text=keys)

    with firefox.running("firefox-esr", tmp_path / "profile") as browser:
        browser("Navigate", url=file.as_uri())
        assert browser.evaluate(state) == ["0", "0", "0"]
        press("#scene", "b")
        press("#stage", "++")
        assert browser.evaluate(state) == ["1", "1000", "1"]
        browser("Navigate", url="about:blank")
        browser("Back")
        assert browser.evaluate(state)[:2] == ["1", "1000"]
        browser("Refresh")
        assert browser.evaluate(state)[:2] == ["1", "1000"]
        assert_printed_whole(b64decode(browser("Print", orientation="landscape")["value"]))


def test_labels_sort_as_numbers_and_filter_as_they_are_written(visit):
    rows = [
        row | {"condition": f"σ = {sigma}", "case": f"{row['case']}{sigma}", "parameter": "a; b"}
        for sigma in (0.2, 0.05, 15)
        for row in make_rows(denoisers=("tv",), values=([1.5, 1], [1.25, 1]))
    ]
    message = "The metric 'm' raised OSError"
    rows[3] |= {"warnings": [message], "failed": [message]}
    page = visit(make_results(rows))
    page.locator("#cases th", has_text="Condition").click()
    assert column(page, 2)[::4] == ["σ = 0.05", "σ = 0.2", "σ = 15"]
    page.locator("#cases th", has_text="Value").click()
    assert column(page, 6)[::6] == ["1.25; 1", "1.5; 1"]
    for text, count in {
        "failed": 1,
        "σ=15": 4,
        "tv · plain · a 1.5, b 1": 3,
        "sigma = 15": 4,
    }.items():
        page.fill("#filter", text)
        assert len(column(page, 1)) == count, text
    page.emulate_media(media="print")
    assert page.locator("#all h2:visible").all_text_contents() == ["4 of 12 cases: sigma = 15"]


def test_the_focus_the_scene_and_back_follow_a_row(visit):
    page = visit(make_results(make_rows(images=("a", "b"))))
    page.select_option("#scene", "1")
    (row := page.locator(".ranking tbody tr").last).press("Enter")
    expect(page.locator("#right-name")).to_have_text("nlm · plain · strength 1")
    expect(page.locator("#stage")).to_be_focused()
    assert page.input_value("#scene") == "1"
    page.go_back()
    expect(row).to_be_focused()


def test_a_crop_keeps_its_place_and_a_hole_stays_a_gap(visit):
    image = np.tile(CLEAN, (5, 6))
    image[240, 300:310] = np.nan
    scene = preview(image, "YX")
    page = visit(StudyResults("A", make_rows(), False, [], lambda _: scene, lambda _: scene.noisy))
    found = [page.input_value(f"#{end}") for end in ("x0", "y0", "x1", "y1")]
    assert found == ["88", "240", "487", "240"]
    assert page.locator("#profile .trace").first.get_attribute("d").count("M") == 2


def test_the_table_finds_what_is_typed_and_shows_its_notes(visit):
    rows = make_rows(images=tuple("abcdef"), mse=3.0, start_seconds=1.0, recovery=0.5)
    rows[3]["warnings"] = ["A long warning. " * 20]
    page = visit(make_results(rows))
    for words, count in (("strength=1", 24), ("sigma 20", 72), ("sigma 25", 0), ("warnings", 1)):
        page.fill("#filter", words)
        expect(page.locator("#cases tbody tr")).to_have_count(count)
    note = page.locator("#cases td:last-child")
    note.scroll_into_view_if_needed()
    page.evaluate("document.querySelector('#all .scroll').scrollLeft = 0")
    box = note.bounding_box()
    assert 0 < box["x"] < box["x"] + box["width"] <= 1280


def test_a_number_can_be_selected_and_the_focused_row_is_seen(visit):
    page = visit(make_results(make_rows(images=tuple("abcdef"))))
    cell = page.locator("#cases tbody tr").nth(2).locator("td.number").nth(1)
    cell.dblclick()
    before = page.evaluate("scrollY")
    page.wait_for_timeout(500)
    assert page.evaluate("getSelection().toString()").strip()
    assert page.evaluate("scrollY") == before

    page.locator("#cases tbody tr").nth(60).focus()
    for _ in range(30):
        page.keyboard.press("Shift+Tab")
        row, header = (page.locator(at).first.bounding_box() for at in ("tr:focus", "#cases th"))
        assert row["y"] >= header["y"] + header["height"] - 1
