"""Find the images in a TIFF file, and in the other files of its acquisition."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from clearhub.errors import InputError
from clearhub.io import imagej_short, micro_manager, scanimage
from clearhub.io.orientation import ORIENTATION
from clearhub.io.series import label
from clearhub.notices import Notice

_POSITION_LETTERS = "RPM"  # tifffile's names for stage positions and the tiles of a mosaic
_SLIDE_EXTRAS = ("Thumbnail", "Label", "Macro", "Map")
_ARRANGERS = {
    "scanimage": scanimage.arrangement,
    "imagej": imagej_short.arrangement,
    "mmstack": micro_manager.arrangement,
}


class Entry(NamedTuple):
    """One image that `series` can choose: a series of tifffile, or one position in it."""

    series: Any
    number: int  # of the image in the file's metadata
    position: dict[int, int]  # the index along each axis of positions
    remarks: tuple[Notice, ...] = ()  # the notes, without the file's name

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(n for i, n in enumerate(self.series.shape) if i not in self.position)

    @property
    def axes(self) -> str:
        return "".join(a for i, a in enumerate(self.series.axes) if i not in self.position)

    @property
    def label(self) -> str:
        name = f"position {self.number}" if self.position else self.series.name
        return label(self.shape, self.series.dtype, name)

    def notes(self, path: Path) -> tuple[str, ...]:
        """Give what had to be assumed or left out to put its pages in order."""
        return tuple(Notice(n.kind, f"{path.name} {n.cause}", n.cure) for n in self.remarks)

    def decode(self) -> NDArray[Any]:
        # One worker, because the log of the decoder is diverted for this thread only.
        if not self.position:
            return self.series.asarray(maxworkers=1)
        return self.series.asarray(key=self.page_numbers(), maxworkers=1)

    def page_numbers(self) -> list[int]:
        if not self.position:
            return list(range(len(self.series)))
        stack = self.series.shape[: -self.series.keyframe.ndim]
        where = tuple(self.position.get(axis, slice(None)) for axis in range(len(stack)))
        pages = np.arange(math.prod(stack)).reshape(stack)[where]
        return pages.ravel().tolist()


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Open a TIFF file with the metadata of its whole acquisition, wherever that is kept."""
    import tifffile

    # For ScanImage, tifffile would guess the pages from the file's size, and miss the last.
    with tifffile.TiffFile(path, is_scanimage=False) as tiff:
        master = metadata_file(path, tiff)
        if master is None:
            yield tiff
            return
    if not master.is_file():
        raise missing_part(path, master.name)
    if master.suffix.lower() in (".ome", ".xml"):
        tiff = tifffile.TiffFile(path, omexml=master.read_text(encoding="utf-8"))
    else:
        tiff = tifffile.TiffFile(master)
    with tiff:
        yield tiff


def metadata_file(path: Path, tiff: Any) -> Path | None:
    """Name the file to which a part of an OME acquisition leaves its metadata."""
    if not tiff.pages or not tiff.pages.first.is_ome or tiff.is_mmstack:
        return None
    pointer = ElementTree.fromstring(tiff.pages.first.description).find("{*}BinaryOnly")
    return None if pointer is None else path.parent / pointer.attrib["MetadataFile"]


def missing_part(path: Path, name: str) -> InputError:
    """Make the error for an acquisition that lacks one of its files."""
    return InputError(
        f"{path} belongs to an acquisition whose file {name!r} is missing. "
        "Put all its files in one folder, under their original names."
    )


def entries(tiff: Any) -> list[Entry]:
    """List the images, leaving out thumbnails, masks and the lower levels of pyramids."""
    all_series, remarks = _arranged_series(tiff)
    numbered = list(enumerate(all_series))
    main = [(number, series) for number, series in numbered if not _is_accessory(series)]
    result = []
    for number, series in main or numbered:
        stack = series.axes[: -series.keyframe.ndim] if series.kind != "shaped" else ""
        axes = [axis for axis, letter in enumerate(stack) if letter in _POSITION_LETTERS]
        for count, index in enumerate(np.ndindex(*(series.shape[axis] for axis in axes))):
            position = dict(zip(axes, index, strict=True))
            result.append(Entry(series, number + count, position, remarks))
    return result


def _arranged_series(tiff: Any) -> tuple[list[Any], tuple[Notice, ...]]:
    for kind, arrange in _ARRANGERS.items():
        arranged = arrange(tiff)
        if arranged is not None:
            return [arranged.series(kind)], tuple(arranged.notes)
    return _series(tiff), ()


def _series(tiff: Any) -> list[Any]:
    import tifffile

    try:
        if tiff.series[0].kind not in ("generic", "uniform"):
            return tiff.series
    except RuntimeError:
        if not tiff.is_uniform:  # which tifffile judges from a few pages only
            raise
    # Without metadata, tifffile takes any page of half the size for a level of a pyramid.
    groups: dict[object, list[Any]] = {}
    for index in range(len(tiff.pages)):
        page = tiff.pages.get(index, aspage=True)
        palette = None if page.colormap is None else page.colormap.tobytes()
        look = (page.photometric, palette, page.tags.valueof(ORIENTATION, 1), page.is_reduced)
        groups.setdefault((page.shape, page.axes, page.dtype, look), []).append(page)
    all_series = []
    for pages in groups.values():
        shape = pages[0].shape
        axes = pages[0].axes
        if len(pages) > 1:  # Only some releases of tifffile would drop an axis of length 1.
            shape = (len(pages), *shape)
            axes = f"I{axes}"
        all_series.append(tifffile.TiffPageSeries(pages, shape, pages[0].dtype, axes, kind="pages"))
    return all_series


def _is_accessory(series: Any) -> bool:
    page = series.keyframe
    on_slide = series.kind not in ("ome", "shaped") and series.name in _SLIDE_EXTRAS
    return page.is_reduced or page.is_mask or page.is_subifd or on_slide
