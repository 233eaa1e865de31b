"""Arrays in raw files. Never memory-mapped: mapped pages count as memory, and fail by signal."""

import math
import os
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import FileIO
from itertools import product
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from clearhub.arrays import Index
from clearhub.errors import unwritable
from clearhub.io.lazy import Box, LazyArray, bands, extent, resolve

# Rows up to this many bytes are moved whole. Otherwise one channel of a colour image would take
# a system call for each pixel.
_SHORT_READ = 4096
_SHORT_WRITE = 64
# Writing part of a short row rewrites the rest, which another thread must not change meanwhile.
_WRITING = threading.Lock()


class RawArray(LazyArray):
    """Values of either byte order, in C order from `offset` in a file that is only read."""

    def __init__(
        self, path: str | os.PathLike[str], shape: Sequence[int], dtype: DTypeLike, offset: int = 0
    ) -> None:
        super().__init__(shape, dtype)
        self.path = Path(path).absolute()
        self._swapped = not np.dtype(dtype).isnative
        self._offset = offset

    def __getitem__(self, index: Index) -> NDArray[Any]:
        box, selected = resolve(index, self.shape)
        values = np.empty(extent(box), self.dtype)
        with FileIO(self.path) as file:
            for band, stored, wanted in self._parts(box, _SHORT_READ):
                if extent(stored) == extent(band):
                    self._read(file, stored, values[band])
                else:
                    rows = np.empty(extent(stored), self.dtype)
                    self._read(file, stored, rows)
                    values[band] = rows[wanted]
        if self._swapped:
            values.byteswap(inplace=True)
        return values.reshape(selected)

    def _parts(self, box: Box, short: int) -> Iterator[tuple[Box, Box, Box]]:
        """Yield each band of `box`, the whole rows that hold it, and its place in those rows."""
        if 0 in extent(box):
            return
        cut = self.ndim
        while cut and math.prod(self.shape[cut - 1 :]) * self.dtype.itemsize <= short:
            cut -= 1
        rows = tuple(slice(0, size) for size in self.shape[cut:])
        row_bytes = math.prod(self.shape[cut:]) * self.dtype.itemsize
        for band in bands(extent(box[:cut]), row_bytes):
            stored = tuple(
                slice(side.start + part.start, side.start + part.stop)
                for side, part in zip(box, band, strict=False)
            )
            whole = tuple(slice(0, size) for size in extent(box[cut:]))
            yield band + whole, stored + rows, (slice(None),) * cut + box[cut:]

    def _runs(self, box: Box, values: NDArray[Any]) -> Iterator[tuple[int, memoryview]]:
        """Pair each contiguous stretch of `box` in the file with its bytes in `values`."""
        sizes = extent(box)
        cut = max((axis for axis, size in enumerate(sizes) if size < self.shape[axis]), default=0)
        steps = [math.prod(self.shape[a + 1 :]) * self.dtype.itemsize for a in range(self.ndim)]
        first = self._offset + sum(side.start * step for side, step in zip(box, steps, strict=True))
        length = math.prod(sizes[cut:]) * self.dtype.itemsize
        content = values.reshape(-1).view(np.uint8).data
        shifts = product(*(range(0, sizes[a] * steps[a], steps[a]) for a in range(cut)))
        for number, shift in enumerate(shifts):
            yield first + sum(shift), content[number * length : (number + 1) * length]

    def _read(self, file: FileIO, box: Box, values: NDArray[Any]) -> None:
        for position, run in self._runs(box, values):
            file.seek(position)
            while run:
                count = file.readinto(run)
                if not count:
                    raise OSError(f"{self.path} ends before its last value")
                run = run[count:]


class DiskArray(RawArray):
    """A raw C-order file that is read and written in parts, and is closed between calls.

    Threads may write disjoint parts at once. So may processes, unless they share a short row,
    such as the samples of a pixel.
    """

    @classmethod
    def create(cls, path: str | os.PathLike[str], shape: Sequence[int], dtype: DTypeLike) -> Self:
        """Make a file of zeros, in place of any at `path`."""
        array = cls(path, shape, np.dtype(dtype).newbyteorder("="))
        with _storing(array.path), FileIO(array.path, "w") as file:
            file.truncate(math.prod(array.shape) * array.dtype.itemsize)
        return array

    def __setitem__(self, index: Index, values: ArrayLike) -> None:
        box, selected = resolve(index, self.shape)
        source = np.broadcast_to(values, selected).reshape(extent(box))
        with _WRITING, _storing(self.path), FileIO(self.path, "r+") as file:
            for band, stored, wanted in self._parts(box, _SHORT_WRITE):
                if extent(stored) == extent(band):
                    rows = np.ascontiguousarray(source[band], self.dtype)
                else:
                    rows = np.empty(extent(stored), self.dtype)
                    self._read(file, stored, rows)
                    rows[wanted] = source[band]
                for position, run in self._runs(stored, rows):
                    file.seek(position)
                    while run:
                        run = run[file.write(run) :]


def scratch_array(folder: Path, shape: Sequence[int], dtype: DTypeLike) -> DiskArray:
    """Make a `DiskArray` under a name that is free in `folder`."""
    with _storing(folder):
        descriptor, name = tempfile.mkstemp(".raw", "pixels-", folder)
        os.close(descriptor)
    return DiskArray.create(name, shape, dtype)


@contextmanager
def _storing(path: Path) -> Iterator[None]:
    # An error of our own, so that a full disk is not blamed on the file that is being decoded.
    try:
        yield
    except OSError as error:
        raise unwritable(path, error) from error
