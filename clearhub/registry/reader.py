"""A file format, as a plugin declares it."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from clearhub.errors import InputError


@dataclass(frozen=True)
class Reader:
    """A file format, for the hook ``clearhub_readers``.

    Parameters
    ----------
    name : str
        The format's name, for messages.
    read : callable
        ``read(path)`` gives an `Image`, a list with one for each series, or a context manager of
        either that keeps the file open. An image's ``data`` need not be in memory: it needs
        ``shape``, ``dtype`` and indexing by a slice for each axis. Besides the usual letters, its
        ``axes`` may have ``W`` for wavelength, ``P`` for position, and any others. A wavelength
        becomes the channels if there are none, and every other such axis becomes series. The
        note ``native["axes_note"]`` is shown unless the user has given the axes. A series is
        named by ``native["name"]``, and those along ``P`` by the list ``native["position_names"]``.
        Where the file gives no name, ``native["label"]`` describes it in a list of the series.
    suffixes : tuple of str
        How its files' names end, such as ``(".nii", ".nii.gz")``.
    write : callable, optional
        ``write(path, image)``. Its ``data`` is to be read by slices in the same way, and its
        lengths are in µm if their unit is known. It raises `InputError` for what the format cannot
        hold.
    requires : mapping of str to str, optional
        The modules that it imports, each with the command that installs it.

    Examples
    --------
    >>> import numpy as np, clearhub
    >>> def read_table(path):
    ...     return clearhub.Image(np.loadtxt(path, ndmin=2), "YX")
    >>> @clearhub.hookimpl
    ... def clearhub_readers():
    ...     return [clearhub.Reader("text image", read_table, (".asc",))]
    """

    name: str
    read: Callable[..., Any]
    suffixes: tuple[str, ...]
    _: KW_ONLY
    write: Callable[..., None] | None = None
    requires: Mapping[str, str] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        given = (self.suffixes,) if isinstance(self.suffixes, str) else tuple(self.suffixes)
        if not given or not all(_is_suffix(suffix) for suffix in given):
            raise InputError(f"The suffixes of {self.name!r} must each start with a dot: {given}.")
        if not callable(self.read) or not (self.write is None or callable(self.write)):
            raise InputError(f"The read and write of {self.name!r} must be functions.")
        object.__setattr__(self, "suffixes", tuple(suffix.lower() for suffix in given))


def _is_suffix(value: object) -> bool:
    return isinstance(value, str) and value.startswith(".") and value != "."
