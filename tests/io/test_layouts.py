"""The rarer layouts of vendors' files, and where their pixels lie."""

import itertools
import json
import re
import struct
from pathlib import Path
from types import SimpleNamespace as Space

import liffile
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import clearhub
from support import images
from support.vendor_files import write_lif_blocks, write_subblocks

RNG = np.random.default_rng(0)
NUMBERS = {"X": 1, "Y": 2, "Z": 3, "T": 4}
RGB = [(0, 3, "Blue"), (1, 2, "Green"), (2, 1, "Red")]


def lif_axes(letters, data):
    sides = zip(letters, data.shape, data.strides, strict=True)
    return [
        (NUMBERS[a], 1e-6, "s" if a == "T" else "m", n, step)
        for a, n, step in sides
        if a in NUMBERS
    ]


def by_liffile(path):
    with liffile.LifFile(path) as file:
        return "".join(file.images[0].sizes), file.images[0].asarray()


@pytest.mark.parametrize("outer", [*map("".join, itertools.permutations("TZC")), "C", "Z", ""])
def test_lif_in_every_order_of_its_axes(tmp_path, outer):
    letters, sides = outer + "YX", {"T": 2, "Z": 3, "C": 4, "Y": 5, "X": 6}
    data = RNG.integers(0, 255, [sides[a] for a in letters], "u1")
    starts = (
        range(0, 4 * data.strides[outer.index("C")], data.strides[outer.index("C")])
        if "C" in outer
        else [0]
    )
    image = data.tobytes(), lif_axes(letters, data), [(at, 0, "Gray") for at in starts]
    write_lif_blocks(path := tmp_path / "a.lif", [image])
    found, (axes, theirs) = clearhub.read(path), by_liffile(path)
    assert found.axes == axes == letters
    assert_array_equal(found.data, theirs, strict=True)
    assert_array_equal(found.data, data)


