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
from .optics import CONFOCAL, TRANSMITTED, Light, number, optics

#: With these values of ChannelType, AcquisitionMode says how the channel was recorded.
_ORDINARY_TYPES = ("Unspecified", "OnlineUnmixing")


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
        names = _scene_names(root)
        images = []
        for n in sorted(scenes):
            for tile, entries in apart(scenes[n]).items():
                if names.get(n):
                    naming = {"name": _joined(names[n], tile)}
                else:
                    naming = {"label": _joined(f"scene {n}" if len(scenes) > 1 else "", tile)}
                images.append(_image(Scene(entries), naming, described))
        yield images


def _joined(*words: str | None) -> str:
    return ", ".join(filter(None, words))


def _scene_names(root: ElementTree.Element) -> dict[int, str]:
    """Give each scene's name by its number. On a plate, the name of its well comes first."""
    names = {}
    for place, scene in enumerate(root.iterfind(".//Information/Image/Dimensions/S/Scenes/Scene")):
        name = scene.get("Name", "")
        well = scene.findtext("ArrayName", "")
        names[int(scene.get("Index", place))] = name if well in name else _joined(well, name)
    return names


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
    settings = ".//Information/Image/ObjectiveSettings"
    used = {each.get("Id") for each in root.iterfind(f"{settings}/ObjectiveRef")}
    lenses = root.findall(".//Information/Instrument/Objectives/Objective")
    lenses = [each for each in lenses if each.get("Id") in used] or lenses
    lens = lenses[0] if len(lenses) == 1 else ElementTree.Element("unknown")
    return optics(
        [_light(channel) for channel in channels],
        lens.findtext("LensNA"),
        lens.findtext("ImmersionRefractiveIndex") or root.findtext(f"{settings}/RefractiveIndex"),
        lens.findtext("Immersion") or root.findtext(f"{settings}/Medium"),
    )


def _light(channel: ElementTree.Element) -> Light:
    mode = _mode(channel)
    contrast = channel.findtext("ContrastMethod")
    illumination = channel.findtext("IlluminationType")
    # ZEN states a scanner's transmitted light as epifluorescence. But it has no pinhole.
    if mode == CONFOCAL and contrast == "Other" and not _has_pinhole(channel):
        illumination = TRANSMITTED
    return Light(
        excitation=channel.findtext("ExcitationWavelength"),
        emission=channel.findtext("EmissionWavelength"),
        mode=mode,
        illumination=illumination,
        contrast=contrast,
        pinhole=channel.findtext("PinholeSizeAiry"),
    )


def _mode(channel: ElementTree.Element) -> str | None:
    """Give the ChannelType, such as AiryScanSr, which outranks the AcquisitionMode."""
    channel_type = channel.findtext("ChannelType")
    if channel_type and channel_type not in _ORDINARY_TYPES:
        return channel_type
    if not channel_type and (channel.findtext("AiryscanSettings/Mode") or "Off") != "Off":
        return "AiryScan"
    return channel.findtext("AcquisitionMode") or (CONFOCAL if _has_pinhole(channel) else None)


def _has_pinhole(channel: ElementTree.Element) -> bool:
    return any(number(channel.findtext(key)) for key in ("PinholeSizeAiry", "PinholeSize"))


def _image(scene: Scene, naming: dict[str, str], described: dict[str, Any]) -> clearhub.Image[Any]:
    sizes = dict(zip(scene.axes, scene.shape, strict=True))
    own = described | {"native": described["native"] | naming}
    own["spacing"] = {a: side / scene.finer.get(a, 1) for a, side in own["spacing"].items()}
    if len(own["frame_times"]) != sizes.get("T") or not np.all(np.diff(own["frame_times"]) > 0):
        own["frame_times"] = None
    own["frame_interval"] = own["frame_interval"] if "T" in sizes else None
    gaps = ("lacks some planes or tiles. They are read as NaN, for no data.",) * scene.has_gaps
    return clearhub.Image(scene, scene.axes, alpha=sizes.get("S") == 4, notes=gaps, **own)
