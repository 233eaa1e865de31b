"""OME's XML: what it says of an image, and a description of one that keeps what still holds."""

import itertools
import math
import re
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from clearhub.io import ome_channels
from clearhub.io.calibration import converted, in_one_unit, interval_of, length, positive, seconds
from clearhub.io.image import AnyImage
from clearhub.io.ome_schemas import SCHEMA, upgrade

TYPES = {
    **{name: name for name in ("int8", "int16", "int32", "uint8", "uint16", "uint32")},
    **{"float32": "float", "float64": "double", "bool": "bit"},
}
_OF_PLANE = re.compile("(DeltaT|ExposureTime|Position[XYZ])(Unit)?")
_INDICES = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47, "Oil": 1.518}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def stated(xml: str, number: int) -> dict[str, Any]:
    """Give the keywords of a `Header` for the image of this number."""
    root = ElementTree.fromstring(xml)
    upgrade(root)
    images = root.findall("{*}Image/{*}Pixels/{*}TiffData/../..")
    if number >= len(images):
        return {}
    pixels = images[number].find("{*}Pixels")
    if pixels is None:
        return {}
    calibration = in_one_unit(
        {
            axis: (pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "µm"))
            for axis in "XYZ"
        }
    )
    channels = pixels.findall("{*}Channel")
    names = tuple(channel.get("Name", "") for channel in channels)
    colours = [channel.get("Color", "") for channel in channels]
    planes = {
        tuple(plane.get(f"The{axis}", "0") for axis in "TZC"): _of_plane(plane)
        for plane in pixels.iterfind("{*}Plane")
    }
    annotations = ome_channels.annotations_in(root)
    native = {
        "channels": [ome_channels.stated(channel, annotations) for channel in channels],
        "planes": planes,
        **_surroundings(root, images[number]),
    }
    times = _times(planes, pixels.get("SizeT", "1"))
    first, second = (_origin(planes.get(("0", z, "0"), {}), calibration["unit"]) for z in "01")
    is_descending = second.get("Z", math.inf) < first.get("Z", -math.inf)
    interval = seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    return calibration | {
        "frame_interval": interval or interval_of(times),
        "channel_names": names if any(names) else None,
        "channel_colours": tuple(map(_as_hex, colours)) if any(colours) else None,
        "origin": first,
        "_descending": "Z" if is_descending else "",
        "frame_times": times,
        "native": {"OME": native},
        "series_name": (images[number].get("Name") or None) if len(images) > 1 else None,
    }


def _of_plane(plane: Element) -> dict[str, str]:
    return {key: value for key, value in plane.items() if _OF_PLANE.fullmatch(key)}


def _as_hex(rgba: str) -> str:
    if not re.fullmatch(r"-?\d+", rgba):
        return "FFFFFF"
    return f"{(int(rgba) & 0xFFFFFFFF) >> 8:06X}"


def _origin(plane: dict[str, str], unit: str | None) -> dict[str, float]:
    positions = {
        axis: converted(plane.get(f"Position{axis}"), plane.get(f"Position{axis}Unit"), unit)
        for axis in "XYZ"
    }
    return {axis: position for axis, position in positions.items() if position is not None}


def _times(planes: dict[tuple[str, ...], dict[str, str]], count: str) -> tuple[float, ...] | None:
    try:
        firsts = (planes[str(t), "0", "0"] for t in range(int(count)))
        times = [
            float(plane["DeltaT"]) * (seconds(1, plane.get("DeltaTUnit", "s")) or math.nan)
            for plane in firsts
        ]
    except (KeyError, ValueError):
        return None
    return tuple(times) if math.isfinite(sum(times)) else None


def _surroundings(root: Element, image: Element) -> dict[str, Any]:
    """Keep what describes the acquisition: the instrument, and the image's name, date and stage."""

    def bare(element: Element) -> str:
        for node in element.iter():
            node.tag = node.tag.rpartition("}")[2]
            node[:] = [child for child in node if not child.tag.endswith("AnnotationRef")]
        return ElementTree.tostring(element, "unicode").strip()

    tags = (
        "AcquisitionDate",
        "Description",
        "InstrumentRef",
        "ObjectiveSettings",
        "ImagingEnvironment",
        "StageLabel",
    )
    return {
        "name": image.get("Name"),
        "instruments": list(map(bare, root.findall("{*}Instrument"))),
        "parts": [bare(part) for tag in tags for part in image.findall(f"{{*}}{tag}")],
    }


