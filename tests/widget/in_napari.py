"""A user's session with the widget. `test_widget` runs this file under Xvfb."""

import csv
import os
import threading
import time
from pathlib import Path

import dask.array as da
import napari
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFileDialog
from scipy import ndimage

import clearhub

ROWS, COLUMNS = np.indices((96, 128))
SPOTS = np.hypot(ROWS % 32 - 16, COLUMNS % 32 - 16) <= 5
LABELS = ndimage.label(SPOTS)[0]
PHOTONS = 6 + np.multiply.outer(
    [[30, 24, 18], [10, 20, 40]], ndimage.gaussian_filter(1.0 * SPOTS, 1)
)
STACK = (2 * np.random.default_rng(0).poisson(PHOTONS) + 100).astype("u2")
PLANE = STACK[0, 0]


class Session:
    def __init__(self, viewer):
        self.viewer, self.layers = viewer, viewer.layers
        self.widget = viewer.window.add_plugin_dock_widget("clearhub", "Refit")[1]
        self.form = self.widget.form

    @property
    def said(self):
        return self.widget.messages.toPlainText()

    def until(self, condition):
        deadline = time.monotonic() + 300
        while QApplication.processEvents() or not condition():
            assert time.monotonic() < deadline, self.said
            time.sleep(0.01)

    def wait(self):
        self.until(self.widget.buttons["Refit"].isEnabled)
        return self.said

    def press(self, title):
        self.widget.buttons[title].click()
        return self.wait()

    def table(self):
        model = self.widget.findings.table.model()
        cells = [range(model.rowCount()), range(model.columnCount())]
        names = [model.headerData(c, Qt.Orientation.Horizontal, 0) for c in cells[1]]
        return [{names[c]: model.data(model.index(r, c)) for c in cells[1]} for r in cells[0]]

    def draw(self, name=None):
        """Let the canvas find what is in view. With SCREENSHOTS set to a folder, keep a picture."""
        folder = name and os.environ.get("SCREENSHOTS")
        QApplication.processEvents()
        self.viewer.screenshot(flash=False)
        if folder:
            self.viewer.screenshot(f"{folder}/{name}.png", canvas_only=False, flash=False)

    def save_and_run(self, cli, monkeypatch):
        Path("jobs").mkdir(exist_ok=True)
        chosen = str(Path("jobs/my job.yaml").absolute())
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (chosen, ""))
        assert "clearhub run" in self.press("Save job…")
        cli("run", chosen)
        return clearhub.read(max(Path("jobs").glob("*-refit*.tif"), key=os.path.getmtime)).data


@pytest.fixture(scope="module")
def window():
    viewer = napari.Viewer()
    viewer.window.resize(1450, 950)
    yield Session(viewer)
    viewer.close()


@pytest.fixture
def session(window):
    window.draw()  # napari crashes if layers are removed while its canvas is not the current one.
    window.layers.clear()
    for box in (window.form.denoiser, window.form.method):
        box.setCurrentIndex(0)
    for field in (window.form.strength, window.form.options):
        field.clear()
    return window


def test_a_two_channel_stack_needs_only_the_button(session, cli, monkeypatch):
    assert "Open an image" in session.press("Refit")
    place = {"scale": (1, 0.5, 0.1, 0.1), "translate": (0, 2, 30, -4)}
    session.viewer.add_image(
        STACK, name="<b>", contrast_limits=(90, 190), colormap="green", **place
    )
    assert "taken as CZYX" in session.press("Refit")
    assert [layer.name for layer in session.layers] == ["<b>", "<b> denoised", "<b> refit"]
    source, estimate, refit = session.layers
    image = clearhub.Image(STACK, "CZYX", spacing={"Z": 0.5, "Y": 0.1, "X": 0.1})
    expected = clearhub.refit(image)
    assert_array_equal(refit.data, expected.refit)
    assert_array_equal(estimate.data, expected.estimate)
    assert_array_equal(refit.extent.world, source.extent.world)
    assert (refit.contrast_limits, refit.colormap.name) == ([90, 190], "green")
    session.draw("refit")
    assert_array_equal(session.save_and_run(cli, monkeypatch), refit.data)
    # Saving again replaces nothing that the first job made or needs.
    session.form.strength.setText("2")
    assert not np.array_equal(session.save_and_run(cli, monkeypatch), refit.data)
    assert_array_equal(clearhub.read("jobs/my job-refit.tif").data, refit.data)


