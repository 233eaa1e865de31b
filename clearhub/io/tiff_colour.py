"""What the stored numbers of a TIFF file mean: measurements, colours, or indices of a palette."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clearhub.errors import InputError
from clearhub.io.image import FileKind, Flavour, Header
from clearhub.io.views import Converted, through
from clearhub.notices import Notice

# Values of the tag PhotometricInterpretation.
MIN_IS_WHITE = 0
MIN_IS_BLACK = 1
RGB = 2
PALETTE = 3
YCBCR = 6
# Values of the tag ExtraSamples.
UNSPECIFIED = 0
PREMULTIPLIED_ALPHA = 1
ALPHA = 2
COLORMAP = 320
_JPEG = (6, 7)


def flavour(tiff: Any, page: Any) -> Flavour:
    """Note the kind of file, and how Fiji displays it."""
    imagej = tiff.imagej_metadata or {}
    luts = imagej.get("LUTs", [])
    if isinstance(luts, np.ndarray):
        luts = [luts]
    if not luts and imagej and page.colormap is not None:
        luts = [page.colormap >> 8 if page.colormap.max() > 255 else page.colormap]
    kind: FileKind
    if tiff.is_ome:
        kind = "ome"
    elif tiff.is_imagej:
        kind = "imagej"
    else:
        kind = "plain"
    return Flavour(
        kind=kind,
        min_is_white=page.photometric == MIN_IS_WHITE,
        premultiplied=PREMULTIPLIED_ALPHA in page.extrasamples,
        mode=imagej.get("mode"),
        luts=tuple(lut.astype(np.uint8).tobytes() for lut in luts if lut.shape == (3, 256)),
    )


def interpreted(header: Header, tiff: Any, series: Any) -> Header:
    """Apply the file's photometric interpretation, without ever rescaling a measurement."""
    page = series.keyframe
    decoded_as_rgb = page.photometric == YCBCR and page.compression in _JPEG
    if decoded_as_rgb and page.planarconfig == 1:
        return header
    if page.photometric not in (MIN_IS_WHITE, MIN_IS_BLACK, RGB, PALETTE):
        space = getattr(page.photometric, "name", page.photometric).replace("SEPARATED", "CMYK")
        raise InputError(f"{header.path} is in the colour space {space}. Convert it to RGB.")
    if page.photometric == MIN_IS_WHITE and not tiff.is_imagej:
        cause = "shows zero as white. Its stored values were kept, not inverted."
        header = _noted(header, "values", cause)
    if tiff.is_imagej and "cf" in tiff.imagej_metadata:
        header = _calibrated(header, tiff.imagej_metadata)
    # In the microscopes' own formats a palette is only a way to display measurements.
    if page.photometric == PALETTE and series.kind in ("pages", "shaped") and not tiff.is_imagej:
        return _through_palette(header, page)
    return _samples(header, page) if "S" in header.axes else header


def _samples(header: Header, page: Any) -> Header:
    alpha = bool(page.extrasamples) and page.extrasamples[-1] != UNSPECIFIED
    count = page.samplesperpixel
    is_colour = count - alpha == (3 if page.photometric == RGB else 1)
    named = '"axes"' in (page.shaped_description or "")
    if is_colour and page.is_shaped and not named and header.axes.endswith("SYX"):
        # tifffile stores any array of three or four planes like this, unless told otherwise.
        header = _noted(
            header,
            "axes",
            f"stores {count} planes as colour.",
            "If they are slices or channels, give ``axes``, "
            f"such as 'ZYX' or 'CYX', for the stored shape {header.shape}.",
        )
    if is_colour or alpha or named or "C" in header.axes:
        return replace(header, alpha=alpha)
    header = replace(header, axes=header.axes.replace("S", "C"))
    return _noted(
        header,
        "axes",
        f"has {count} samples in each pixel, which were taken as channels ({header.axes}).",
        "To treat them as one colour, give ``axes`` with S in place of C.",
    )


def _through_palette(header: Header, page: Any) -> Header:
    if page.samplesperpixel > 1:
        raise InputError(f"{header.path} has a palette and extra samples. Convert it to RGB.")
    table = page.colormap.T[: 2**page.bitspersample]
    grey = bool((table == table[:, :1]).all())
    ramp = np.linspace(table[0, 0], table[-1, 0], len(table))
    if grey and ramp[0] != ramp[-1] and np.abs(table[:, 0] - ramp).max() <= table.max() / 255:
        white = bool(ramp[0] > ramp[-1])
        return replace(header, _flavour=replace(header._flavour, min_is_white=white))
    if page.bitspersample > 8:
        cause = "has a palette, taken as a display table. Its values were kept."
        return _noted(header, "values", cause)
    # The table has 16 bits, and writers fill it with 8-bit colours in one of three ways.
    if table.max() < 256:
        table = table.astype(np.uint8)
    elif not (table % 257).any() or not (table % 256).any():
        table = (table >> 8).astype(np.uint8)
    table = table[:, 0] if grey else table
    return replace(
        _converted(header, partial(_look_up, table)),
        shape=header.shape + table.shape[1:],
        axes=header.axes + ("" if grey else "S"),
        dtype=table.dtype,
    )


def _look_up(table: NDArray[Any], stored: NDArray[Any]) -> NDArray[Any]:
    return table[stored.astype(np.uint8, copy=False)]


def _calibrated(header: Header, imagej: dict[str, Any]) -> Header:
    function = (imagej["cf"], imagej.get("c0"), imagej.get("c1"))
    if function == (0, -32768, 1) and header.dtype == np.uint16:  # ImageJ's signed 16 bits
        return replace(_converted(header, _signed), dtype=np.dtype(np.int16))
    if function == (0, 0, 1):  # a straight line that changes no value, and only names a unit
        return header
    return _noted(
        header,
        "values",
        "has an ImageJ calibration of its grey values, which was not applied.",
        "For calibrated values, convert it to 32-bit in Fiji.",
    )


def _signed(stored: NDArray[Any]) -> NDArray[Any]:
    return (stored ^ np.uint16(0x8000)).view(np.int16)


def _converted(header: Header, convert: Callable[[NDArray[Any]], NDArray[Any]]) -> Header:
    return through(header, convert, partial(Converted, convert=convert))


def _noted(header: Header, kind: str, cause: str, cure: str = "") -> Header:
    return replace(header, notes=(*header.notes, Notice(kind, f"{header.path.name} {cause}", cure)))
