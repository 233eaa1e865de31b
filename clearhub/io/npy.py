"""NumPy's .npy files. Nothing is ever unpickled."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from clearhub.io import limits
from clearhub.io.axes import UNNAMED
from clearhub.io.failures import damaged
from clearhub.io.image import Header
from clearhub.io.series import choose, label


def inspect(path: Path, series: int | None) -> Header:
    with path.open("rb") as file:
        if npy_format.read_magic(file) == (1, 0):
            shape, _, dtype = npy_format.read_array_header_1_0(file)
        else:
            shape, _, dtype = npy_format.read_array_header_2_0(file)
        stored = path.stat().st_size - file.tell()
    limits.check_array(path, shape, dtype)
    if math.prod(shape) * dtype.itemsize > stored:
        raise damaged(path, f"its header claims {label(shape, dtype)}, more than it holds")
    choose(path, [label(shape, dtype)], series)
    decode = partial(np.load, path, allow_pickle=False)
    return Header(path, shape, dtype, UNNAMED * len(shape), decode)


def write(path: Path, array: NDArray[Any]) -> None:
    with path.open("wb") as file:
        npy_format.write_array_header_1_0(file, npy_format.header_data_from_array_1_0(array))
        # Python's own write reports a full disk reliably, and says so by name.
        file.write(array.data)
