"""Calibration and channel names, as each family of TIFF states them."""

import json
import math
import re
import zlib
from typing import Any

import numpy as np

from clearhub.io import ome, scanimage
from clearhub.io.calibration import in_one_unit, positive, seconds, to_record
from clearhub.io.image import AnyImage
from clearhub.io.tiff_series import Entry
from clearhub.io.tiff_stream import open_file

_SOFTWARE = "clearhub "
NO_DATA = 42113
_RESOLUTION_TAGS = {"X": 282, "Y": 283}
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}
_UNITS_IN_AN_INCH = {"inch": 1, "cm": 2.54}
_DEFAULT_DPI = (72, 96)
_GEO = (33550, 33922, 34264, 34735, 34736, 34737, 42112)
#: What ImageJ keeps of an image that holds for its result too: in tags, and in the description.
IMAGEJ_TAGS = ("Info", "Labels", "Ranges", "Properties", "ROI", "Overlays")
IMAGEJ_KEYS = ("min", "max", "fps", "loop")


def stated(tiff: Any, entry: Entry) -> dict[str, Any]:
    """Give the keywords of a `Header` that the file's metadata fills."""
    keywords = _calibration(tiff, entry)
    tags = entry.series.keyframe.tags
    geography = [(code, int(tags[code].dtype), _held(tags[code])) for code in _GEO if code in tags]
    native = {"GeoTIFF": geography} if geography else {}
    if entry.series.kind == "shaped" and len(tiff.series) > 1:
        keywords["series_name"] = entry.series.name or None
    return keywords | {"native": keywords.get("native", {}) | native}


def _held(tag: Any) -> Any:
    if not isinstance(tag.value, str):
        return tuple(np.ravel(tag.value).tolist())
    return re.sub(r'(?s)<Item name="STATISTICS_.*?</Item>', "", tag.value).encode()


def _calibration(tiff: Any, entry: Entry) -> dict[str, Any]:
    if entry.series.kind == "scanimage":
        page = entry.series.keyframe
        scanned = scanimage.calibration(tiff, entry.axes)
        sizes = _resolution(page, _RESOLUTION_UNITS.get(page.resolutionunit))
        return {**in_one_unit(sizes | scanned.pop("sizes")), **scanned}
    if entry.series.kind == "mmstack":
        return _micro_manager(tiff, entry)
    if tiff.is_ome:
        return ome.stated(tiff.ome_metadata, entry.number)
    if tiff.is_imagej:
        return _imagej(tiff.imagej_metadata, entry)
    if tiff.is_lsm:
        lsm = tiff.lsm_metadata
        sizes = {axis: (lsm.get(f"VoxelSize{axis}", 0) * 1e6, "µm") for axis in "XYZ"}
        return {**in_one_unit(sizes), "frame_interval": positive(lsm.get("TimeIntervall"))}
    page = entry.series.keyframe
    return in_one_unit(_resolution(page, _RESOLUTION_UNITS.get(page.resolutionunit)))


def no_data(page: Any) -> float | None:
    """Give the value that GDAL's tag declares, unless that is NaN, which needs no declaring."""
    try:
        value = float(str(page.tags.valueof(NO_DATA)).strip(" \0").replace(",", "."))
    except ValueError:
        return None
    return None if math.isnan(value) else value


def software_tag(image: AnyImage, stored: str, description: str) -> str:
    """Keep the exact metadata in the Software tag, which any other writer replaces."""
    record = to_record(image, stored) | {"crc": zlib.crc32(description.encode())}
    return _SOFTWARE + json.dumps(record)


def own_record(tiff: Any, entry: Entry) -> dict[str, Any] | None:
    """Recover what `software_tag` kept, unless the file has been edited since."""
    page = entry.series.keyframe
    if not page.software.startswith(_SOFTWARE + "{"):
        return None
    record = json.loads(page.software.removeprefix(_SOFTWARE))
    unedited = record["crc"] == zlib.crc32(tiff.pages.first.description.encode())
    same_size = math.prod(record["shape"]) == math.prod(entry.shape)
    return record if unedited and same_size else None


