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
from support import vendor_files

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
    assert [layer.name for layer in session.layers] == [
        "<b>",
        "<b> removed",
        "<b> denoised",
        "<b> refit",
    ]
    source, removed, estimate, refit = session.layers
    assert_array_equal(removed.data, STACK - refit.data)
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
    session.form.regions.setCurrentText("spots")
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


def test_the_preview_follows_every_field(session, tmp_path):
    source = session.viewer.add_image(STACK[0, :, :48, :64], name="a", axis_labels=tuple("zyx"))
    session.viewer.add_image(ndimage.gaussian_filter(1.0 * source.data, (0, 2, 2)), name="theirs")
    form = session.form
    form.image.setCurrentText("a")
    session.draw()
    session.press("Preview")
    preview = session.layers["a preview"]

    def follows(change, *arguments):
        before = preview.data
        change(*arguments)
        assert "Error" not in session.wait()
        return not np.array_equal(preview.data, before)

    def enter(field, text):
        field.setText(text)
        field.editingFinished.emit()

    assert follows(form.estimate.setCurrentText, "theirs")
    session.draw()
    assert follows(session.layers.remove, "theirs")
    assert follows(enter, form.axes, "CYX")
    assert follows(enter, form.denoiser.lineEdit(), "tv")
    assert follows(form.method.setCurrentText, "guided")
    assert follows(enter, form.strength, "2")
    assert follows(enter, form.options, 'sigma=6, params={"iterations": 20}')
    preview.visible = False
    assert not follows(enter, form.strength, "1")
    assert follows(setattr, preview, "visible", True)
    session.widget.save(tmp_path / "job.yaml")
    assert follows(enter, form.strength, "3")
    assert "Saved the job" in session.said

    optics = form.optics
    for key, text in {"na": "0.8", "wavelength": "0.5", "spacing": "0.1 0.1"}.items():
        assert not follows(enter, optics.fields[key], text)
    try:
        assert follows(optics.switch.setChecked, True)
        assert follows(enter, optics.fields["na"], "0.6")
        assert follows(optics.microscope.setCurrentText, "confocal")
        assert follows(optics.switch.setChecked, False)
    finally:
        optics.switch.setChecked(False)
        optics.microscope.setCurrentIndex(0)
        for field in optics.fields.values():
            field.clear()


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

        rows, columns = np.indices((31, 31))
        bead = 100 + 3000 * np.exp(-((rows - 13.4) ** 2 + (columns - 16) ** 2) / 4)
        clearhub.write("bead.tif", np.random.default_rng(0).poisson(bead).astype("uint16"))
        optics.psf.setText("bead.tif")
        assert not optics.fields["na"].isEnabled()
        session.press("Refit")
        expected = clearhub.refit(STACK[:, 0], axes="CYX", psf="bead.tif").refit
        assert_array_equal(session.save_and_run(cli, monkeypatch), expected)
    finally:
        optics.psf.clear()
        optics.switch.setChecked(False)


def test_a_vendors_file_opens_with_its_scale_channels_and_optics(session, cli, monkeypatch):
    channels = "".join(
        f'<Channel Name="{name}"><Color>#FF{colour}</Color><EmissionWavelength>{light}'
        "</EmissionWavelength></Channel>"
        for name, colour, light in [("DAPI", "0000FF", 465), ("GFP", "00FF00", 510)]
    )
    sides = "".join(
        f'<Distance Id="{a}"><Value>{side}</Value></Distance>'
        for a, side in {"X": 1e-7, "Y": 1e-7, "Z": 5e-7}.items()
    )
    xml = f"""<a><Metadata><Information><Image><Dimensions><Channels>{channels}</Channels>
    </Dimensions></Image></Information>
    <Scaling><Items>{sides}</Items></Scaling></Metadata></a>"""
    vendor_files.write_czi(Path("cells.czi"), [STACK, STACK[::-1]], xml)
    session.viewer.open("cells.czi", plugin=None)
    assert [(layer.name, layer.visible) for layer in session.layers] == [
        (f"cells series {n} {name}", n == 0) for n in (0, 1) for name in ("DAPI", "GFP")
    ]
    green = session.layers[1]
    assert_array_equal(green.data, STACK[1])
    assert_allclose(green.scale, (0.5, 0.1, 0.1))
    assert_allclose(green.colormap.map([1.0])[0], (0, 1, 0, 1))
    session.form.image.setCurrentText(green.name)
    assert "Warning" not in session.press("Refit")
    session.draw("czi")
    [saved] = session.layers[f"{green.name} refit"].save("refit.ome.tif")
    found = clearhub.read(saved)
    assert (found.axes, found.unit, found.spacing["Z"]) == ("ZYX", "µm", pytest.approx(0.5))
    assert [each["EmissionWavelength"] for each in found.native["OME"]["channels"]] == ["510"]
    assert_array_equal(session.save_and_run(cli, monkeypatch), found.data)


