"""Arrays of any library: namespace, precision, device, and what makes one fit to work on."""

import contextlib
import importlib.util
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from types import ModuleType
from typing import Any, TypeAlias

import array_api_compat as compat
import numpy as np

from clearhub.errors import InputError

Array: TypeAlias = Any
Index: TypeAlias = tuple[int | slice, ...]
#: A function of one image, such as a denoiser with its parameters bound.
Map: TypeAlias = Callable[[Array], Array]

# Squares of values beyond this, or of all values below its inverse, leave double precision.
LARGEST_VALUE = 1e120
#: So many products are added in their own precision, before double precision takes over.
_RUN = 256
#: The most bytes that `room_for` keeps.
_MOST_ROOM = 2**26
#: A robust rms is taken from a sample of about so many values.
_SAMPLE_SIZE = 1 << 15
#: It starts from this share of them, the smallest.
_BULK_SHARE = 0.7
#: Of Gaussian values, those have so many times the rms of them all.
_BULK_RMS = 0.556


def namespace(x: Array) -> ModuleType:
    """Give the array API namespace of `x`."""
    return np if isinstance(x, np.ndarray | np.generic) else compat.array_namespace(x)


def has_cupy() -> bool:
    return sys.modules.get("cupy") is not None or importlib.util.find_spec("cupy") is not None


def has_kernels(x: Any) -> bool:
    """Say whether `x` is an array on which CUDA kernels can run."""
    if isinstance(x, np.ndarray | float):
        return False
    # Both libraries also have builds for AMD's cards, whose warps are wider.
    if compat.is_cupy_array(x):
        return not sys.modules["cupy"].cuda.runtime.is_hip
    is_tensor = compat.is_torch_array(x) and x.is_cuda
    return bool(is_tensor and not sys.modules["torch"].version.hip and has_cupy())


def as_real_array(x: object, what: str) -> Array:
    """Accept `x` as a non-empty array of real numbers, without copying it."""
    if isinstance(x, np.ma.MaskedArray) and np.ma.is_masked(x):
        raise InputError(
            f"{what} is a masked array, and its {np.ma.count_masked(x)} masked values would be "
            "read as data. Fill them first."
        )
    array: Array = x
    if isinstance(x, np.ndarray) or not compat.is_array_api_obj(x):
        try:
            array = np.asarray(x)
        except (TypeError, ValueError) as error:
            raise InputError(f"{what} is not an array of numbers: {error}") from error
    elif compat.is_torch_array(x):
        array = array.detach()
    kind = _kind(array)
    if kind == "c":
        raise InputError(f"{what} is complex. Take its real part or its magnitude first.")
    if kind not in "biuf":
        cure = " To open a file, use clearhub.read." if isinstance(x, str | os.PathLike) else ""
        raise InputError(f"{what} must be an array of numbers, not {type(x).__name__}.{cure}")
    if size(array) == 0:
        raise InputError(f"{what} is empty: its shape is {tuple(array.shape)}.")
    return array


def _kind(x: Array) -> str:
    if isinstance(x.dtype, np.dtype):
        return x.dtype.kind
    kinds = {"b": "bool", "i": "integral", "f": "real floating", "c": "complex floating"}
    return next((key for key, name in kinds.items() if namespace(x).isdtype(x.dtype, name)), "O")


def size(x: Array) -> int:
    """Count the values of `x`; torch's ``size`` is a method."""
    return math.prod(x.shape)


def is_double(x: Array) -> bool:
    """Say whether only float64 holds every value of the dtype of `x`."""
    xp = np if isinstance(x.dtype, np.dtype) else namespace(x)
    kind = _kind(x)
    if kind == "b":
        return False
    return xp.finfo(x.dtype).bits > 32 if kind == "f" else xp.iinfo(x.dtype).bits > 16


def as_float(x: Array) -> Array:
    """Convert `x` to its working precision. The result may be `x` itself."""
    xp = namespace(x)
    return xp.astype(x, xp.float64 if is_double(x) and has_double(x) else xp.float32, copy=False)


def has_double(x: Array) -> bool:
    """Say whether the device of `x` has float64. Apple's GPUs, and JAX by default, do not."""
    if isinstance(x, np.ndarray | np.generic):
        return True
    return "float64" in namespace(x).__array_namespace_info__().dtypes(device=compat.device(x))


