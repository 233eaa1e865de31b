"""Files that are compressed with gzip if their name says so."""

import gzip
import math
from pathlib import Path
from typing import Any

import numpy as np


def is_packed(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


def opened(path: Path, mode: str) -> Any:
    if is_packed(path):
        # Without the time, the same image gives the same bytes.
        return gzip.GzipFile(path, mode, 6, mtime=0)
    return path.open(mode)


def check_holds(path: Path, start: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuse a file that ends before its array does. A packed one shows that only when read."""
    if not is_packed(path) and start + math.prod(shape) * dtype.itemsize > path.stat().st_size:
        raise ValueError(f"its header claims the shape {shape}, which it does not hold")
