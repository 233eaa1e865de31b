import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest
import tifffile
from numpy.testing import assert_array_equal

from clearhub.errors import ClearhubWarning, InputError
from clearhub.io import inspect, read

GREY = np.random.default_rng(0).integers(0, 256, (20, 24), dtype="u1")
RGB = np.random.default_rng(1).integers(0, 256, (20, 24, 3), dtype="u1")
STACK = np.random.default_rng(2).integers(0, 4096, (5, 20, 24), dtype="u2")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


@pytest.mark.parametrize(
    "options",
    [
        {"byteorder": ">"},
        {"bigtiff": True},
        {"tile": (16, 16), "compression": "zlib", "predictor": True},
        {"compression": "lzw", "rowsperstrip": 3},
        {"compression": "packbits"},
    ],
)
def test_storage_does_not_change_the_values(path, options):
    tifffile.imwrite(path, STACK[0], metadata=None, **options)
    image = read(path)
    assert_array_equal(image.data, STACK[0], strict=True)
    assert (image.axes, image.spacing, image.unit, image.files) == ("YX", {}, None, (path,))


def test_planar_colour_comes_last(path):
    planes = np.moveaxis(RGB, -1, 0)
    tifffile.imwrite(path, planes, photometric="rgb", planarconfig="separate", metadata=None)
    for axes in (None, "YXS", "SYX", "YXC"):
        assert_array_equal(read(path, axes=axes).data, RGB)
    assert_array_equal(read(path, axes="zyx").data, planes)


def test_three_planes_of_a_bare_array_get_a_note(path):
    tifffile.imwrite(path, STACK[:3], photometric="rgb", planarconfig="separate")
    assert "3 planes as colour" in inspect(path).notes[0]
    assert inspect(path, axes="ZYX").notes == ()


@pytest.mark.parametrize("metadata", [None, {}])
def test_an_unnamed_stack_says_what_was_assumed(path, metadata):
    tifffile.imwrite(path, STACK, metadata=metadata)
    with pytest.warns(ClearhubWarning, match="taken as ZYX.*`axes`"):
        assert_array_equal(read(path).data, STACK)
    assert read(path, axes="TYX").axes == "TYX"


@pytest.mark.parametrize("axes", ["YX", "ZZX", "QYX", 3])
def test_bad_axes_are_refused(path, axes):
    tifffile.imwrite(path, STACK)
    with pytest.raises(InputError, match="axes="):
        read(path, axes=axes)


def test_extra_samples_are_channels_unless_they_are_alpha(path):
    tifffile.imwrite(path, np.ones((5, 6, 7), "f4"), photometric="rgb", planarconfig="contig")
    assert inspect(path).axes == "YXC"
    assert inspect(path, axes="YXS").notes == ()
    tifffile.imwrite(path, RGB[..., :2], photometric="minisblack", extrasamples=["unassalpha"])
    assert (read(path).axes, read(path).alpha) == ("YXS", True)


@pytest.mark.parametrize("factor", [1, 256, 257])
def test_a_palette_gives_its_colours(path, factor):
    table = np.random.default_rng(0).integers(0, 256, (3, 256), dtype="u1")
    tifffile.imwrite(path, GREY, colormap=table.astype("u2") * factor, photometric="palette")
    assert_array_equal(read(path).data, table.T[GREY], strict=True)


def test_display_tables_leave_measurements_alone(path):
    ramp = np.tile(np.arange(256, dtype="u2") * 257, (3, 1))
    green = ramp * np.array([[0], [1], [0]], "u2")
    for table, options in ((ramp, {}), (ramp[:, ::-1], {}), (green, {"imagej": True})):
        tifffile.imwrite(path, GREY, colormap=table, **options)
        assert_array_equal(read(path).data, GREY, strict=True)


def test_min_is_white_keeps_its_values_and_says_so(path):
    tifffile.imwrite(path, GREY, photometric="miniswhite")
    with pytest.warns(ClearhubWarning, match="zero as white"):
        assert_array_equal(read(path).data, GREY)


def test_ycbcr_jpeg_is_read_as_rgb(path):
    colour = np.full((32, 32, 3), (200, 100, 20), "u1")
    tifffile.imwrite(path, colour, compression="jpeg")
    np.testing.assert_allclose(read(path).data, colour.astype(float), atol=2)


def test_cmyk_is_refused(path):
    tifffile.imwrite(path, np.ones((5, 6, 4), "u1"), photometric="separated")
    with pytest.raises(InputError, match="CMYK"):
        read(path)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_agrees_with_pillow(path, orientation):
    tags = [(274, "H", 1, orientation)]
    tifffile.imwrite(path, RGB, extratags=tags, resolution=(4, 2), resolutionunit="centimeter")
    picture = PIL.Image.fromarray(RGB)
    picture.getexif()[274] = orientation
    assert_array_equal(read(path).data, PIL.ImageOps.exif_transpose(picture))
    assert read(path).spacing["X"] == (0.25 if orientation < 5 else 0.5)


