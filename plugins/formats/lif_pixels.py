"""The pixels of an image in a LIF file, by the step in bytes that the file gives for each axis.

That covers padded rows, line scans and any order of the channels, which liffile's frames do not.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

# Values of ChannelTag.
_GREEN = "2"
_BLUE = "3"


class Pixels:
    def __init__(self, path: Path, image: Any, described: Any) -> None:
        from liffile.liffile import DIMENSION_ID

        self._path = path
        self._block = image.memory_block
        self.dtype = image.dtype
        listed = list(described.iter("ChannelDescription"))
        #: The channels in the order of their pixels, by their place in the file's list.
        self.channels = sorted(range(len(listed)), key=lambda n: int(listed[n].get("BytesInc")))
        starts = np.array([int(listed[n].get("BytesInc")) for n in self.channels])
        axes = []
        for dimension in described.iter("DimensionDescription"):
            count = int(dimension.get("NumberOfElements"))
            if count != 1:
                name = DIMENSION_ID.get(int(dimension.get("DimID")), "?")
                axes.append((int(dimension.get("BytesInc")), count, name))
        if not axes:
            raise ValueError("it has a single pixel")
        axes += _of_channels(starts, min(axes)[0])
        self._steps, self.shape, names = zip(*sorted(axes, reverse=True), strict=True)
        self.names = list(names)
        self._start = int(starts[0])
        end = self._start + np.dot(self._steps, np.subtract(self.shape, 1)) + self.dtype.itemsize
        if end > self._block.size or 0 in self.shape:
            raise ValueError("its pixels are missing, as when a recording is stopped")
        tags = [listed[n].get("ChannelTag") for n in self.channels[:2]]
        self._is_bgr = (names[-1], self.shape[-1], tags) == ("S", 3, [_BLUE, _GREEN])

    def __getitem__(self, box: Sequence[slice]) -> np.ndarray:
        stored = np.memmap(self._path, np.uint8, "r", self._block.offset, (self._block.size,))
        whole: Any = np.ndarray(self.shape, self.dtype, stored, self._start, self._steps)
        return np.array((whole[..., ::-1] if self._is_bgr else whole)[*box])


def _of_channels(starts: np.ndarray, pixel: int) -> list[tuple[int, int, str]]:
    """Give the step, the length and the name of the axes of channels, and of a pixel's samples."""
    samples = int(np.sum(starts - starts[0] < pixel))
    if len(starts) % samples:
        raise ValueError("its channels are of different kinds")
    grid = starts.reshape(-1, samples)
    axes = []
    for axis, name in enumerate("CS"):
        steps = np.unique(np.diff(grid, axis=axis))
        if len(steps) > 1 or 0 in steps:
            raise ValueError("its channels are not evenly spaced")
        axes += [(int(step), grid.shape[axis], name) for step in steps]
    return axes


@dataclass(frozen=True)
class Unreadable:
    """Stands for an image that fails only when it is chosen."""

    cause: str
    shape = (2, 2)
    dtype = np.dtype("u1")

    def __getitem__(self, box: Sequence[slice]) -> np.ndarray:
        raise ValueError(self.cause)
