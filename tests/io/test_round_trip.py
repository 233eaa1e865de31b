import dataclasses
import subprocess
import sys

import numpy as np
import pytest
import tifffile

from clearhub.errors import InputError
from clearhub.io import Image, fingerprint, inspect, read, write

LAYOUTS = [
    ("X", (7,)),
    ("X", (1,)),
    ("T", (3,)),
    ("XS", (7, 3)),
    ("YX", (5, 3)),
    ("YX", (5, 1)),
    ("YX", (1, 5)),
    ("XY", (5, 6)),
    ("ZYX", (3, 5, 6)),
    ("ZYX", (5, 6, 3)),
    ("ZYX", (5, 6, 1)),
    ("ZYX", (5, 1, 1)),
    ("ZYX", (1, 5, 6)),
    ("YXZ", (5, 6, 4)),
    ("YXC", (5, 6, 7)),
    ("YXS", (5, 6, 1)),
    ("YXS", (5, 6, 2)),
    ("YXS", (5, 6, 3)),
    ("YXS", (5, 6, 4)),
    ("YXS", (5, 1, 3)),
    ("CZYX", (2, 3, 5, 6)),
    ("TYXS", (2, 5, 6, 3)),
    ("TZCYX", (2, 3, 4, 5, 6)),
    ("TZCYX", (1, 3, 1, 5, 6)),
    ("CTZYXS", (2, 1, 3, 5, 6, 3)),
]


def pixels(shape, dtype="float32"):
    return np.random.default_rng(0).uniform(0, 100, shape).astype(dtype)


def calibrated(axes, shape, dtype="float32"):
    sizes = dict(zip(axes, shape, strict=True))
    return Image(
        pixels(shape, dtype),
        axes,
        spacing={"X": 0.1 / 3, "Y": 0.25, "Z": 2.0},
        unit="µm",
        frame_interval=0.125,
        channel_names=tuple(f'α <{n}> & "b"' for n in range(sizes.get("C", 0))) or None,
        alpha=sizes.get("S") in (2, 4),
    )


def assert_same(back, image):
    np.testing.assert_array_equal(back.data, image.data, strict=True)
    for name in ("axes", "spacing", "unit", "frame_interval", "channel_names", "alpha", "notes"):
        assert getattr(back, name) == getattr(image, name), name


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
@pytest.mark.parametrize(("axes", "shape"), LAYOUTS)
def test_tiff_keeps_everything(tmp_path, name, axes, shape):
    for dtype in ("uint8", "float32", "float64"):
        image = calibrated(axes, shape, dtype)
        write(tmp_path / name, image, overwrite=True)
        assert_same(read(tmp_path / name), image)
        plain = tifffile.imread(tmp_path / name)
        # OME's planes are YX, whatever the array's order.
        order = sorted(range(len(axes)), key=lambda a: "YXS".find(axes[a]) * (".ome" in name))
        turned = image.data.transpose(order)
        np.testing.assert_array_equal(plain.squeeze(), turned.squeeze(), strict=True)


@pytest.mark.parametrize(("axes", "shape"), LAYOUTS)
def test_tifffile_sees_the_shape_of_a_bare_array(tmp_path, axes, shape):
    write(tmp_path / "a.tif", pixels(shape), axes=axes)
    assert_same(read(tmp_path / "a.tif"), Image(pixels(shape), axes))
    if axes != "CTZYXS":
        assert tifffile.imread(tmp_path / "a.tif").shape == shape


@pytest.mark.parametrize("suffix", [".tif", ".npy", ".zarr"])
@pytest.mark.parametrize("dtype", ["?", "i1", ">u2", "i2", "u4", "i8", "f2", ">f8"])
def test_values_and_types_are_kept(tmp_path, suffix, dtype):
    data = pixels((6, 5), dtype).T
    write(tmp_path / f"a{suffix}", data)
    assert_same(
        read(tmp_path / f"a{suffix}"), Image(data.astype(data.dtype.newbyteorder("=")), "YX")
    )


@pytest.mark.parametrize(("axes", "shape"), [("X", (7,)), ("CZYXS", (2, 1, 5, 6, 4))])
def test_zarr_keeps_everything(tmp_path, axes, shape):
    write(tmp_path / "a.zarr", calibrated(axes, shape))
    assert_same(read(tmp_path / "a.zarr"), calibrated(axes, shape))


@pytest.mark.parametrize(
    ("axes", "shape", "dtype", "kind"),
    [
        ("TZCYX", (2, 3, 2, 5, 6), "float32", "imagej"),
        ("ZYX", (3, 5, 6), "uint8", "imagej"),
        ("YXS", (5, 6, 3), "uint8", "imagej"),
        ("YXS", (5, 6, 3), "float32", "ome"),
        ("TZCYX", (2, 3, 2, 5, 6), "float64", "ome"),
        ("CZYX", (2, 3, 5, 6), "float32", "ome"),
    ],
)
def test_other_programs_find_the_metadata_in_the_standard_fields(
    tmp_path, axes, shape, dtype, kind
):
    image = calibrated(axes, shape, dtype)
    write(tmp_path / "a.tif", image)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+b") as tiff:
        assert (tiff.series[0].kind, tiff.series[0].axes) == (kind, axes)
        assert tiff.series[0].dataoffset  # ImageJ takes the planes to lie in one block
        tiff.pages.first.tags["Software"].overwrite("another program")
    back = read(tmp_path / "a.tif")
    assert back.spacing == pytest.approx(image.spacing)
    assert_same(dataclasses.replace(back, spacing=image.spacing), image)


