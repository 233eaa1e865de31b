"""Zeiss's CZI, through czifile. Each scene is a series, cut to its own extent."""

import contextlib
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

import clearhub

from .optics import Light, optics

_ZSTD, _ZSTD_WITH_HEADER = 5, 6
_COMPRESSIONS = (0, 1, 4, _ZSTD, _ZSTD_WITH_HEADER)


class _Scene:
    """The subblocks of a scene as one array. Where a mosaic's tiles overlap, the last one wins."""

    def __init__(self, entries: list[Any]) -> None:
        self._entries, letters = entries, entries[0].axes
        self._starts = np.array([entry.start for entry in entries])
        self._ends = self._starts + np.array([entry.shape for entry in entries])
        self._low, high = self._starts.min(0), self._ends.max(0)
        self._kept = [
            a for a, letter in enumerate(letters) if high[a] - self._low[a] > 1 or letter in "YX"
        ]
        self.axes = "".join(letters[axis] for axis in self._kept).replace("0", "S")
        self.shape = tuple(int(high[axis] - self._low[axis]) for axis in self._kept)
        self.dtype = np.result_type(*{np.dtype(entry.dtype[-2:]) for entry in entries})
        self.covered = int((self._ends - self._starts).prod(1).sum())

    def __getitem__(self, box: Sequence[slice]) -> np.ndarray:
        low, high = self._low.copy(), self._low + 1
        for axis, n, side in zip(self._kept, self.shape, box, strict=True):
            low[axis], high[axis] = self._low[axis] + np.array(side.indices(n)[:2])
        out = np.zeros(high - low, self.dtype)
        for n in np.flatnonzero(((self._starts < high) & (self._ends > low)).all(1)).tolist():
            first, last = np.maximum(self._starts[n], low), np.minimum(self._ends[n], high)
            source, target = (map(slice, first - at, last - at) for at in (self._starts[n], low))
            out[*target] = _decoded(self._entries[n])[*source]
        return out.reshape(np.take(out.shape, self._kept))


def _decoded(entry: Any) -> np.ndarray:
    segment = entry.data_segment()
    if entry.compression < _ZSTD:
        return segment.data()
    # This czifile is older than ZEN's default compression.
    import imagecodecs

    stored, dtype = segment.data(raw=True), np.dtype(entry.dtype[-2:])
    header = stored[: stored[0]] if entry.compression == _ZSTD_WITH_HEADER else b""
    data = np.frombuffer(imagecodecs.zstd_decode(stored[len(header) :]), np.uint8)
    if header[1:2] == b"\1" and header[2] & 1:  # All low bytes come before all high ones.
        data = data.reshape(2, -1).T.ravel()
    pixels = data.view(dtype).reshape(entry.shape)
    return pixels[..., [2, 1, 0, 3][: entry.shape[-1]]] if entry.shape[-1] > 1 else pixels


@contextlib.contextmanager
def read(path: Path) -> Iterator[list[clearhub.Image[Any]]]:
    with warnings.catch_warnings(action="ignore"):  # It uses names that tifffile has deprecated.
        import czifile

    with czifile.CziFile(str(path), multifile=False) as file:
        size, header = path.stat().st_size, file.header
        if not 0 < header.directory_position < size or header.metadata_position >= size:
            raise ValueError("its directory is missing")
        scenes = defaultdict(list)
        for entry in _full_resolution(file, size):
            scenes[dict(zip(entry.axes, entry.start, strict=True)).get("S", 0)].append(entry)
        root = ElementTree.fromstring(file.metadata() if header.metadata_position else "<a/>")
        described = _described(file, root)
        yield [
            _image(_Scene(scenes[n]), f"scene {n}" * (len(scenes) > 1), described)
            for n in sorted(scenes)
        ]


def _full_resolution(file: Any, size: int) -> Iterator[Any]:
    for entry in sorted(file.subblock_directory, key=lambda entry: entry.mosaic_index or 0):
        if entry.file_part:
            raise ValueError("it is split over several files")
        if entry.compression not in _COMPRESSIONS:
            raise ValueError(f"it has the compression number {entry.compression}")
        if entry.pyramid_type or np.prod(entry.stored_shape) < np.prod(entry.shape):
            continue
        if (segment := entry.data_segment()).data_offset + segment.data_size > size:
            raise ValueError("it ends in the middle of its pixels")
        yield entry


def _described(file: Any, root: ElementTree.Element) -> dict[str, Any]:
    sides = {
        each.get("Id"): each.findtext("Value")
        for each in root.iterfind(".//Scaling/Items/Distance")
    }
    channels = root.findall(".//Information/Image/Dimensions/Channels/Channel")
    shown = root.findall("./Metadata/DisplaySetting/Channels/Channel") or channels
    colours = [(channel.findtext("Color") or "")[-6:].upper() for channel in shown]
    stamps = (
        [own for own in file.attachment_directory if own.name == "TimeStamps"]
        if file.header.attachment_directory_position
        else []
    )
    times = np.atleast_1d(stamps[0].data_segment().data()) if stamps else np.zeros(0)
    return {
        "spacing": {axis: float(sides[axis] or 0) * 1e6 for axis in "XYZ" if axis in sides},
        "unit": "µm",
        "channel_names": tuple(own.get("Name") or own.get("Id", "") for own in channels),
        "channel_colours": tuple(colours)
        if all(re.fullmatch("[0-9A-F]{6}", c) for c in colours)
        else None,
        "frame_times": tuple((times - times[:1]).tolist()),
        "frame_interval": root.findtext(".//Dimensions/T/Positions/Interval/Increment"),
        "native": _optics(root, channels),
    }


def _optics(root: ElementTree.Element, channels: list[ElementTree.Element]) -> dict[str, Any]:
    keys = "ExcitationWavelength", "EmissionWavelength", "AcquisitionMode", "PinholeSizeAiry"
    settings = ".//Information/Image/ObjectiveSettings"
    used = {each.get("Id") for each in root.iterfind(f"{settings}/ObjectiveRef")}
    lenses = root.findall(".//Information/Instrument/Objectives/Objective")
    lenses = [each for each in lenses if each.get("Id") in used] or lenses
    lens = lenses[0] if len(lenses) == 1 else ElementTree.Element("unknown")
    return optics(
        [Light(*map(channel.findtext, keys)) for channel in channels],
        lens.findtext("LensNA"),
        lens.findtext("ImmersionRefractiveIndex") or root.findtext(f"{settings}/RefractiveIndex"),
        lens.findtext("Immersion") or root.findtext(f"{settings}/Medium"),
    )


def _image(scene: _Scene, name: str, described: dict[str, Any]) -> clearhub.Image[Any]:
    sizes = dict(zip(scene.axes, scene.shape, strict=True))
    own = described | {"native": described["native"] | {"name": name}}
    if len(own["frame_times"]) != sizes.get("T") or not np.all(np.diff(own["frame_times"]) > 0):
        own["frame_times"] = None
    own["frame_interval"] = own["frame_interval"] if "T" in sizes else None
    gaps = ("lacks some planes or tiles, which are read as 0.",) * (
        scene.covered < int(np.prod(scene.shape))
    )
    return clearhub.Image(scene, scene.axes, alpha=sizes.get("S") == 4, notes=gaps, **own)
