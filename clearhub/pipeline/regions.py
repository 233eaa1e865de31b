"""Mean intensities in the regions of a label image."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.errors import InputError
from clearhub.pipeline.loading import Loader
from clearhub.tiling.layout import SPACE, Channel, Layout
from clearhub.tiling.windows import Tiling

COLUMNS = ("raw", "estimate", "refit", "std")


def label_axes(labels: tuple[int, ...], shape: tuple[int, ...], axes: str) -> str:
    """Say which of the image's axes a label image has."""
    for letters in (SPACE, SPACE + "T", SPACE + "TC"):
        if labels == tuple(n for a, n in zip(axes, shape, strict=True) if a in letters):
            return "".join(a for a in axes if a in letters)
    space = tuple(n for a, n in zip(axes, shape, strict=True) if a in SPACE)
    raise InputError(
        f"The regions have the shape {labels}, but they need that of the image's spatial axes, "
        f"{space}, with or without its frames."
    )


@dataclass(frozen=True)
class TileLabels:
    """The labels of one tile, as positions in the list of all labels. Background comes last."""

    positions: np.ndarray
    count: int
    channel_axis: int | None

    def sums(self, values: Array) -> np.ndarray:
        """Add `values` up, by colour and label."""
        values, axis = arrays.to_numpy(values), self.channel_axis
        planes = [values] if axis is None else np.moveaxis(values, axis, 0)
        flat = self.positions.ravel()
        return np.array([np.bincount(flat, p.ravel(), self.count + 1)[:-1] for p in planes])


class Regions:
    """A label image, and the sums over its regions in each frame, channel and colour."""

    def __init__(self, labels: Array, image: Layout) -> None:
        labels = arrays.to_numpy(arrays.as_real_array(labels, "The label image"))
        self._label_axes, self._layout = label_axes(labels.shape, image.shape, image.axes), image
        found = np.unique(labels)
        if found[0] < 0 or not np.array_equal(found, np.floor(found)) or not np.isfinite(found[-1]):
            raise InputError("The label image must hold whole numbers from 0 up. 0 is background.")
        self._image, self._labels = labels, found[found != 0].astype(np.int64)
        if len(self._labels) == 0:
            raise InputError("The label image has no region: it is 0 everywhere.")
        self._sums: dict[str, dict[tuple[Any, ...], np.ndarray]] = {}

    def on(self, index: Index) -> TileLabels:
        pairs, count = zip(self._layout.axes, index, strict=True), len(self._labels)
        labels = self._image[tuple(at for a, at in pairs if a in self._label_axes)]
        positions = np.where(labels == 0, count, np.searchsorted(self._labels, labels))
        return TileLabels(positions, count, self._layout.channel_axis)

    def add(self, name: str, index: Index, sums: np.ndarray) -> None:
        """Add a tile's sums under a column's name, or as the "pixels" or the "known" ones."""
        at, column = (
            dict(zip(self._layout.axes, index, strict=True)),
            self._sums.setdefault(name, {}),
        )
        key = at.get("T", 0), at.get("C", 0)
        column[key] = column.get(key, 0) + sums

    def measure(self, loader: Loader, channel: Channel, images: Mapping[str, Any]) -> None:
        """Add one channel of each image. Data on the image's own grid is added as "raw"."""
        for window in Tiling(loader.plan.tile).windows(channel):
            index = self._layout.locate(window.index, window.layout)
            labels, parts = self.on(index), {name: image[index] for name, image in images.items()}
            parts["pixels"] = np.ones(next(iter(parts.values())).shape, np.float32)
            if window.layout.shape == self._layout.shape:
                parts["raw"] = loader.read(index)
                parts["known"] = loader.plan.operator.on(index).zero_unknown(parts["pixels"])
            for name, part in parts.items():
                self.add(name, index, labels.sums(part))

    def table(
        self, names: tuple[str, ...] = COLUMNS, *, pooled: bool = False
    ) -> list[dict[str, Any]]:
        """Give a row for each label, nested by frame, channel and colour unless it is `pooled`."""
        columns = {name: self._means(name, pooled) for name in names}
        return [
            {"label": int(label)} | {name: _nested(c[..., i]) for name, c in columns.items()}
            for i, label in enumerate(self._labels)
        ]

    def _means(self, name: str, pooled: bool) -> np.ndarray:
        if name in self._sums:
            sums, pixels = self._stack(name), self._stack("known" if name == "raw" else "pixels")
        else:
            sums = (pixels := self._stack("pixels")) * np.nan
        if sums.ndim > pixels.ndim:  # The sums of each simulated repeat.
            sums = np.std(sums, axis=2, ddof=1)
        if pooled:
            sums, pixels = sums.sum(axis=(0, 1, 2)), pixels.sum(axis=(0, 1, 2))
        means = sums / np.where(pixels > 0, pixels, np.nan)
        kept = tuple(slice(None) if letter in self._layout.axes else 0 for letter in "TCS")
        return means if pooled else means[kept]

    def _stack(self, name: str) -> np.ndarray:
        frames, channels = (range(self._layout.lengths.get(letter, 1)) for letter in "TC")
        return np.array([[self._sums[name][t, c] for c in channels] for t in frames])


def _nested(values: np.ndarray) -> Any:
    if values.ndim:
        return tuple(map(_nested, values))
    return None if np.isnan(values) else float(values)
