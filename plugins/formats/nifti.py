"""NIfTI, through nibabel. Its axes run from X, as the library gives them."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import clearhub

from .packing import check_holds, opened

_AXES = "XYZTC"
_UNITS = {"meter": "m", "mm": "mm", "micron": "µm"}
_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}


class _Voxels:
    """The values, after the file's own slope and intercept."""

    def __init__(self, proxy: Any) -> None:
        self._proxy = proxy
        self.shape = tuple(proxy.shape)
        self.dtype = self[[slice(0, 1)] * len(self.shape)].dtype

    def __getitem__(self, box: Sequence[slice]) -> np.ndarray:
        return np.asarray(self._proxy[tuple(box)])


@contextlib.contextmanager
def read(path: Path) -> Iterator[clearhub.Image[Any]]:
    import nibabel

    kind: Any = type(nibabel.load(path))
    if not issubclass(kind, nibabel.Nifti1Pair):
        raise ValueError("it holds surfaces, and no voxels")
    # One open file, or every plane of a compressed one would be decoded from its start.
    with opened(path, "rb") as file:
        nifti = kind.from_file_map({"image": nibabel.FileHolder(fileobj=file)}, mmap=False)
        header = nifti.header
        shape = nifti.shape
        check_holds(path, nifti.dataobj.offset, shape, nifti.get_data_dtype())
        axes = f"{_AXES}UV"[: len(shape)]
        unit, time = header.get_xyzt_units()
        steps = {
            axis: float(str(step)) for axis, step in zip(axes, header.get_zooms(), strict=True)
        }
        interval = None
        if "T" in steps and time in _SECONDS:
            interval = steps["T"] * _SECONDS[time]
        spacing = {axis: steps[axis] for axis in axes[:3]}
        affine = nifti.affine
        is_upright = np.allclose(affine[:3, :3], np.diag(np.abs(np.diag(affine)[:3])))
        yield clearhub.Image(
            _Voxels(nifti.dataobj),
            axes,
            spacing=spacing,
            unit=_UNITS.get(unit),
            origin=dict(zip(spacing, affine[:3, 3].tolist(), strict=False)) if is_upright else {},
            frame_interval=interval,
            native={"NIfTI": header.copy()},
            _placement={"affine": affine, "NIfTI": header.copy()},
        )


def write(path: Path, image: clearhub.Image[Any]) -> None:
    import nibabel

    data = image.data
    axes = image.axes.replace("S", "C")
    if axes.count("C") > 1:
        raise clearhub.InputError("it cannot hold both channels and colours. Write it as TIFF.")
    if data.dtype.name in ("bool", "float16"):
        raise clearhub.InputError(f"it holds no {data.dtype}. Write it as TIFF.")
    lengths = dict(zip(axes, data.shape, strict=True))
    shape = [lengths.get(axis, 1) for axis in _AXES[: max(map(_AXES.index, axes)) + 1]]
    header = image.native.get("NIfTI")
    if header is None or list(header.get_data_shape()) != shape:
        kind = nibabel.Nifti2Header if max(shape) >= 2**15 else nibabel.Nifti1Header
        header = _header(kind(), image, shape)
    header = header.copy()
    header.set_data_dtype(data.dtype)
    header.set_slope_inter(1, 0)
    header.set_data_offset(0)
    plane = [axis for axis in axes if axis in "YX"]
    order = "F" if plane[:1] == ["X"] else "C"
    with opened(path, "wb") as file:
        header.write_to(file)
        file.write(bytes(header.get_data_offset() - file.tell()))
        for place in itertools.product(*(range(lengths.get(axis, 1)) for axis in "CTZ")):
            position = dict(zip("CTZ", place, strict=True))
            values = data[tuple(position.get(axis, slice(None)) for axis in axes)]
            file.write(values.astype(header.get_data_dtype()).tobytes(order))


def _header(header: Any, image: clearhub.Image[Any], shape: list[int]) -> Any:
    # Most programs take millimetres for granted.
    factor = 1e-3 if image.unit == "µm" else 1.0
    affine = np.diag([*(factor * image.spacing.get(axis, 1 / factor) for axis in "XYZ"), 1.0])
    affine[:3] *= [[-1 if axis in image._descending else 1] for axis in "XYZ"]
    affine[:3, 3] = [factor * image.origin.get(axis, 0) for axis in "XYZ"]
    qform_code: int | str = "aligned"
    sform_code: int | str = "aligned"
    unit = "mm" if image.unit == "µm" else None
    stated = image._placement.get("NIfTI")
    if stated is not None:
        affine = image._placement["affine"]
        unit = stated.get_xyzt_units()[0]
        qform_code = int(stated["qform_code"])
        sform_code = int(stated["sform_code"]) or "aligned"
    header.set_data_shape(shape)
    header.set_qform(affine, qform_code)
    header.set_sform(affine, sform_code)
    header.set_xyzt_units(unit, "sec" if image.frame_interval else None)
    header["pixdim"][4] = image.frame_interval or 1
    return header
