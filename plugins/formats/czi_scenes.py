"""The subblocks of a CZI file, put together as arrays."""

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

_ZSTD = 5
_ZSTD_WITH_HEADER = 6
COMPRESSIONS = (0, 1, 4, _ZSTD, _ZSTD_WITH_HEADER)


def apart(entries: list[Any]) -> dict[str, list[Any]]:
    """Name the images in a scene. Tiles that would hide each other whole are no mosaic."""
    if len({(e.start, e.mosaic_index) for e in entries}) == len({e.start for e in entries}):
        return {"": entries}
    tiles = defaultdict(list)
    for entry in entries:
        tiles[f"tile {entry.mosaic_index}"].append(entry)
    return tiles


class Scene:
    """Subblocks as one array. Where tiles overlap the last one wins, and where none lies is NaN."""

    def __init__(self, entries: list[Any]) -> None:
        self._entries = entries
        letters = entries[0].axes
        # A super-resolved image stores several pixels for each one that the file's scaling means.
        finer = np.divide(entries[0].stored_shape, entries[0].shape)
        self.finer = dict(zip(letters, finer.tolist(), strict=True))
        if not all(
            np.allclose(finer * entry.shape, entry.stored_shape, atol=1) for entry in entries
        ):
            raise ValueError("its channels or tiles have pixels of different sizes")
        self._starts = np.rint(finer * [entry.start for entry in entries]).astype(int)
        self._ends = self._starts + np.array([entry.stored_shape for entry in entries])
        self._low = self._starts.min(0)
        high = self._ends.max(0)
        self._kept = [
            axis
            for axis, letter in enumerate(letters)
            if high[axis] - self._low[axis] > 1 or letter in "YX"
        ]
        self.axes = "".join(letters[axis] for axis in self._kept).replace("0", "S")
        self.shape = tuple(int(high[axis] - self._low[axis]) for axis in self._kept)
        self.has_gaps = self._covered([*map(letters.index, "YX")]) < math.prod(self.shape)
        types = {np.dtype(entry.dtype[-2:]) for entry in entries}
        if self.has_gaps:
            types.add(np.dtype(np.float32))
        self.dtype = np.result_type(*types)

    def _covered(self, plane: list[int]) -> int:
        """Count the values that some subblock holds."""
        tiles = defaultdict(set)
        area = functools.cache(_area)
        for start, end in zip(self._starts, self._ends, strict=True):
            others = tuple(np.delete(start, plane)), tuple(np.delete(end - start, plane))
            tiles[others].add((*start[plane], *end[plane]))
        return sum(
            int(math.prod(sides)) * area(frozenset(boxes)) for (_, sides), boxes in tiles.items()
        )

    def __getitem__(self, box: Sequence[slice]) -> np.ndarray:
        low = self._low.copy()
        high = self._low + 1
        for axis, n, side in zip(self._kept, self.shape, box, strict=True):
            low[axis], high[axis] = self._low[axis] + np.array(side.indices(n)[:2])
        out = np.full(high - low, np.nan if self.has_gaps else 0, self.dtype)
        for n in np.flatnonzero(((self._starts < high) & (self._ends > low)).all(1)).tolist():
            first = np.maximum(self._starts[n], low)
            last = np.minimum(self._ends[n], high)
            source = map(slice, first - self._starts[n], last - self._starts[n])
            target = map(slice, first - low, last - low)
            out[*target] = _decoded(self._entries[n])[*source]
        return out.reshape(np.take(out.shape, self._kept))


def _decoded(entry: Any) -> np.ndarray:
    segment = entry.data_segment()
    if entry.compression < _ZSTD:
        return segment.data(resize=False)
    # This czifile is older than ZEN's default compression.
    import imagecodecs

    stored = segment.data(raw=True)
    dtype = np.dtype(entry.dtype[-2:])
    header = stored[: stored[0]] if entry.compression == _ZSTD_WITH_HEADER else b""
    data = np.frombuffer(imagecodecs.zstd_decode(stored[len(header) :]), np.uint8)
    if header[1:2] == b"\1" and header[2] & 1:  # All low bytes come before all high ones.
        data = data.reshape(2, -1).T.ravel()
    pixels = data.view(dtype).reshape(entry.stored_shape)
    if entry.shape[-1] > 1:  # Blue is stored first.
        return pixels[..., [2, 1, 0, 3][: entry.shape[-1]]]
    return pixels


def _area(boxes: frozenset[tuple[int, ...]]) -> int:
    """Give the area of a union of rectangles: top, left, bottom, right."""
    corners = np.array(list(boxes))
    rows = np.unique(corners[:, ::2])
    columns = np.unique(corners[:, 1::2])
    cells = np.zeros((len(rows) - 1, len(columns) - 1), bool)
    for box in corners:
        cells[slice(*rows.searchsorted(box[::2])), slice(*columns.searchsorted(box[1::2]))] = True
    return int(np.diff(rows) @ cells @ np.diff(columns))
