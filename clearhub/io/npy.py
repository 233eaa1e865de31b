"""NumPy's .npy files. Nothing is ever unpickled."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from clearhub.io import limits
from clearhub.io.axes import UNNAMED
from clearhub.io.disk import RawArray
from clearhub.io.failures import damaged
from clearhub.io.image import Header
from clearhub.io.lazy import LazyArray, in_bands
from clearhub.io.series import choose, label
from clearhub.io.views import Turned


def inspect(path: Path, series: int | None) -> Header:
    array = _in_place(path)
    choose(path, [label(array.shape, array.dtype)], series)
    decode = partial(np.load, path, allow_pickle=False)
    axes = UNNAMED * array.ndim
    return Header(path, array.shape, array.dtype, axes, decode, partial(_stream, path))


def _stream(path: Path, scratch: Path) -> LazyArray:
    return _in_place(path)


def _in_place(path: Path) -> LazyArray:
    with path.open("rb") as file:
        if npy_format.read_magic(file) == (1, 0):
            shape, fortran, dtype = npy_format.read_array_header_1_0(file)
        else:
            shape, fortran, dtype = npy_format.read_array_header_2_0(file)
        offset = file.tell()
    limits.check_array(path, shape, dtype)
    if math.prod(shape) * dtype.itemsize > path.stat().st_size - offset:
        raise damaged(path, f"its header claims {label(shape, dtype)}, more than it holds")
    if fortran:
        order = tuple(reversed(range(len(shape))))
        return Turned(RawArray(path, shape[::-1], dtype, offset), order)
    return RawArray(path, shape, dtype, offset)


def write(path: Path, array: NDArray[Any] | LazyArray) -> None:
    layout = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
    with path.open("wb") as file:
        npy_format.write_array_header_1_0(file, layout)
        # Python's own write reports a full disk reliably, and says so by name.
        for band in in_bands(array):
            file.write(np.ascontiguousarray(band, array.dtype).data)
