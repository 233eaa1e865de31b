"""Write a TIFF file in the flavour that Fiji opens as it opened the input."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from clearhub.io import ome as ome_xml
from clearhub.io import tiff_colour
from clearhub.io.image import AnyImage
from clearhub.io.lazy import BAND_BYTES, blocks, in_bands
from clearhub.io.tiff_metadata import IMAGEJ_KEYS, IMAGEJ_TAGS, NO_DATA, software_tag
from clearhub.io.views import arranged

_CLASSIC_BYTES = 2**32 - 2**25  # a classic TIFF's offsets have 32 bits; the rest is for metadata
_BYTES_PER_PAGE = 512
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
_PRIMARIES = ("FF0000", "00FF00", "0000FF", "000000")


def write(path: Path, original: AnyImage, *, ome: bool) -> None:
    import tifffile

    # ImageJ's slices always ascend.
    ome = ome or original._flavour.kind == "ome" or "Z" in original._descending
    ome = ome and original.data.dtype.name in ome_xml.TYPES
    image, order = _as_stored(original, ome=ome)
    page = _page_shape(image)
    dtype = image.data.dtype
    size = math.prod(image.data.shape)
    pages = size // math.prod(page)
    big = size * dtype.itemsize + _BYTES_PER_PAGE * pages > _CLASSIC_BYTES
    tags: list[Any] = [
        (code, kind, len(value), value, False)
        for code, kind, value in image.native.get("GeoTIFF", ())
    ]
    if not _ome_holds(image) or (not ome and _is_best_plain(image)):
        description = json.dumps({"shape": image.data.shape, "axes": image.axes})
    elif ome or big or not _imagej_holds(image):
        description = ome_xml.description(image)
    else:
        description = _imagej_description(image)
        tags += _imagej_tags(image, pages)
    if image.no_data is not None:
        tags.append((NO_DATA, "s", 0, f"{image.no_data:.17g}", False))
    # Given an array, tifffile uses ndarray.tofile, which can miss a full disk. Bytes are safe.
    if dtype.kind == "b":
        rows = min(page[0], max(1, BAND_BYTES // math.prod(page[1:])))
        content = _packed_strips(image, rows)
    else:
        rows = page[0]
        little = dtype.newbyteorder("<")
        content = (band.astype(little, copy=False).tobytes() for band in in_bands(image.data))
    tifffile.imwrite(
        path,
        content,
        shape=(pages, *page),
        dtype=dtype,
        rowsperstrip=rows,
        bigtiff=big,
        byteorder="<",
        ome=False,
        metadata=None,
        description=description.encode(),
        software=software_tag(original, order, description),
        extratags=tags,
        **_samples(image, math.prod(page[2:])),
        **_resolution(image),
    )


def _as_stored(image: AnyImage, *, ome: bool) -> tuple[AnyImage, str]:
    """Turn the axes as the kind of file demands. Also give the order of the original ones."""
    axes = image.axes
    colours = _size(image, "S")
    stack = "".join(letter for letter in axes if letter in "TZC")
    if ome:
        order = f"{stack}YXS" if "S" in axes else f"{stack}YX"
        return arranged(image, order), order
    if "GeoTIFF" in image.native:  # Its bands are the samples of one page.
        order = "YXC" if axes == "CYX" else axes
        return arranged(image, order), order
    is_float_colour = image.data.dtype == np.float32 and colours - image.alpha in (1, 3)
    if image._flavour.split_colours and is_float_colour and re.fullmatch("T?Z?YXS", axes):
        channel_colours = ("FFFFFF", "000000") if colours - image.alpha == 1 else _PRIMARIES
        order = f"{stack}SYX"
        composite = replace(
            arranged(image, order),
            axes=f"{stack}CYX",
            alpha=False,
            channel_colours=channel_colours[:colours],
            channel_names=None,
            native={},
            _flavour=replace(image._flavour, kind="imagej", mode="composite", luts=()),
        )
        return composite, order
    return image, axes


def _packed_strips(image: AnyImage, rows: int) -> Iterator[bytes]:
    """Pack booleans into bits. tifffile takes those a strip at a time, not in bands of any size."""
    shape = image.data.shape
    within_row = shape[-2:] if image.axes.endswith(("S", "YXC")) else shape[-1:]
    sides = ((1,) * len(shape) + (rows, *within_row))[-len(shape) :]
    for block in blocks(shape, sides):
        strip = image.data[block].reshape(-1, *_page_shape(image)[1:])
        yield np.packbits(strip, axis=1).tobytes()


def _page_shape(image: AnyImage) -> tuple[int, ...]:
    shape = (1, 1, *image.data.shape)
    if not image.axes.endswith(("S", "YXC")):
        return shape[-2:]
    return shape[-3:] if shape[-1] > 1 else shape[-3:-1]


def _size(image: AnyImage, axis: str) -> int:
    return image.data.shape[image.axes.index(axis)] if axis in image.axes else 1


def _ome_holds(image: AnyImage) -> bool:
    return image.axes.endswith(("YX", "YXS")) and image.data.dtype.name in ome_xml.TYPES


def _imagej_holds(image: AnyImage) -> bool:
    order = "".join(axis for axis in image.axes if _size(image, axis) > 1)
    if not re.fullmatch("T?Z?C?Y?X?S?", order):
        return False
    if "S" in order:
        rgb = _size(image, "S") == 3 and not image.alpha
        return rgb and image.data.dtype == np.uint8 and "C" not in order
    return image.data.dtype.name in _IMAGEJ_TYPES


def _is_best_plain(image: AnyImage) -> bool:
    """Other readers drop axes of length 1 from ImageJ and OME files: avoid those if it is free."""
    sizes = [_size(image, axis) for axis in image.axes if axis not in "YX"]
    stacked = sum(_size(image, axis) > 1 for axis in "TZC")
    described = image.origin or image.spacing or image.frame_interval or image.channel_names
    return 1 in sizes and stacked < 2 and not described and image._flavour.kind == "plain"


def _samples(image: AnyImage, count: int) -> dict[str, Any]:
    flavour = image._flavour
    rgb = "S" in image.axes and count - image.alpha == 3
    grey = tiff_colour.MIN_IS_WHITE if flavour.min_is_white else tiff_colour.MIN_IS_BLACK
    extras = [tiff_colour.UNSPECIFIED] * (count - (3 if rgb else 1))
    if image.alpha:
        extras[-1] = tiff_colour.PREMULTIPLIED_ALPHA if flavour.premultiplied else tiff_colour.ALPHA
    return {
        "photometric": tiff_colour.RGB if rgb else grey,
        "planarconfig": "contig" if count > 1 else None,
        "extrasamples": extras or None,
    }


def _resolution(image: AnyImage) -> dict[str, Any]:
    sizes = [image.spacing.get(axis, 1.0) for axis in "XY"]
    if not all(2**-31 < size < 2**31 for size in sizes):  # beyond a fraction of 32-bit integers
        return {}
    unit = {"cm": "centimeter", "inch": "inch"}.get(image.unit or "", "none")
    return {"resolution": tuple(1 / size for size in sizes), "resolutionunit": unit}


def _imagej_description(image: AnyImage) -> str:
    frames, slices, channels = (_size(image, axis) for axis in "TZC")
    unit = "".join(
        sign if " " <= sign <= "~" else f"\\u{ord(sign):04X}" for sign in image.unit or ""
    )
    entries: dict[str, Any] = {"ImageJ": "1.11a", "images": frames * slices * channels}
    counts = {"channels": channels, "slices": slices, "frames": frames}
    stacked = {key: count for key, count in counts.items() if count > 1}
    entries |= stacked
    if len(stacked) > 1:
        entries["hyperstack"] = "true"
    if channels > 1:
        usual_mode = "composite" if image.channel_colours else "grayscale"
        entries["mode"] = image._flavour.mode or usual_mode
    entries |= {"unit": unit, "spacing": image.spacing.get("Z"), "finterval": image.frame_interval}
    entries |= {
        f"{letter.lower()}origin": -start / image.spacing.get(letter, 1)
        for letter, start in image.origin.items()
    }
    kept = image.native.get("ImageJ", {})
    entries |= {key: str(kept[key]).lower() for key in IMAGEJ_KEYS if key in kept}
    return "\n".join(f"{key}={value}" for key, value in entries.items() if value)


def _imagej_tags(image: AnyImage, planes: int) -> list[Any]:
    import tifffile

    tags: list[Any] = []
    metadata = {
        key: value for key, value in image.native.get("ImageJ", {}).items() if key in IMAGEJ_TAGS
    }
    if image.channel_names:
        metadata["Labels"] = list(image.channel_names) * (planes // len(image.channel_names))
    luts = [np.frombuffer(lut, np.uint8).reshape(3, 256) for lut in image._flavour.luts]
    if not luts and _size(image, "C") > 1:
        ends = (
            np.frombuffer(bytes.fromhex(colour), np.uint8) for colour in image.channel_colours or ()
        )
        luts = [
            np.rint(np.linspace(0, end, 256, axis=1)).astype(np.uint8, order="C") for end in ends
        ]
    if len(luts) == _size(image, "C") > 1:
        metadata["LUTs"] = luts
    elif len(luts) == _size(image, "C") == _size(image, "S"):
        tags.append((tiff_colour.COLORMAP, "H", 768, luts[0].ravel().astype("<u2") << 8, False))
    return [*tags, *tifffile.imagej_metadata_tag(metadata, "<")]
