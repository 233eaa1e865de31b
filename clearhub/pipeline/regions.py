"""Mean intensities in the regions of a label image."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.errors import InputError
from clearhub.noise.models import White
from clearhub.notices import Notice
from clearhub.pipeline.loading import Loader
from clearhub.pipeline.region_errors import RawErrors, lost_signal
from clearhub.tiling.layout import SPACE, Channel, Layout
from clearhub.tiling.windows import Tiling

COLUMNS = ("raw", "estimate", "refit", "std", "area", "raw_std")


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
        """Add `values` up, by colour and label. NaN is left out."""
        values, axis = np.nan_to_num(arrays.to_numpy(values)), self.channel_axis
        planes = [values] if axis is None else np.moveaxis(values, axis, 0)
        flat = self.positions.ravel()
        return np.array([np.bincount(flat, p.ravel(), self.count + 1) for p in planes])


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
        """Add a tile's sums under a column's name, or as the "pixels" or the "variance"."""
        at, column = (
            dict(zip(self._layout.axes, index, strict=True)),
            self._sums.setdefault(name, {}),
        )
        key = at.get("T", 0), at.get("C", 0)
        column[key] = column.get(key, 0) + sums

    def measure(
        self,
        loader: Loader,
        channel: Channel,
        images: Mapping[str, Any],
        errors: RawErrors | None = None,
    ) -> None:
        """Add one channel of each image. Data on the image's own grid is added as "raw"."""
        for window in Tiling(loader.plan.tile).windows(channel):
            index = self._layout.locate(window.index, window.layout)
            labels, parts = (
                self.on(index),
                {name: arrays.to_numpy(image[index]) for name, image in images.items()},
            )
            parts["pixels"] = parts["area"] = ~np.isnan(next(iter(parts.values())))
            if window.layout.shape == self._layout.shape:
                tile = loader.tile(window, errors.noise if errors else White(None))
                parts["raw"] = raw = arrays.to_numpy(loader.measured(index))
                if loader.summary.hot and loader.plan.settings.hot_pixels:
                    parts["raw"] = raw = arrays.to_numpy(tile.finished(tile.data))
                parts["area"] = ~np.isnan(raw)
                if errors and tile.noise.sigma:
                    places, colour = labels.positions, labels.channel_axis
                    places = places if colour is None else np.expand_dims(places, colour)
                    parts["variance"] = errors.variances(tile, raw, places) * parts["area"]
            for name, part in parts.items():
                self.add(name, index, labels.sums(part))

    def judge(self, channel: Channel) -> Notice | None:
        """Say whether one channel's regions have lost signal."""
        raw, refit, *bars = (
            self._values(n, [channel.number or 0]) for n in ("raw", "refit", "raw_std", "std")
        )
        errors = np.hypot(bars[0], np.nan_to_num(bars[1]))
        ground = np.where(
            np.isnan(raw[..., -1:]), np.nan_to_num(raw).mean(-1, keepdims=True), raw[..., -1:]
        )
        return lost_signal(raw[..., :-1], refit[..., :-1], errors[..., :-1], ground)

    def table(
        self, names: tuple[str, ...] = COLUMNS, *, pooled: bool = False
    ) -> list[dict[str, Any]]:
        """Give a row for each label, nested by frame, channel and colour unless it is `pooled`."""
        channels = range(self._layout.lengths.get("C", 1))
        kept = tuple(slice(None) if a in self._layout.axes and not pooled else 0 for a in "TCS")
        columns = {name: self._values(name, channels, pooled=pooled)[kept] for name in names}
        return [
            {"label": int(label)} | {name: _nested(c[..., i]) for name, c in columns.items()}
            for i, label in enumerate(self._labels)
        ]

    def _values(self, name: str, channels: Sequence[int], *, pooled: bool = False) -> np.ndarray:
        """Give a column by frame, channel, colour and label. What is unknown is NaN."""

        def sums(name: str) -> np.ndarray:
            frames, found = range(self._layout.lengths.get("T", 1)), self._sums.get(name, {})
            unknown = np.nan * next(iter(self._sums["area"].values()))
            if name == "std":  # These are the sums of each simulated repeat.
                found = {key: np.std(repeats, axis=0, ddof=1) for key, repeats in found.items()}
            stack = np.array([[found.get((t, c), unknown) for c in channels] for t in frames])
            return stack.sum(axis=(0, 1, 2), keepdims=True) if pooled else stack

        area = sums("area")
        if name == "area":
            return area.astype(np.int64)
        totals = np.sqrt(np.maximum(sums("variance"), 0)) if name == "raw_std" else sums(name)
        pixels = area if name in ("raw", "raw_std") else sums("pixels")
        # A study knows the truth where the data has none. And an error of exactly 0 is no error.
        known = (pixels if pooled else area) > 0
        known &= totals > 0 if name.endswith("std") else True
        return np.where(known, totals / np.maximum(pixels, 1), np.nan)


def _nested(values: np.ndarray) -> Any:
    if values.ndim:
        return tuple(map(_nested, values))
    return None if np.isnan(values) else values.item()
