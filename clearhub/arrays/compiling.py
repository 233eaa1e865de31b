"""Kernels that numba compiles. Each is serial and releases the GIL, so that threads can run it."""

import functools
import hashlib
import inspect
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# Fused multiply-adds, but no reordering of sums.
OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz", "nnan", "ninf"}}


@functools.cache
def _sources(folder: Path) -> str:
    """Hash all the source that the kernels in this folder may use."""
    files = sorted({*folder.glob("*.py"), *folder.parent.glob("_*.py")})
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:10]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the code on disk where that is possible."""
    # numba watches only the kernel's own file. Its name is part of the cache's, so that carries
    # the state of all that is compiled into it.
    function.__qualname__ += f"_{_sources(Path(inspect.getfile(function)).parent)}"
    try:
        return numba.njit(cache=True, **OPTIONS)(function)
    except RuntimeError:  # No folder may be written to.
        return numba.njit(**OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel into it. It allocates nothing, so it counts no references."""
    return numba.njit(_nrt=False, forceinline=True, **OPTIONS)(function)


class _Announcer(event.Listener):
    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith(("clearhub.", "clearhub_plugins.")):
            name = module.split(".")[1]
            if not name.startswith("_"):
                _announce(name)

    def on_end(self, _: Any) -> None:
        pass


@functools.cache
def _announce(plugin: str) -> None:
    logging.getLogger("clearhub").warning(
        "clearhub: compiling the %s kernel. This takes some seconds, and is cached.", plugin
    )


event.register("numba:compile", _Announcer())
