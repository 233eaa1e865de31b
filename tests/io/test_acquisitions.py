"""Acquisitions that span several files, or hold several positions."""

import json
import struct

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from clearhub.errors import InputError
from clearhub.io import inspect, read, stream

DATA = np.random.default_rng(0).integers(0, 4096, (2, 2, 5, 6), dtype="u2")


def ome_xml(uuid, body):
    return (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
        f'UUID="urn:uuid:{uuid}">{body}</OME>'
    )


def write_ome_set(folder, master):
    """Write a file for each channel. `master` names the one file with metadata, if only one has."""
    parts = "".join(
        f'<TiffData FirstC="{c}" IFD="0" PlaneCount="2">'
        f'<UUID FileName="c{c}.ome.tif">urn:uuid:{c}</UUID></TiffData>'
        for c in range(2)
    )
    image = (
        '<Image ID="Image:0"><Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="6" SizeY="5" '
        'SizeZ="2" SizeC="2" SizeT="1" PhysicalSizeX="0.5" PhysicalSizeZ="250" '
        f'PhysicalSizeZUnit="nm"><Channel Name="DAPI"/><Channel Name="GFP"/>{parts}'
        "</Pixels></Image>"
    )
    paths = [folder / f"c{c}.ome.tif" for c in range(2)]
    for c, path in enumerate(paths):
        body = image if master in (None, path.name) else f'<BinaryOnly MetadataFile="{master}"/>'
        tifffile.imwrite(path, DATA[c], description=ome_xml(c, body), metadata=None)
    if master == "set.companion.ome":
        (folder / master).write_text(ome_xml("companion", image))
    return paths


MASTERS = [None, "c0.ome.tif", "set.companion.ome"]


@pytest.mark.parametrize("master", MASTERS)
def test_any_file_gives_the_whole_ome_set(tmp_path, master):
    for path in write_ome_set(tmp_path, master):
        image = read(path)
        assert_array_equal(image.data, DATA)
        assert (image.axes, image.channel_names, image.unit) == ("CZYX", ("DAPI", "GFP"), "µm")
        assert image.spacing == pytest.approx({"X": 0.5, "Z": 0.25})
        assert image.files == tuple(sorted(tmp_path.iterdir()))


@pytest.mark.parametrize("master", MASTERS)
def test_an_ome_set_is_streamed(tmp_path, master):
    for path in write_ome_set(tmp_path, master):
        assert_array_equal(stream(inspect(path), tmp_path).data[:, :, :, :], DATA)


@pytest.mark.parametrize("master", MASTERS)
def test_an_incomplete_ome_set_is_refused(tmp_path, master, caplog):
    first, second = write_ome_set(tmp_path, master)
    first.write_bytes(first.read_bytes()[:-200])
    with pytest.raises(InputError, match="truncated"):
        inspect(second)
    first.unlink()
    with pytest.raises(InputError, match=r"'c0\.ome\.tif' is missing"):
        inspect(second)
    assert not caplog.records


def test_each_ome_series_has_its_own_calibration(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        for n in range(2):
            tiff.write(
                DATA[n], metadata={"axes": "ZYX", "Name": f"well {n}", "PhysicalSizeX": n + 1}
            )
    with pytest.raises(InputError, match=r"well 0.*well 1"):
        read(tmp_path / "a.ome.tif")
    image = read(tmp_path / "a.ome.tif", series=1)
    assert_array_equal(image.data, DATA[1])
    assert image.spacing == {"X": 2}


def test_plain_tiff_series_keep_their_names(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for name in ("control", "treated"):
            tiff.write(DATA[0, 0], metadata={"name": name})
    assert inspect(tmp_path / "a.tif", series=1).series_name == "treated"


def write_micro_manager(path, position):
    """Write one position: a header, a page for each channel, and an index of the pages."""
    summary = {"MicroManagerVersion": "2", "Frames": 1, "Slices": 1, "Channels": 2, "Positions": 2}
    text = json.dumps({**summary, "ChNames": ["DAPI", "GFP"], "PixelSize_um": 0.5}).encode()
    plane = b'{"PositionName": "well %d"}\0' % position
    first = 40 + len(text)
    step = 162 + 60 + len(plane)
    pages, index = b"", struct.pack("<II", 3453623, 2)
    for channel in range(2):
        start = first + channel * step
        numbers = {256: 6, 257: 5, 258: 16, 259: 1, 262: 1, 273: start + 162, 274: 1, 277: 1}
        numbers.update({278: 5, 279: 60, 284: 1, 296: 1})
        pages += struct.pack("<H", 13)
        pages += b"".join(struct.pack("<HHII", tag, 4, 1, n) for tag, n in numbers.items())
        pages += struct.pack(
            "<HHIII", 51123, 2, len(plane), start + 222, 0 if channel else start + step
        )
        pages += DATA[position, channel].astype("<u2").tobytes() + plane
        index += struct.pack("<5I", channel, 0, 0, position, start)
    pointers = (54773648, first + 2 * step, 483765892, 0, 99384722, 0, 2355492, len(text))
    path.write_bytes(b"II*\0" + struct.pack("<9I", first, *pointers) + text + pages + index)


def test_micro_manager_positions_are_series(tmp_path):
    paths = tuple(tmp_path / f"run_MMStack_Pos{n}.ome.tif" for n in range(2))
    for position, path in enumerate(paths):
        write_micro_manager(path, position)
    with pytest.raises(InputError, match=r"position 0.*position 1"):
        read(paths[0])
    for path in paths:
        for position in range(2):
            image = read(path, series=position)
            assert_array_equal(image.data, DATA[position])
            assert (image.axes, image.channel_names, image.files) == ("CYX", ("DAPI", "GFP"), paths)
            assert image.spacing == {"X": 0.5, "Y": 0.5}
            assert inspect(path, series=position).series_name == f"well {position}"
    paths[1].unlink()
    with pytest.raises(InputError, match="missing"):
        inspect(paths[0], series=0)
