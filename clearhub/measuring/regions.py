"""Mean intensities in the regions of a label image."""

import functools
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.data import Channel
from clearhub.measuring.labels import Labels
from clearhub.measuring.region_errors import RawErrors
from clearhub.noise import NoiseModel
from clearhub.tile import Tile
from clearhub.tiling import Layout, Tiling

COLUMNS = ("raw", "estimate", "refit", "std", "area", "raw_std")


class Regions:
    """A label image, and the sums over its regions in each frame, channel and colour."""

    def __init__(self, labels: Array, image: Layout) -> None:
        self.labels = Labels(labels, image)
        self._layout = image
        self._sums: dict[str, dict[tuple[int, int], np.ndarray]] = {}

    def add(self, name: str, index: Index, sums: np.ndarray) -> None:
        """Add a tile's sums under a column's name, or as the "pixels" or the "variance"."""
        column = self._sums.setdefault(name, {})
        channel = self._layout.position(index, "C")
        if self._layout.colours > 1 and "S" not in self._layout.letters(index):
            # Of colours that are kept apart, each adds to its own row.
            is_own = np.arange(self._layout.colours) == self._layout.position(index, "S")
            sums = np.where(is_own[:, None], sums, 0)
        for frame in self._layout.span(index, "T"):
            own, sums = np.split(sums, [len(self.labels.in_frame(frame)) + 1], axis=-1)
            column[frame, channel] = column.get((frame, channel), 0) + own

    def measure(
        self, channel: Channel, images: Mapping[str, Any], errors: RawErrors | None = None
    ) -> None:
        """Add one channel of each image. Data on the image's own grid is added as "raw"."""
        windows = errors.windows() if errors else Tiling(channel.plan.tile).windows(channel.blocks)
        for window in windows:
            index = self._layout.locate(window.index, window.layout)
            labels = self.labels.on(index)
            parts = {name: image[index] for name, image in images.items()}
            first = next(iter(parts.values()))
            xp = arrays.namespace(first)
            parts["pixels"] = xp.astype(~xp.isnan(first), first.dtype)
            parts["area"] = parts["pixels"]
            if window.layout.shape == self._layout.shape:
                tile = channel.tile(window, errors.noise if errors else NoiseModel())
                raw = _raw(channel, tile)
                parts["raw"] = raw
                parts["area"] = ~np.isnan(raw)
                padding = channel.padding(window.index)
                if padding is not None:
                    kept = ~arrays.to_numpy(padding)
                    parts = {name: part * arrays.like(kept, part) for name, part in parts.items()}
                    raw = np.where(kept, raw, np.nan)
                if errors and tile.noise.sigma:
                    for layer in (labels, *labels.further):
                        positions = layer.positions
                        if layer.channel_axis is not None:
                            positions = np.expand_dims(positions, layer.channel_axis)
                        variances = errors.variances(tile, raw, positions) * parts["area"]
                        self.add("variance", index, layer.own_sums(variances))
            for name, part in parts.items():
                self.add(name, index, labels.sums(part))

    def means(self, channel: Channel) -> list[np.ndarray]:
        """Give all of a channel's raw means, refit means, their gaps' errors, and their grounds."""
        colour = channel.layout.colour
        rows = slice(None) if colour is None else slice(colour, colour + 1)
        frames = []
        for frame in self._frames:
            sums = functools.partial(self._sum, frame, channel.number or 0)
            raw = _column("raw", sums)
            errors = np.hypot(_column("raw_std", sums), np.nan_to_num(_column("std", sums)))
            background = raw[:, -1:]
            overall = np.nan_to_num(raw).mean(-1, keepdims=True)
            ground = np.where(np.isnan(background), overall, background) + 0 * raw
            columns = raw, _column("refit", sums), errors, ground
            frames.append([column[rows, :-1].ravel() for column in columns])
        return [np.concatenate(column) for column in zip(*frames, strict=True)]

    @property
    def _frames(self) -> range:
        return range(self._layout.lengths.get("T", 1))

    @property
    def _channels(self) -> range:
        return range(self._layout.lengths.get("C", 1))

    def _sum(self, frame: int, channel: int, name: str) -> np.ndarray:
        sums = self._sums.get(name, {}).get((frame, channel))
        if sums is None:
            return np.nan * self._sums["area"][frame, channel]
        # These are the sums of each simulated repeat.
        return np.std(sums, axis=0, ddof=1) if name == "std" else sums

    def table(self) -> list[dict[str, Any]]:
        """Give a row for each label, nested by frame, channel and colour."""
        axes = self._layout.axes
        rows = {int(label): Row(label=int(label)) for label in self.labels.all}
        for label, name in self.labels.names.items():
            rows[label]["name"] = name
        kept = tuple(slice(None) if letter in axes else 0 for letter in "CS")
        cells: dict[tuple[int, str], list[Any]] = {}
        for frame, name in itertools.product(self._frames, COLUMNS):
            each = [_column(name, functools.partial(self._sum, frame, c)) for c in self._channels]
            values = np.moveaxis(np.array(each)[kept], -1, 0)
            absent = _nested(np.full_like(values[0], 0 if name == "area" else np.nan))
            for label, value in zip(self.labels.in_frame(frame).tolist(), values, strict=False):
                if (label, name) not in cells:
                    cells[label, name] = [absent] * len(self._frames)
                cells[label, name][frame] = _nested(value)
                rows[label].frames.add(frame)
        for (label, name), column in cells.items():
            rows[label][name] = tuple(column) if "T" in axes else column[0]
        return list(rows.values())

    def pooled(self, names: tuple[str, ...]) -> list[dict[str, Any]]:
        """Give a row for each label, over all its frames, channels and colours."""

        def sums(name: str) -> np.ndarray:
            total = np.zeros(len(self.labels.all))
            for frame, channel in itertools.product(self._frames, self._channels):
                places = np.searchsorted(self.labels.all, self.labels.in_frame(frame))
                total[places] += self._sum(frame, channel, name).sum(axis=0)[:-1]
            return total

        # A study knows the truth where the data has none.
        columns = {name: _column(name, sums, anywhere=True) for name in names}
        return [
            {"label": int(label)}
            | ({"name": self.labels.names[label]} if self.labels.names else {})
            | {name: _nested(c[i]) for name, c in columns.items()}
            for i, label in enumerate(self.labels.all)
        ]


