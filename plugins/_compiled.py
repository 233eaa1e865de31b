"""Compiled kernels, and the threads that run them.

A kernel is serial and releases the GIL. Threads take tasks that write to separate places, so the
bits do not depend on their number. Unlike numba's own threads, they are safe to nest and to fork.
"""

import functools
import hashlib
import inspect
import logging
import math
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event, types
from numba.extending import intrinsic, overload

from ._support import DECAY_LIMIT

T = TypeVar("T")
R = TypeVar("R")

#: For each width of a float: its exponent's bias, its fraction's bits, and the degree at which the
#: series of 2ˣ reaches its precision.
_FLOAT_FORMATS = {32: (127, 23, 6), 64: (1023, 52, 12)}
# Fused multiply-adds, but no reordering of sums.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz", "nnan", "ninf"}}


@functools.cache
def _sources(folder: Path) -> str:
    """Hash all the source that the kernels in this folder may use."""
    files = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("_*.py")})
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:10]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the code on disk where that is possible."""
    # numba watches only the kernel's own file. Its name is part of the cache's, so that carries
    # the state of all that is compiled into it.
    function.__qualname__ += f"_{_sources(Path(inspect.getfile(function)).parent)}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder may be written to.
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel into it. It allocates nothing, so it counts no references."""
    return numba.njit(_nrt=False, forceinline=True, **_OPTIONS)(function)


class _Announcer(event.Listener):
    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("clearhub_plugins.") and module != __name__:
            _announce(module.split(".")[1])

    def on_end(self, _: Any) -> None:
        pass


@functools.cache
def _announce(plugin: str) -> None:
    logging.getLogger("clearhub").warning(
        "clearhub: compiling the %s kernel. This takes some seconds, and is cached.", plugin
    )


event.register("numba:compile", _Announcer())


def thread_count(workers: int | None) -> int:
    """Give `workers`, or else the cores that this process may use (or NUMBA_NUM_THREADS)."""
    return workers or int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="clearhub")


def in_threads(function: Callable[[T], R], tasks: Iterable[T], workers: int | None) -> list[R]:
    tasks = list(tasks)
    threads = thread_count(workers)
    if threads == 1 or len(tasks) < 2:
        return [function(task) for task in tasks]
    return list(_pool(threads, os.getpid()).map(function, tasks))


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Make zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


@intrinsic
def _from_bits(context: Any, bits: Any) -> Any:
    result = types.float32 if bits.bitwidth == 32 else types.float64

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], target.get_value_type(result))

    return result(bits), generate


def decay(t: Any) -> Any:
    """Compute exp(−t) for t ≥ 0, to the precision of its type, in a form that vectorises."""
    return np.exp(-np.minimum(t, DECAY_LIMIT))


def decay_terms(bits: int) -> tuple[int, int, float, list[float]]:
    """Give a float's exponent bias and shift, −log₂e, and the series of 2ˣ from its last term."""
    bias, shift, degree = _FLOAT_FORMATS[bits]
    terms = [math.log(2) ** k / math.factorial(k) for k in range(degree, -1, -1)]
    return bias, shift, -1 / math.log(2), terms


@overload(decay, jit_options=_OPTIONS | {"forceinline": True, "_nrt": False})
def _decay(t: Any) -> Any:
    """Take exp(−t) as 2ⁿ·2ˣ, with a whole n and |x| ≤ ½. The first is built from its bits."""
    is_single = t == types.float32
    real = np.float32 if is_single else np.float64
    whole = np.int32 if is_single else np.int64
    bias, shift, factor, series = decay_terms(t.bitwidth)
    terms = tuple(map(real, series))
    degree = len(series) - 1
    limit = real(DECAY_LIMIT)
    to_binary = real(factor)

    def compute(t: Any) -> Any:
        power = min(t, limit) * to_binary
        exponent = np.rint(power)
        fraction = power - exponent
        value = terms[0]
        for k in range(1, degree + 1):
            value = value * fraction + terms[k]
        return value * _from_bits(whole(whole(whole(exponent) + whole(bias)) << whole(shift)))

    return compute
