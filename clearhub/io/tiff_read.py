"""TIFF files: plain, ImageJ, OME and Micro-Manager, through tifffile."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from clearhub.io import tiff_checks, tiff_colour, tiff_metadata, tiff_stream
from clearhub.io.axes import LETTERS, UNNAMED
from clearhub.io.calibration import from_record, stored_shape
from clearhub.io.image import Header
from clearhub.io.lazy import LazyArray
from clearhub.io.orientation import ORIENTATION, upright
from clearhub.io.series import choose
from clearhub.io.tiff_series import Entry, entries, opened

#: A file with more series than this is listed once, and not again for each of them.
_FEW_SERIES = 4


class _Listing(NamedTuple):
    tiff: Any
    entries: list[Entry]
    files: tuple[Path, ...]


#: The last such file, which is closed, by its path and its state.
_latest: dict[object, _Listing] = {}


def inspect(path: Path, series: int | None) -> Header:
    with _checked(path) as (tiff, listed, files):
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
    with _checked(path) as (_, listed, _):
        return listed[index].decode().reshape(shape)


def _stream(path: Path, index: int, shape: tuple[int, ...], scratch: Path) -> LazyArray | None:
    with _checked(path) as (_, listed, _):
        return tiff_stream.pixels(path, listed[index], shape, scratch)


@contextmanager
def _checked(path: Path) -> Iterator[_Listing]:
    """Open a file, list its images and prove them whole. It may have changed since last time."""
    status = path.stat()
    state = (path, path.resolve(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    with ExitStack() as stack:
        listing = _latest.pop(state, None)  # So no two threads share its file.
        if listing:
            listing.tiff.filehandle.open()
            stack.callback(listing.tiff.filehandle.close)
        else:
            tiff = stack.enter_context(opened(path))
            tiff_checks.check_chain(path, tiff)
            listed = entries(tiff)
            listing = _Listing(tiff, listed, tiff_checks.checked_files(path, tiff, listed))
        yield listing
    if len(listing.entries) > _FEW_SERIES and listing.files == (path,):
        _latest.clear()
        _latest[state] = listing
