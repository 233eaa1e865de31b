"""Dask arrays in and out: read tile by tile, and computed at once into storage."""

import math
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from clearhub import arrays
from clearhub.errors import InputError
from clearhub.io import LazyArray

#: Results with more values than this are kept on disk.
_IN_MEMORY = 2**24


class DaskData(LazyArray):
    """A Dask array as the pipeline's input, with the folder that its results will live in."""

    def __init__(self, array: Any) -> None:
        if any(map(math.isnan, array.shape)):
            raise InputError("The Dask array's shape is unknown. Call compute_chunk_sizes() first.")
        masked = isinstance(array._meta, np.ma.MaskedArray)
        dtype = arrays.as_float(np.zeros(1, array.dtype)).dtype if masked else array.dtype
        super().__init__(array.shape, dtype)
        self._array = array
        self.scratch = _Folder() if math.prod(self.shape) > _IN_MEMORY else None

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.array(arrays.to_numpy(arrays.unmasked(self._array[index].compute())), self.dtype)

    def wrap(self, result: Any) -> Any:
        """Make a Dask array of a finished result, in the input's chunks."""
        import dask.array as da

        if result is None:
            return None
        chunks = self._array.chunks if tuple(result.shape) == self.shape else "auto"
        stored = result if isinstance(result, np.ndarray) else _Stored(result, self.scratch)
        meta = np.empty((0,) * len(result.shape), result.dtype)
        return da.from_array(stored, chunks, name=False, meta=meta, fancy=False, asarray=False)


class _Folder:
    """A temporary folder that lasts as long as this object, and not as long as its copies."""

    def __init__(self) -> None:
        import dask

        self.path = Path(
            tempfile.mkdtemp(prefix="clearhub-", dir=dask.config.get("temporary-directory", None))
        )
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


class _Stored:
    """A result on disk. Through it, Dask's graph keeps the folder alive."""

    def __init__(self, array: LazyArray, folder: _Folder | None) -> None:
        self._array = array
        self._folder = folder
        self.shape = array.shape
        self.dtype = array.dtype
        self.ndim = array.ndim

    def __getitem__(self, index: Any) -> np.ndarray:
        # Dask may fuse a later slice, with any step, into this one.
        index = (*index, *[slice(None)] * (self.ndim - len(index)))
        spans = [
            range(n)[at] if isinstance(at, slice) else None
            for at, n in zip(index, self.shape, strict=True)
        ]
        if any(span is not None and not span for span in spans):
            return np.empty([len(span) for span in spans if span is not None], self.dtype)
        cover = [
            at if span is None else slice(min(span[0], span[-1]), max(span[0], span[-1]) + 1)
            for at, span in zip(index, spans, strict=True)
        ]
        steps = [slice(None, None, span.step) for span in spans if span is not None]
        return self._array[tuple(cover)][tuple(steps)]
