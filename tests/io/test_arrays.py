"""NumPy files and Zarr stores."""

import sys

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from clearhub.errors import InputError
from clearhub.io import inspect, read, write

DATA = np.arange(2 * 2 * 5 * 6, dtype="u2").reshape(2, 2, 5, 6)


@pytest.mark.parametrize(("shape", "axes"), [((5,), "X"), ((5, 3), "YX"), ((3, 5, 6), "ZYX")])
def test_default_axes(tmp_path, shape, axes):
    np.save(tmp_path / "a.npy", np.ones(shape, ">f4", order="F"))
    header = inspect(tmp_path / "a.npy")
    assert (header.shape, header.axes, header.dtype) == (shape, axes, np.dtype("f4"))
    assert len(header.notes) == (len(shape) == 3)


@pytest.mark.parametrize(("shape", "axes"), [((5, 6, 3), "YXS"), ((2, 2, 5, 6), "TCYX")])
def test_ambiguous_axes_are_asked_for(tmp_path, shape, axes):
    np.save(tmp_path / "a.npy", np.ones(shape))
    with pytest.raises(InputError, match="`axes`"):
        read(tmp_path / "a.npy")
    assert read(tmp_path / "a.npy", axes=axes).axes == axes


@pytest.mark.parametrize("data", [np.array([{}]), np.ones(2, complex), np.ones(()), np.ones(0)])
def test_arrays_that_are_no_images(tmp_path, data):
    np.save(tmp_path / "a.npy", data)
    with pytest.raises(InputError, match=r"type|shape"):
        read(tmp_path / "a.npy")


def test_a_truncated_array_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", DATA[0, 0])
    (tmp_path / "a.npy").write_bytes((tmp_path / "a.npy").read_bytes()[:-1])
    with pytest.raises(InputError, match="truncated"):
        inspect(tmp_path / "a.npy")


def test_limits_on_size(tmp_path, monkeypatch):
    zarr.create_array(tmp_path / "a.zarr", shape=(2**20, 2**20), dtype="u1")
    with pytest.raises(InputError, match="limit of"):
        inspect(tmp_path / "a.zarr")
    zarr.create_array(tmp_path / "b.zarr", shape=(2**16, 2**16), dtype="u1")
    monkeypatch.setattr("clearhub.io.limits.memory_size", lambda: 2**30)
    assert inspect(tmp_path / "b.zarr").shape == (2**16, 2**16)
    with pytest.raises(InputError, match=r"needs 4\.0 GiB"):
        read(tmp_path / "b.zarr")


@pytest.mark.parametrize(
    "options",
    [
        {"dimension_names": ["time", "channel", "y", "x"]},
        {"attributes": {"axes": "TCYX"}},
        {"attributes": {"_ARRAY_DIMENSIONS": ["t", "c", "y", "x"]}, "zarr_format": 2},
    ],
)
def test_a_plain_zarr_array_names_its_axes(tmp_path, options):
    zarr.create_array(tmp_path / "a.zarr", data=DATA, **options)
    image = read(tmp_path / "a.zarr")
    assert_array_equal(image.data, DATA, strict=True)
    assert image.axes == "TCYX"


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_ome_ngff_is_read_and_written_back(tmp_path, zarr_format):
    axes = [{"name": "t", "type": "time", "unit": "millisecond"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
    levels = [
        {"path": f"s{n}", "coordinateTransformations": [{"type": "scale", "scale": [500, 1, n, n]}]}
        for n in (1, 2)
    ]
    overall = [{"type": "scale", "scale": [1, 1, 0.5, 0.25]}]
    ome = {
        "multiscales": [{"axes": axes, "datasets": levels, "coordinateTransformations": overall}],
        "omero": {"channels": [{"label": "DAPI"}, {"label": "GFP"}]},
    }
    attributes = ome if zarr_format == 2 else {"ome": ome}
    group = zarr.create_group(tmp_path / "a.zarr", zarr_format=zarr_format, attributes=attributes)
    for n in (1, 2):
        group.create_array(f"s{n}", data=DATA[..., ::n, ::n])
    write(tmp_path / "b.zarr", read(tmp_path / "a.zarr"))
    assert zarr.open_group(tmp_path / "b.zarr").metadata.zarr_format == zarr_format
    for name in ("a.zarr", "b.zarr"):
        image = read(tmp_path / name)
        assert_array_equal(image.data, DATA, strict=True)
        assert (image.axes, image.channel_names) == ("TCYX", ("DAPI", "GFP"))
        assert (image.spacing, image.unit) == ({"X": 0.25, "Y": 0.5}, "micrometer")
        assert image.frame_interval == 0.5


def test_the_arrays_of_a_group_are_series(tmp_path):
    group = zarr.create_group(tmp_path / "a.zarr")
    for n, name in enumerate(["left", "right"]):
        group.create_array(name, data=DATA[n, 0])
    with pytest.raises(InputError, match=r"0: .*left.*1: .*right"):
        read(tmp_path / "a.zarr")
    assert_array_equal(read(tmp_path / "a.zarr", series=1).data, DATA[1, 0])


def test_an_ordinary_folder_is_no_image(tmp_path):
    with pytest.raises(InputError, match="folder"):
        read(tmp_path)


def test_zarr_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(InputError, match="pip install zarr"):
        write(tmp_path / "a.zarr", DATA[0, 0])