def _raw(channel: Channel, tile: Tile) -> np.ndarray:
    """Give a tile's data as it was measured, but for hot pixels that the user has had replaced."""
    if channel.summary.hot and channel.plan.replaces_hot_pixels:
        return arrays.to_numpy(tile.finished(tile.data))
    return arrays.to_numpy(channel.measured(tile.window.index))


class Row(dict[str, Any]):
    """A region's numbers, which also knows in which frames its label appears."""

    def __init__(self, **items: Any) -> None:
        super().__init__(**items)
        self.frames: set[int] = set()


def compacted(rows: list[dict[str, Any]], axes: str) -> list[dict[str, Any]]:
    """Where most labels are in few frames, keep only those, and list them under ``frames``."""
    frames = [sorted(row.frames) for row in rows if isinstance(row, Row)]
    if "T" not in axes or 4 * sum(map(len, frames)) > len(rows) * len(rows[0]["raw"]):
        return rows
    return [
        {**row, "frames": own} | {name: [row[name][t] for t in own] for name in COLUMNS}
        for row, own in zip(rows, frames, strict=True)
    ]


def _column(name: str, sums: Callable[[str], np.ndarray], *, anywhere: bool = False) -> np.ndarray:
    """Turn sums into a column. What is unknown is NaN, and so is an error of exactly 0."""
    area = sums("area")
    if name == "area":
        return area.astype(np.int64)
    totals = np.sqrt(np.maximum(sums("variance"), 0)) if name == "raw_std" else sums(name)
    pixels = area if name in ("raw", "raw_std") else sums("pixels")
    known = (pixels if anywhere else area) > 0
    if name in ("std", "raw_std"):
        known &= totals > 0
    return np.where(known, totals / np.maximum(pixels, 1), np.nan)


def _nested(values: np.ndarray) -> Any:
    if values.ndim:
        return tuple(map(_nested, values))
    return None if np.isnan(values) else values.item()