def optics(
    native: dict[str, Any], channel: int, name: str = "", wavelength: float | None = None
) -> dict[str, Any]:
    """Give what a file states of one channel's optics, under the keys of `clearhub.psf`.

    A `wavelength` in µm replaces the file's. The microscope may be one that has no PSF.
    """
    ome = native.get("OME", {})
    stated = dict(enumerate(ome.get("channels", ()))).get(channel, {})
    settings = [
        part
        for part in map(ElementTree.fromstring, ome.get("parts", ()))
        if part.tag == "ObjectiveSettings"
    ]
    lenses = [
        objective
        for instrument in map(ElementTree.fromstring, ome.get("instruments", ()))
        for objective in instrument.iter("Objective")
        if not settings or objective.get("ID") == settings[0].get("ID")
    ]
    lens: dict[str, str] = {}
    if len(lenses) == 1:
        lens |= lenses[0].attrib
    if settings:
        lens |= settings[0].attrib
    medium = (_INDICES.get(lens.get(key, "")) for key in ("Medium", "Immersion"))
    emission = wavelength or ome_channels.wavelength(stated)
    keys = {
        "na": positive(lens.get("LensNA")),
        "immersion": positive(lens.get("RefractiveIndex")) or next(filter(None, medium), None),
        "wavelength": emission,
        "microscope": ome_channels.microscope(stated, name),
        "pinhole": ome_channels.pinhole(stated, emission),
    }
    return {key: value for key, value in keys.items() if value}


def description(image: AnyImage) -> str:
    """Describe an image whose axes end in YX or YXS, and whose planes follow each other."""
    native = image.native.get("OME", {})
    sizes = dict(zip(image.axes, image.data.shape, strict=True))
    root = Element("OME", xmlns=SCHEMA, Creator="clearhub")
    root.extend(map(ElementTree.fromstring, native.get("instruments", ())))
    name = native.get("name") or image.native.get("name") or image.native.get("label")
    element = SubElement(root, "Image", ID="Image:0", Name=name or "Image0")
    element.extend(map(ElementTree.fromstring, native.get("parts", ())))
    stack = [letter for letter in image.axes if letter in "TZC"]
    order = "".join([*reversed(stack), *(letter for letter in "CZT" if letter not in stack)])
    counts = {letter: sizes.get(letter, 1) for letter in "XYZCT"}
    samples = sizes.get("S", 1)
    known_unit = length(image.unit)
    unit = known_unit.ome if known_unit else "reference frame"
    attributes = {
        "ID": "Pixels:0",
        "DimensionOrder": f"XY{order}",
        "Type": TYPES[image.data.dtype.name],
    }
    for axis, count in counts.items():
        attributes[f"Size{axis}"] = str(count * samples if axis == "C" else count)
    if samples > 1:
        attributes["Interleaved"] = "true"
    for axis, size in image.spacing.items():
        attributes |= {f"PhysicalSize{axis}": repr(size), f"PhysicalSize{axis}Unit": unit}
    if image.frame_interval:
        attributes |= {"TimeIncrement": repr(image.frame_interval), "TimeIncrementUnit": "s"}
    pixels = SubElement(element, "Pixels", attributes)
    annotations = Element("StructuredAnnotations")
    for c in range(counts["C"]):
        channel = SubElement(pixels, "Channel", ID=f"Channel:0:{c}", SamplesPerPixel=str(samples))
        ome_channels.store(_channel(image, c), channel, annotations)
        SubElement(channel, "LightPath")
    if len(annotations):
        root.append(annotations)
    SubElement(pixels, "TiffData", IFD="0", PlaneCount=str(counts["T"] * counts["Z"] * counts["C"]))
    for position in itertools.product(*(range(counts[letter]) for letter in reversed(order))):
        place = dict(zip(reversed(order), position, strict=True))
        plane = _plane(image, place, unit)
        if plane:
            SubElement(pixels, "Plane", {f"The{axis}": str(n) for axis, n in place.items()} | plane)
    text = _NOT_XML.sub("?", ElementTree.tostring(root, "unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>{text}'


def _channel(image: AnyImage, c: int) -> dict[str, str]:
    stated = image.native.get("OME", {}).get("channels", ())
    attributes = dict(stated[c]) if c < len(stated) else {}
    if image.channel_names:
        attributes["Name"] = image.channel_names[c]
    if image.channel_colours:
        attributes["Color"] = str(
            int.from_bytes(bytes.fromhex(image.channel_colours[c] + "FF"), signed=True)
        )
    return attributes


def _plane(image: AnyImage, place: dict[str, int], unit: str) -> dict[str, str]:
    stated = image.native.get("OME", {}).get("planes")
    if stated:
        return stated.get(tuple(str(place[axis]) for axis in "TZC"), {})
    attributes = {}
    if image.frame_times:
        attributes["DeltaT"] = repr(float(image.frame_times[place["T"]]))
    origin = image.origin
    step = image.spacing.get("Z", 0)
    if "Z" in image._descending:  # Only the planes' positions can say so.
        origin = {"Z": 0.0} | origin
        step = -step
    for axis, start in origin.items():
        position = start + (place["Z"] * step if axis == "Z" else 0)
        attributes |= {f"Position{axis}": repr(position), f"Position{axis}Unit": unit}
    return attributes
