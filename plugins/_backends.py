"""Which code runs a kernel: the one seam between an algorithm and its devices.

A kernel is a package that states a small `Backend` protocol. Each of its back ends is a module in
it, with the name that it has in the table here. So a new one is one file.
"""

import functools
import importlib.util
from collections.abc import Callable
from typing import Any

import array_api_compat as compat
import numpy as np

from ._arrays import Array


def is_on_host(x: Array) -> bool:
    return isinstance(x, np.ndarray)


def _is_on_cuda(x: Array) -> bool:
    return "cuda" in str(compat.device(x)).lower()


#: In order of preference, with the arrays that each takes. "portable" is array API code.
BACKENDS: dict[str, Callable[[Array], bool]] = {
    "compiled": is_on_host,
    "cuda": _is_on_cuda,
    "portable": lambda x: True,
}


@functools.cache
def has(kernel: str, name: str) -> bool:
    """Say whether a kernel's package has this back end, without loading that."""
    return importlib.util.find_spec(f"{kernel}.{name}") is not None


def backend(kernel: str, x: Array) -> Any:
    """Load the first of a kernel's back ends that takes `x`."""
    name = next(name for name, takes in BACKENDS.items() if takes(x) and has(kernel, name))
    return importlib.import_module(f"{kernel}.{name}")
