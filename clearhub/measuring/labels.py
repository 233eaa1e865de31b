"""A label image, and each tile's part of it."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index, has_kernels, kernels
from clearhub.errors import InputError
from clearhub.io.outlines import Outlines
from clearhub.measuring.given import layers_of
from clearhub.tiling import SPACE, Layout

_SOURCE = Path(__file__).with_suffix(".cu")
#: The pixels that a GPU's thread adds up.
_RUN = 32


def label_axes(shape: tuple[int, ...], image: Layout) -> str:
    """Say which of the image's axes a label image has."""
    letters = image.axes_of(shape, (SPACE, SPACE + "T", SPACE + "TC"))
    if letters is None or ("S" in letters and shape[letters.index("S")] > 1):
        space = tuple(n for a, n in image.lengths.items() if a in SPACE)
        raise InputError(
            f"The regions have the shape {shape}, but they need that of the image's spatial axes, "
            f"{space}, with or without its frames."
        )
    return letters


def check_regions(regions: Array | Outlines, image: Layout) -> None:
    """Refuse, before any work, regions that do not fit the image."""
    if isinstance(regions, Outlines):
        layers_of(regions, image)
    else:
        label_axes(regions.shape, image)


@dataclass(frozen=True)
class TileLabels:
    """A tile's labels, as positions in a list: each frame's labels, and then its background.

    Regions that overlap are in further layers, whose background is past the end of the list.
    """

    positions: np.ndarray
    count: int
    channel_axis: int | None
    further: tuple["TileLabels", ...] = ()
    _uploaded: list[Array] = field(default_factory=list)

    def sums(self, values: Array) -> np.ndarray:
        """Add `values` up, by colour and label. NaN is left out."""
        return np.sum([layer.own_sums(values) for layer in (self, *self.further)], axis=0)

    def own_sums(self, values: Array) -> np.ndarray:
        """Do that for its own layer alone."""
        if has_kernels(values):
            return self._sums_on_gpu(arrays.without_nan(values))[:, :-1]
        values = np.nan_to_num(arrays.to_numpy(values))
        axis = self.channel_axis
        planes = [values] if axis is None else np.moveaxis(values, axis, 0)
        flat = self.positions.ravel()
        return np.array([np.bincount(flat, p.ravel(), self.count + 1)[:-1] for p in planes])

    def _sums_on_gpu(self, values: Array) -> np.ndarray:
        xp = arrays.namespace(values)
        axis = self.channel_axis
        size = self.positions.size
        planes = [values] if axis is None else xp.unstack(values, axis=axis)
        if not self._uploaded:
            self._uploaded.append(arrays.like(self.positions.astype(np.int32), values, cast=False))
        # The finest steps in which no sum can leave 63 bits.
        resolution = 2.0**62 / size / (xp.astype(xp.max(xp.abs(values)), xp.float64) + 1e-200)
        sums = xp.zeros((len(planes), self.count + 1), dtype=xp.int64, device=values.device)
        how = _SOURCE, "by_label", kernels.blocks_for(size, _RUN * kernels.THREADS), kernels.THREADS
        for plane, own in zip(planes, sums, strict=True):
            kernels.launch(*how, plane, *self._uploaded, size, resolution, own, RUN=_RUN)
        return arrays.to_numpy(xp.astype(sums, xp.float64) / resolution)


class Labels:
    def __init__(self, labels: Array | Outlines, image: Layout) -> None:
        self._layout = image
        #: The labels in each frame, if the frames have their own.
        self._present: list[np.ndarray] = []
        #: The outlines' names, by their labels.
        self.names: dict[int, str] = {}
        if isinstance(labels, Outlines):
            self.names = {n: each.name for n, each in enumerate(labels.each, 1)}
            self.all = np.array(list(self.names))
            layers = layers_of(labels, image)
        else:
            layers = [self._take_image(labels, image)]
        self.layers = [np.broadcast_to(each, image.shape) for each in layers]

    def _take_image(self, labels: Array, image: Layout) -> np.ndarray:
        labels = arrays.to_numpy(arrays.as_real_array(labels, "The label image"))
        sides = dict(zip(label_axes(labels.shape, image), labels.shape, strict=True))
        found = np.unique(labels)
        if found[0] < 0 or not np.array_equal(found, np.floor(found)) or not np.isfinite(found[-1]):
            raise InputError("The label image must hold whole numbers from 0 up. 0 is background.")
        self.all = found[found != 0].astype(np.int64)
        if len(self.all) == 0:
            raise InputError("The label image has no region: it is 0 everywhere.")
        own = labels.reshape([sides.get(letter, 1) for letter in image.axes])
        # Tracked objects may each last for only a few frames.
        frames = np.moveaxis(own, image.axes.index("T"), 0) if sides.get("T", 1) > 1 else ()
        self._present = [np.setdiff1d(frame, [0]).astype(np.int64) for frame in frames]
        return own

    def are_same_along(self, letter: str) -> bool:
        """Say whether they were given without this axis, and so hold all along it."""
        axis = self._layout.axes.index(letter)
        return not any(layer.strides[axis] for layer in self.layers)

    def in_frame(self, frame: int) -> np.ndarray:
        return self._present[frame] if self._present else self.all

    def on(self, index: Index) -> TileLabels:
        first, *further = (self._on(index, layer) for layer in self.layers)
        for each in further:
            per_frame = len(self.all) + 1
            each.positions[each.positions % per_frame == per_frame - 1] = each.count
        return replace(first, further=tuple(further))

    def _on(self, index: Index, layer: np.ndarray) -> TileLabels:
        layout = self._layout
        letters = layout.letters(index)
        count = 0
        parts = []
        at = dict(zip(layout.axes, index, strict=True))
        for frame in layout.span(index, "T"):
            labels = layer[tuple((at | {"S": 0, "T": frame})[a] for a in layout.axes)]
            present = self.in_frame(frame)
            parts.append(count + np.where(labels == 0, len(present), present.searchsorted(labels)))
            count += len(present) + 1
        time = letters.replace("S", "").find("T")
        colour = letters.index("S") - len(letters) if "S" in letters else None
        return TileLabels(parts[0] if time < 0 else np.stack(parts, time), count, colour)
