"""Recordings of ScanImage 3, 4 and early 5, whose header is each page's description."""

import struct

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import clearhub
from clearhub import io
from clearhub.io import scanimage

PAGES = np.random.default_rng(0).integers(0, 4096, (24, 6, 8), dtype="i2")
THREE = "state.acq."
FOUR = "scanimage.SI4."
FIVE = "scanimage.SI5."
FIVE_ONE = "scanimage.SI."


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def write(path, pages, prefix, settings, before=""):
    """Write a file that ends with its last pixel."""
    if prefix == THREE:
        header = "".join(f"{prefix}{each}\r" for each in settings.split())
    else:
        header = "".join(f"{prefix}{each.replace('=', ' = ')}\n" for each in settings.split())
        header += " " * 300  # Room is left for the settings to grow.
    with tifffile.TiffWriter(path) as tiff:
        for page in pages:
            tiff.write(page, description=before + header, metadata=None)


def check(path, expected, axes):
    image = io.load(io.inspect(path))
    assert image.axes == axes
    assert_array_equal(image.data, expected, strict=True)
    streamed = io.stream(io.inspect(path), path.parent).data
    assert_array_equal(streamed[(slice(None),) * len(axes)], expected)
    return image


@pytest.mark.parametrize(
    ("prefix", "settings", "shape", "axes"),
    [
        (THREE, "numberOfFrames=20", (20,), "T"),
        (THREE, "numberOfFrames=1", (), ""),
        (THREE, "numberOfFrames=10 numberOfChannelsSave=2", (10, 2), "TC"),
        (THREE, "savingChannel1=1 savingChannel2=0 savingChannel3=1", (10, 2), "TC"),
        (THREE, "numberOfFrames=1 numberOfZSlices=8 numberOfChannelsSave=3", (8, 3), "ZC"),
        (THREE, "numberOfFrames=4 numberOfZSlices=3 numberOfChannelsSave=2", (3, 4, 2), "ZTC"),
        (THREE, "numberOfFrames=4 numberOfZSlices=8 averaging=1", (8,), "Z"),
        (THREE, "numberOfFrames=4 numberOfZSlices=8 averaging=1 numAvgFramesSave=2", (8, 2), "ZT"),
        (FOUR, "channelsSave=[1;2]", (10, 2), "TC"),
        (FOUR, "channelsSave=2 acqNumFrames=0020 stackNumSlices=1", (20,), "T"),
        (FOUR, "channelsSave=[1;3] acqNumFrames=Inf", (10, 2), "TC"),
        (FOUR, "stackNumSlices=4 acqNumFrames=6 acqNumAveragedFrames=2", (4, 3), "ZT"),
        (FOUR, "channelsSave=[1;2] stackNumSlices=3 fastZEnable=1", (4, 3, 2), "TZC"),
        (FIVE, "channelsSave=[1;2;4] stackNumSlices=8 fastZEnable=false", (8, 3), "ZC"),
        (FIVE, "stackNumSlices=3 fastZEnable=0 fastZNumDiscardFrames=1", (3,), "Z"),
        (FIVE_ONE, "hChannels.channelSave=[1;2] hStackManager.numSlices=4", (3, 4, 2), "TZC"),
    ],
)
def test_the_header_names_the_axes(path, prefix, settings, shape, axes):
    pages = PAGES[: int(np.prod(shape))]
    write(path, pages, prefix, settings)
    assert check(path, pages.reshape(*shape, 6, 8), f"{axes}YX").notes == ()


def test_steps_intervals_and_flyback(path):
    write(path, PAGES[:5], THREE, "numberOfFrames=10 numAvgFramesSave=2 frameRate=8")
    assert clearhub.read(path).frame_interval == 0.25
    write(path, PAGES[:5], THREE, "numberOfZSlices=5 zStepSize=-1.5")
    assert clearhub.read(path).spacing == {"Z": 1.5}
    fast = "fastZEnable=true fastZDiscardFlybackFrames=true fastZNumDiscardFrames=1 fastZPeriod=0.2"
    write(path, PAGES, FIVE, f"channelsSave=[1;2] stackNumSlices=3 stackZStepSize=4 {fast}")
    image = check(path, PAGES.reshape(3, 4, 2, 6, 8)[:, :3], "TZCYX")
    assert image.spacing == {"Z": 4}
    assert image.frame_interval == 0.2
    assert "flyback" in image.notes[0]


def test_recordings_in_part(path):
    write(path, PAGES[:21], FOUR, "channelsSave=[1;2]")
    assert "left out" in check(path, PAGES[:20].reshape(10, 2, 6, 8), "TCYX").notes[0]
    write(path, PAGES[:6], FOUR, "stackNumSlices=10")
    assert "6 of its 10 planes" in check(path, PAGES[:6], "ZYX").notes[0]
    write(path, PAGES[:6], FOUR, "stackNumSlices=3", before="Frame Tag = 00000005\n")
    assert "whole volumes" in check(path, PAGES[:6], "TYX").notes[0]


def test_a_cut_recording_loses_nothing_silently(path):
    write(path, PAGES[:8], THREE, "numberOfChannelsSave=2")
    whole = path.read_bytes()
    for length in range(8, len(whole), 37):
        path.write_bytes(whole[:length])
        try:
            image = io.load(io.inspect(path))
        except clearhub.InputError:
            continue
        assert "breaks off" in image.notes[0]
        assert_array_equal(image.data.ravel(), PAGES.ravel()[: image.data.size])


def test_pages_beyond_the_reach_of_links_are_found(path, monkeypatch):
    monkeypatch.setattr(scanimage, "_LINKS_END", 1000)
    write(path, PAGES, THREE, "numberOfChannelsSave=2")
    with tifffile.TiffFile(path, is_scanimage=False) as tiff:
        page = tiff.pages[9]
        link = page.offset + 2 + 12 * len(page.tags)
    content = bytearray(path.read_bytes())
    struct.pack_into("<I", content, link, 2**31 - 1)
    path.write_bytes(content)
    assert check(path, PAGES.reshape(12, 2, 6, 8), "TCYX").notes == ()
    path.write_bytes(content[:-9])
    with pytest.raises(clearhub.InputError, match="truncated"):
        clearhub.read(path)


def test_axes_that_were_named_since_outrank_the_header(path):
    header = "state.acq.numberOfChannelsSave=2\r"
    tifffile.imwrite(path, PAGES, description=header, metadata={"axes": "TYX"})
    check(path, PAGES, "TYX")