@pytest.mark.parametrize("width", [21, 22, 23, 24])
def test_lif_with_padded_rows_of_colour(tmp_path, width):
    rows = RNG.integers(0, 255, (16, -(-3 * width // 4) * 4), "u1")
    axes = [(1, 1e-6, "m", width, 3), (2, 1e-6, "m", 16, rows.shape[1])]
    write_lif_blocks(path := tmp_path / "a.lif", [(rows.tobytes(), axes, RGB)])
    found = clearhub.read(path)
    assert found.axes == "YXS"
    assert_array_equal(found.data, rows[:, : 3 * width].reshape(16, width, 3)[..., ::-1])
    if width % 4 in (0, 3):  # liffile cannot take every padding.
        assert_array_equal(found.data, by_liffile(path)[1])


def test_lif_channels_go_by_where_their_pixels_are(tmp_path):
    data = np.stack([np.full((4, 4), level, "u1") for level in (10, 200)])
    channels = [(16, 0, "Red"), (0, 0, "Green")]
    write_lif_blocks(
        path := tmp_path / "a.lif", [(data.tobytes(), lif_axes("CYX", data), channels)]
    )
    found = clearhub.read(path)
    assert dict(zip(found.channel_names, found.data[:, 0, 0], strict=True)) == {
        "Green": 10,
        "Red": 200,
    }


def test_lif_with_a_line_scan_and_an_empty_sibling(cli):
    line = np.rint(RNG.normal(100, 5, (40, 48))).astype("u1")
    grey, axes = [(0, 0, "Gray")], lif_axes("TX", line)
    write_lif_blocks(Path("a.lif"), [(b"", axes, grey), (line.tobytes(), axes, grey)])
    found = clearhub.read("a.lif", series=1)
    assert found.axes == "TX"
    assert_array_equal(found.data, line)
    told = cli("refit", "a.lif", "--series", "all", "-d", "tikhonov", "-o", "out", status=1).output
    assert re.search("Series 0: .*pixels are missing", told)
    assert [path.name for path in Path("out").glob("*.tif")] == ["a.series1.tif"]


def test_czi_that_is_finer_than_its_box(tmp_path):
    plane = RNG.integers(0, 4096, (64, 64))
    distance = '<Distance Id="X"><Value>4e-7</Value></Distance>'
    xml = f"<a><Metadata><Scaling><Items>{distance}</Items></Scaling></Metadata></a>"
    write_subblocks(path := tmp_path / "a.czi", [(plane, {"X": (0, 16), "Y": (0, 16)})], xml)
    assert_array_equal((found := clearhub.read(path)).data, plane)
    assert found.spacing == pytest.approx({"X": 0.1})


def test_czi_tiles_in_one_place_are_series(tmp_path):
    planes = RNG.integers(0, 4096, (3, 8, 8))
    blocks = [(p, {"X": (0, 8), "Y": (0, 8), "M": (m, 1)}) for m, p in enumerate(planes)]
    write_subblocks(path := tmp_path / "a.czi", blocks)
    assert_array_equal([clearhub.read(path, series=n).data for n in range(3)], planes)


def test_czi_with_a_gap_that_overlap_would_hide(tmp_path):
    corners = [(0, 0), (0, 2), (2, 0)]
    blocks = [
        (np.ones((10, 10)), {"X": (x, 10), "Y": (y, 10), "M": (m, 1)})
        for m, (y, x) in enumerate(corners)
    ]
    write_subblocks(path := tmp_path / "a.czi", blocks)
    with pytest.warns(clearhub.ClearhubWarning, match="lacks some planes or tiles"):
        gaps = np.isnan(clearhub.read(path).data)
    assert gaps.sum() == gaps[10:, 10:].sum() == 4


def test_nd2_stores_blue_first(tmp_path, monkeypatch):
    import nd2

    stored = RNG.integers(0, 255, (4, 5, 3), "u1")

    class File(Space):
        def __enter__(self):
            return self

        def __exit__(self, *_):
            pass

    facts = {"sizes": {"Y": 4, "X": 5, "S": 3}, "shape": stored.shape, "dtype": stored.dtype}
    facts |= {"attributes": Space(sequenceCount=1), "metadata": Space(channels=[])}
    monkeypatch.setattr(nd2, "ND2File", lambda _: File(**facts, read_frame=lambda n: stored))
    (path := tmp_path / "a.nd2").write_bytes(b"\xda\xce\xbe\x0a" + bytes(200))
    assert_array_equal(clearhub.read(path).data, stored[..., ::-1])


@pytest.mark.parametrize("suffix", [".mrc", ".st", ".ali", ".ccp4"])
@pytest.mark.parametrize(
    ("stamp", "flags", "value"), [(1146047817, 0, 160), (1146047817, 1, -96), (0, 0, -96)]
)
def test_mrc_bytes_are_unsigned_where_imod_says_so(tmp_path, suffix, stamp, flags, value):
    mrcfile.write(path := tmp_path / f"a{suffix}", np.full((4, 4), -96, "i1"))
    content = bytearray(path.read_bytes())
    content[152:160] = struct.pack("<ii", stamp, flags)
    path.write_bytes(content)
    assert_array_equal(clearhub.read(path).data, np.full((4, 4), value))


def test_an_mrc_stack_needs_no_note_once_its_axes_are_given(tmp_path):
    with mrcfile.new(path := tmp_path / "a.mrc", np.zeros((3, 4, 4), "f4")) as file:
        file.set_image_stack()
    with pytest.warns(clearhub.ClearhubWarning, match="give axes ZYX"):
        clearhub.read(path)
    assert clearhub.read(path, axes="ZYX").notes == ()


LAS = np.array([[-2.0, 0, 0, 90], [0, 2, 0, -126], [0, 0, 3, -72], [0, 0, 0, 1]])


def test_a_nifti_overlays_its_input_on_a_finer_grid(cli):
    nibabel.save(nibabel.Nifti1Image(RNG.normal(100, 5, (12, 10, 8)).astype("f4"), LAS), "a.nii")
    cli("denoise", "a.nii", "-d", "tv", "--operator", "{downsample: {factor: 2}}", "-o", "b.nii")
    finer = nibabel.load("b.nii")
    assert finer.shape == (24, 20, 16)
    # The middle of its first eight voxels is the input's first voxel.
    assert_allclose(finer.affine @ [0.5, 0.5, 0.5, 1], LAS @ [0, 0, 0, 1])
    assert_allclose(finer.affine[:3, :3], LAS[:3, :3] / 2)


def test_a_nifti_overlays_its_input_with_an_axis_fewer(cli):
    nibabel.save(nibabel.Nifti1Image(np.ones((6, 5, 4, 3), "f4"), LAS), "a.nii")
    movie = clearhub.read("a.nii")
    mean = movie.data.mean(movie.axes.index("T"))
    clearhub.write("b.nii", mean, like=movie, axes=movie.axes.replace("T", ""))
    assert_allclose(nibabel.load("b.nii").affine, LAS)


def ngff(name, data, axes, scale):
    listed = [{"name": a, "type": {"t": "time", "c": "channel"}.get(a, "space")} for a in axes]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
    pyramid = {"axes": listed, "datasets": [level]}
    group = zarr.create_group(
        name, attributes={"ome": {"version": "0.5", "multiscales": [pyramid]}}
    )
    group.create_array("0", data=data)


def test_ngff_keeps_a_negative_scale_and_a_time_without_unit(cli):
    ngff("a.zarr", np.ones((2, 4, 4), "f4"), "tyx", [30, -0.5, 0.5])
    clearhub.write("b.zarr", (image := clearhub.read("a.zarr")).data, like=image)
    [pyramid] = json.loads(Path("b.zarr/zarr.json").read_text())["attributes"]["ome"]["multiscales"]
    assert pyramid["datasets"][0]["coordinateTransformations"][0]["scale"] == [30, -0.5, 0.5]


@pytest.mark.parametrize("name", ["b.ome.tif", "b.tif"])
def test_ome_keeps_times_without_an_interval_and_slices_that_descend(cli, name):
    planes = {"DeltaT": [0.0, 0, 0, 2.5, 2.5, 2.5], "PositionZ": [9.0, 8, 7] * 2}
    planes["PositionZUnit"] = ["µm"] * 6
    metadata = {"axes": "TZYX", "PhysicalSizeZ": 1, "PhysicalSizeX": 1, "Plane": planes}
    tifffile.imwrite(
        "a.ome.tif", np.ones((2, 3, 5, 6), "f4"), metadata=metadata, photometric="minisblack"
    )
    movie = clearhub.read("a.ome.tif")
    assert movie.frame_interval == 2.5
    clearhub.write(name, movie.data[0], like=movie, axes="ZYX")
    written = tifffile.xml2dict(tifffile.tiffcomment(name))["OME"]["Image"]["Pixels"]["Plane"]
    assert [plane["PositionZ"] for plane in written] == [9, 8, 7]


def measured(cli, data, labels):
    cli("refit", data, "-d", "tv", "--regions", labels, "--resamples", 0, "-o", "out.tif")
    [row] = json.loads(Path("out.tif.json").read_text())["regions"]
    return row["raw"]


def test_labels_are_matched_to_a_cube_by_letter(cli):
    labels = np.zeros((12, 12, 12), "u1")
    labels[1:4, 2:9, 7:11] = 1
    cube = images.noisy(100.0 * labels, 1).astype("f4")
    nibabel.save(nibabel.Nifti1Image(cube.T, np.eye(4)), "a.nii")
    tifffile.imwrite("labels.tif", labels, imagej=True, metadata={"axes": "ZYX"})
    assert measured(cli, "a.nii", "labels.tif") == pytest.approx(100, abs=0.5)


def test_an_ngff_stores_own_labels_have_one_channel(cli):
    labels = np.zeros((2, 1, 3, 16, 16), "u1")
    labels[..., 4:12, 2:9] = 1
    data = images.noisy(labels * np.reshape([50.0, 100], (2, 1, 1, 1)), 1).astype("f4")
    ngff("a.zarr", data, "tczyx", [1] * 5)
    ngff("labels.zarr", labels, "tczyx", [1] * 5)
    assert_allclose(measured(cli, "a.zarr", "labels.zarr"), [[50, 100]] * 2, atol=0.5)
