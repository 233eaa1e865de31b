"""Fiji's outlines as regions."""

import csv
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest
import tifffile
from roifile import ROI_TYPE, ImagejRoi

import clearhub
from clearhub.io import outlines
from clearhub.notices import collect_warnings
from support import images

IMAGEJ = Path("/usr/share/java/ij.jar")
KINDS = """rectangle fine-rectangle rounded oval fine-oval polygon fine-polygon freehand ellipse
rotated spline composite threshold"""
Y = images.noisy(images.camera(48))
BRIEFLY = {"sigma": 20, "params": {"iterations": 20}}  # No table here needs a converged estimate.


@pytest.mark.skipif(not (IMAGEJ.exists() and shutil.which("javac")), reason="needs ImageJ")
def test_the_pixels_are_those_that_imagej_measures(tmp_path):
    java = [
        "java",
        "-Djava.awt.headless=true",
        "-cp",
        IMAGEJ,
        Path(__file__).with_name("Outlines.java"),
    ]
    lines = subprocess.check_output([*java, *KINDS.split()], text=True, cwd=tmp_path).splitlines()
    image, wrong = (np.arange(56 * 64) * 7919 % 1009).reshape(56, 64), []
    for name, count, mean in map(str.split, lines):
        [outline] = outlines.read(tmp_path / name).each
        rows, columns, marks = outline.pixels(*image.shape)
        values = image[rows, columns][marks]
        if (values.size, values.sum()) != (
            int(count),
            round(np.nan_to_num(float(mean)) * int(count)),
        ):
            wrong.append((name, values.size, int(count)))
    assert len(lines) == 25 * len(KINDS.split())
    assert wrong == []


def box(name, top, left, side=10, **more):
    corners = {"top": top, "left": left, "bottom": top + side, "right": left + side}
    return ImagejRoi(**{"roitype": ROI_TYPE.RECT} | corners | more, name=name)


def saved(path, *each):
    with zipfile.ZipFile(path, "w") as archive:
        for n, outline in enumerate(each):
            archive.writestr(f"{n}.roi", outline.tobytes())
    return path


def test_outlines_that_overlap_are_each_measured_whole(tmp_path):
    corners = {"cell": (4, 4), "nucleus": (8, 9), "again": (4, 4), "apart": (30, 30)}
    file = saved(tmp_path / "a.zip", *(box(name, *at) for name, at in corners.items()))
    result = clearhub.refit(Y, "tv", regions=file, tile=32, resamples=4, **BRIEFLY)
    assert [(row["label"], row["name"]) for row in result.regions] == list(enumerate(corners, 1))
    for row, (top, left) in zip(result.regions, corners.values(), strict=True):
        part = np.s_[top : top + 10, left : left + 10]
        assert (row["area"], row["raw_std"]) == (100, pytest.approx(2))
        assert (row["raw"], row["refit"]) == pytest.approx(
            (Y[part].mean(), result.refit[part].mean())
        )
    assert result.regions[0]["std"] == pytest.approx(result.regions[2]["std"])


def test_an_outline_keeps_its_slice_and_goes_through_all_frames(tmp_path):
    file = saved(tmp_path / "a.zip", box("one", 2, 3, z_position=2, t_position=1), box("all", 2, 3))
    y = images.noisy(images.discs(32)[0] + np.zeros((2, 3, 1, 1)))
    one, every = clearhub.refit(y, "tv", axes="TZYX", regions=file, resamples=0, **BRIEFLY).regions
    assert one["raw"] == pytest.approx(y[:, 1, 2:12, 3:13].mean((1, 2)))
    assert every["raw"] == pytest.approx(y[:, :, 2:12, 3:13].mean((1, 2, 3)))


def slices_of(file, axes):
    """Say on which of five slices each outline is measured. 0 is all of them."""
    shape = [{"T": 3, "Z": 5, "C": 2}.get(letter, 16) for letter in axes]
    squares = (1.0 + np.indices(shape)[axes.index("Z")]) ** 2
    clearhub.write(file.with_suffix(".tif"), squares.astype("f4"), axes=axes)
    with collect_warnings():  # There is no noise to remove.
        result = clearhub.refit(
            squares, lambda y: y / 2, axes=axes, regions=file, resamples=0, sigma=1
        )
    slice_by_mean = {1: 1, 4: 2, 9: 3, 16: 4, 25: 5, 11: 0}
    return [slice_by_mean[round(np.mean(row["raw"]))] for row in result.regions]


@pytest.mark.parametrize("axes", ["ZYX", "ZCYX", "CZYX", "TZYX", "TZCYX"])
def test_a_position_or_a_name_counts_slices(tmp_path, axes):
    expected = [
        (box("cell", 1, 1, position=4), 4),
        (box("cell", 1, 1, position=4, z_position=2), 2),
        (box("cell", 1, 1, position=4, c_position=2), 0),
        (box("0003-0006-0006", 1, 1), 3),
        (box("0003-0006-0006-1", 1, 1), 3),
        (box("00005-00006-00006", 1, 1), 5),
        (box("0003-0006-0006", 1, 1, position=2), 2),
        (box("0003-0006", 1, 1), 0),
        (box("2024-0006-0006", 1, 1), 0),
    ]
    file = saved(tmp_path / "a.zip", *(outline for outline, _ in expected))
    assert slices_of(file, axes) == [number for _, number in expected]


