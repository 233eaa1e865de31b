"""The names that files give their series."""

import numpy as np
import pytest
import tifffile
import zarr

import clearhub
from clearhub import io
from clearhub.io.reading import count_series
from support import stated_optics, vendor_files

PLANE = np.ones((4, 6), "u1")


def names_in(path):
    return [io.inspect(path, series=n).series_name for n in range(count_series(path))]


def test_czi_scenes(tmp_path):
    scenes = """<Scene Index="1" Name="P1"><ArrayName>B2</ArrayName></Scene>
    <Scene Index="0" Name="cortex"/><Scene Index="2"/>"""
    path = stated_optics.czi(tmp_path / "a.czi", [{}], scenes, count=3)
    assert names_in(path) == ["cortex", "B2, P1", None]
    with pytest.raises(clearhub.InputError, match=r"cortex.*B2, P1.*scene 2"):
        io.inspect(path)
    assert names_in(stated_optics.czi(path, [{}], scenes)) == [None]


def test_lif_images_and_their_tiles(tmp_path):
    plane = [(1, 5e-7, "m"), (2, 3e-7, "m")]
    tiles = np.stack([PLANE, PLANE]), [*plane, (10, 1, "")]
    path = tmp_path / "a.lif"
    vendor_files.write_lif(path, [(PLANE, plane), tiles])
    assert names_in(path) == ["image 0", "image 1, position 0", "image 1, position 1"]
    vendor_files.write_lif(path, [(PLANE, plane)])
    assert names_in(path) == [None]


def test_nd2_positions(tmp_path, monkeypatch):
    path = stated_optics.nd2(tmp_path / "a.nd2", monkeypatch, [[]], ["control", None, "treated"])
    assert names_in(path) == ["control", None, "treated"]


@pytest.mark.parametrize(("names", "expected"), [("ab", ["a", "b"]), ("a", [None])])
def test_ome_images(tmp_path, names, expected):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        for name in names:
            tiff.write(PLANE, metadata={"axes": "YX", "Name": name})
    assert names_in(tmp_path / "a.ome.tif") == expected


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ({"0": "control", "1": "treated"}, ["control", "treated"]),
        ({"A1": "image", "A2": "image"}, ["A1", "A2"]),
        ({"0": None, "1": None}, [None, None]),
        ({"0": "alone"}, [None]),
    ],
)
def test_zarr_images(tmp_path, names, expected):
    root = zarr.create_group(tmp_path / "a.zarr")
    for folder, name in names.items():
        pyramid = {"name": name, "axes": ["y", "x"], "datasets": [{"path": "0"}]}
        group = root.create_group(folder, attributes={"multiscales": [pyramid]})
        group.create_array("0", shape=PLANE.shape, dtype=PLANE.dtype)
    assert names_in(tmp_path / "a.zarr") == expected
