"""Files that a plugin reads: their series, the axes that cannot be filtered, and their pixels."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clearhub.errors import ClearhubError, InputError, describe
from clearhub.io import formats, limits
from clearhub.io.axes import LETTERS
from clearhub.io.calibration import in_one_unit, interval_of, positive
from clearhub.io.disk import scratch_array
from clearhub.io.image import Flavour, Header, Image, metadata_of
from clearhub.io.lazy import Box, LazyArray, blocks
from clearhub.io.series import choose, label
from clearhub.io.views import Turned
from clearhub.notices import Notice

_NOUNS = {"W": "wavelength", "P": "position"}
_MOST_SERIES = 100_000
_MOST_VALUES_AT_ONCE = 2**26


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[list[Image[Any]]]:
    """Open the file, and blame it, by its format's name, for whatever its reader raises."""
    reader = formats.reader_for(path)
    if reader is None:
        raise InputError(f"The plugin that reads {path} is not loaded in this process.")
    formats.usable(reader, path)
    try:
        with contextlib.ExitStack() as stack:
            content = reader.read(path)
            if hasattr(content, "__enter__"):
                content = stack.enter_context(content)
            images = [content] if isinstance(content, Image) else list(content)
            if not images or not all(isinstance(image, Image) for image in images):
                raise ValueError("its reader found no image in it")
            yield images
    except (ClearhubError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise InputError(
            f"{path} cannot be read as {reader.name}: it is truncated or damaged, or of a kind "
            f"that is not supported ({describe(error)}). Copy it again, or export it as OME-TIFF."
        ) from error


class _Series(LazyArray):
    """One image of the file, at one `position` along each axis that becomes series."""

    def __init__(self, image: Image[Any], position: dict[int, int]) -> None:
        self.image = image
        self.position = position
        kept = [axis for axis in range(len(image.axes)) if axis not in position]
        super().__init__([image.data.shape[axis] for axis in kept], image.data.dtype)
        self.axes = "".join(image.axes[axis] for axis in kept).replace("W", "C")

    def __getitem__(self, box: Any) -> NDArray[Any]:
        sides = iter(box)
        fixed = {axis: slice(n, n + 1) for axis, n in self.position.items()}
        index = tuple(fixed.get(axis) or next(sides) for axis in range(len(self.image.axes)))
        return np.array(self.image.data[index], self.dtype).squeeze(tuple(self.position))

    @property
    def place(self) -> dict[str, int]:
        """Its position along those axes that have several."""
        image = self.image
        nouns = [_NOUNS.get(letter, f"axis {letter}") for letter in image.axes]
        return {nouns[axis]: n for axis, n in self.position.items() if image.data.shape[axis] > 1}

    @property
    def name(self) -> str | None:
        """The file's own name for it. Series that share one are told apart by their place."""
        native = self.image.native
        place = self.place
        names = [native.get("name")]
        position_names = dict(enumerate(native.get("position_names", ())))
        position_name = position_names.get(place["position"]) if "position" in place else None
        if position_name:
            names.append(position_name)
            del place["position"]
        if not any(names):
            return None
        return _joined(*names, _in_words(place))

    @property
    def label(self) -> str:
        """Its entry in a list of the file's series."""
        if self.name:
            words = _joined(self.name, self.axes)
        else:
            words = _joined(self.image.native.get("label"), self.axes, _in_words(self.place))
        return label(self.shape, self.dtype, words)


def _in_words(place: dict[str, int]) -> str:
    return ", ".join(f"{noun} {index}" for noun, index in place.items())


def _joined(*words: str | None) -> str:
    return ", ".join(filter(None, words))


def _all_series(images: list[Image[Any]]) -> Iterator[_Series]:
    for image in images:
        axes = image.axes
        shape = tuple(image.data.shape)
        if len(axes) != len(shape) or any(axes.count(letter) > 1 for letter in LETTERS):
            raise ValueError(f"its reader names the axes {axes!r} for the shape {shape}")
        spectrum = axes.find("W") if "C" not in axes else -1
        apart = [
            axis for axis, letter in enumerate(axes) if letter not in LETTERS and axis != spectrum
        ]
        if math.prod(shape[axis] for axis in apart) > _MOST_SERIES:
            raise ValueError(f"it claims more than {_MOST_SERIES:,} series")
        for position in itertools.product(*(range(shape[axis]) for axis in apart)):
            yield _Series(image, dict(zip(apart, position, strict=True)))


def inspect(path: Path, series: int | None) -> Header:
    with _opened(path) as images:
        all_series = list(_all_series(images))
    index = choose(path, [other.label for other in all_series], series)
    chosen = all_series[index]
    image = chosen.image
    notes = [Notice("file", f"{path.name} {note}") for note in image.notes]
    axes_note = None
    if "axes_note" in image.native:
        axes_note = Notice("file", f"{path.name} {image.native['axes_note']}")
        notes.append(axes_note)
    if chosen.place:
        place = _in_words(chosen.place)
        cause = f"{path.name} has axes that were taken as series. This is {place}."
        notes.append(Notice("axes", cause))
    if "C" in chosen.axes and "C" not in image.axes:
        notes.append(Notice("axes", f"{path.name} has an axis of wavelength, taken as channels."))
    sizes = {letter: (size, image.unit) for letter, size in image.spacing.items()}
    stated = metadata_of(image) | in_one_unit(sizes)
    decode = partial(_decode, path, index)
    return replace(
        Header(path, chosen.shape, chosen.dtype, chosen.axes, decode, **stated),
        _stream=partial(_stream, path, index),
        _flavour=Flavour("ome"),
        _axes_note=axes_note,
        frame_interval=positive(image.frame_interval) or interval_of(image.frame_times),
        native={key: value for key, value in image.native.items() if key != "axes_note"},
        notes=tuple(notes),
        series_name=chosen.name if len(all_series) > 1 else None,
    )


def _decode(path: Path, index: int) -> NDArray[Any]:
    with _opened(path) as images:
        series = list(_all_series(images))[index]
        return series[tuple(slice(0, n) for n in series.shape)]


def _stream(path: Path, index: int, scratch: Path) -> LazyArray:
    """Decode it once, plane by plane, so that the file need not stay open."""
    with _opened(path) as images:
        series = list(_all_series(images))[index]
        order = sorted(range(series.ndim), key=lambda axis: "CTZYXS".index(series.axes[axis]))
        back = tuple(np.argsort(order).tolist())
        shape = tuple(series.shape[axis] for axis in order)
        limits.check_array(path, shape, series.dtype)
        copy = scratch_array(scratch, shape, series.dtype)
        plane_ndim = 3 if "S" in series.axes else 2
        sides = [*[1] * (series.ndim - plane_ndim), *shape[-plane_ndim:]]
        if series.ndim >= plane_ndim:  # A mosaic's plane may itself be too large.
            sides[-plane_ndim] = max(_MOST_VALUES_AT_ONCE // math.prod(shape[1 - plane_ndim :]), 1)
        for box in blocks(shape, sides):
            source: Box = tuple(box[axis] for axis in back)
            copy[box] = series[source].transpose(order)
    return Turned(copy, back)
