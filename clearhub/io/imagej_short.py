"""ImageJ files that hold fewer planes than their header counts, as a stopped recording does."""

import math
from typing import Any

from clearhub.io.tiff_pages import Arrangement, all_pages
from clearhub.notices import Notice

_COUNTS = {"T": "frames", "Z": "slices", "C": "channels"}


def arrangement(tiff: Any) -> Arrangement | None:
    """Put the planes of such a file in order. Give None for any other, and for a cut plane."""
    if not tiff.is_imagej or tiff.is_ome or tiff.is_mmstack or tiff.is_shaped:
        return None
    stated = _stated_lengths(tiff.imagej_metadata, tiff.pages.first)
    promised = math.prod(stated.values())
    planes = len(tiff.pages)
    if planes >= promised:
        return None
    in_block = _planes_behind_first_page(tiff)
    if in_block >= promised:
        return None
    is_one_block = planes == 1 and in_block > 1
    if is_one_block:
        if not in_block.is_integer():
            return None
        planes = int(in_block)

    lengths = _whole_part(stated, planes)
    used = math.prod(lengths.values())
    cause = f"holds {planes} of the {promised} planes that its ImageJ header counts."
    if used < planes:
        cause += f" The last {planes - used} were left out, as the rest of their stack is missing."
    cure = "If the recording was not stopped early, copy it again."
    notes = [Notice("file", cause, cure)]
    return Arrangement(all_pages(tiff)[:used], lengths, notes, is_one_block=is_one_block)


def _stated_lengths(header: dict[str, Any], page: Any) -> dict[str, int]:
    """Give the axes that run across pages, with the slowest first."""
    order = str(header.get("order")).upper()[::-1]
    if sorted(order) != sorted(_COUNTS):
        order = "TZC"
    lengths = {letter: max(header.get(_COUNTS[letter], 1), 1) for letter in order}
    # Bio-Formats counts the samples of one page as channels.
    channels = lengths["C"]
    is_planar = page.shaped[0] > 1
    images = header.get("images", 1)
    if channels == page.samplesperpixel and (is_planar or images == lengths["T"] * lengths["Z"]):
        lengths["C"] = 1
    if math.prod(lengths.values()) == 1:
        return {"I": images}
    return lengths


def _planes_behind_first_page(tiff: Any) -> float:
    """Measure the room for ImageJ's one block of pixels, which needs no further page."""
    first = tiff.pages.first
    if not first.is_final:
        return 1.0
    start = first.dataoffsets[0]
    # The block ends at the next thing that the file is known to hold.
    others = [page.offset for page in tiff.pages[:2]]
    others += [tag.valueoffset for tag in first.tags]
    end = min((offset for offset in others if offset > start), default=tiff.filehandle.size)
    if len(tiff.pages) == 1 and end < tiff.filehandle.size:
        return float((end - start) // first.nbytes)  # It is not cut, so the rest is padding.
    return (end - start) / first.nbytes


def _whole_part(stated: dict[str, int], planes: int) -> dict[str, int]:
    """Give the largest array of these axes that the first `planes` fill."""
    lengths = {}
    planes_per_step = math.prod(stated.values())
    for letter, length in stated.items():
        planes_per_step //= length
        lengths[letter] = min(max(planes // planes_per_step, 1), length)
    return lengths
