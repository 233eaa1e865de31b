"""An acquisition's optics as OME states them, so that `--deconvolve` and an OME-TIFF get them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

CONFOCAL = "LaserScanningConfocalMicroscopy"
WIDEFIELD = "WideField"
MULTIPHOTON = "MultiPhotonMicroscopy"
TRANSMITTED = "Transmitted"
_MEDIA = ("Air", "Water", "Glycerol", "Oil")


@dataclass(frozen=True, kw_only=True)
class Light:
    """How a channel was recorded. Words are OME's, or else the file's. Wavelengths are in nm."""

    excitation: Any = None
    emission: Any = None
    mode: str | None = None
    illumination: str | None = None
    contrast: str | None = None
    #: The diameter in Airy units.
    pinhole: Any = None
    #: The wavelength that defines those units, if that is not the emission.
    pinhole_wavelength: Any = None


def number(value: Any) -> float | None:
    """Files put zero or text where they know no value."""
    try:
        return float(value) if 0 < float(value) < math.inf else None
    except (TypeError, ValueError):
        return None


def _known(**values: Any) -> dict[str, str]:
    return {key: str(value) for key, value in values.items() if number(value)}


def _channel(light: Light) -> dict[str, str]:
    numbers = _known(
        ExcitationWavelength=light.excitation,
        EmissionWavelength=light.emission,
        PinholeAiry=light.pinhole,
        PinholeAiryWavelength=light.pinhole_wavelength,
    )
    words = {
        "AcquisitionMode": light.mode,
        "IlluminationType": light.illumination,
        "ContrastMethod": light.contrast,
    }
    return numbers | {key: word for key, word in words.items() if word}


def optics(
    lights: Sequence[Light], na: Any, index: Any, medium: str | None = None
) -> dict[str, Any]:
    """Give an image's ``native``, from its channels, its objective and that one's immersion."""
    ome: dict[str, Any] = {"channels": [_channel(light) for light in lights]}
    if number(na):
        instrument = Element("Instrument", ID="Instrument:0")
        lens = {"ID": "Objective:0:0"}
        SubElement(instrument, "Objective", lens | _known(LensNA=na))
        lens |= _known(RefractiveIndex=index)
        if medium and medium in _MEDIA:
            lens["Medium"] = medium
        parts = Element("InstrumentRef", instrument.attrib), Element("ObjectiveSettings", lens)
        ome["instruments"] = [tostring(instrument, "unicode")]
        ome["parts"] = [tostring(part, "unicode") for part in parts]
    return {"OME": ome}
