"""ScanImage's recordings, whose pages tifffile takes for one stack of slices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from clearhub.io.scanimage_header import Recording, recording
from clearhub.io.tiff_pages import Arrangement, all_pages, breaks_off
from clearhub.notices import Notice

#: ScanImage wrote classic TIFFs of any size, whose links from page to page overflow from here on.
_LINKS_END = 2**31


def arrangement(tiff: Any) -> Arrangement | None:
    """Put the pages in order, if they are a recording."""
    stated = recording(tiff)
    if stated is None:
        return None
    pages, notes = _pages(tiff)
    frames, spare = divmod(len(pages), stated.channels)
    if not frames:
        raise ValueError(f"its {len(pages)} pages are no whole frame of {stated.channels} channels")
    if spare:
        cause = (
            f"ends with a frame of {spare} of its {stated.channels} channels, which was left out."
        )
        notes.append(Notice("file", cause))
    numbers = np.arange(frames * stated.channels).reshape(frames, stated.channels)
    numbers, axes, remarks = _in_order(numbers, stated)
    if remarks:
        notes.append(Notice("axes", " ".join(remarks)))
    ordered = [pages[number] for number in numbers.ravel().tolist()]
    return Arrangement(ordered, dict(zip(axes, numbers.shape, strict=True)), notes)


def _pages(tiff: Any) -> tuple[list[Any], list[Notice]]:
    if not tiff.is_bigtiff and tiff.filehandle.size >= _LINKS_END:
        computed = _evenly_spaced_pages(tiff)
        if computed and (breaks_off(tiff) or len(computed) > len(tiff.pages)):
            return computed, []
    pages = all_pages(tiff)
    if breaks_off(tiff):
        cause = f"breaks off after page {len(pages)}: it was stopped, or copied in part."
        return pages, [Notice("file", cause)]
    return pages, []


def _evenly_spaced_pages(tiff: Any) -> list[Any]:
    """Continue the spacing of the first pages to the file's end, or give none if it is uneven."""
    import tifffile

    first = tiff.pages.first
    starts = [page.dataoffsets[0] for page in tiff.pages[:5]]
    spacings = set(np.diff(starts[1:]).tolist())
    if len(spacings) != 1 or not first.is_contiguous:
        return []
    spacing = spacings.pop()
    if spacing <= first.nbytes:  # ScanImage puts each page's tags between the pixels.
        return []
    pages = [first]
    # A last page that is cut short is listed too, so that the file is refused for it.
    for start in range(starts[1], tiff.filehandle.size, spacing):
        shift = start - starts[0]
        page = tifffile.TiffFrame(
            tiff,
            index=len(pages),
            keyframe=first,
            dataoffsets=tuple(offset + shift for offset in first.dataoffsets),
            databytecounts=first.databytecounts,
        )
        pages.append(page)
    return pages


def _in_order(numbers: NDArray[Any], stated: Recording) -> tuple[NDArray[Any], str, list[str]]:
    """Reshape the pages' numbers, (frames, channels). Also give their axes, and any remarks."""
    frames, channels = numbers.shape
    repeats = stated.repeats or 1
    slices = stated.slices or 1
    if stated.slices is None and stated.repeats and frames % repeats == 0:
        slices = frames // repeats  # One stack is the likeliest.
    if slices == 1:
        if frames < repeats:
            return numbers, "TC", [f"is a part of a recording: {frames} of its {repeats} frames."]
        return numbers, "TC", []

    period = slices * repeats + stated.flyback
    starts_a_volume = stated.earlier_frames % period == 0
    if starts_a_volume and frames < slices * repeats and frames % repeats == 0:
        remark = f"is a part of a recording: {frames // repeats} of its {slices} planes."
        return numbers.reshape(-1, repeats, channels), "ZTC", [remark]
    if not starts_a_volume or frames % period:
        remark = (
            f"is a part of a recording of {slices} planes, and does not hold whole volumes. Its "
            f"{frames} frames were taken as they come, as time."
        )
        return numbers, "TC", [remark]

    remarks = []
    if stated.flyback:
        remarks.append(
            f"has {stated.flyback} flyback frame(s) in each volume, which were left out."
        )
    volumes = numbers.reshape(-1, period, channels)[:, : slices * repeats]
    volumes = volumes.reshape(-1, slices, repeats, channels)
    if len(volumes) == 1:
        return volumes[0], "ZTC", remarks
    if repeats > 1:
        remarks.append(f"Its {repeats} frames of each plane were taken as time too.")
    return volumes.transpose(0, 2, 1, 3).reshape(-1, slices, channels), "TZC", remarks


def calibration(tiff: Any, axes: str) -> dict[str, Any]:
    """Give the ``sizes`` and the ``frame_interval`` of a recording that has these axes."""
    stated = recording(tiff)
    assert stated is not None
    # Frames of several planes that follow each other as time have no even interval of their own.
    interval = None
    if "T" in axes and "Z" not in axes:
        interval = stated.frame_interval
    elif axes.startswith("TZ") and stated.repeats in (None, 1):
        interval = stated.volume_interval
    return {"sizes": {"Z": (stated.step, "µm")} if "Z" in axes else {}, "frame_interval": interval}
