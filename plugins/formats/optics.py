"""An acquisition's optics as OME states them, so that `--deconvolve` and an OME-TIFF get them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

CONFOCAL, WIDEFIELD = "LaserScanningConfocalMicroscopy", "WideField"
#: Those of OME's modes that the readers may meet.
_MODES = (
    *(CONFOCAL, WIDEFIELD, "SpinningDiskConfocal", "MultiPhotonMicroscopy", "BrightField"),
    *("StructuredIllumination", "TotalInternalReflection", "TIRF", "STED", "SPIM"),
)
_MEDIA = ("Air", "Water", "Glycerol", "Oil")


@dataclass(frozen=True)
class Light:
    """A channel's wavelengths in nm, its mode, and its pinhole in Airy units."""

    excitation: Any = None
    emission: Any = None
    mode: str | None = None
    pinhole: Any = None


def number(value: Any) -> float | None:
    """Files put zero or text where they know no value."""
    try:
        return float(value) if 0 < float(value) < math.inf else None
    except (TypeError, ValueError):
        return None


def _known(**values: Any) -> dict[str, str]:
    return {key: str(value) for key, value in values.items() if number(value)}


def optics(
    lights: Sequence[Light], na: Any, index: Any, medium: str | None = None
) -> dict[str, Any]:
    """Give an image's ``native``, from its channels, its objective and that one's immersion."""
    channels = [
        _known(ExcitationWavelength=each.excitation, EmissionWavelength=each.emission)
        | ({"AcquisitionMode": each.mode} if each.mode and each.mode in _MODES else {})
        for each in lights
    ]
    ome: dict[str, Any] = {"channels": channels}
    if number(na):
        instrument, lens = Element("Instrument", ID="Instrument:0"), {"ID": "Objective:0:0"}
        SubElement(instrument, "Objective", lens | _known(LensNA=na))
        lens |= _known(RefractiveIndex=index) | (
            {"Medium": medium} if medium and medium in _MEDIA else {}
        )
        parts = Element("InstrumentRef", instrument.attrib), Element("ObjectiveSettings", lens)
        ome["instruments"] = [tostring(instrument, "unicode")]
        ome["parts"] = [tostring(part, "unicode") for part in parts]
    return {"OME": ome, "pinholes": [number(each.pinhole) for each in lights]}
