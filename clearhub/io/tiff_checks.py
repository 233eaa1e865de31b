"""Prove that a TIFF file is whole: tifffile shortens or zero-fills one that is not."""

import json
import math
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from clearhub.errors import InputError
from clearhub.io.failures import damaged, logged
from clearhub.io.limits import DEFLATE_RATIO
from clearhub.io.scanimage_header import recording
from clearhub.io.tiff_pages import breaks_off
from clearhub.io.tiff_series import Entry, metadata_file, missing_part

# The most that a stored byte can expand to: uncompressed, LZW, Deflate (twice) and PackBits.
_RATIOS = {1: 1, 5: 4096, 8: DEFLATE_RATIO, 32946: DEFLATE_RATIO, 32773: 128}
# tifffile skips a tag that points outside the file. We need the standard ones and ImageJ's.
_LOST_TAG = re.compile(r"TiffTag (\d{3}|5083[89]) .*invalid value offset")


def check_chain(path: Path, tiff: Any) -> None:
    """Check that the list of pages ends where it says it does."""
    if not tiff.pages:
        raise damaged(path, "it has no readable page")
    count = len(tiff.pages)
    if any(_LOST_TAG.search(message) for message in logged()):
        raise damaged(path, "part of its metadata is cut off")
    # A ScanImage recording that was stopped can end like that, and gets a note instead.
    if breaks_off(tiff) and recording(tiff) is None:
        raise damaged(path, f"its pages break off after number {count}")


def checked_files(path: Path, tiff: Any, entries: list[Entry]) -> tuple[Path, ...]:
    """Check that all that the metadata promises is there, and return the files that hold it."""
    kind = entries[0].series.kind
    if tiff.is_ome and kind != "mmstack":
        _check_ome(path, tiff, kind)
    is_explained = bool(entries[0].remarks)
    if not is_explained and any("is missing files" in message for message in logged()):
        raise InputError(
            f"{path} belongs to a Micro-Manager acquisition of which files or frames are missing. "
            "Put all its files in one folder, or export what there is from Fiji."
        )
    if tiff.is_imagej and kind == "pages":
        raise damaged(path, "it holds fewer images than its ImageJ header states")
    if tiff.is_shaped:
        _check_shaped(path, tiff, entries[0].series)
    names = {Path(tiff.filehandle.path).name}
    for series in {id(entry.series): entry.series for entry in entries}.values():
        names |= _check_pages(path, series)
    master = metadata_file(path, tiff)
    if master:
        names.add(master.name)
    if len(names) == 1:
        return (path,)
    folder = path.resolve().parent if path.is_symlink() else path.parent
    return tuple(folder / name for name in sorted(names))


def _check_ome(path: Path, tiff: Any, kind: str) -> None:
    root = ElementTree.fromstring(tiff.ome_metadata)
    for part in root.iterfind(".//{*}TiffData/{*}UUID[@FileName]"):
        name = part.attrib["FileName"]
        if part.text != root.get("UUID") and not Path(tiff.filehandle.dirname, name).is_file():
            raise missing_part(path, name)
    stated = len(root.findall("{*}Image/{*}Pixels/{*}TiffData/.."))
    if stated and (kind not in ("ome", "shaped") or len(tiff.series) < stated):
        raise damaged(path, "its pages do not match its OME metadata")


def _check_shaped(path: Path, tiff: Any, series: Any) -> None:
    page = tiff.pages.first
    if page.shaped_description.startswith("{"):
        stated = json.loads(page.shaped_description)["shape"]
        if math.prod(stated) > series.size and math.prod(stated) % page.size == 0:
            raise damaged(path, f"it holds less than the shape {tuple(stated)} that it states")


def _check_pages(path: Path, series: Any) -> set[str]:
    claim = f"its header claims the shape {series.shape}, more than it holds"
    first = series.keyframe
    if series.dtype is None:
        raise InputError(f"{path} has a type of pixel that is not supported. Export it as float.")
    if series.is_truncated:  # one page stands for a whole block of pixels
        if first.dataoffsets[0] + series.nbytes > first.parent.filehandle.size:
            raise damaged(path, claim)
        return set()
    try:
        pages = list(series)
    except IndexError:
        raise damaged(path, claim) from None
    absent = sum(page is None for page in pages)
    if absent:
        raise InputError(
            f"{path} lacks {absent} of the {len(pages)} planes of its acquisition: a file is "
            "missing or truncated, or recording was stopped. Export what there is from Fiji."
        )
    if len(pages) * first.size != series.size:
        raise damaged(path, f"its pages do not make up the shape {series.shape} that it states")
    for page in pages:
        if not _is_whole(page):
            file = page.parent.filehandle.name
            raise damaged(path, claim if file == path.name else f"{file!r} lacks pixels")
    return {page.parent.filehandle.name for page in pages}


def _is_whole(page: Any) -> bool:
    key = page.keyframe
    size = page.parent.filehandle.size
    offsets = page.dataoffsets
    counts = page.databytecounts
    if len(offsets) != len(counts) or (len(offsets) < math.prod(key.chunked)):
        return False
    pieces = zip(offsets, counts, strict=True)
    if not all(offset and count and offset + count <= size for offset, count in pieces):
        return False
    bits = key.bitspersample if isinstance(key.bitspersample, int) else min(key.bitspersample)
    return key.size * bits <= 8 * sum(counts) * _RATIOS.get(key.compression, math.inf)
