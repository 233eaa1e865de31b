"""What is known about an image, with its pixels (`Image`) and without them (`Header`)."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from clearhub.io.lazy import LazyArray

if TYPE_CHECKING:  # a bare `Image` holds a NumPy array; `typing` has such defaults from Python 3.13
    import typing_extensions

    Pixels = typing_extensions.TypeVar("Pixels", default=NDArray[Any], covariant=True)
else:
    Pixels = TypeVar("Pixels", covariant=True)


FileKind = Literal["plain", "imagej", "ome", "ngff-0.4", "ngff-0.5"]


@dataclass(frozen=True)
class Flavour:
    """How a file was stored and displayed, so that its result can be stored in the same way."""

    kind: FileKind = "plain"
    min_is_white: bool = False
    premultiplied: bool = False
    mode: str | None = None  # ImageJ's "composite", "color" or "grayscale"
    #: Whether colours are to be stored as channels, as plain ImageJ needs for floats.
    split_colours: bool = False
    luts: tuple[bytes, ...] = ()  # ImageJ's 3 × 256 display table, for each channel


@dataclass(frozen=True, kw_only=True, eq=False)
class Metadata:
    """All that describes an image but its axes and its pixels. `Image` documents the fields."""

    spacing: dict[str, float] = field(default_factory=dict)
    unit: str | None = None
    frame_interval: float | None = None
    channel_names: tuple[str, ...] | None = None
    alpha: bool = False
    no_data: float | None = None
    origin: dict[str, float] = field(default_factory=dict)
    frame_times: tuple[float, ...] | None = field(default=None, repr=False)
    channel_colours: tuple[str, ...] | None = None
    native: dict[str, Any] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    _flavour: Flavour = field(default=Flavour(), repr=False)
    #: The axes along which the position falls from `origin`.
    _descending: str = field(default="", repr=False)
    #: An ``affine`` from X, Y and Z in pixels to the file's space, with what its format adds.
    _placement: dict[str, Any] = field(default_factory=dict, repr=False)


def metadata_of(source: Metadata) -> dict[str, Any]:
    """Give the keywords that carry the metadata of one image over to another."""
    return {item.name: getattr(source, item.name) for item in fields(Metadata)}


@dataclass(frozen=True, eq=False)
class Image(Metadata, Generic[Pixels]):
    """An image with its axes and calibration, as `read` gives it and `write` takes it.

    Attributes
    ----------
    data : numpy.ndarray
        The file's own values and type, never rescaled, in native byte order.
    axes : str
        A letter for each axis: ``X``, ``Y``, ``Z`` space, ``T`` time, ``C`` channels, ``S``
        colour samples. ``S`` is always last.
    spacing : dict of str to float
        The size of a pixel along those of ``"X"``, ``"Y"`` and ``"Z"`` that the file states.
    unit : str or None
        The unit of `spacing`.
    frame_interval : float or None
        The time between frames, in seconds.
    channel_names : tuple of str or None
        A name for each channel.
    alpha : bool
        Whether the last sample along ``S`` is opacity.
    no_data : float or None
        The value that the file declares to mark pixels without data.
    origin : dict of str to float
        The position of the first pixel along ``"X"``, ``"Y"`` and ``"Z"``, in `unit`.
    frame_times : tuple of float or None
        The time of each frame, in seconds, where the file lists them.
    channel_colours : tuple of str or None
        How each channel is displayed, such as ``"00FF00"``.
    native : dict
        What only the file's own format can hold, such as a georeference, by the format's name. It
        is carried over to a result of the same shape in that format.
    notes : tuple of str
        What had to be assumed in reading.
    files : tuple of pathlib.Path
        Every file of the acquisition.
    """

    data: Pixels
    axes: str


AnyImage = Image[NDArray[Any] | LazyArray]


def _only_whole(scratch: Path) -> None:
    return None


@dataclass(frozen=True, eq=False)
class Header(Metadata):
    """An image whose file has been checked, and whose pixels `load` or `stream` can fetch."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    axes: str
    _decode: Callable[[], NDArray[Any]] = field(repr=False)
    #: The file's own name for this series. None if it has none, or holds no other series.
    series_name: str | None = field(default=None, kw_only=True)
    # What `_decode` gives, in parts, given a scratch folder; None where it must be decoded whole.
    _stream: Callable[[Path], LazyArray | None] = field(default=_only_whole, repr=False)
    # The decoded array's axes in the order of `axes`; None when they are in that order already.
    _order: tuple[int, ...] | None = field(default=None, repr=False)
    # The one of its notes that no longer holds once the user has given the axes.
    _axes_note: str | None = field(default=None, repr=False)