@pytest.mark.parametrize("name", ["a.nii", "a.mrc", "a.tif", "a.zarr"])
@pytest.mark.parametrize("is_large", [False, True])
def test_our_formats_open_as_they_were_written(session, cli, monkeypatch, name, is_large):
    monkeypatch.setattr("clearhub_napari.files._IN_MEMORY", 0 if is_large else 2**29)
    spacing = {"Z": 2.0, "Y": 0.5, "X": 0.25}
    clearhub.write(name, clearhub.Image(STACK[0], "ZYX", spacing=spacing, unit="micron"))
    [layer] = session.viewer.open(name, plugin="clearhub")
    assert isinstance(layer.data, da.Array) == is_large
    assert_array_equal(layer.data, STACK[0])
    sides = [(side * unit).m_as("µm") for side, unit in zip(layer.scale, layer.units, strict=True)]
    assert_allclose(sides, [2, 0.5, 0.25], 1e-6)


def test_a_layers_units_and_position_count_and_are_kept(session, cli, monkeypatch):
    place = {"scale": (1, 100, 100), "translate": (3, 0, 500), "units": ("µm", "nm", "nm")}
    session.viewer.add_image(STACK[0], name="a", axis_labels=tuple("zyx"), **place)
    labels = session.viewer.add_labels(np.stack([LABELS] * 3), name="spots", **place)
    session.form.regions.setCurrentText("spots")
    session.form.denoiser.setCurrentText("tv")
    assert "does not lie" not in session.press("Refit")
    image = clearhub.Image(STACK[0], "ZYX", spacing={"Z": 10, "Y": 1, "X": 1})
    expected = clearhub.refit(image, "tv", noise="auto").refit
    assert_allclose(session.layers["a refit"].data, expected, atol=1e-2)
    session.save_and_run(cli, monkeypatch)
    session.layers["a refit"].save("layer.tif", plugin="clearhub")
    for saved in map(clearhub.read, ("jobs/my job-refit.tif", "layer.tif")):
        assert saved.spacing == pytest.approx({"Z": 1, "Y": 0.1, "X": 0.1})
        assert (saved.unit, saved.origin) == ("µm", pytest.approx({"Z": 3, "X": 0.5}))
    labels.translate = 6, 0, 500
    assert "'spots' does not lie on 'a'" in session.press("Refit")


def test_shapes_are_regions_and_the_table_is_saved(session, cli, monkeypatch):
    place = {"scale": (1, 2, 2), "translate": (0, 10, -6)}
    source = session.viewer.add_image(STACK[0], name="a", axis_labels=tuple("zyx"), **place)

    def box(z, top, left, bottom, right):
        corners = [(top, left), (top, right), (bottom, right), (bottom, left)]
        return [source.data_to_world((z, *corner)) for corner in corners]

    drawn = [box(1, 9.5, 11.5, 20.5, 19.5), box(1, 10.5, 10.5, 21.5, 21.5)]
    kinds, names = ["rectangle", "ellipse"], {"name": ["=cell", ""]}
    shapes = session.viewer.add_shapes(drawn, shape_type=kinds, features=names, name="cells")
    session.form.regions.setCurrentText("cells")
    session.press("Refit")
    session.draw("shapes")
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: ("table.csv", ""))
    session.widget.findings.saver.click()
    rows = list(csv.DictReader(Path("table.csv").read_text("utf-8").splitlines()))
    assert [row["name"] for row in rows] == ["'=cell", "ellipse 2"]
    disc = np.hypot(ROWS - 16, COLUMNS - 16) <= 5.5
    means = [STACK[0, 1, 10:21, 12:20].mean(), STACK[0, 1][disc].mean()]
    assert [float(row["raw"]) for row in rows] == pytest.approx(means)
    session.save_and_run(cli, monkeypatch)
    stored = csv.DictReader(Path("jobs/my job-refit.regions.csv").read_text("utf-8").splitlines())
    assert [row["refit"] for row in stored] == [row["refit"] for row in rows]
    shapes.add_lines([box(1, 0, 0, 5, 5)[::2]])
    assert "is a line" in session.press("Refit")
