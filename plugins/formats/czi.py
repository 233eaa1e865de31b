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
_GAPS = "lacks some planes or tiles. They are read as NaN, for no data."


@contextlib.contextmanager
def read(path: Path) -> Iterator[list[clearhub.Image[Any]]]:
    with warnings.catch_warnings(action="ignore"):  # It uses names that tifffile has deprecated.
        import czifile

    with czifile.CziFile(str(path), multifile=False) as file:
        size = path.stat().st_size
        header = file.header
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
            name = names.get(n, "")
            key = "name" if name else "label"
            if not name and len(scenes) > 1:
                name = f"scene {n}"
            for tile, entries in apart(scenes[n]).items():
                naming = {key: ", ".join(filter(None, (name, tile)))}
                images.append(_image(Scene(entries), naming, described))
        yield images


def _scene_names(root: ElementTree.Element) -> dict[int, str]:
    """Give each scene's name by its number. On a plate, the name of its well comes first."""
    names = {}
    for place, scene in enumerate(root.iterfind(".//Information/Image/Dimensions/S/Scenes/Scene")):
        name = scene.get("Name", "")
        well = scene.findtext("ArrayName", "")
        if well not in name:
            name = f"{well}, {name}" if name else well
        names[int(scene.get("Index", place))] = name
    return names


def _full_resolution(file: Any, size: int) -> Iterator[Any]:
    for entry in sorted(file.subblock_directory, key=lambda entry: entry.mosaic_index or 0):
        if entry.file_part:
            raise ValueError("it is split over several files")
        if entry.compression not in COMPRESSIONS:
            raise ValueError(f"it has the compression number {entry.compression}")
        if entry.pyramid_type or np.prod(entry.stored_shape) < np.prod(entry.shape):
            continue
        segment = entry.data_segment()
        if segment.data_offset + segment.data_size > size:
            raise ValueError("it ends in the middle of its pixels")
        yield entry


def _described(file: Any, root: ElementTree.Element) -> dict[str, Any]:
    sides = {
        distance.get("Id"): distance.findtext("Value")
        for distance in root.iterfind(".//Scaling/Items/Distance")
    }
    channels = root.findall(".//Information/Image/Dimensions/Channels/Channel")
    shown = root.findall("./Metadata/DisplaySetting/Channels/Channel") or channels
    colours = [(channel.findtext("Color") or "")[-6:].upper() for channel in shown]
    has_colours = all(re.fullmatch("[0-9A-F]{6}", colour) for colour in colours)
    attachments = file.attachment_directory if file.header.attachment_directory_position else []
    stamps = [attachment for attachment in attachments if attachment.name == "TimeStamps"]
    times = np.atleast_1d(stamps[0].data_segment().data()) if stamps else np.zeros(0)
    return {
        "spacing": {axis: float(sides[axis] or 0) * 1e6 for axis in "XYZ" if axis in sides},
        "unit": "µm",
        "channel_names": tuple(
            channel.get("Name") or channel.get("Id", "") for channel in channels
        ),
        "channel_colours": tuple(colours) if has_colours else None,
        "frame_times": tuple((times - times[:1]).tolist()),
        "frame_interval": root.findtext(".//Dimensions/T/Positions/Interval/Increment"),
        "native": _optics(root, channels),
    }


def _optics(root: ElementTree.Element, channels: list[ElementTree.Element]) -> dict[str, Any]:
    settings = ".//Information/Image/ObjectiveSettings"
    used = {element.get("Id") for element in root.iterfind(f"{settings}/ObjectiveRef")}
    lenses = root.findall(".//Information/Instrument/Objectives/Objective")
    lenses = [element for element in lenses if element.get("Id") in used] or lenses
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
    metadata = described | {"native": described["native"] | naming}
    metadata["spacing"] = {
        axis: side / scene.finer.get(axis, 1) for axis, side in metadata["spacing"].items()
    }
    if len(metadata["frame_times"]) != sizes.get("T") or not np.all(
        np.diff(metadata["frame_times"]) > 0
    ):
        metadata["frame_times"] = None
    if "T" not in sizes:
        metadata["frame_interval"] = None
    gaps = (_GAPS,) if scene.has_gaps else ()
    return clearhub.Image(scene, scene.axes, alpha=sizes.get("S") == 4, notes=gaps, **metadata)
