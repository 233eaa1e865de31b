"""What the user asked for, taken off the layers so that another thread can work on it."""

import functools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Shapes

import clearhub

from .calibration import DESCRIPTION, calibrated
from .shapes import as_outlines

_WORDS = {"time": "T", "frame": "T", "channel": "C", "depth": "Z", "slice": "Z"}
_MOST_CHANNELS = 4


@dataclass(frozen=True)
class Request:
    data: Any
    rgb: bool
    #: The axes as they were typed, or as the layer names them. Empty where neither says.
    axes: str
    #: The layer's scale, translation and units, along each of its axes.
    place: tuple[tuple[float, ...], tuple[float, ...], tuple[Any, ...]]
    #: The file that it came from, and what our reader found there.
    path: Path | None
    description: clearhub.Image[Any] | None
    #: The keywords that a job can hold as they are.
    settings: dict[str, Any]
    estimate: Any = None
    #: A label image, or the archive of some outlines.
    regions: Any = None

    @classmethod
    def of(
        cls, layer: Any, axes: str, settings: dict[str, Any], estimate: Any, labels: Any
    ) -> "Request":
        for other in filter(None, (estimate, labels)):
            if not isinstance(other, Shapes) and not _lies_on(other, layer):
                clearhub.warn(
                    f"The layer {other.name!r} does not lie on {layer.name!r} in the viewer. They "
                    "were matched pixel for pixel: give both one scale and position to check that."
                )
        axes = axes.strip().upper() or _named_axes(layer)
        if axes and layer.rgb and "S" not in axes:
            axes += "S"
        data = _pixels(layer)
        regions: Any = None
        if isinstance(labels, Shapes):
            regions = as_outlines(labels, layer, axes or _guessed(data.shape, layer.rgb))
        elif labels is not None:  # They may be painted while the work goes on.
            regions = np.array(_pixels(labels))
        described = layer.metadata.get(DESCRIPTION)
        fits = described and (described.data.shape, described.axes) == (data.shape, axes)
        return cls(
            data,
            bool(layer.rgb),
            axes,
            (tuple(map(float, layer.scale)), tuple(map(float, layer.translate)), layer.units),
            Path(layer.source.path) if layer.source.path else None,
            described if fits else None,
            settings,
            None if estimate is None else _pixels(estimate),
            regions,
        )

    @functools.cached_property
    def file(self) -> clearhub.Image[Any] | None:
        """The layer's file, if that still holds just what the layer does."""
        if self.path is None or not isinstance(self.data, np.ndarray):
            return None
        try:
            with clearhub.watch() as notes:
                stored = clearhub.read(self.path, axes=self.axes or None)
        except (clearhub.ClearhubError, OSError):
            return None
        is_sound = not notes and ("S" in stored.axes) == self.rgb
        return (
            stored if is_sound and np.array_equal(stored.data, self.data, equal_nan=True) else None
        )

    @functools.cached_property
    def image(self) -> clearhub.Image[Any]:
        """The data with its axes and calibration. It is `file` itself where that says it all."""
        shape = tuple(self.data.shape)
        file = self.file
        axes = file.axes if file else self.axes or _guessed(shape, self.rgb)
        if len(axes) != len(shape) or "S" in axes[:-1]:
            raise clearhub.InputError(
                f"The axes {axes} do not fit the shape {shape}. Give one of T, C, Z, Y and X for "
                "each, and S last for colour."
            )
        image = file or (self.description and replace(self.description, data=self.data))
        bare = clearhub.Image(self.data, axes, alpha=self.rgb and shape[-1] == 4)
        return calibrated(image or bare, *self.place)

    @property
    def deconvolves(self) -> bool:
        return "operator" in self.settings or bool(self.settings.get("deconvolve"))

    @property
    def remarks(self) -> list[str]:
        """What had to be assumed."""
        if self.axes or self.file or len(self.place[0]) <= 2:
            return []
        return [
            f"The layer does not name its axes, so they were taken as {self.image.axes}. If that "
            "is wrong, type them in: T is time, C channels and Z depth."
        ]


def _pixels(layer: Any) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def _lies_on(layer: Any, other: Any) -> bool:
    shared = min(layer.ndim, other.ndim)

    def corners(placed: Any) -> Any:
        steps = 100 * np.eye(shared + 1, shared)
        points = np.pad(steps, [(0, 0), (placed.ndim - shared, 0)])
        return [placed.data_to_world(point)[-shared:] for point in points]

    return np.allclose(corners(layer), corners(other))


def _named_axes(layer: Any) -> str:
    labels = [str(label).lower().removesuffix("s") for label in layer.axis_labels]
    letters = [_WORDS.get(label, label.upper()) for label in labels]
    is_named = len(set(letters)) == len(letters) and set(letters) <= set("TCZYX")
    return "".join(letters) if is_named else ""


def _guessed(shape: tuple[int, ...], rgb: bool) -> str:
    """Take a short axis for channels, and the others for depth and time."""
    plane = "YXS" if rgb else "YX"
    stack = shape[: len(shape) - len(plane)]
    if len(stack) > 3:
        raise clearhub.InputError(f"The shape {shape} has more axes than T, C, Z, Y and X.")
    letters = list("TZ"[2 - min(len(stack), 2) :])
    if stack and (min(stack) <= _MOST_CHANNELS or len(stack) == 3):
        letters = list("TZ"[3 - len(stack) :])
        letters.insert(stack.index(min(stack)), "C")
    return "".join(letters) + plane
