"""Images that are read and written in parts."""

import tracemalloc
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

from clearhub.errors import InputError, OutputError
from clearhub.io import DiskArray, Image, LazyArray, inspect, load, stream, write

DATA = np.random.default_rng(0).integers(0, 4096, (3, 37, 45), dtype="u2")
GREY = {"photometric": "minisblack"}


@pytest.fixture
def scratch(tmp_path):
    (tmp_path / "scratch").mkdir()
    return tmp_path / "scratch"


def set_band(monkeypatch, size):
    for module in ("lazy", "tiff_stream", "tiff_write", "zarr_read"):
        monkeypatch.setattr(f"clearhub.io.{module}.BAND_BYTES", size)


def check(path, scratch, expected, **options):
    data = stream(inspect(path, **options), scratch).data
    assert isinstance(data, LazyArray)
    assert (data.shape, data.dtype) == (expected.shape, expected.dtype)
    for index in [(slice(None),) * 3, (-1, slice(1, 30), slice(2, None)), (slice(1, 3), 2, -2)]:
        part = data[index[: data.ndim]]
        assert_array_equal(part, expected[index[: data.ndim]], strict=True)
        assert part.flags.writeable


def stored(path):
    files = [path] if path.is_file() else [file for file in path.rglob("*") if file.is_file()]
    return {file.relative_to(path): file.read_bytes() for file in files}


@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize(
    ("options", "in_place"),
    [
        ({}, True),
        ({"rowsperstrip": 5}, True),
        ({"imagej": True, "truncate": True}, True),
        ({"ome": True}, True),
        ({"tile": (16, 16)}, False),
        ({"tile": (16, 32), "compression": "zlib"}, False),
        ({"tile": (2, 16, 16), "volumetric": True}, False),
        ({"rowsperstrip": 5, "compression": "lzw", "predictor": True}, False),
        ({"compression": "zstd", "metadata": None}, False),
    ],
)
def test_tiff_layouts(tmp_path, scratch, byteorder, options, in_place):
    tifffile.imwrite(tmp_path / "a.tif", DATA, byteorder=byteorder, **GREY, **options)
    check(tmp_path / "a.tif", scratch, DATA)
    assert any(scratch.iterdir()) != in_place


def test_pages_that_lie_apart(tmp_path, scratch):
    for plane in DATA:
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True, metadata=None, byteorder=">")
    check(tmp_path / "a.tif", scratch, DATA)


@pytest.mark.parametrize("options", [{}, {"compression": "zlib", "tile": (16, 16)}])
@pytest.mark.parametrize("planar", ["separate", "contig"])
def test_colour(tmp_path, scratch, options, planar):
    last = np.moveaxis(DATA, 0, -1)
    data = DATA if planar == "separate" else last
    tifffile.imwrite(tmp_path / "a.tif", data, photometric="rgb", planarconfig=planar, **options)
    check(tmp_path / "a.tif", scratch, last)


@pytest.mark.parametrize("orientation", range(2, 9))
def test_a_turned_palette_image(tmp_path, scratch, orientation):
    table = np.random.default_rng(1).integers(0, 2**16, (3, 256), dtype="u2")
    tag = (274, "H", 1, orientation, True)
    tifffile.imwrite(tmp_path / "a.tif", DATA[0].astype("u1"), colormap=table, extratags=[tag])
    seen = table.T[DATA[0].astype("u1")]
    seen = seen[:, ::-1] if orientation in (2, 4, 5, 7) else seen
    turns = {2: 0, 3: 2, 4: 2, 5: 1, 6: 3, 7: 3, 8: 1}[orientation]
    check(tmp_path / "a.tif", scratch, np.rot90(seen, turns))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<u2", ">f8", "?"])
def test_npy(tmp_path, scratch, order, dtype):
    np.save(tmp_path / "a.npy", DATA.astype(dtype, order=order))
    check(tmp_path / "a.npy", scratch, DATA.astype(np.dtype(dtype).newbyteorder("=")))
    assert not any(scratch.iterdir())


@pytest.mark.parametrize("band", [100, 2**23])
def test_zarr(tmp_path, scratch, monkeypatch, band):
    set_band(monkeypatch, band)
    zarr.create_array(tmp_path / "a.zarr", data=DATA, chunks=(2, 20, 30))
    check(tmp_path / "a.zarr", scratch, DATA)
    assert any(scratch.iterdir()) == (band == 100)


