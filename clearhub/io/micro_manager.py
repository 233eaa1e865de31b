"""Micro-Manager's time series that were stopped before their last frame."""

import math
from typing import Any

import numpy as np

from clearhub.io.tiff_pages import Arrangement
from clearhub.notices import Notice

_COUNTS = {"T": "Frames", "R": "Positions", "Z": "Slices", "C": "Channels"}


def arrangement(tiff: Any) -> Arrangement | None:
    """Keep the whole frames of such a series. Give None if it is complete, or has other gaps."""
    if not tiff.is_mmstack or tiff.series[0].kind != "mmstack":
        return None
    series = tiff.series[0]
    metadata = tiff.micromanager_metadata
    stated = {letter: int(metadata["Summary"].get(key, 1)) for letter, key in _COUNTS.items()}
    sides = zip(series.axes, series.shape, strict=True)
    lengths = {letter: length for letter, length in sides if letter in _COUNTS}
    if any(lengths.get(letter, 1) != stated[letter] for letter in "RZC"):
        return None
    # Of a lone file, tifffile counts the frames from the first that it holds.
    first_frame = metadata["IndexMap"][:, 2].min()
    if first_frame > 0 and not series.is_multifile:
        return None

    if "T" not in lengths:
        lengths = {"T": 1} | lengths
    time = list(lengths).index("T")
    pages = list(series)
    numbers = np.arange(len(pages)).reshape(tuple(lengths.values()))
    is_there = np.array([page is not None for page in pages])[numbers]
    by_frame = np.moveaxis(is_there, time, 0).reshape(lengths["T"], -1)
    whole = int(np.logical_and.accumulate(by_frame.all(axis=1)).sum())
    # Planes that follow a gap mean that a file is missing.
    if not 0 < whole < stated["T"] or by_frame[whole + 1 :].any():
        return None

    lengths["T"] = whole
    cause = f"holds {whole} of the {stated['T']} frames that Micro-Manager was to record."
    spare = int(is_there.sum()) - math.prod(lengths.values())
    if spare:
        cause += f" The {spare} plane(s) of an unfinished frame were left out."
    cure = "If the recording was not stopped early, put all its files in one folder."
    kept = numbers.take(range(whole), axis=time).ravel().tolist()
    return Arrangement([pages[number] for number in kept], lengths, [Notice("file", cause, cure)])
