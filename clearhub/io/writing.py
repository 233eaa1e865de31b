"""Check what is to be written, and hand it to the writer of its format."""

import os
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import array_api_compat as compat
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from clearhub import arrays
from clearhub.errors import InputError
from clearhub.io import axes as letters
from clearhub.io import formats, limits, npy, tiff_write, zarr_read, zarr_write
from clearhub.io.atomic import atomic
from clearhub.io.calibration import converted, length, positive
from clearhub.io.image import AnyImage, Image, metadata_of
from clearhub.io.lazy import LazyArray
from clearhub.io.reading import as_path
from clearhub.registry import Reader


def write(
    path: str | os.PathLike[str],
    data: ArrayLike | LazyArray | AnyImage,
    *,
    axes: str | None = None,
    like: AnyImage | None = None,
    overwrite: bool = False,
) -> None:
    """Store an image whole or not at all, with its values and type unchanged.

    Parameters
    ----------
    path : str or path-like
        Ends in ``.tif``, ``.npy`` or ``.zarr``; in ``.ome.tif`` or ``.ome.zarr`` for OME; or, with
        the extra ``formats``, in ``.mrc``, ``.nii`` or ``.nii.gz``. ``.npy`` keeps only the array.
    data : array_like or Image
        The pixels, on any device. An `Image` brings its own axes and calibration.
    axes : str, optional
        A letter for each axis, with ``S`` last. Default: those of `like` or `data`, or else
        ``X``, ``YX`` or ``ZYX``.
    like : Image, optional
        The image whose axes, calibration, position, channels, alpha flag and kind of TIFF (ImageJ
        or OME) are carried over, as far as they still hold for `data`.
    overwrite : bool, default False
        Whether to replace what is at `path`.

    Raises
    ------
    InputError
        If `path` exists or has another suffix, or the axes do not fit the array.
    OutputError
        If the file cannot be stored. Nothing is left behind, and an older file stays as it was.
    """
    target = as_path(path)
    suffix = target.suffix.lower()
    plugin = formats.writer_for(target)
    _check_target(target, suffix, overwrite)
    if like is not None and not isinstance(like, Image):
        raise InputError(f"`like` must be an Image from `read`, not of type {type(like).__name__}.")
    if isinstance(data, Image):
        like = like or data
        data = data.data
    if compat.is_array_api_obj(data):
        data = arrays.to_numpy(data)
    array = data if isinstance(data, LazyArray) else np.asarray(data)
    limits.check_array(f"The array for {target}", array.shape, array.dtype)
    if isinstance(array, np.ndarray):
        array = array.astype(array.dtype.newbyteorder("="), copy=False)
    if suffix == ".npy":
        if axes is not None:
            letters.checked(axes, array.shape, target)
        with atomic(target) as temporary:
            npy.write(temporary, array)
        return
    image = _described(target, array, axes, like)
    # A result's companions, such as x.ome.std.tif, are of its kind.
    ome = ".ome." in target.name.lower()
    with atomic(target) as temporary:
        if plugin is not None:
            _write_by_plugin(plugin, temporary, target, image)
        elif suffix == ".zarr":
            zarr_write.write(temporary, image, ome=ome)
        else:
            tiff_write.write(temporary, image, ome=ome)


def check_format(path: Path, axes: str, dtype: DTypeLike) -> None:
    """Refuse, before any work, a result that the format of `path` cannot hold."""
    plugin = formats.writer_for(path)
    if plugin is not None:
        with tempfile.TemporaryDirectory() as folder:
            sample = Image(np.zeros([2] * len(axes), dtype), axes)
            _write_by_plugin(plugin, Path(folder, "sample"), path, sample)


def _write_by_plugin(plugin: Reader, temporary: Path, target: Path, image: AnyImage) -> None:
    unit = image.unit
    if length(unit):
        lengths: dict[str, Any] = {
            key: {axis: converted(value, unit, "µm") for axis, value in getattr(image, key).items()}
            for key in ("spacing", "origin")
        }
        image = replace(image, unit="µm", **lengths)
    # The plugin's library may choose the format by the suffix, which `temporary` lacks.
    named = temporary.with_name(f"{temporary.name}.d") / f"image{formats.suffix(target).lower()}"
    named.parent.mkdir()
    try:
        assert plugin.write is not None
        plugin.write(named, image)
        named.replace(temporary)
    except InputError as error:
        raise InputError(f"{target.name} cannot be written as {plugin.name}: {error}") from error
    finally:
        shutil.rmtree(named.parent, ignore_errors=True)


def _check_target(path: Path, suffix: str, overwrite: bool) -> None:
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or allow it with `overwrite`.")
    # os.path.isdir answers False where Path.is_dir raises, as on a name that is too long.
    is_folder = os.path.isdir(path)  # noqa: PTH112
    if is_folder and not (suffix == ".zarr" and zarr_read.is_store(path)):
        raise InputError(f"{path} is a folder, which is never overwritten. Choose another name.")


def _described(
    path: Path, array: np.ndarray | LazyArray, axes: str | None, like: AnyImage | None
) -> AnyImage:
    if axes is None:
        axes = like.axes if like else letters.default(array.shape, path)
    axes = letters.checked(axes, array.shape, path)
    if "S" in axes[:-1]:
        raise InputError(f"{path}: colour must be the last axis, unlike in {axes!r}. Move it.")
    if like is None:
        return Image(array, axes)
    interval = [] if like.frame_interval is None else [like.frame_interval]
    sizes_are_valid = all(positive(size) for size in [*like.spacing.values(), *interval])
    if not sizes_are_valid or not set(like.spacing) <= set("XYZ"):
        raise InputError(
            f"{path}: `spacing` takes a positive size for 'X', 'Y' or 'Z', and `frame_interval` "
            f"a positive time, but they are {like.spacing} and {like.frame_interval}."
        )
    sizes = dict(zip(axes, array.shape, strict=True))
    shape = like.data.shape if hasattr(like.data, "shape") else np.shape(like.data)
    before = dict(zip(like.axes, shape, strict=False))
    same_grid = all(n == before.get(axis) for axis, n in sizes.items() if axis in "ZYX")
    whole = same_grid and all(sizes.get(axis, 1) == before.get(axis, 1) for axis in "TZC")
    was_whole_numbers = "int" in str(getattr(like.data, "dtype", ""))
    # Whatever would mislabel an array that has been cropped, or has lost channels, is left out.
    return replace(
        Image(array, axes, **metadata_of(like)),
        spacing={axis: float(size) for axis, size in sorted(like.spacing.items())},
        frame_interval=positive(like.frame_interval),
        alpha=bool(like.alpha) and 1 < sizes.get("S", 1) == before.get("S"),
        origin={axis: float(start) for axis, start in like.origin.items()} if same_grid else {},
        native=like.native if whole else {},
        _placement=like._placement if same_grid else {},
        _flavour=replace(like._flavour, split_colours=was_whole_numbers),
        **letters.fitting(like, sizes),
    )
