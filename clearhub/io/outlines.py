"""Fiji's outlines: one ``.roi`` file, or the ``.zip`` of its ROI Manager, through roifile."""

import math
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from clearhub.errors import InputError, describe
from clearhub.io import outline_pixels

SUFFIXES = (".roi", ".zip")
_MOST_OUTLINES = 100_000
_MOST_BYTES = 2**24
_NO_AREA = {
    "LINE": "a line",
    "FREELINE": "a line",
    "POLYLINE": "a line",
    "ANGLE": "an angle",
    "POINT": "a point",
}
#: The ROI Manager names an outline on a stack SLICE-Y-X, in numbers of one width.
_NAME_WITH_SLICE = re.compile(r"(\d{4})-\d{4}-\d{4}|(\d{5})-\d{5}-\d{5}|(\d{6})-\d{6}-\d{6}")


@dataclass(frozen=True, eq=False)
class Outline:
    name: str
    polygons: list[np.ndarray]
    #: Whether it is the oval in its one polygon, which is then a box.
    is_oval: bool
    #: The slice that it states, from 1. 0 is none.
    stated_slice: int
    #: The slice in a name such as 0003-0120-0045. 0 is none.
    named_slice: int

    def pixels(self, height: int, width: int) -> tuple[slice, slice, np.ndarray]:
        """Give its rows and columns in such an image, and which pixels there are its own."""
        points = np.vstack(self.polygons)
        columns, rows = (
            range(
                max(math.floor(coordinates.min()), 0), max(min(math.ceil(coordinates.max()), n), 0)
            )
            for coordinates, n in zip(points.T, (width, height), strict=True)
        )
        if self.is_oval:
            marks = outline_pixels.in_oval(points, rows, columns)
        else:
            marks = outline_pixels.in_polygons(self.polygons, rows, columns)
        return slice(rows.start, rows.stop), slice(columns.start, columns.stop), marks


@dataclass(frozen=True)
class Outlines:
    path: Path
    each: list[Outline]

    def error(self, outline: str, fault: str) -> InputError:
        return InputError(
            f"The outline {outline!r} in {self.path} {fault}. Delete it in Fiji's ROI Manager, "
            "or draw it again as an area on this image."
        )


def read(path: Path) -> Outlines:
    """Read the outlines in their order, and refuse any that has no area."""
    try:
        import roifile
    except ImportError as error:
        raise InputError(
            f"The outlines in {path} need a package: pip install roifile  # or, in a clone: "
            'pip install ".[formats]"'
        ) from error
    outlines = Outlines(path, [])
    member = ""
    try:
        for member, content in _members(path):
            roi = roifile.ImagejRoi.frombytes(content)
            stem = PurePosixPath(member).stem
            name = roi.name or stem
            kind = _NO_AREA.get(roi.roitype.name)
            if kind:
                raise outlines.error(name, f"is {kind}, which encloses no pixels")
            polygons = _polygons(roi)
            if not np.isfinite(np.vstack(polygons)).all():
                raise ValueError("its points are not numbers")
            is_oval = roi.roitype.name == "OVAL"
            named_slice = _slice_in(stem) or _slice_in(name)
            outlines.each.append(Outline(name, polygons, is_oval, _stated_slice(roi), named_slice))
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist. Check the path.") from error
    except Exception as error:
        where = "" if member in ("", path.name) else f", at or after {member}"
        raise InputError(
            f"{path} is damaged, or holds no outlines of Fiji's{where} ({describe(error)}). "
            "Save it again from the ROI Manager."
        ) from error
    if not outlines.each:
        raise InputError(f"{path} holds no .roi file. Save it again from Fiji's ROI Manager.")
    return outlines


def _stated_slice(roi: Any) -> int:
    """Give the slice to which the ROI Manager goes. A lone position counts slices, not planes."""
    if roi.c_position > 0 or roi.z_position > 0 or roi.t_position > 0:
        return roi.z_position
    return max(roi.position, 0)  # Negative positions are ImageJ's flags.


def _slice_in(name: str) -> int:
    match = _NAME_WITH_SLICE.match(name)
    if match is None:
        return 0
    return int(match[1] or match[2] or match[3])


def _members(path: Path) -> Iterator[tuple[str, bytes]]:
    if path.suffix.lower() == ".roi":
        with path.open("rb") as file:
            yield path.name, file.read(_MOST_BYTES)
        return
    with zipfile.ZipFile(path) as archive:
        # A Mac adds a hidden twin of each file.
        members = [
            member
            for member in archive.infolist()
            if member.filename.lower().endswith(".roi")
            and not PurePosixPath(member.filename).name.startswith("._")
        ]
        if len(members) > _MOST_OUTLINES or any(
            member.file_size > _MOST_BYTES for member in members
        ):
            raise InputError(
                f"{path} is too large: the limit is {_MOST_OUTLINES:,} outlines of 16 MB each. "
                "Give a label image."
            )
        yield from ((member.filename, archive.read(member)) for member in members)


def _polygons(roi: Any) -> list[np.ndarray]:
    if roi.multi_coordinates is not None:
        return outline_pixels.of_path(roi.multi_coordinates.tolist())
    if roi.roitype.name not in ("RECT", "OVAL"):
        points = np.asarray(roi.coordinates(), float)
        if len(points) == 0:
            raise ValueError("it has no points")
        is_spline = roi.options & roi.options.SPLINE_FIT and len(points) > 2
        return [outline_pixels.splined(points) if is_spline else points]
    if roi.subpixelrect:  # ImageJ measures it in whole pixels.
        corner = [int(roi.xd), int(roi.yd)]
        sides = np.ceil([roi.widthd, roi.heightd]).tolist()
    else:
        corner = [roi.left, roi.top]
        sides = [roi.right - roi.left, roi.bottom - roi.top]
    box = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]) * np.maximum(sides, 1) + corner
    if roi.roitype.name == "RECT" and roi.rounded_rect_arc_size > 0:
        return [outline_pixels.rounded(box, roi.rounded_rect_arc_size)]
    return [box]