def test_a_file_names_the_axes_and_regions_are_shown(session, cli, monkeypatch):
    clearhub.write("movie.tif", STACK[0], axes="TYX")
    Path("mine.py").write_text(
        "from scipy import ndimage\ndef smooth(y):\n    return ndimage.gaussian_filter(y, 2)\n"
    )
    session.viewer.open("movie.tif", plugin="napari")
    session.viewer.add_labels(LABELS, name="spots")
    session.form.labels.setCurrentText("spots")
    session.form.denoiser.setCurrentText("mine.py:smooth")
    session.form.method.setCurrentText("guided")
    session.form.options.setText("noise=Noise(gain=2, offset=100)")
    assert "(TYX)" in session.press("Refit")
    table = session.table()
    [row] = [row for row in table if (row["label"], row["frame"]) == ("5", "2")]
    assert float(row["raw"]) == pytest.approx(STACK[0, 2][LABELS == 5].mean(), 1e-5)
    session.draw("regions")
    assert_array_equal(session.save_and_run(cli, monkeypatch), session.layers["movie refit"].data)
    assert not list(Path("jobs").glob("*input*"))
    with Path("jobs/my job-refit.regions.csv").open() as file:
        stored = [float(row["refit"]) for row in csv.DictReader(file)]
    assert [float(row["refit"]) for row in table] == pytest.approx(stored, 1e-5)
    # Once the layer differs from its file, the job needs the layer.
    session.layers["movie"].data = STACK[1]
    session.form.axes.setText("tyx")
    session.press("Refit")
    assert_array_equal(session.save_and_run(cli, monkeypatch), session.layers[-2].data)
    assert session.layers[-1].name == "spots"


def test_an_estimate_layer_and_its_errors(session, cli, monkeypatch):
    session.viewer.add_image(PLANE, name="raw")
    theirs = session.viewer.add_image(ndimage.gaussian_filter(1.0 * PLANE, 2), name="theirs")
    session.form.estimate.setCurrentText("theirs")
    session.press("Refit")
    expected = clearhub.refit(PLANE, estimate=theirs.data).refit
    assert_array_equal(session.layers["raw refit"].data, expected)
    assert_array_equal(session.save_and_run(cli, monkeypatch), expected)
    assert session.press("Audit").startswith("Error: ")
    theirs.translate, theirs.name = (0, 9), "moved"
    assert "'moved' does not lie on 'raw'" in session.press("Refit")
    session.draw()
    session.layers.remove("moved")
    assert session.form.estimate.layer is None
    session.form.strength.setText("1,5")
    assert "such as 1.5" in session.press("Refit")


def test_a_warnings_cure_can_be_typed_in(session):
    (hot := PLANE.copy())[5::20, 5::20] = 4000
    session.viewer.add_image(hot)
    assert "hot_pixels=True" in session.press("Refit")
    session.form.options.setText("hot_pixels=True")
    assert "Warning" not in session.press("Refit")
    assert session.layers[-1].data.max() < 200


@pytest.mark.parametrize("kind", ["turned", "lazy", "multiscale"])
def test_the_preview_is_the_part_in_view(session, kind):
    movie = np.random.default_rng(1).normal(100 + 30 * np.tile(SPOTS, (2, 4, 3)), 10).astype("f4")
    data = {"lazy": da.from_array(movie), "multiscale": [movie, movie[:, ::2, ::2]]}.get(
        kind, movie
    )
    place = {"rotate": 20 * (kind == "turned"), "scale": (1, 2, 2), "translate": (0, 50, -70)}
    source = session.viewer.add_image(data, name="a", axis_labels=tuple("tyx"), **place)
    session.viewer.dims.set_point(0, 1)
    session.viewer.camera.center = source.data_to_world((0, 200, 150))
    for session.viewer.camera.zoom in (0.05, 6):
        session.draw()
    session.form.denoiser.setCurrentText("nlm")
    session.form.method.setCurrentText("guided")
    assert "Error" not in session.press("Preview")
    for strength in (None, 2):
        shown = session.layers["a preview"]
        start = np.rint(source.world_to_data(shown.data_to_world((0, 0, 0)))).astype(int)
        box = tuple(map(slice, start, start + shown.data.shape))
        assert shown.data.size < movie[0].size / 8
        assert all(s.start <= at < s.stop for s, at in zip(box, (1, 200, 150), strict=True))
        whole = clearhub.refit(movie[1], "nlm", method="guided", strength=strength).refit
        assert np.mean((shown.data[0] - whole[box[1:]]) ** 2) ** 0.5 < 0.02 * 10  # as for tiles
        session.form.strength.setText("2")
        session.form.strength.editingFinished.emit()
        session.wait()
    session.draw(f"preview-{kind}")
    session.press("Refit")
    assert [layer.name for layer in session.layers if layer.visible] == ["a", "a refit"]
    assert_allclose(session.layers["a refit"].extent.world, source.extent.world, atol=2)


