"""Numbers, names and lists as a page writes them."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np


def number(value: float | None, form: str = ".4g") -> str:
    """Write a measure, which may be missing or infinite."""
    if value is None or math.isnan(value):
        return "–"
    return format(value, form).replace("inf", "∞")


def is_number(value: Any) -> bool:
    """Say whether a setting's value is a number. True and False are not."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def counted(count: int, noun: str) -> str:
    """Write a count with its noun."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def capitalised(text: str) -> str:
    """Raise the first letter, and leave the others as they are."""
    return text[:1].upper() + text[1:]


def joined(*parts: str | None, by: str = ", ") -> str:
    """Join the parts that are not empty."""
    return by.join(filter(None, parts))


def value_text(value: Any) -> str:
    """Write a setting's value, which need not be a number."""
    if isinstance(value, list):
        return ", ".join(map(value_text, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def plain(value: float, digits: int, of: float | None = None) -> str:
    """Write a value to so many digits, its own or those `of` a range, with no needless exponent."""
    size = abs(value if of is None else of)
    if not 1e-6 <= size < 1e12:
        return number(value, f".{digits}g")
    decimals = digits - 1 - math.floor(math.log10(size))
    return np.format_float_positional(round(float(value), decimals) + 0.0, trim="-")


def clipped(text: str, most: int) -> str:
    """Cut a user's text that would swell a page."""
    return text if len(text) <= most else text[:most] + "…"


def file_name(path: str | Path) -> str:
    """Give a file's name alone. Pages are shared, and folders are private."""
    return Path(path).name or str(path)


def without_folders(text: str, files: Iterable[str | Path]) -> str:
    """Leave only the names of these files in a text."""
    for file in sorted(map(str, files), key=len, reverse=True):
        for written in (file, repr(file)[1:-1]):
            text = text.replace(written, file_name(file))
    return text
