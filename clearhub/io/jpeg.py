"""JPEG files, through Pillow."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clearhub.errors import InputError
from clearhub.io.failures import damaged
from clearhub.io.image import Header
from clearhub.io.orientation import ORIENTATION, upright
from clearhub.io.series import choose, label

_END_OF_IMAGE = b"\xff\xd9"
_PIXELS_PER_BYTE = 8 * 64  # Huffman coding spends at least one bit on each 8 × 8 block


def inspect(path: Path, series: int | None) -> Header:
    # The plugin's class, unlike PIL.Image.open, leaves the limit on size to us.
    from PIL.JpegImagePlugin import JpegImageFile

    with path.open("rb") as file:
        picture = JpegImageFile(file)
        scans = file.read()
        orientation = picture.getexif().get(ORIENTATION, 1)
    if picture.mode not in ("L", "RGB"):
        raise InputError(f"{path} is a {picture.mode} JPEG, made for print. Convert it to RGB.")
    width, height = picture.size
    if _END_OF_IMAGE not in scans:
        raise damaged(path, "it ends in the middle of the picture")
    if width * height > _PIXELS_PER_BYTE * len(scans):
        raise damaged(path, f"its header claims {height} x {width} pixels, more than it holds")
    shape = (height, width, 3) if picture.mode == "RGB" else (height, width)
    choose(path, [label(shape, "uint8")], series)
    header = Header(path, shape, np.dtype(np.uint8), "YXS"[: len(shape)], partial(_decode, path))
    return upright(header, orientation)


def _decode(path: Path) -> NDArray[Any]:
    from PIL.JpegImagePlugin import JpegImageFile

    with path.open("rb") as file:
        return np.array(JpegImageFile(file))
