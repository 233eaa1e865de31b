"""Choose one image from a file that holds several."""

from collections.abc import Sequence
from numbers import Integral
from pathlib import Path

from clearhub.errors import InputError

_MOST_LISTED = 20


class SeveralSeries(InputError):
    def __init__(self, message: str, count: int = 0) -> None:
        super().__init__(message)
        self.count = count


def choose(path: Path, labels: Sequence[str], series: int | None) -> int:
    """Return the index of the series that is wanted, or list those on offer."""
    if series is None and len(labels) == 1:
        return 0
    listing = "; ".join(f"{index}: {label}" for index, label in enumerate(labels[:_MOST_LISTED]))
    if len(labels) > _MOST_LISTED:
        listing += f"; and so on to {len(labels) - 1}"
    if series is None:
        raise SeveralSeries(
            f"{path} holds {len(labels)} images. Choose with `series`: {listing}. "
            "On the command line that is --series N, or for a refit --series all.",
            len(labels),
        )
    if isinstance(series, bool) or not isinstance(series, Integral):
        raise InputError(f"{path}: `series` must be a whole number, not {series!r}: {listing}.")
    if not 0 <= series < len(labels):
        raise InputError(f"{path} has no series {series}. Choose with `series`: {listing}.")
    return int(series)


def label(shape: Sequence[int], dtype: object, name: str | None = None) -> str:
    """Describe a series in a few words."""
    size = f"{' x '.join(map(str, shape))} {dtype}"
    return f"{size} ({name})" if name else size


def with_series(name: str, series: int | None, series_name: str | None) -> str:
    """Name a file, and its series if one was chosen."""
    if series is None:
        return name
    return f"{name}, series {series}" + (f" ({series_name})" if series_name else "")
