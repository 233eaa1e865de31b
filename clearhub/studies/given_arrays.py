"""Arrays in place of files, for a study that is run from Python."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, WithJsonSchema

from clearhub import arrays, io
from clearhub.errors import InputError
from clearhub.tiling.layout import name_axes
from clearhub.validation import path_text


class GivenArray:
    """An array or an `Image`, and the name that it was given, if any."""

    def __init__(self, value: Any, name: str | None = None) -> None:
        self.name, self._image = name, value if isinstance(value, io.Image) else None
        data = value if self._image is None else self._image.data
        self.data = arrays.to_numpy(arrays.as_real_array(arrays.unmasked(data), "An array"))

    @property
    def digest(self) -> str:
        described = f"{self.data.shape} {self.data.dtype}"
        if image := self._image:
            described += f" {image.axes} {image.spacing} {image.alpha} {image.no_data}"
        return hashlib.sha256(described.encode() + np.ascontiguousarray(self.data).data).hexdigest()

    def image(self, axes: str | None) -> io.Image:
        own = self._image or io.Image(self.data, "")
        named = name_axes(self.data.shape, axes or own.axes or None, None)
        return replace(own, data=self.data, axes=named)

    def __repr__(self) -> str:
        return f"an array of {self.data.dtype}, shape {self.data.shape}, sha256 {self.digest}"


def _is_array(value: object) -> bool:
    return isinstance(value, io.Image) or getattr(value, "ndim", 0) > 0


def _images(value: Any) -> list[str | GivenArray]:
    if isinstance(value, Mapping) and all(map(_is_array, value.values())):
        return [GivenArray(each, str(name)) for name, each in value.items()]
    items = value if isinstance(value, list | tuple) else [value]
    is_names = [isinstance(item, np.ndarray) and item.dtype.kind in "UO" for item in items]
    items = list(items[0]) if is_names == [True] else items
    return [GivenArray(item) if _is_array(item) else path_text(item) for item in items]


def _partners(value: Any) -> str | list[str | GivenArray]:
    found = _images(value)
    if isinstance(value, str | os.PathLike) or not all(isinstance(i, GivenArray) for i in found):
        return path_text(value)
    return found


Inputs = Annotated[
    list[Any],
    BeforeValidator(_images),
    WithJsonSchema({"type": ["string", "array"], "items": {"type": "string"}}),
]
#: A file, a folder whose files pair by name, or arrays.
PartnerImages = Annotated[Any, BeforeValidator(_partners), WithJsonSchema({"type": "string"})]


def partner(given: list[GivenArray], name: str, position: int, count: int) -> GivenArray:
    """Find an input's array: by its name, by its position, or the only one."""
    if given and given[0].name is not None:
        if not (found := [each for each in given if each.name == name]):
            raise InputError(
                f"No array goes with the input {name!r}. Arrays in a dict pair by name."
            )
        return found[0]
    if len(given) != count:
        raise InputError(
            f"{len(given)} array(s) cannot go with {count} input(s). Give one for each."
        )
    return given[position]
