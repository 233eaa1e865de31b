"""The charts that all pages share."""

import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from xml.etree.ElementTree import fromstring

import matplotlib
import numpy as np
import pytest

from clearhub.pages import figures
from clearhub.pages.charts import Axis, Chart, Curve, Styles

TEXT = r"$\no^$ 日本 <b>"


def draw(*sweeps, name="a", y=(1.0, 2.0, 4.0), solid=False):
    charts = [
        Chart(TEXT, Axis(TEXT, swept=True), Axis(TEXT), [Curve(TEXT, TEXT, x, y)]) for x in sweeps
    ]
    return figures.draw(name, charts, Styles.of(charts, {TEXT: "#0072b2"}, solid=solid))


def svgs(figure):
    return [svg for _, svg in figure.charts + figure.strokes]


def test_names_stay_text_whatever_the_font_lacks():
    svg = fromstring(svgs(draw([TEXT, "a\x01\nb", "\udcff"]))[0])
    assert [text.text for text in svg.iter("text")].count(TEXT) == 3
    assert svg.get("aria-label") == svg.findtext("g/title") == TEXT


@pytest.mark.parametrize("x", [[1, 10, 100], [-1, 0.5, 2], [0, 1e-9, 2e-9], ["a", True, 3]])
def test_markers_lie_at_their_ticks_whatever_was_drawn_before(x):
    svg = fromstring(svgs(draw([-3, 0, 1], [1, 8, 64], x))[2])
    places = [float(marker.get("x")) for marker in svg.iter("use")]
    grid = [re.match(r"M([\d.]+)", path.get("d"))[1] for path in svg.findall("path[@class='grid']")]
    assert places == pytest.approx(list(map(float, grid[:3])), abs=0.11)
    assert places[1] == pytest.approx(np.mean(places), abs=0.2)


def test_a_point_between_gaps_is_a_dot():
    svg = fromstring(svgs(draw([0, 1, 2, 3], y=[1.0, np.nan, 2.0, 3.0], solid=True))[0])
    assert len(list(svg.iter("use"))) == 1


def test_ids_do_not_clash_and_all_links_stay_in_the_page():
    page = "".join(svgs(draw([1, 2, 3], [1, 2, 3])) + svgs(draw([1, 2, 3], name="b")))
    ids = re.findall(' id="([^"]*)"', page)
    assert len(set(ids)) == len(ids)
    assert set(re.findall('href="([^"]*)"', page)) == {f"#{name}" for name in ids}


def test_the_bytes_depend_on_neither_threads_nor_the_users_style():
    expected = draw([1, 3, 9])
    style = {"text.usetex": True, "lines.linewidth": 9, "font.size": 30, "grid.color": "red"}
    with matplotlib.rc_context(style), ThreadPoolExecutor(3) as pool:
        assert list(pool.map(draw, [[1, 3, 9]] * 3)) == [expected] * 3
        assert {key: matplotlib.rcParams[key] for key in style} == style


@pytest.mark.slow
def test_matplotlib_is_not_imported_until_a_chart_is_drawn():
    modules = "clearhub.audits.page, clearhub.reports.page, clearhub.studies.report.page"
    script = f"import sys, {modules}; assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
