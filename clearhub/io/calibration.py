"""Units of length and time as the formats spell them, and an exact record of a calibration."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from clearhub.io.image import AnyImage, Metadata


class Length(NamedTuple):
    """A unit of length."""

    metres: float
    ome: str
    ngff: str
    others: tuple[str, ...] = ()


_LENGTHS = (
    Length(1e-12, "pm", "picometer"),
    Length(1e-10, "Å", "angstrom"),
    Length(1e-9, "nm", "nanometer", ("nanometre",)),
    Length(1e-6, "µm", "micrometer", ("um", "micron", "micrometre")),
    Length(1e-3, "mm", "millimeter", ("millimetre",)),
    Length(1e-2, "cm", "centimeter", ("centimetre",)),
    Length(0.0254, "in", "inch", ("inches",)),
    Length(1.0, "m", "meter", ("metre",)),
)
_SECONDS = {
    1e-12: ("ps", "picosecond"),
    1e-9: ("ns", "nsec", "nanosecond"),
    1e-6: ("µs", "us", "usec", "microsecond"),
    1e-3: ("ms", "msec", "millisecond"),
    1.0: ("s", "sec", "second"),
    60.0: ("min", "minute"),
    3600.0: ("h", "hr", "hour"),
    86400.0: ("d", "day"),
}
#: The parts of a record that it has only where they are known.
_LATER: dict[str, Any] = {"origin": dict, "frame_times": tuple, "channel_colours": tuple}
_NO_UNIT = ("", "pixel", "pixels", "reference frame")


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def positive(value: Any) -> float | None:
    """Return a stated size as a float. Files put zero, NaN or text where they know none."""
    number = _number(value)
    return number if 0 < number < math.inf else None


def length(unit: str | None) -> Length | None:
    """Recognise a unit of length in any of its spellings."""
    return next((u for u in _LENGTHS if _spells(unit, (u.ome, u.ngff, *u.others))), None)


def seconds(value: Any, unit: str) -> float | None:
    """Convert a stated time. One in an unknown unit is no better than none."""
    time = positive(value)
    factor = next((f for f, words in _SECONDS.items() if _spells(unit, words)), None)
    return time * factor if time and factor else None


def in_one_unit(stated: Mapping[str, tuple[Any, str | None]]) -> dict[str, Any]:
    """Give `spacing` and `unit` from a size and a unit for each axis, in the first one's unit."""
    spacing: dict[str, float] = {}
    common = None
    for axis, (value, word) in sorted(stated.items()):
        size = positive(value)
        unit = None if word is None or word.strip() in _NO_UNIT else word
        if size is None or (size == 1 and unit is None):
            continue
        if not spacing or unit == common:
            spacing[axis] = size
            common = unit
            continue
        source = length(unit)
        target = length(common)
        if source and target:
            spacing[axis] = size * source.metres / target.metres
    return {"spacing": spacing, "unit": common}


def to_record(image: AnyImage, stored: str = "") -> dict[str, Any]:
    """Put the metadata in JSON's terms. The formats' own fields round it or cannot hold it all.

    `stored` is the order of the axes in the file, if the format demands one.
    """
    order = "".join(letter for letter in stored if letter in image.axes)
    record: dict[str, Any] = {}
    if order not in ("", image.axes):
        record["stored"] = order
    record |= {
        "axes": image.axes,
        "shape": list(image.data.shape),
        "spacing": image.spacing,
        "unit": image.unit,
        "frame_interval": image.frame_interval,
        "channel_names": image.channel_names,
        "alpha": image.alpha,
    }
    return record | {key: getattr(image, key) for key in _LATER if getattr(image, key)}


def stored_shape(record: Mapping[str, Any]) -> tuple[int, ...]:
    sizes = dict(zip(record["axes"], record["shape"], strict=True))
    return tuple(sizes[letter] for letter in record.get("stored", record["axes"]))


def from_record(record: Mapping[str, Any]) -> dict[str, Any]:
    """Turn what `to_record` gave into keywords of a `Header` that decodes the `stored_shape`."""
    names = record["channel_names"]
    stored = record.get("stored")
    return {
        "_order": stored and tuple(map(stored.index, record["axes"])),
        "channel_colours": None,
        "axes": str(record["axes"]),
        "shape": tuple(record["shape"]),
        "spacing": {axis: float(size) for axis, size in record["spacing"].items()},
        "unit": record["unit"],
        "frame_interval": positive(record["frame_interval"]),
        "channel_names": tuple(names) if names else None,
        "alpha": bool(record["alpha"]),
    } | {key: kind(record[key]) for key, kind in _LATER.items() if key in record}


def converted(value: Any, source: str | None, target: str | None) -> float | None:
    """Give a stated position in another unit, if that can be done."""
    number = _number(value)
    if not math.isfinite(number):
        return None
    source_unit = length(source)
    target_unit = length(target)
    if source_unit and target_unit:
        return number * (source_unit.metres / target_unit.metres)
    return number if source == target else None


def interval_of(times: Sequence[float] | None) -> float | None:
    """Give the usual time between frames."""
    if not times or len(times) < 2:
        return None
    return positive(np.median(np.diff(times)))


def _spells(unit: str | None, words: tuple[str, ...]) -> bool:
    # Case folding also unites the micro sign with the Greek mu.
    word = (unit or "").strip().casefold()
    return any(word == w.casefold() or (len(w) > 2 and word == w + "s") for w in words)


def in_metres(image: Metadata) -> dict[str, float]:
    """Give a voxel's sides, if their unit is a length."""
    unit = length(image.unit)
    if not unit:
        return {}
    return {letter: side * unit.metres for letter, side in image.spacing.items()}