def test_the_audit_of_a_linear_filter(session):
    clearhub.register("half")(lambda y: 50 + y / 2)
    noise = np.random.default_rng(2).normal(100, 5, (2, 192, 192))
    session.viewer.add_image(noise)
    session.form.denoiser.setCurrentText("half")
    session.form.options.setText("rho=1")
    session.press("Audit")
    table = session.table()
    assert len(table) == 3 * 4 * 2
    for row in table:
        assert (float(row["estimate"]), float(row["refit"])) == pytest.approx((0.5, 0.75), abs=0.01)
    session.draw("audit")


def test_colour_stays_colour(session):
    source = session.viewer.add_image(np.moveaxis(STACK[0], 0, -1).astype("u1"), rgb=True)
    assert "(YXS)" in session.press("Refit")
    assert session.layers[-1].rgb
    shown = [session.viewer.screenshot(flash=False).mean((0, 1))]
    session.layers[-1].visible = False
    assert source.visible
    assert_allclose(shown[0], session.viewer.screenshot(flash=False).mean((0, 1)), atol=1.5)


def test_split_channels_are_each_shown_once(session):
    def shown():
        session.draw()
        return session.viewer.screenshot(flash=False).mean((0, 1))

    session.viewer.add_image(STACK[:, 0], channel_axis=0, name=["a", "b"], contrast_limits=(0, 500))
    before = shown()
    session.press("Preview")
    session.layers[-1].visible = False
    for channel in "abba":
        session.form.image.setCurrentText(channel)
        assert f"Refitted {channel} " in session.press("Refit")
        assert_allclose(shown(), before, atol=1.5)


def test_progress_cancel_and_a_denoiser_that_fails(session):
    calls, go_on = [], threading.Event()

    @clearhub.register("slow", margin=0)
    def slow(y):
        calls.append(threading.current_thread())
        if len(calls) == 5:
            go_on.wait(300)
        return y / 2

    clearhub.register("broken")(lambda y: 1 / 0)
    session.viewer.add_image(np.tile(STACK[0], (4, 1, 1)), axis_labels=tuple("tyx"))
    session.form.denoiser.setCurrentText("slow")
    session.form.method.setCurrentText("guided")
    session.widget.buttons["Refit"].click()
    session.until(lambda: len(calls) == 5 and 0 < session.widget.progress.value() < 100)
    assert session.press("Cancel") == "Cancelled."
    go_on.set()
    calls[0].join(300)
    assert len(calls) == 5
    session.form.denoiser.setCurrentText("broken")
    assert "division by zero" in session.press("Refit")
    assert len(session.layers) == 1


def test_the_optics_are_fields(session, cli, monkeypatch):
    session.viewer.add_image(STACK[:, 0], name="cells", axis_labels=("c", "y", "x"))
    (optics := session.form.optics).switch.setChecked(True)
    try:
        assert "Give na" in session.press("Refit")
        typed = {"na": "0.8", "wavelength": "0.46, 0.67", "spacing": "0.1 0.1"}
        for key, text in typed.items():
            optics.fields[key].setText(text)
        session.press("Refit")
        session.draw("optics")
        blur = {"na": 0.8, "wavelength": [0.46, 0.67], "spacing": [0.1, 0.1]}
        expected = clearhub.refit(STACK[:, 0], axes="CYX", operator={"blur": blur}).refit
        assert_array_equal(session.layers["cells refit"].data, expected)
        assert_array_equal(session.save_and_run(cli, monkeypatch), expected)
    finally:
        optics.switch.setChecked(False)