def test_a_files_name_gives_the_slice_and_one_beyond_the_stack_is_refused(tmp_path):
    box("", 1, 1).tofile(tmp_path / "0002-0006-0006.roi")
    assert slices_of(tmp_path / "0002-0006-0006.roi", "ZYX") == [2]
    with pytest.raises(clearhub.InputError, match=r"'deep'.* has 5 slices"):
        slices_of(saved(tmp_path / "a.zip", box("deep", 1, 1, position=7)), "ZCYX")


@pytest.mark.slow
@pytest.mark.skipif(
    not (IMAGEJ.exists() and shutil.which("javac") and shutil.which("xvfb-run")),
    reason="needs ImageJ and a display",
)
def test_the_slices_are_those_of_the_roi_manager(tmp_path):
    stated = [
        box("a", 1, 1, position=4),
        box("b", 1, 1, position=4, z_position=2),
        box("0003-0006-0006", 1, 1, position=5),
    ]
    named = [box("0003-0006-0007", 1, 1), box("00002-00006-00006-1", 1, 1)]
    java = ["xvfb-run", "-a", "java", "-cp", IMAGEJ, Path(__file__).with_name("Positions.java")]
    ours = []
    # Of a hyperstack, the manager measures a named outline on whichever slice is shown.
    for axes, drawn in {"ZYX": stated + named, "ZCYX": stated, "TZCYX": stated}.items():
        file = tmp_path / f"{axes}.zip"
        with zipfile.ZipFile(file, "w") as archive:
            for outline in drawn:
                archive.writestr(f"{outline.name}.roi", outline.tobytes())
        ours.append(slices_of(file, axes))
        java += [file.with_suffix(".tif"), file]
    done = subprocess.run(java, text=True, capture_output=True, timeout=120)
    if "HeadlessException" in done.stderr or "libawt_xawt" in done.stderr:
        pytest.skip("needs a Java that can open windows")
    assert ours == [list(map(int, line.split())) for line in done.stdout.splitlines()]


@pytest.mark.parametrize(
    ("outline", "fault"),
    [
        (box("bad", 1, 1, roitype=ROI_TYPE.LINE), "a line"),
        (
            box(
                "bad",
                1,
                1,
                roitype=ROI_TYPE.POINT,
                n_coordinates=1,
                integer_coordinates=np.zeros((1, 2), "i4"),
            ),
            "a point",
        ),
        (box("bad", 60, 1), "outside the image"),
        (box("bad", -20, -20), "outside the image"),
    ],
)
def test_an_outline_without_pixels_is_named(tmp_path, outline, fault):
    file = saved(tmp_path / "a.zip", box("good", 1, 1), outline)
    with pytest.raises(clearhub.InputError, match=f"'bad' in .*a.zip is {fault}"):
        clearhub.refit(Y, "tv", regions=file)


def test_a_damaged_archive_is_named(tmp_path):
    content = saved(file := tmp_path / "a.zip", box("good", 1, 1)).read_bytes()
    for damaged in (b"", content[:60], content.replace(b"Iout", b"Iowt")):
        file.write_bytes(damaged)
        with pytest.raises(clearhub.InputError, match=r"a\.zip is damaged"):
            clearhub.refit(Y, "tv", regions=file)


def test_a_batch_has_one_table_for_all_files_and_series(cli):
    Path("in").mkdir(), Path("rois").mkdir()
    with tifffile.TiffWriter("in/=two.ome.tif") as file:
        file.write(Y), file.write(Y + 50)
    tifffile.imwrite("in/one.tif", Y + 100)
    saved("rois/=two.zip", box("=cell", 0, 0))
    saved("rois/=two.series1.zip", box("own", 10, 10))
    box("lone", 20, 20).tofile("rois/one.roi")
    job = (
        "refit",
        "in",
        "--series",
        "all",
        "-d",
        "tikhonov",
        "--regions",
        "rois",
        "--resamples",
        0,
        "-o",
        "out",
    )
    cli(*job)
    table = Path("out/regions.csv").read_text("utf-8")
    rows = list(csv.DictReader(table.splitlines()))
    assert [(row["file"], row["series"], row["name"]) for row in rows] == [
        ("'=two.ome.tif", "0", "'=cell"),
        ("'=two.ome.tif", "1", "own"),
        ("one.tif", "0", "lone"),
    ]
    means = [Y[n : n + 10, n : n + 10].mean() + 5 * n for n in (0, 10, 20)]
    assert [float(row["raw"]) for row in rows] == pytest.approx(means)
    assert "Reused 3 of 3" in cli(*job).output
    assert Path("out/regions.csv").read_text("utf-8") == table
