"""Micro-Manager recordings that hold fewer frames than were planned."""

import json
import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import clearhub
from clearhub import io

DATA = np.random.default_rng(0).integers(0, 4096, (2, 6, 2, 5, 6), dtype="u2")  # position, TCYX


def write(path, planes, positions=1, position=0):
    """Write these planes of a recording of six frames, numbered by frame and then channel."""
    summary = {"MicroManagerVersion": "2", "Frames": 6, "Slices": 1, "Channels": 2}
    text = json.dumps(summary | {"Positions": positions, "Interval_ms": 500}).encode()
    remark = b'{"Camera": "one"}\0'
    first = 40 + len(text)
    step = 162 + 60 + len(remark)
    pages = b""
    index = struct.pack("<II", 3453623, len(planes))
    for plane in planes:
        frame, channel = divmod(plane, 2)
        start = first + len(pages)
        link = 0 if plane == planes[-1] else start + step
        tags = {256: 6, 257: 5, 258: 16, 259: 1, 262: 1, 273: start + 162, 274: 1, 277: 1}
        tags |= {278: 5, 279: 60, 284: 1, 296: 1}
        pages += struct.pack("<H", 13)
        pages += b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
        pages += struct.pack("<HHIII", 51123, 2, len(remark), start + 222, link)
        pages += DATA[position, frame, channel].astype("<u2").tobytes() + remark
        index += struct.pack("<5I", channel, 0, frame, position, start)
    pointers = (54773648, first + len(pages), 483765892, 0, 99384722, 0, 2355492, len(text))
    path.write_bytes(b"II*\0" + struct.pack("<9I", first, *pointers) + text + pages + index)
    return path


def check(path, expected, note, series=None):
    with pytest.warns(clearhub.ClearhubWarning, match=note):
        assert_array_equal(clearhub.read(path, series=series).data, expected, strict=True)
    streamed = io.stream(io.inspect(path, series=series), path.parent).data
    assert_array_equal(streamed[(slice(None),) * expected.ndim], expected)


def test_the_whole_frames_are_read(tmp_path):
    path = tmp_path / "run_MMStack_Pos0.ome.tif"
    assert clearhub.read(write(path, range(12))).notes == ()
    check(write(path, range(6)), DATA[0, :3], "3 of the 6 frames")
    check(write(path, range(7)), DATA[0, :3], "1 plane.* left out")
    check(write(path, range(2)), DATA[0, 0], "1 of the 6 frames")


def test_positions_end_at_the_same_frame(tmp_path):
    paths = [tmp_path / f"run_MMStack_Pos{n}.ome.tif" for n in range(2)]
    write(paths[0], range(8), positions=2, position=0)
    write(paths[1], range(6), positions=2, position=1)
    for position in range(2):
        check(paths[0], DATA[position, :3], "3 of the 6 frames", series=position)


def test_a_missing_first_or_middle_file_is_no_early_end(tmp_path):
    last = write(tmp_path / "run_MMStack_Pos0_2.ome.tif", range(8, 12))
    with pytest.raises(clearhub.InputError, match="missing"):
        clearhub.read(last)
    write(tmp_path / "run_MMStack_Pos0.ome.tif", range(4))
    with pytest.raises(clearhub.InputError, match="missing"):
        clearhub.read(last)
