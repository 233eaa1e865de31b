"""Zeiss's CZI, through czifile. Each scene is a series, cut to its own extent."""

import contextlib
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

import clearhub

from .czi_scenes import COMPRESSIONS, Scene, apart
from .optics import Light, optics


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
            _image(Scene(own), [f"scene {n}" * (len(scenes) > 1), tile], described)
            for n in sorted(scenes)
            for tile, own in apart(scenes[n]).items()
        ]


def _full_resolution(file: Any, size: int) -> Iterator[Any]:
    for entry in sorted(file.subblock_directory, key=lambda entry: entry.mosaic_index or 0):
        if entry.file_part:
            raise ValueError("it is split over several files")
        if entry.compression not in COMPRESSIONS:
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


def _image(scene: Scene, names: list[str], described: dict[str, Any]) -> clearhub.Image[Any]:
    sizes = dict(zip(scene.axes, scene.shape, strict=True))
    own = described | {"native": described["native"] | {"name": ", ".join(filter(None, names))}}
    own["spacing"] = {a: side / scene.finer.get(a, 1) for a, side in own["spacing"].items()}
    if len(own["frame_times"]) != sizes.get("T") or not np.all(np.diff(own["frame_times"]) > 0):
        own["frame_times"] = None
    own["frame_interval"] = own["frame_interval"] if "T" in sizes else None
    gaps = ("lacks some planes or tiles. They are read as NaN, for no data.",) * scene.has_gaps
    return clearhub.Image(scene, scene.axes, alpha=sizes.get("S") == 4, notes=gaps, **own)
