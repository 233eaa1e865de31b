"""Limits on what a header may claim, checked before any memory is taken."""

import math
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from clearhub.errors import InputError

MAX_VALUES = 2**36
MAX_AXES = 6
# The most bytes that one stored byte can expand to under Deflate.
DEFLATE_RATIO = 1032

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_array(subject: object, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuse an array that cannot be an image."""
    if dtype.kind not in "buif":
        raise InputError(
            f"{subject} holds values of type {dtype}. Convert them to integers or real numbers."
        )
    if not 1 <= len(shape) <= MAX_AXES or min(shape) < 1:
        raise InputError(
            f"{subject} has the shape {shape}. An image has 1 to {MAX_AXES} axes, none empty."
        )
    if math.prod(shape) > MAX_VALUES:
        raise InputError(
            f"{subject} claims the shape {shape}, above the limit of {MAX_VALUES:,} values. "
            "If its header is not damaged, split the image."
        )


def check_memory(path: Path, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuse to load an array that is larger than the memory."""
    needed = math.prod(shape) * dtype.itemsize
    available = memory_size()
    if needed > available:
        raise InputError(
            f"{path} has the shape {shape} and needs {needed / 2**30:.1f} GiB, but the limit is "
            f"this machine's {available / 2**30:.1f} GiB of memory. Crop or split the image."
        )


def memory_size() -> float:
    """Give the bytes that the machine, container and process allow; infinite where none says."""
    import psutil

    sizes = [math.inf]
    with suppress(OSError):  # A sandbox may hide /proc.
        sizes.append(psutil.virtual_memory().total)
    for limit in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            sizes.append(int(Path(limit).read_text()))
    if sys.platform != "win32":
        import resource

        sizes.append(resource.getrlimit(resource.RLIMIT_AS)[0])  # negative when unlimited
    return min(size for size in sizes if size > 0)
