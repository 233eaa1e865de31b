"""PNG files, through imagecodecs: Pillow cuts 16-bit colour to 8 bits."""

import contextlib
import os
import struct
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clearhub.errors import InputError
from clearhub.io.failures import damaged
from clearhub.io.image import Header
from clearhub.io.limits import DEFLATE_RATIO
from clearhub.io.orientation import ORIENTATION, upright
from clearhub.io.series import choose, label

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY = 0
_RGB = 2
_PALETTE = 3
_GREY_ALPHA = 4
_RGBA = 6
_STORED_SAMPLES = {_GREY: 1, _RGB: 3, _PALETTE: 1, _GREY_ALPHA: 2, _RGBA: 4}


def inspect(path: Path, series: int | None) -> Header:
    chunks = _chunks(path)
    width, height, depth, kind = struct.unpack(">IIBB", chunks[b"IHDR"][:10])
    if width * height * _STORED_SAMPLES[kind] * depth > 8 * DEFLATE_RATIO * path.stat().st_size:
        raise damaged(path, f"its header claims {height} x {width} pixels, more than it holds")
    if int.from_bytes(chunks.get(b"acTL", b"")[:4]) > 1:
        raise InputError(f"{path} is an animated PNG. Export its frames as a TIFF stack.")
    grey = kind in (_GREY, _GREY_ALPHA)
    if kind == _PALETTE:
        palette = chunks[b"PLTE"]
        grey = palette[0::3] == palette[1::3] == palette[2::3]
    alpha = kind in (_GREY_ALPHA, _RGBA) or b"tRNS" in chunks
    samples = 1 if grey else 3
    if alpha:
        samples += 1
    shape = (height, width, samples) if samples > 1 else (height, width)
    dtype = np.dtype(np.uint16 if depth == 16 else np.uint8)
    choose(path, [label(shape, dtype)], series)
    stretch = 255 // (2**depth - 1) if kind == _GREY and depth < 8 else 1
    decode = partial(_decode, path, samples, stretch)
    header = Header(path, shape, dtype, "YXS"[: len(shape)], decode, alpha=alpha)
    if b"eXIf" in chunks:
        return upright(header, _orientation(chunks[b"eXIf"]))
    return header


def _orientation(chunk: bytes) -> int:
    from PIL.Image import Exif

    # Damaged notes are no reason to refuse whole pixels.
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        exif = Exif()
        exif.load(chunk)
        return int(exif.get(ORIENTATION, 1))
    return 1


def _chunks(path: Path) -> dict[bytes, bytes]:
    """Walk to the end of the file, keeping the chunks that describe the picture."""
    chunks: dict[bytes, bytes] = {}
    with path.open("rb") as file:
        file.seek(len(SIGNATURE))
        while True:
            start = file.read(8)
            if len(start) < 8:
                raise damaged(path, "it ends in the middle of the picture")
            size, name = struct.unpack(">I4s", start)
            if name == b"IEND":
                return chunks
            if name in (b"IHDR", b"PLTE", b"tRNS", b"acTL", b"eXIf") and size <= 2**20:
                chunks[name] = file.read(size)
            else:
                file.seek(size, os.SEEK_CUR)
            file.seek(4, os.SEEK_CUR)  # The checksum.


def _decode(path: Path, samples: int, stretch: int) -> NDArray[Any]:
    import imagecodecs

    data = np.atleast_3d(imagecodecs.png_decode(path.read_bytes()))
    if samples < 3 <= data.shape[-1]:  # a palette of greys
        data = data[..., [0, -1][:samples]]
    if stretch > 1:  # the decoder stretches grey of 1, 2 or 4 bits to 0–255
        data[..., 0] //= stretch
    return data if samples > 1 else data[..., 0]
