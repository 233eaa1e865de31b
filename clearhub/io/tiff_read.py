"""TIFF files: plain, ImageJ, OME and Micro-Manager, through tifffile."""

from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from clearhub.io import tiff_checks, tiff_colour, tiff_metadata, tiff_stream
from clearhub.io.axes import LETTERS, UNNAMED
from clearhub.io.calibration import from_record, stored_shape
from clearhub.io.image import Header
from clearhub.io.lazy import LazyArray
from clearhub.io.orientation import ORIENTATION, upright
from clearhub.io.series import choose
from clearhub.io.tiff_series import Entry, entries, opened


def inspect(path: Path, series: int | None) -> Header:
    with opened(path) as tiff:
        tiff_checks.check_chain(path, tiff)
        listed = entries(tiff)
        files = tiff_checks.checked_files(path, tiff, listed)
        index = choose(path, [entry.label for entry in listed], series)
        entry = listed[index]
        page = entry.series.keyframe
        record = tiff_metadata.own_record(tiff, entry)
        described: dict[str, Any] = {
            "shape": entry.shape,
            "axes": _letters(entry.axes),
            "notes": entry.notes(path),
        }
        described |= tiff_metadata.stated(tiff, entry)
        if record:
            described |= from_record(record)
        shape = stored_shape(record) if record else entry.shape
        header = Header(
            path,
            dtype=entry.series.dtype,
            _decode=partial(_decode, path, index, shape),
            _stream=partial(_stream, path, index, shape),
            files=files,
            no_data=tiff_metadata.no_data(page),
            _flavour=tiff_colour.flavour(tiff, page),
            **described,
        )
        if record:
            return header
        header = tiff_colour.interpreted(header, tiff, entry.series)
        return upright(header, page.tags.valueof(ORIENTATION, 1))


def _letters(axes: str) -> str:
    axes = axes.upper()
    return "".join(a if a in LETTERS and axes.count(a) == 1 else UNNAMED for a in axes)


def _decode(path: Path, index: int, shape: tuple[int, ...]) -> NDArray[Any]:
    with opened(path) as tiff:
        return _checked_again(path, tiff, index).decode().reshape(shape)


def _stream(path: Path, index: int, shape: tuple[int, ...], scratch: Path) -> LazyArray | None:
    with opened(path) as tiff:
        return tiff_stream.pixels(path, _checked_again(path, tiff, index), shape, scratch)


def _checked_again(path: Path, tiff: Any, index: int) -> Entry:
    # The file may have changed since it was inspected.
    tiff_checks.check_chain(path, tiff)
    listed = entries(tiff)
    tiff_checks.checked_files(path, tiff, listed)
    return listed[index]
