"""Axis letters: checking those that are given, and filling in those that a file leaves out."""

from dataclasses import replace
from typing import Any

import numpy as np

from clearhub.errors import InputError
from clearhub.io.image import AnyImage, Header, Metadata
from clearhub.notices import Notice, as_notice

LETTERS = "TZCYXS"
UNNAMED = "?"
_LEGEND = "X, Y, Z space, T time, C channels, S colour"


def named_axes(image: AnyImage) -> str:
    """Give the axes that an image names itself. A guess is none."""
    is_guessed = any(as_notice(note).kind == "axes" for note in image.notes)
    return "" if is_guessed else image.axes


def checked(axes: object, shape: tuple[int, ...], subject: object) -> str:
    """Return `axes` in capitals if it can name an array of this shape."""
    if not isinstance(axes, str) or not set(axes.upper()) <= set(LETTERS):
        raise InputError(f"{subject}: axes={axes!r} must be a string of the letters {_LEGEND}.")
    if len(set(axes.upper())) != len(axes):
        raise InputError(f"{subject}: axes={axes!r} repeats a letter. Name each axis once.")
    if len(axes) != len(shape):
        raise InputError(
            f"{subject}: axes={axes!r} has {len(axes)} letters, but the shape is {shape}. "
            "Give one letter for each axis."
        )
    return axes.upper()


def default(shape: tuple[int, ...], subject: object) -> str:
    """Name the axes of a bare array, or ask where a guess could be wrong."""
    if len(shape) == 3 and shape[-1] in (3, 4):
        raise InputError(
            f"{subject}: the shape {shape} could be a colour picture or a stack. "
            "Say which with `axes`: 'YXS' for colour, 'YXC' for channels, 'ZYX' for a stack."
        )
    if len(shape) > 3:
        raise InputError(
            f"{subject}: the axes of the shape {shape} are not named. "
            f"Give a letter for each with `axes` ({_LEGEND})."
        )
    return "ZYX"[-len(shape) :]


def with_colour_at(header: Header, position: int) -> str:
    """Name the axes of an image whose colour axis the user has pointed out."""
    ndim = len(header.shape)
    if header.axes.endswith("SYX") and position in (-1, ndim - 1):
        return header.axes.replace("SYX", "YXS")
    if not (-ndim <= position < ndim and 2 <= ndim <= 4):
        raise InputError(
            f"{header.path}: channel_axis={position} does not fit the shape {header.shape}. "
            f"Give a letter for each axis with `axes` ({_LEGEND})."
        )
    others = [letter for axis, letter in enumerate(header.axes) if axis != position % ndim]
    if UNNAMED in others or "S" in others or "X" not in others:
        others = list("ZYX"[1 - ndim :])
    others.insert(position % ndim, "S")
    return "".join(others)


def settle(header: Header, axes: str | None) -> Header:
    """Give every axis its final letter, and put colour last."""
    if axes is not None:
        header = _overridden(header, checked(axes, header.shape, header.path))
    elif UNNAMED in header.axes:
        header = _guessed(header)
    if "S" in header.axes[:-1]:
        header = _moved_last(header, header.axes.index("S"))
    sizes = dict(zip(header.axes, header.shape, strict=True))
    return replace(header, alpha=header.alpha and sizes.get("S", 1) > 1, **fitting(header, sizes))


def fitting(source: Metadata, sizes: dict[str, int]) -> dict[str, Any]:
    """Give the lists that go along an axis, or None where they would mislabel it."""
    axes = {"channel_names": "C", "channel_colours": "C", "frame_times": "T"}
    lists = {key: tuple(getattr(source, key) or ()) for key in axes}
    return {
        key: values if len(values) == sizes.get(axes[key], 1) else None
        for key, values in lists.items()
    }


def _overridden(header: Header, axes: str) -> Header:
    # For a planar colour file, "YXS" refers to the array as `read` returns it: colour last.
    if header.axes.endswith("SYX") and axes.endswith(("YXS", "YXC")):
        header = _moved_last(header, header.axes.index("S"))
    notes = tuple(
        note
        for note in header.notes
        if as_notice(note).kind != "axes" and note != header._axes_note
    )
    return replace(header, axes=axes, notes=notes)


def _guessed(header: Header) -> Header:
    axes = header.axes
    count = axes.count(UNNAMED)
    if count == len(axes):
        axes = default(header.shape, header.path)
        if count < 3:
            return replace(header, axes=axes)
    else:
        preferred = "CZT" if axes.endswith("X" + UNNAMED) else "ZTC"
        free = [letter for letter in preferred if letter not in axes][:count]
        if len(free) < count:
            raise InputError(
                f"{header.path}: the shape {header.shape} has axes that are not named "
                f"({axes}). Give a letter for each with `axes` ({_LEGEND})."
            )
        for letter in sorted(free, key=LETTERS.index):
            axes = axes.replace(UNNAMED, letter, 1)
    note = Notice(
        "axes",
        f"{header.path.name} does not name all its axes, so the shape {header.shape} was taken "
        f"as {axes}.",
        f"If that is wrong, give ``axes`` ({_LEGEND}).",
    )
    return replace(header, axes=axes, notes=(*header.notes, note))


def _moved_last(header: Header, axis: int) -> Header:
    order = (*(index for index in range(len(header.shape)) if index != axis), axis)
    return replace(
        header,
        shape=tuple(header.shape[index] for index in order),
        axes="".join(header.axes[index] for index in order),
        _order=tuple(header._order[index] for index in order) if header._order else order,
    )


def by_letter(data: np.ndarray, letters: str, axes: str) -> np.ndarray:
    """Put an array's `letters` in the order of `axes`. Those that only one has are of length 1."""
    sides = dict(zip(letters, data.shape, strict=True))
    order = [letters.index(letter) for letter in dict.fromkeys(axes + letters) if letter in sides]
    return data.transpose(order).reshape([sides.get(letter, 1) for letter in axes])