def copy(x: Array) -> Array:
    """Make a writable copy of `x`, contiguous where the library has the notion."""
    if isinstance(x, np.ndarray):
        return np.array(x, order="C")
    if compat.is_cupy_array(x):
        return x.copy(order="C")
    own = namespace(x).asarray(x, copy=True)
    return own.contiguous() if compat.is_torch_array(x) else own


def like(x: Array, model: Array, *, cast: bool = True) -> Array:
    """Bring `x` to the library and device of `model` and, with `cast`, to its dtype."""
    xp = namespace(model)
    if namespace(x) is not xp and xp is not np and not isinstance(x, np.ndarray):
        # Two libraries on one device can share their memory.
        with contextlib.suppress(Exception):
            if x.__dlpack_device__() == model.__dlpack_device__():
                x = xp.from_dlpack(copy(x))  # Torch aborts on a flipped one.
    if namespace(x) is not xp:
        x = to_numpy(x)
        if xp is not np:
            narrow = cast and _kind(model) == "f" and not is_double(model)
            host = np.array(x, np.float32 if narrow else None)  # The device may have no float64.
            x = xp.asarray(host, device=compat.device(model))
    elif xp is not np and compat.device(x) != compat.device(model):
        x = compat.to_device(x, compat.device(model))
    return xp.astype(x, model.dtype, copy=False) if cast else x


def to_numpy(x: Array) -> np.ndarray:
    """Copy `x` to the host on purpose. A NumPy array is returned as it is."""
    if isinstance(x, np.ndarray | np.generic):
        return np.asarray(x)
    if compat.is_cupy_array(x):
        return x.get()
    if compat.is_torch_array(x):
        return np.from_dlpack(x.detach().cpu())
    if compat.is_jax_array(x) or compat.is_dask_array(x):
        return np.asarray(x)
    host = namespace(x).__array_namespace_info__().default_device()
    return np.from_dlpack(compat.to_device(x, host))


def looked_at(crops: Iterable[Array]) -> Iterator[Array]:
    """Bring crops of one shape from a GPU to the host, in one wait. Leave any others alone."""
    remaining = iter(crops)
    for first in remaining:
        if has_kernels(first):
            yield from to_numpy(namespace(first).stack([first, *remaining]))
        else:
            yield first


