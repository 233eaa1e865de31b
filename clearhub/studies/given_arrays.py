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
        self.name = name
        self._image = value if isinstance(value, io.Image) else None
        data = value if self._image is None else self._image.data
        self.data = arrays.to_numpy(arrays.as_real_array(arrays.unmasked(data), "An array"))

    @property
    def digest(self) -> str:
        described = f"{self.data.shape} {self.data.dtype}"
        image = self._image
        if image:
            described += f" {image.axes} {image.spacing} {image.alpha} {image.no_data}"
        return hashlib.sha256(described.encode() + np.ascontiguousarray(self.data).data).hexdigest()

    def image(self, axes: str | None) -> io.Image:
        image = self._image or io.Image(self.data, "")
        named = name_axes(self.data.shape, axes or image.axes or None, None)
        return replace(image, data=self.data, axes=named)

    def __repr__(self) -> str:
        return f"an array of {self.data.dtype}, shape {self.data.shape}, sha256 {self.digest}"


def _is_array(value: object) -> bool:
    return isinstance(value, io.Image) or getattr(value, "ndim", 0) > 0


def _images(value: Any) -> list[str | GivenArray]:
    if isinstance(value, Mapping) and all(map(_is_array, value.values())):
        return [GivenArray(array, str(name)) for name, array in value.items()]
    items = value if isinstance(value, list | tuple) else [value]
    if len(items) == 1 and isinstance(items[0], np.ndarray) and items[0].dtype.kind in "UO":
        items = list(items[0])  # An array of file names, not of pixels.
    return [GivenArray(item) if _is_array(item) else path_text(item) for item in items]


def _partners(value: Any) -> str | list[str | GivenArray]:
    images = _images(value)
    are_arrays = all(isinstance(image, GivenArray) for image in images)
    if isinstance(value, str | os.PathLike) or not are_arrays:
        return path_text(value)
    return images


Inputs = Annotated[
    list[Any],
    BeforeValidator(_images),
    WithJsonSchema({"type": ["string", "array"], "items": {"type": "string"}}),
]
#: A file, a folder whose files pair by name, or arrays.
PartnerImages = Annotated[Any, BeforeValidator(_partners), WithJsonSchema({"type": "string"})]


def partner(given: list[GivenArray], name: str, position: int, count: int) -> GivenArray:
    """Find an input's array: by its name, or else by its position."""
    if given and given[0].name is not None:
        for array in given:
            if array.name == name:
                return array
        raise InputError(f"No array goes with the input {name!r}. Arrays in a dict pair by name.")
    if len(given) != count:
        raise InputError(
            f"{len(given)} array(s) cannot go with {count} input(s). Give one for each."
        )
    return given[position]