@pytest.mark.parametrize(("resolution", "unit"), [(72, "inch"), (1, "inch"), (28.35, "centimeter")])
def test_a_default_resolution_is_no_calibration(path, resolution, unit):
    tifffile.imwrite(path, GREY, resolution=(resolution, resolution), resolutionunit=unit)
    assert (read(path).spacing, read(path).unit) == ({}, None)


def test_imagej_units_are_reconciled(path):
    metadata = {"axes": "ZYX", "unit": "\\u00B5m", "zunit": "nm", "spacing": 300}
    metadata.update(finterval=50, tunit="ms")
    tifffile.imwrite(path, STACK, imagej=True, resolution=(10, 5), metadata=metadata)
    image = read(path)
    assert image.spacing == pytest.approx({"X": 0.1, "Y": 0.2, "Z": 0.3})
    assert (image.unit, image.frame_interval) == ("µm", 0.05)


def test_imagej_signed_values(path):
    signed = np.array([[-32768, -1], [0, 32767]], "i2")
    stored = (signed.astype(int) + 32768).astype("u2")
    tifffile.imwrite(path, stored, imagej=True, metadata={"cf": 0, "c0": -32768.0, "c1": 1.0})
    assert_array_equal(read(path).data, signed, strict=True)
    tifffile.imwrite(path, stored, imagej=True, metadata={"cf": 0, "c0": 1.0, "c1": 2.0})
    assert "not applied" in inspect(path).notes[0]
    tifffile.imwrite(path, stored, imagej=True, metadata={"cf": 0, "c0": 0.0, "c1": 1.0})
    assert inspect(path).notes == ()


def test_imagej_stack_behind_a_single_page(path):
    tifffile.imwrite(path, STACK, imagej=True, truncate=True, metadata={"axes": "TYX"})
    assert_array_equal(read(path).data, STACK)


@pytest.mark.parametrize("options", [{"metadata": None}, {}])
def test_pages_of_two_sizes_need_a_choice(path, options):
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(GREY, **options)
        tiff.write(GREY[::2, ::2], **options)
    with pytest.raises(InputError, match=r"`series`: 0: 20 x 24 uint8; 1: 10 x 12 uint8"):
        read(path)
    assert_array_equal(read(path, series=1).data, GREY[::2, ::2])
    for series in (2, -1, "1", True):
        with pytest.raises(InputError, match="series"):
            read(path, series=series)


def test_one_odd_page_among_many_is_noticed(path):
    with tifffile.TiffWriter(path) as tiff:
        for index in range(12):
            tiff.write(GREY[:, :7] if index == 4 else GREY, metadata=None)
    assert inspect(path, series=0).shape == (11, 20, 24)
    assert_array_equal(read(path, series=1).data, GREY[:, :7])


@pytest.mark.parametrize(
    ("ome", "options"), [(False, {"metadata": None}), (False, {}), (True, {"subifds": 1})]
)
def test_thumbnails_and_pyramids_are_not_series(path, ome, options):
    with tifffile.TiffWriter(path, ome=ome) as tiff:
        tiff.write(GREY, **options)
        tiff.write(GREY[::3, ::3], subfiletype=1, metadata=options.get("metadata", {}))
    assert_array_equal(read(path).data, GREY)


@pytest.mark.parametrize(
    "options",
    [
        {"metadata": None},
        {"metadata": None, "compression": "zlib"},
        {"compression": "zlib"},
        {},
        {"imagej": True},
        {"imagej": True, "truncate": True},
        {"imagej": True, "compression": "zlib"},
        {"ome": True},
    ],
)
def test_a_truncated_stack_never_comes_back(path, options, caplog):
    tifffile.imwrite(path, STACK, **options)
    whole = path.read_bytes()
    for length in range(4, len(whole) - 40, 293):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"a\.tif.*(damaged|truncated)"):
            inspect(path)
    assert not caplog.records


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_fewer_pages_than_promised(path, compression):
    description = '{"shape": [5, 20, 24]}'
    options = {"description": description, "metadata": None, "compression": compression}
    tifffile.imwrite(path, STACK[:2], **options)
    with pytest.raises(InputError, match="truncated"):
        inspect(path)


def test_a_missing_tile_is_not_filled_in(path):
    tiles = iter([GREY[:16, :16], None])
    tifffile.imwrite(path, tiles, shape=(16, 32), dtype="u1", tile=(16, 16))
    with pytest.raises(InputError, match="truncated"):
        inspect(path)


@pytest.mark.parametrize("compression", [None, "zlib", "zstd"])
def test_a_header_that_claims_too_much(path, compression):
    tifffile.imwrite(path, GREY, compression=compression, metadata=None)
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages.first.tags[tag].overwrite(2**20)
    with pytest.raises(InputError, match="claims"):
        inspect(path)