def test_only_what_is_decoded_whole_must_fit_in_memory(tmp_path, scratch, monkeypatch):
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(DATA[0]))
    tifffile.imwrite(tmp_path / "one.tif", DATA[0], compression="zlib")
    tifffile.imwrite(tmp_path / "many.tif", DATA[0], compression="zlib", rowsperstrip=4)
    check(tmp_path / "a.png", scratch, DATA[0])
    monkeypatch.setattr("clearhub.io.limits.memory_size", lambda: 1000)
    check(tmp_path / "many.tif", scratch, DATA[0])
    for name in ("a.png", "one.tif"):
        with pytest.raises(InputError, match="memory"):
            stream(inspect(tmp_path / name), scratch)


@pytest.mark.parametrize("name", ["a.tif", "a.npy"])
def test_a_file_that_is_cut_short_later(tmp_path, scratch, name):
    path = tmp_path / name
    write(path, DATA[0])
    header = inspect(path)
    data = stream(header, scratch).data
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="damaged"):
        stream(header, scratch)
    with pytest.raises(InputError, match="damaged"):
        write(tmp_path / "b.npy", data)
    assert set(tmp_path.iterdir()) == {path, scratch}


def test_a_bad_scratch_folder_is_not_blamed_on_the_input(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", DATA[0], compression="zlib")
    with pytest.raises(OutputError, match="absent"):
        stream(inspect(tmp_path / "a.tif"), tmp_path / "absent")


@pytest.mark.parametrize("suffix", [".tif", ".npy", ".zarr"])
@pytest.mark.parametrize(("dtype", "axes"), [("u2", "ZYX"), ("f4", "YXC"), ("?", "TYX")])
def test_writing_in_bands_gives_the_same_bytes(tmp_path, monkeypatch, suffix, dtype, axes):
    values = (DATA[:, :, :4] % 3).astype(dtype)
    lazy = DiskArray.create(tmp_path / "raw", values.shape, dtype)
    lazy[:, :, :] = values
    set_band(monkeypatch, 20)
    whole, parts = tmp_path / f"whole{suffix}", tmp_path / f"parts{suffix}"
    write(whole, Image(values, axes, spacing={"X": 0.5}, unit="µm"))
    write(parts, Image(lazy, axes, spacing={"X": 0.5}, unit="µm"))
    assert stored(parts) == stored(whole)
    oracle = {".tif": tifffile.imread, ".npy": np.load, ".zarr": zarr.load}[suffix]
    assert_array_equal(oracle(parts), values, strict=True)


def test_the_ngff_window_spans_all_bands(tmp_path, scratch, monkeypatch):
    values = DATA.astype("f4")
    values[0] = np.nan
    np.save(tmp_path / "a.npy", values)
    header = inspect(tmp_path / "a.npy", axes="CYX")
    flavour = replace(header._flavour, kind="ngff-0.5")
    header = replace(header, channel_names=tuple("abc"), _flavour=flavour)
    write(tmp_path / "whole.zarr", load(header))
    set_band(monkeypatch, 500)
    write(tmp_path / "parts.zarr", stream(header, scratch))
    assert stored(tmp_path / "parts.zarr") == stored(tmp_path / "whole.zarr")
    window = zarr.open(tmp_path / "parts.zarr").attrs["ome"]["omero"]["channels"][0]["window"]
    assert (window["min"], window["max"]) == (DATA[1:].min(), DATA[1:].max())


@pytest.mark.parametrize(
    ("shape", "options", "name"),
    [
        ((2048, 2048), {}, "b.tif"),
        ((1, 2**22), {"byteorder": ">"}, "b.npy"),
        ((2048, 2048), {"compression": "zstd", "rowsperstrip": 16}, "b.npy"),
        ((2048, 2048), {"tile": (256, 256)}, "b.tif"),
    ],
)
def test_memory_is_bounded(tmp_path, scratch, monkeypatch, shape, options, name):
    set_band(monkeypatch, 2**17)
    values = np.resize(DATA, shape)
    tifffile.imwrite(tmp_path / "a.tif", values, **options)
    tracemalloc.start()
    try:
        write(tmp_path / name, stream(inspect(tmp_path / "a.tif"), scratch))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < values.nbytes / 4
    assert_array_equal(load(inspect(tmp_path / name)).data, values)
