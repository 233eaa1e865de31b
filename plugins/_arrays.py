"""Arrays of any library, for the built-in plugins: helpers, and which code runs a kernel on them.

A kernel is a package that states a small `Backend` protocol. Each of its back ends is a module in
it, with the name that it has in the table here. So a new one is one file.
"""

import functools
import importlib.util
import math
import os
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

import array_api_compat as compat
import numpy as np

import clearhub

# The one private part of clearhub that its own plugins share.
from clearhub.arrays import kernels as kernels

Array: TypeAlias = Any


def namespace(x: Array) -> ModuleType:
    return np if isinstance(x, np.ndarray) else compat.array_namespace(x)


def like(values: Any, model: Array) -> Array:
    """Bring host values, or an array of the same library, to the device and dtype of `model`."""
    return namespace(model).asarray(values, dtype=model.dtype, device=compat.device(model))


def inner(a: Array, b: Array) -> float:
    """Sum ``a * b``, without BLAS, whose bits depend on its threads."""
    if isinstance(a, np.ndarray):
        return float(np.einsum("i,i->", a.ravel(), b.ravel(), dtype=np.float64))
    return float(namespace(a).sum(_wide(a) * _wide(b)))


def mean(x: Array) -> float:
    if isinstance(x, np.ndarray):
        return float(x.mean(dtype=np.float64))
    return float(namespace(x).mean(_wide(x)))


def _wide(x: Array) -> Array:
    """Give `x` in double precision, if its device has that. Squares would leave single."""
    xp = namespace(x)
    kinds = xp.__array_namespace_info__().dtypes(device=compat.device(x))
    return xp.astype(x, kinds.get("float64", x.dtype), copy=False)


def rms(x: Array) -> float:
    return math.sqrt(inner(x, x) / math.prod(x.shape))


def epsilon(x: Array) -> float:
    """Give the relative rounding of the dtype of `x`."""
    return float(namespace(x).finfo(x.dtype).eps)


def along(x: Array, axis: int, start: int | None, stop: int | None) -> Array:
    return x[(*[slice(None)] * (axis % x.ndim), slice(start, stop), ...)]


def to_planes(image: Array, channel_axis: int | None) -> Array:
    """Give `image` a first axis of colours, which has length 1 for grey."""
    if channel_axis is None:
        return image[None, ...]
    return namespace(image).moveaxis(image, channel_axis, 0)


def from_planes(planes: Array, channel_axis: int | None) -> Array:
    """Undo `to_planes`."""
    if channel_axis is None:
        return planes[0, ...]
    return namespace(planes).moveaxis(planes, 0, channel_axis)


def mixed(matrix: Array, planes: Array) -> Array:
    """Change the basis of the colours along the first axis."""
    over_pixels = (..., *[None] * (planes.ndim - 1))
    return namespace(planes).sum(matrix[over_pixels] * planes[None, ...], axis=1)


def mirrored(x: Array, width: int | tuple[int, int], axes: tuple[int, ...]) -> Array:
    """Pad by reflection about the edge, which is repeated, to any width."""
    xp = namespace(x)
    for axis in axes:
        index = np.pad(np.arange(x.shape[axis]), width, mode="symmetric")
        x = xp.take(x, xp.asarray(index, device=compat.device(x)), axis=axis)
    return x


def load(name: str, value: Any) -> Any:
    """Accept a parameter that is an array, a sparse matrix or the path of either."""
    if not isinstance(value, str | os.PathLike):
        return value
    if Path(value).suffix.lower() != ".npz":
        return clearhub.read(value).data
    from scipy import sparse

    try:
        return sparse.load_npz(value)
    except Exception as error:
        raise clearhub.InputError(
            f"The parameter {name!r} names {value}, which is no SciPy sparse matrix: {error}"
        ) from error


def is_on_host(x: Array) -> bool:
    return isinstance(x, np.ndarray)


#: In order of preference, with the arrays that each takes. "portable" is array API code.
BACKENDS: dict[str, Callable[[Array], bool]] = {
    "compiled": is_on_host,
    "cuda": kernels.has_kernels,
    "portable": lambda x: True,
}


@functools.cache
def _has(kernel: str, name: str) -> bool:
    """Say whether a kernel's package has this back end, without loading that."""
    return importlib.util.find_spec(f"{kernel}.{name}") is not None


def backend(kernel: str, x: Array) -> Any:
    """Load the first of a kernel's back ends that takes `x`."""
    name = next(name for name, takes in BACKENDS.items() if takes(x) and _has(kernel, name))
    return importlib.import_module(f"{kernel}.{name}")