def test_an_edited_calibration_wins(tmp_path):
    write(tmp_path / "a.tif", calibrated("ZYX", (2, 5, 6)))
    edited = tifffile.tiffcomment(tmp_path / "a.tif").replace("spacing=2.0", "spacing=7.0")
    tifffile.tiffcomment(tmp_path / "a.tif", edited)
    assert inspect(tmp_path / "a.tif").spacing["Z"] == 7


def test_an_ome_input_gives_an_ome_output(tmp_path):
    tifffile.imwrite(tmp_path / "in.ome.tif", pixels((2, 5, 6), "u2"), metadata={"axes": "TYX"})
    write(tmp_path / "out.tif", pixels((2, 5, 6)), like=read(tmp_path / "in.ome.tif"))
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        assert (tiff.series[0].kind, tiff.series[0].axes) == ("ome", "TYX")


def test_imagej_display_tables_reach_the_output(tmp_path):
    luts = list(np.random.default_rng(0).integers(0, 256, (2, 3, 256), dtype="u1"))
    metadata = {"axes": "CYX", "mode": "composite", "LUTs": luts}
    tifffile.imwrite(tmp_path / "two.tif", pixels((2, 5, 6), "u2"), imagej=True, metadata=metadata)
    write(tmp_path / "a.tif", pixels((2, 5, 6)), like=read(tmp_path / "two.tif"))
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert tiff.imagej_metadata["mode"] == "composite"
        np.testing.assert_array_equal(tiff.imagej_metadata["LUTs"], luts)

    table = luts[0].astype("u2") << 8
    tifffile.imwrite(tmp_path / "one.tif", pixels((5, 6), "u1"), imagej=True, colormap=table)
    write(tmp_path / "b.tif", pixels((5, 6)), like=read(tmp_path / "one.tif"))
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        np.testing.assert_array_equal(tiff.pages.first.colormap, table)


def test_a_large_image_becomes_a_bigtiff(tmp_path, monkeypatch):
    monkeypatch.setattr("clearhub.io.tiff_write._CLASSIC_BYTES", 100)
    write(tmp_path / "a.tif", calibrated("ZYX", (2, 5, 6)))
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert tiff.is_bigtiff
    assert_same(read(tmp_path / "a.tif"), calibrated("ZYX", (2, 5, 6)))


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".npy", ".zarr"])
def test_the_same_image_gives_the_same_bytes(tmp_path, suffix):
    for name in "ab":
        write(tmp_path / f"{name}{suffix}", calibrated("CYX", (2, 5, 6)))
    assert fingerprint([tmp_path / f"a{suffix}"]) == fingerprint([tmp_path / f"b{suffix}"])


def test_names_and_alpha_do_not_pass_to_fewer_channels(tmp_path):
    like = calibrated("CYXS", (2, 5, 6, 4))
    write(tmp_path / "a.tif", like.data[0, ..., :3], axes="YXS", like=like)
    back = read(tmp_path / "a.tif")
    assert (back.channel_names, back.alpha, back.spacing) == (None, False, like.spacing)


@pytest.mark.parametrize(
    ("name", "data", "options", "message"),
    [
        ("a.png", np.ones((5, 6)), {}, "cannot be written"),
        ("a.tif", np.ones((5, 6, 3)), {}, "`axes`"),
        ("a.tif", np.ones((5, 6)), {"axes": "ZYX"}, "3 letters"),
        ("a.tif", np.ones((3, 5, 6)), {"axes": "SYX"}, "last axis"),
        ("a.tif", np.ones((0, 6)), {}, "none empty"),
        ("a.npy", np.array([None]), {}, "object"),
        ("a.tif", np.ones((5, 6)), {"like": np.ones((5, 6))}, "`like`"),
        ("a.tif", Image(np.ones((5, 6)), "YX", spacing={"X": 0}), {}, "positive"),
    ],
)
def test_a_bad_call_writes_nothing(tmp_path, name, data, options, message):
    with pytest.raises(InputError, match=message):
        write(tmp_path / name, data, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_overwriting_must_be_asked_for(tmp_path, name):
    write(tmp_path / name, np.zeros(3))
    with pytest.raises(InputError, match="overwrite"):
        write(tmp_path / name, np.ones(4))
    write(tmp_path / name, np.ones(4), overwrite=True)
    assert read(tmp_path / name).data.tolist() == [1, 1, 1, 1]
    assert [item.name for item in tmp_path.iterdir()] == [name]


def test_an_ordinary_folder_is_never_overwritten(tmp_path):
    (tmp_path / "a.zarr").mkdir()
    with pytest.raises(InputError, match="folder"):
        write(tmp_path / "a.zarr", np.ones(3), overwrite=True)


def test_importing_loads_no_decoder():
    code = "import sys, clearhub.io; print({'tifffile', 'imagecodecs', 'zarr'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
