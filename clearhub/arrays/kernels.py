"""Launching CUDA source on the arrays of CuPy or torch. CuPy compiles it, and caches that."""

import functools
import sys
from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import array_api_compat as compat
import numpy as np

from clearhub.arrays import has_kernels as has_kernels

#: The threads of a block, where each takes a value by itself.
THREADS = 256
#: The shared memory that a block may have on every card.
SHARED_BYTES = 48 * 1024
OPTIONS = ("-std=c++17",)

Constant = bool | int | float | tuple[float, ...]


def strides(x: Any) -> Sequence[int]:
    """Give the steps along each axis, in values."""
    return x.stride() if compat.is_torch_array(x) else [n // x.itemsize for n in x.strides]


def empty(shape: Sequence[int], model: Any, dtype: Any = None) -> Any:
    """Make room for a kernel's output on the device of `model`."""
    xp = compat.array_namespace(model)
    return xp.empty(tuple(shape), dtype=dtype or model.dtype, device=compat.device(model))


def blocks_for(tasks: int, each: int = THREADS) -> int:
    return -(-tasks // each)


def launch(
    file: Path, name: str, blocks: int, threads: int, /, *arguments: Any, **constants: Constant
) -> None:
    """Run a kernel of a file, which is compiled with these `constants`.

    In it, `real` is the type of the first argument that holds floats, and of every Python float.
    Arrays go in C order, so an output must be in that order already.
    """
    given = [x for x in arguments if has_kernels(x)]
    xp = compat.array_namespace(given[0])
    model = next(x for x in given if x.dtype in (xp.float32, xp.float64))
    real = np.float32 if model.dtype == xp.float32 else np.float64

    def passed(x: Any) -> Any:
        if not has_kernels(x):
            return real(x) if isinstance(x, float) else np.int32(x)
        return x.contiguous() if compat.is_torch_array(x) else xp.ascontiguousarray(x)

    source = _source(file, "float" if real is np.float32 else "double", **constants)
    run(source, name, blocks, threads, [*map(passed, arguments)], model)


def run(source: str, name: str, blocks: int, threads: int, arguments: list[Any], on: Any) -> None:
    """Run a kernel on the device and the current stream of the array `on`."""
    if blocks == 0:
        return
    if not compat.is_torch_array(on):
        _kernel(source, name)((blocks,), (threads,), tuple(arguments))
        return
    import cupy

    handle = sys.modules["torch"].cuda.current_stream(on.device).cuda_stream
    foreign = SimpleNamespace(__cuda_stream__=lambda: (0, handle))
    values = (x if isinstance(x, np.generic) else np.uintp(x.data_ptr()) for x in arguments)
    stream = cupy.cuda.Stream
    with (
        cupy.cuda.Device(on.get_device()),
        stream.from_external(foreign) if handle else stream.null,
    ):
        _kernel(source, name)((blocks,), (threads,), tuple(values))


@functools.cache
def _kernel(source: str, name: str) -> Any:
    import cupy

    return cupy.RawKernel(source, name, options=OPTIONS)


@functools.cache
def _source(file: Path, real: str, **constants: Constant) -> str:
    lines = [f"using real = {real};"]
    for name, value in constants.items():
        if isinstance(value, tuple):
            values = ", ".join(f"real({float(each)!r})" for each in value)
            lines.append(f"__device__ constexpr real {name}[] = {{{values}}};")
        elif isinstance(value, float):
            lines.append(f"constexpr real {name} = {value!r};")
        else:
            lines.append(f"constexpr int {name} = {int(value)};")
    return "\n".join([*lines, file.read_text(encoding="utf-8")])
