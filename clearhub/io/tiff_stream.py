"""Give the pixels of a TIFF file in parts: where they lie, or decoded once into a scratch file."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clearhub.io import limits
from clearhub.io.disk import RawArray, scratch_array
from clearhub.io.lazy import BAND_BYTES, Box, LazyArray, bands
from clearhub.io.tiff_series import Entry


def pixels(path: Path, entry: Entry, shape: tuple[int, ...], scratch: Path) -> LazyArray | None:
    """Give `entry` in `shape`, or None if only tifffile can put it together."""
    series = entry.series
    key = series.keyframe
    if series.transform is not None or math.prod(shape) != math.prod(entry.shape):
        return None
    if not entry.position and not series.is_multifile and series.dataoffset is not None:
        return _in_place(series[0], shape, series.dataoffset)
    if series.is_truncated:
        return None
    numbers = entry.page_numbers()
    target = scratch_array(scratch, (len(numbers), *key.shaped), series.dtype)
    for place, number in enumerate(numbers):
        page = series[number]
        pieces = _bands(page) if page.keyframe.is_final else _segments(path, page)
        for box, values in pieces:
            target[place, *box] = values
    return RawArray(target.path, shape, target.dtype)


def _in_place(page: Any, shape: tuple[int, ...], offset: int) -> RawArray:
    dtype = page.keyframe.dtype.newbyteorder(page.parent.byteorder)
    return RawArray(page.parent.filehandle.path, shape, dtype, offset)


def _bands(page: Any) -> Iterator[tuple[Box, NDArray[Any]]]:
    stored = _in_place(page, page.keyframe.shaped, page.dataoffsets[0])
    return ((band, stored[band]) for band in bands(stored.shape, stored.dtype.itemsize))


def _segments(path: Path, page: Any) -> Iterator[tuple[Box, NDArray[Any]]]:
    key = page.keyframe
    limits.check_memory(path, key.chunks, key.dtype)
    with open_file(page.parent.filehandle):
        # One worker, because the log of the decoder is diverted for this thread only.
        for segment, corner, _ in page.segments(maxworkers=1, buffersize=BAND_BYTES):
            values = segment[np.newaxis]
            # Tiles overhang the edge of the image.
            sizes = np.minimum(values.shape, np.subtract(key.shaped, corner)).tolist()
            box = tuple(
                slice(start, start + size) for start, size in zip(corner, sizes, strict=True)
            )
            yield box, values[tuple(map(slice, sizes))]


@contextmanager
def open_file(handle: Any) -> Iterator[None]:
    """Open one of the other files of an acquisition, which tifffile keeps closed."""
    was_closed = handle.closed
    handle.open()
    try:
        yield
    finally:
        if was_closed:
            handle.close()