@contextlib.contextmanager
def room_for(copies: int, model: Array) -> Iterator[None]:
    """Keep memory for so many temporaries like `model` while the work inside lasts.

    glibc gives the free end of its heap back to the system, so array code that makes and drops
    hundreds of temporaries pays for fresh pages again and again: up to a third of its time. Below
    an array that is held, free memory stays. None of the room is touched here.
    """
    if not isinstance(model, np.ndarray):
        yield
        return
    room = [np.empty_like(model) for _ in range(min(copies, _MOST_ROOM // model.nbytes))]
    highest = max(room, key=lambda array: array.ctypes.data, default=None)
    del room
    try:
        yield
    finally:
        del highest


def is_whole(index: Index) -> bool:
    """Say whether `index` takes all of every axis."""
    return all(at == slice(None) for at in index)


def zeros(shape: tuple[int, ...], model: Array) -> Array:
    """Make zeros in the library, on the device and in the dtype of `model`."""
    return namespace(model).zeros(shape, dtype=model.dtype, device=compat.device(model))


def crop(x: Array, core: Index | None) -> Array:
    """Keep the part `core` of `x`, or all of it."""
    return x if core is None else x[core]


def along(x: Array, axis: int, start: int | None, stop: int | None) -> Array:
    return x[(*[slice(None)] * axis, slice(start, stop), ...)]


def count(marks: Array) -> int:
    return counts([marks])[0]


def counts(marks: Sequence[Array]) -> list[int]:
    """Count the marks in each. This, `totals` and `dots` wait for a GPU once for all."""
    return [round(number) for number in _read([namespace(x).count_nonzero(x) for x in marks])]


def _read(numbers: Sequence[Array]) -> list[float]:
    """Turn arrays without axes into floats. Those on a GPU come back together, in one wait."""
    if numbers and all(has_kernels(number) for number in numbers):
        xp = namespace(numbers[0])
        return to_numpy(xp.stack([_wide(number) for number in numbers])).tolist()
    return [float(number) for number in numbers]


def assign(target: Array, index: Index, values: Array) -> Array:
    """Set ``target[index]``, and return the target: JAX makes a new one."""
    if not isinstance(values, np.ndarray) and compat.is_jax_array(target):
        return target.at[index].set(values)
    target[index] = values
    return target


def dot(a: Array, b: Array) -> float:
    """Sum ``a * b`` accurately, with the same bits for any number of threads."""
    return dots([(a, b)])[0]


def dots(pairs: Sequence[tuple[Array, Array]]) -> list[float]:
    if all(isinstance(a, np.ndarray) for a, _ in pairs):
        return [_host_dot(a.ravel(), b.ravel()) for a, b in pairs]
    return _read([namespace(a).sum(_wide(a) * _wide(b)) for a, b in pairs])


def _wide(x: Array) -> Array:
    xp = namespace(x)
    return xp.astype(x, xp.float64, copy=False) if has_double(x) else x


def _host_dot(a: np.ndarray, b: np.ndarray) -> float:
    # Short sums in the arrays' own precision are much faster, but may leave its range.
    whole = a.size - a.size % _RUN
    runs = np.einsum("ij,ij->i", a[:whole].reshape(-1, _RUN), b[:whole].reshape(-1, _RUN))
    if not 1e-20 < np.abs(runs).max(initial=0) < np.inf:
        whole = 0
        runs = runs[:0]
    rest = np.einsum("i,i->", a[whole:], b[whole:], dtype=np.float64)
    return float(runs.sum(dtype=np.float64) + rest)


def total(x: Array) -> float:
    """Add `x` up, in double precision if its device has that."""
    return totals([x])[0]


def totals(images: Sequence[Array]) -> list[float]:
    return _read([_sum(x) for x in images])


def _sum(x: Array) -> Array:
    xp = namespace(x)
    return xp.sum(x, dtype=xp.float64) if has_double(x) else xp.sum(x)


def rms(x: Array) -> float:
    """Give the root mean square of `x`."""
    return math.sqrt(dot(x, x) / size(x))


def robust_rms(values: Array) -> float:
    """Give the rms of the bulk of a vector, blind to spikes in up to 30 % of it."""
    xp = namespace(values)
    count = size(values)
    if count == 0:
        return 0.0
    # An odd stride does not fall into step with the usual image widths.
    stride = (count // _SAMPLE_SIZE) | 1
    ordered = xp.sort(xp.abs(values[::stride]))
    bulk = ordered[: math.ceil(_BULK_SHARE * size(ordered))]
    first_guess = rms(bulk) / _BULK_RMS
    return rms(ordered[ordered <= 5 * first_guess])


def value_range(x: Array) -> tuple[float, float]:
    """Give the least and the greatest value; NaN if there is one."""
    xp = namespace(x)
    low, high = _read([xp.min(x), xp.max(x)])
    return low, high


def not_finite(x: Array) -> tuple[int, tuple[int, ...]]:
    """Count the NaN and infinite values of `x`, and give the index of the first."""
    xp = namespace(x)
    bad = ~xp.isfinite(x)
    if not count(bad):
        return 0, ()
    where = xp.nonzero(bad)
    return size(where[0]), tuple(int(axis[0]) for axis in where)


def clipped(x: Array, low: float | None, high: float | None) -> Array:
    """Do what ``xp.clip`` does. For CuPy that indexes by a mask, and so waits for the GPU."""
    xp = namespace(x)
    if xp is np:
        return np.clip(x, low, high)
    for limit, bounded in ((low, xp.maximum), (high, xp.minimum)):
        if limit is not None:
            x = bounded(x, xp.full((), limit, dtype=x.dtype, device=compat.device(x)))
    return x


def without_nan(x: Array) -> Array:
    """Give `x` with 0 for NaN."""
    xp = namespace(x)
    return xp.where(xp.isnan(x), xp.zeros_like(x), x)


def unmasked(x: object) -> Any:
    """Give a masked array as floats, with NaN where it is masked. Leave anything else alone."""
    if not isinstance(x, np.ma.MaskedArray) or not np.ma.is_masked(x) or x.dtype.kind not in "biuf":
        return x
    return np.where(x.mask, np.nan, as_float(x.data))


def describe_not_finite(count: int, first: tuple[int, ...]) -> str:
    """Put what `not_finite` found into words."""
    if count == 1:
        return f"1 NaN or infinite value, at index {first}"
    return f"{count} NaN or infinite values, the first at index {first}"


def finite_float(x: object, what: str) -> Array:
    """Accept `x` as finite real numbers, in their working precision."""
    array = as_float(as_real_array(x, what))
    if array.ndim == 0:
        raise InputError(f"{what} must be an array, not a single number.")
    count, first = not_finite(array)
    if count:
        raise InputError(f"{what} holds {describe_not_finite(count, first)}.")
    return array
