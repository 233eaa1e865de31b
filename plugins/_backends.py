"""Which code runs a kernel: the one seam between an algorithm and its devices.

A kernel is a package that states a small `Backend` protocol. Each of its back ends is a module in
it, with the name that it has in the table here. So a new one is one file.
"""

import functools
import importlib.util
from collections.abc import Callable
from typing import Any

import numpy as np

# The one private part of clearhub that its own plugins share.
from clearhub.arrays import kernels as kernels

from ._arrays import Array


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
