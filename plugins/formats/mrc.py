"""MRC maps and stacks, through mrcfile."""

import contextlib
import math
import re
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import clearhub

from .frames import Frames
from .packing import check_holds, is_packed, opened

_TYPES = ("int8", "int16", "uint16", "float16", "float32")
_KEPT = ("nxstart", "nystart", "nzstart", "mx", "my", "mz", "cella", "cellb", "ispg", "origin")
_IMOD_STAMP = 1146047817
_IMOD_STAMP_AT = 152
_STACK = (
    "is marked as a stack of images, so its sections were taken as time. "
    "For a volume, give axes ZYX."
)


@contextlib.contextmanager
def read(path: Path) -> Iterator[clearhub.Image[Any]]:
    import mrcfile

    # Many programs omit the header's "MAP " stamp, which mrcfile accepts only if permissive.
    with (
        warnings.catch_warnings(action="ignore"),
        mrcfile.open(path, header_only=True, permissive=True) as mrc,
    ):
        header = mrc.header.copy()
        voxel = mrc.voxel_size.item()
    dtype = mrcfile.utils.data_dtype_from_header(header)
    if _has_unsigned_bytes(header):
        dtype = np.dtype("u1")
    shape = mrcfile.utils.data_shape_from_header(header)
    start = header.nbytes + int(header.nsymbt)
    section_bytes = math.prod(shape[-2:]) * dtype.itemsize
    if min(shape) < 1:
        raise ValueError(f"its header claims the shape {shape}, which it does not hold")
    check_holds(path, start, shape, dtype)
    order = [int(header[key]) for key in ("maps", "mapr", "mapc")]
    letters = "".join("XYZ"[n - 1] for n in order) if sorted(order) == [1, 2, 3] else "ZYX"
    is_stack = len(shape) == 3 and header.ispg == 0
    firsts = dict(zip(letters, (header.nzstart, header.nystart, header.nxstart), strict=True))
    axes = ("T" + letters[1:]) if is_stack else f"T{letters}"[-len(shape) :]
    spacing = {axis: float(str(np.float32(side))) for axis, side in zip("XYZ", voxel, strict=True)}
    origin = dict(zip("XYZ", header.origin.item(), strict=True))
    if not any(origin.values()):
        origin = {axis: int(first) * spacing[axis] for axis, first in firsts.items()}
    native: dict[str, Any] = {"MRC": {"axes": axes, **{key: header[key].item() for key in _KEPT}}}
    if is_stack:
        native["axes_note"] = _STACK

    with opened(path, "rb") as file:

        def section(place: tuple[int, ...]) -> np.ndarray:
            number = int(np.ravel_multi_index(place, shape[:-2])) if place else 0
            file.seek(start + section_bytes * number)
            return np.frombuffer(file.read(section_bytes), dtype)

        yield clearhub.Image(
            Frames(shape, dtype, len(shape) - 2, section),
            axes,
            spacing={
                axis: side for axis, side in spacing.items() if axis in letters[-len(shape) :]
            },
            unit="Å",
            origin={
                axis: position
                for axis, position in origin.items()
                if position and math.isfinite(position)
            },
            native=native,
        )


def _has_unsigned_bytes(header: Any) -> bool:
    """The standard's bytes are signed. IMOD's are not, unless a flag after its stamp says so."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_STAMP_AT)
    return bool(header.mode == 0 and stamp == _IMOD_STAMP and not flags & 1)


def write(path: Path, image: clearhub.Image[Any]) -> None:
    import mrcfile

    data = image.data
    axes = image.axes
    if not re.fullmatch("T?[XYZ]{2,3}", axes):
        raise clearhub.InputError(f"it holds no axes {axes}. Write it as TIFF.")
    if data.dtype.name not in _TYPES:
        raise clearhub.InputError(
            f"it holds no {data.dtype}, only {', '.join(_TYPES)}. Write it as TIFF."
        )
    plain = path.with_name("plain.mrc")
    mode = mrcfile.utils.mode_from_dtype(data.dtype)
    with mrcfile.new_mmap(plain, data.shape, mode) as file:
        _describe(file, image)
        _fill(file, data)
    if not is_packed(path):
        plain.replace(path)
        return
    with plain.open("rb") as source, opened(path, "wb") as target:
        shutil.copyfileobj(source, target)


def _fill(file: Any, data: Any) -> None:
    """Copy the data section by section, and put the statistics of its values in the header."""
    low = math.inf
    high = -math.inf
    total = 0.0
    squares = 0.0
    count = 0
    for place in np.ndindex(data.shape[:-2]):
        section = data[*place, :, :]
        file.data[place] = section
        values = section[np.isfinite(section)].astype(float)
        low = values.min(initial=low)
        high = values.max(initial=high)
        total += values.sum()
        squares += np.sum(values**2)
        count += values.size
    if count:
        mean = total / count
        file.header.dmin = low
        file.header.dmax = high
        file.header.dmean = mean
        file.header.rms = math.sqrt(max(squares / count - mean**2, 0))


def _describe(file: Any, image: clearhub.Image[Any]) -> None:
    header = file.header
    space = image.axes.removeprefix("T")
    order = "".join(axis for axis in "ZYX" if axis not in space) + space
    header.maps, header.mapr, header.mapc = ("XYZ".index(axis) + 1 for axis in order)
    # mrcfile's label holds the time, and the same image must give the same bytes.
    header.label[0] = b"Written by clearhub"
    if image.axes[0] == "T" and len(space) == 2:
        file.set_image_stack()
    native = image.native.get("MRC", {})
    if native.get("axes") == image.axes:
        for key in _KEPT:
            header[key] = native[key]
        return
    lengths = dict(zip(image.axes, image.data.shape, strict=True))
    header.mx, header.my, header.mz = (lengths.get(axis, 1) for axis in "XYZ")
    factor = 1e4 if image.unit == "µm" else 0
    file.voxel_size = tuple(factor * image.spacing.get(axis, 0) for axis in "XYZ")
    header.origin = tuple(factor * image.origin.get(axis, 0) for axis in "XYZ")
