"""Recognise a file by its content, inspect its header and load its pixels."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clearhub.errors import ClearhubError, InputError
from clearhub.io import formats, jpeg, limits, npy, plugin_files, png, tiff_read, zarr_read
from clearhub.io.axes import settle, with_colour_at
from clearhub.io.disk import scratch_array
from clearhub.io.failures import reading
from clearhub.io.image import Header, Image, metadata_of
from clearhub.io.lazy import LazyArray
from clearhub.io.series import SeveralSeries
from clearhub.io.views import Blamed, Turned
from clearhub.notices import warn

_Inspector = Callable[[Path, int | None], Header]
_SIGNATURES: dict[tuple[bytes, ...], _Inspector] = {
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): tiff_read.inspect,
    (png.SIGNATURE,): png.inspect,
    (b"\xff\xd8\xff",): jpeg.inspect,
    (b"\x93NUMPY",): npy.inspect,
}


def read(
    path: str | os.PathLike[str], *, series: int | None = None, axes: str | None = None
) -> Image:
    """Read an image with its own values, its axes and its calibration.

    Parameters
    ----------
    path : str or path-like
        A TIFF (plain, ImageJ or OME), PNG, JPEG or ``.npy`` file, or a Zarr folder; with the extra
        ``formats``, CZI, ND2, LIF, MRC or NIfTI; or what a plugin's `Reader` reads. Any file of an
        acquisition that spans several gives all of it.
    series : int, optional
        Which image to read, from 0, where the file holds several: series, stage positions or
        pages of different sizes.
    axes : str, optional
        A letter for each axis of the stored array, in place of the file's own: ``X``, ``Y``,
        ``Z`` space, ``T`` time, ``C`` channels, ``S`` colour.

    Returns
    -------
    Image
        The pixels as ``data``, with ``axes``, ``spacing``, ``unit`` and the other metadata.

    Raises
    ------
    InputError
        If the file is missing, damaged, unsupported or too large, or needs `series` or `axes`.

    Warns
    -----
    ClearhubWarning
        For each thing that had to be assumed, such as the meaning of an unnamed axis.
    """
    image = load(inspect(path, series=series, axes=axes))
    for note in image.notes:
        warn(note)
    return image


def inspect(
    path: str | os.PathLike[str],
    *,
    series: int | None = None,
    axes: str | None = None,
    channel_axis: int | None = None,
) -> Header:
    """Check a file and describe the image that `read` would give, without decoding pixels."""
    file = as_path(path)
    with reading(file):
        header = _inspector(file)(file, series)
    limits.check_array(file, header.shape, header.dtype)
    header = replace(header, dtype=header.dtype.newbyteorder("="), files=header.files or (file,))
    if axes is None and channel_axis is not None:
        axes = with_colour_at(header, channel_axis)
    return settle(header, axes)


def load(header: Header) -> Image:
    """Decode the pixels of an inspected file. Its notes are left for the caller to report."""
    limits.check_memory(header.path, header.shape, header.dtype)
    with reading(header.path):
        data = header._decode()
        if header._order:
            data = data.transpose(header._order)
        _check_as_stated(header, data)
        data = np.require(data, header.dtype, ["C_CONTIGUOUS", "WRITEABLE"])
    return Image(data, header.axes, **metadata_of(header))


def stream(header: Header, scratch: Path) -> Image[LazyArray]:
    """Give the image that `load` gives, with pixels that stay on disk until they are indexed.

    What cannot be read where it lies is decoded into the folder `scratch`. The caller removes
    that folder when it has finished with the image.
    """
    with reading(header.path):
        data = header._stream(scratch)
    if data is None:
        whole = load(header).data
        data = scratch_array(scratch, whole.shape, whole.dtype)
        data[(slice(None),) * whole.ndim] = whole
    elif header._order and data.ndim == len(header._order):  # else the file has been replaced
        data = Turned(data, header._order)
    _check_as_stated(header, data)
    return Image(Blamed(data, header.path), header.axes, **metadata_of(header))


def _check_as_stated(header: Header, data: NDArray[Any] | LazyArray) -> None:
    if (data.shape, data.dtype.newbyteorder("=")) != (header.shape, header.dtype):
        raise InputError(
            f"{header.path} gave {data.shape} {data.dtype}, but its header said "
            f"{header.shape} {header.dtype}. It is damaged, or is still being written."
        )


def as_path(path: object) -> Path:
    """Accept a file's name, and nothing else."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"`path` must be a file's name, not of type {type(path).__name__}.")
    return Path(path)


def _inspector(path: Path) -> _Inspector:
    if path.is_dir():
        if zarr_read.is_store(path):
            return zarr_read.inspect
        raise InputError(f"{path} is a folder, and not a Zarr store. Name an image inside it.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Save the image to a file first.")
    with path.open("rb") as file:
        start = file.read(8)
    if not start:
        raise InputError(f"{path} is empty. Copy or export it again.")
    if formats.reader_for(path) is not None:
        return plugin_files.inspect
    for signatures, inspector in _SIGNATURES.items():
        if start.startswith(signatures):
            return inspector
    raise InputError(
        f"{path} is not a TIFF, PNG, JPEG or NumPy (.npy) file, to judge by its content, and "
        "no plugin reads files so named. Export it as TIFF or OME-TIFF, for example with Fiji."
    )


def count_series(path: Path) -> int:
    """Count a file's series. One that cannot be read has one, and says why when that is opened."""
    try:
        inspect(path)
    except ClearhubError as error:
        return error.count if isinstance(error, SeveralSeries) else 1
    return 1
