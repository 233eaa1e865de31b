"""Mean intensities in the regions of a label image."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.blocks import SPACE
from clearhub.errors import InputError

COLUMNS = ("raw", "estimate", "refit", "std")


def label_axes(labels: tuple[int, ...], shape: tuple[int, ...], axes: str) -> str:
    """Say which of the data's axes a label image has."""
    for letters in (SPACE, SPACE + "T", SPACE + "TC"):
        if labels == tuple(n for a, n in zip(axes, shape, strict=True) if a in letters):
            return "".join(a for a in axes if a in letters)
    space = tuple(n for a, n in zip(axes, shape, strict=True) if a in SPACE)
    raise InputError(
        f"The regions have the shape {labels}, but they need that of the image's spatial axes, "
        f"{space}, with or without its frames."
    )


@dataclass(frozen=True)
class Tally:
    """The labels of one block, as positions in the list of all labels. Background comes last."""

    positions: np.ndarray
    count: int
    channel_axis: int | None

    def sums(self, values: Array) -> np.ndarray:
        """Add `values` up, by colour and label."""
        values = arrays.to_numpy(values)
        planes = (
            [values] if self.channel_axis is None else np.moveaxis(values, self.channel_axis, 0)
        )
        flat = self.positions.ravel()
        return np.array([np.bincount(flat, p.ravel(), self.count + 1)[:-1] for p in planes])


class Regions:
    """A label image, and the sums over its regions in each frame, channel and colour."""

    def __init__(self, labels: Array, shape: tuple[int, ...], axes: str) -> None:
        labels = arrays.to_numpy(arrays.as_real_array(labels, "The label image"))
        self._label_axes, self._axes = label_axes(labels.shape, shape, axes), axes
        found = np.unique(labels)
        if found[0] < 0 or not np.array_equal(found, np.floor(found)) or not np.isfinite(found[-1]):
            raise InputError("The label image must hold whole numbers from 0 up. 0 is background.")
        self._image, self.labels = labels, found[found != 0].astype(np.int64)
        if len(self.labels) == 0:
            raise InputError("The label image has no region: it is 0 everywhere.")
        self._length = dict(zip(axes, shape, strict=True))
        self._sums: dict[tuple[str, int, int], np.ndarray] = {}

    def tally(self, block: Index, channel_axis: int | None) -> Tally:
        own = tuple(at for a, at in zip(self._axes, block, strict=True) if a in self._label_axes)
        labels = self._image[own]
        positions = np.where(labels == 0, len(self.labels), np.searchsorted(self.labels, labels))
        return Tally(positions, len(self.labels), channel_axis)

    def add(self, block: Index, name: str, sums: np.ndarray) -> None:
        """Add a block's sums under a column's name, or as the "pixels" or the "known" ones."""
        at: dict[str, Any] = dict(zip(self._axes, block, strict=True))
        key = name, at.get("T", 0), at.get("C", 0)
        self._sums[key] = self._sums.get(key, 0) + sums

    def table(self) -> list[dict[str, Any]]:
        """Give a row for each label. Its numbers are nested by frame, channel and colour."""
        columns = {name: self._column(name) for name in COLUMNS}
        return [
            {
                "label": int(label),
                **{name: _nested(column[..., i]) for name, column in columns.items()},
            }
            for i, label in enumerate(self.labels)
        ]

    def _column(self, name: str) -> np.ndarray:
        frames, channels = (range(self._length.get(letter, 1)) for letter in "TC")
        column = np.array([[self._means(name, t, c) for c in channels] for t in frames])
        return column[tuple(slice(None) if letter in self._axes else 0 for letter in "TCS")]

    def _means(self, name: str, frame: int, channel: int) -> np.ndarray:
        pixels = self._sums["pixels", frame, channel]
        if (name, frame, channel) not in self._sums:
            return pixels * np.nan
        sums = self._sums[name, frame, channel]
        if name == "std":
            sums = np.std(sums, axis=0, ddof=1)
        elif name == "raw":
            pixels = self._sums.get(("known", frame, channel), pixels)
        return sums / np.where(pixels > 0, pixels, np.nan)


def _nested(values: np.ndarray) -> Any:
    if values.ndim:
        return tuple(map(_nested, values))
    return None if np.isnan(values) else float(values)