def _resolution(page: Any, unit: str | None) -> dict[str, tuple[Any, str | None]]:
    fractions = {axis: page.tags.valueof(tag, (0, 0)) for axis, tag in _RESOLUTION_TAGS.items()}
    sizes = {
        axis: fraction[1] / fraction[0]
        for axis, fraction in fractions.items()
        if isinstance(fraction, tuple) and all(fraction)
    }
    if unit in _UNITS_IN_AN_INCH and all(
        size == 1 or round(_UNITS_IN_AN_INCH[unit] / size) in _DEFAULT_DPI
        for size in sizes.values()
    ):
        return {}
    return {axis: (size, unit) for axis, size in sizes.items()}


def _imagej(metadata: dict[str, Any], entry: Entry) -> dict[str, Any]:
    def word(key: str, default: str | None) -> str | None:
        if key not in metadata:
            return default
        return re.sub(r"\\u([0-9a-fA-F]{4})", lambda m: chr(int(m[1], 16)), str(metadata[key]))

    page = entry.series.keyframe
    unit = word("unit", _RESOLUTION_UNITS.get(page.resolutionunit))
    sizes = _resolution(page, unit)
    if "Y" in sizes:
        sizes["Y"] = (sizes["Y"][0], word("yunit", unit))
    if "spacing" in metadata:  # negative in a stack taken from the top down
        sizes["Z"] = (str(metadata["spacing"]).lstrip("-"), word("zunit", word("unit", None)))
    elif "unit" in metadata and "Z" in entry.axes:  # ImageJ leaves it out when it is 1.
        sizes["Z"] = (1, word("zunit", word("unit", None)))
    calibration = in_one_unit(sizes)
    # ImageJ's origin is the pixel at which the coordinate is 0: position = -origin · spacing.
    zeros = {axis: metadata.get(f"{axis.lower()}origin") for axis in "XYZ"}
    origin = {
        axis: -n * calibration["spacing"].get(axis, 1)
        for axis, n in zeros.items()
        if isinstance(n, int | float)
    }
    luts = np.reshape(metadata.get("LUTs", []), (-1, 3, 256))
    kept = {key: metadata[key] for key in (*IMAGEJ_TAGS, *IMAGEJ_KEYS) if key in metadata}
    if isinstance(kept.get("Labels"), list):  # A stopped recording may label planes that it lacks.
        kept["Labels"] = kept["Labels"][: entry.series.size // page.size]
    return {
        **calibration,
        "origin": origin,
        "channel_colours": tuple(bytes(lut[:, -1].tolist()).hex().upper() for lut in luts) or None,
        "native": {"ImageJ": kept},
        "frame_interval": seconds(metadata.get("finterval"), word("tunit", None) or "s"),
        "channel_names": _channel_labels(metadata),
    }


def _channel_labels(metadata: dict[str, Any]) -> tuple[str, ...] | None:
    """ImageJ labels each plane. The labels name channels if every slice and frame repeats them."""
    labels = metadata.get("Labels")
    channels = metadata.get("channels", 1)
    if channels < 2 or not isinstance(labels, list):
        return None
    names = labels[:channels]
    if all(names) and labels == names * (len(labels) // channels):
        return tuple(names)
    return None


def _position_name(entry: Entry) -> str | None:
    page = entry.series[entry.page_numbers()[0]]
    with open_file(page.parent.filehandle):
        plane = page.aspage().tags.valueof("MicroManagerMetadata") or {}
    return plane.get("PositionName") or None


def _micro_manager(tiff: Any, entry: Entry) -> dict[str, Any]:
    summary = tiff.micromanager_metadata["Summary"]
    plane = entry.series.keyframe.tags.valueof("MicroManagerMetadata") or {}
    size = summary.get("PixelSize_um") or plane.get("PixelSizeUm")
    step = str(summary.get("z-step_um")).lstrip("-") if "Z" in entry.axes else None
    return {
        "series_name": _position_name(entry) if entry.position else None,
        **in_one_unit({"X": (size, "µm"), "Y": (size, "µm"), "Z": (step, "µm")}),
        "frame_interval": seconds(summary.get("Interval_ms"), "ms") if "T" in entry.axes else None,
        "channel_names": tuple(map(str, summary.get("ChNames", ()))) or None,
    }
