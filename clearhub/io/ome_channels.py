"""What OME states of a channel, what it has no attribute for, and the microscope that follows.

A channel is a dict of OME's attributes, with any value that a file gave them. A value that the
schema does not allow is stored as "Other", and is kept in a map annotation of that channel.
"""

import re
from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement

from clearhub.io.calibration import converted, positive

TRANSMITTED = "transmitted light"

_NAMESPACE = "clearhub/channel"
_PLAIN_KEYS = re.compile("Fluor|NDFilter|((Emission|Excitation)Wavelength|PinholeSize)(Unit)?")
#: OME's PinholeSize is a length. These are the diameter in Airy units, and the wavelength in nm
#: that defines the unit, if that is not the channel's own.
_ANNOTATIONS = ("PinholeAiry", "PinholeAiryWavelength")
_TRANSMITTED_CONTRASTS = (
    "Brightfield",
    "Phase",
    "DIC",
    "HoffmanModulation",
    "ObliqueIllumination",
    "PolarizedLight",
    "Darkfield",
)
_ALLOWED_VALUES = {
    "IlluminationType": ("Transmitted", "Epifluorescence", "Oblique", "NonLinear", "Other"),
    "ContrastMethod": (*_TRANSMITTED_CONTRASTS, "Fluorescence", "Other"),
    "AcquisitionMode": (
        "WideField",
        "LaserScanningConfocalMicroscopy",
        "SpinningDiskConfocal",
        "SlitScanConfocal",
        "MultiPhotonMicroscopy",
        "StructuredIllumination",
        "SingleMoleculeImaging",
        "TotalInternalReflection",
        "FluorescenceLifetime",
        "SpectralImaging",
        "FluorescenceCorrelationSpectroscopy",
        "NearFieldScanningOpticalMicroscopy",
        "SecondHarmonicGenerationImaging",
        "PALM",
        "STORM",
        "STED",
        "TIRF",
        "FSM",
        "LCM",
        "Other",
        "BrightField",
        "SweptFieldConfocal",
        "SPIM",
    ),
}
#: The only modes whose PSF is known.
_MICROSCOPES = {
    "WideField": "widefield",
    "LaserScanningConfocalMicroscopy": "confocal",
    "SpinningDiskConfocal": "confocal",
}
#: Multiphoton lasers start at this wavelength in µm.
_INFRARED = 0.68
#: Scanners often state their transmitted light as confocal fluorescence, so only its name tells.
#: The name may end in a number or a track, as in "T PMT-T2".
_NAME_ENDING = r"[ _#-]*\d*(-T\d+)?"
_DETECTOR_NAMES = re.compile(
    rf"(?i)(T[ _-]?PMT|ESID|ChD|TLD|PMT[ _-]?Trans|Trans[ _-]?PMT){_NAME_ENDING}"
)
_CONTRAST_NAMES = re.compile(
    r"(?i)(TL[ _-])?(TL|TD|BF|PH|DIC|Bright([ _-]?field)?|Dark[ _-]?field|Phase([ _-]?contrast)?"
    rf"|Trans(mission|mitted([ _-]?light)?)?){_NAME_ENDING}"
)


def annotations_in(root: Element) -> dict[str, dict[str, str]]:
    """Give the keys and values of each annotation that `store` has made, by its ID."""
    path = f"{{*}}StructuredAnnotations/{{*}}MapAnnotation[@Namespace='{_NAMESPACE}']"
    annotations = {}
    for annotation in root.iterfind(path):
        pairs = annotation.iterfind("{*}Value/{*}M")
        annotations[annotation.get("ID", "")] = {
            pair.get("K", ""): pair.text or "" for pair in pairs
        }
    return annotations


def stated(element: Element, annotations: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
    """Give what a Channel element and its annotations say of the acquisition."""
    channel = {
        key: value
        for key, value in element.items()
        if key in _ALLOWED_VALUES or _PLAIN_KEYS.fullmatch(key)
    }
    for reference in element.iterfind("{*}AnnotationRef"):
        for key, value in annotations.get(reference.get("ID", ""), {}).items():
            # An attribute that has been corrected since then wins over the annotation.
            if key in _ANNOTATIONS or channel.get(key) == "Other":
                channel[key] = value
    return channel


def store(channel: Mapping[str, str], element: Element, annotations: Element) -> None:
    """Fill a Channel element. What it cannot hold is added to the StructuredAnnotations."""
    annotated = {}
    for key, value in channel.items():
        if key in _ANNOTATIONS:
            annotated[key] = value
        elif key in _ALLOWED_VALUES and value not in _ALLOWED_VALUES[key]:
            annotated[key] = value
            element.set(key, "Other")
        else:
            element.set(key, value)
    if not annotated:
        return
    identifier = f"Annotation:{len(annotations)}"
    SubElement(element, "AnnotationRef", ID=identifier)
    annotation = SubElement(annotations, "MapAnnotation", ID=identifier, Namespace=_NAMESPACE)
    pairs = SubElement(annotation, "Value")
    for key, value in annotated.items():
        SubElement(pairs, "M", K=key).text = value


def wavelength(channel: Mapping[str, str], kind: str = "Emission") -> float | None:
    """Give the wavelength of the "Emission" or the "Excitation", in µm."""
    value = positive(channel.get(f"{kind}Wavelength"))
    return converted(value, channel.get(f"{kind}WavelengthUnit", "nm"), "µm")


def pinhole(channel: Mapping[str, str], emission: float | None) -> float | None:
    """Give the pinhole's diameter in Airy units of this emission, which is in µm."""
    diameter = positive(channel.get("PinholeAiry"))
    reference_nm = positive(channel.get("PinholeAiryWavelength"))
    if diameter is None or reference_nm is None:
        return diameter
    if emission is None:
        return None
    # An Airy unit is 1.22·λ/NA, so one hole measures AU(λ) = AU(λ₀)·λ₀/λ.
    return diameter * reference_nm / (1000 * emission)


def microscope(channel: Mapping[str, str], name: str) -> str | None:
    """Give "widefield", "confocal", `TRANSMITTED` or the name of another mode, if one is stated."""
    if _is_transmitted(channel, name):
        return TRANSMITTED
    mode = channel.get("AcquisitionMode")
    if mode and mode not in _MICROSCOPES:
        return mode
    if _is_multiphoton(channel):
        return "MultiPhotonMicroscopy"
    if mode:
        return _MICROSCOPES[mode]
    if positive(channel.get("PinholeSize")) or positive(channel.get("PinholeAiry")):
        return "confocal"
    return None


def _is_transmitted(channel: Mapping[str, str], name: str) -> bool:
    if (
        channel.get("IlluminationType") == "Transmitted"
        or channel.get("ContrastMethod") in _TRANSMITTED_CONTRASTS
        or channel.get("AcquisitionMode") == "BrightField"
        or _DETECTOR_NAMES.fullmatch(name.strip())
    ):
        return True
    # A stain could have such a name too: DIC is also a protein.
    is_stain = wavelength(channel) or channel.get("ContrastMethod") == "Fluorescence"
    return not is_stain and bool(_CONTRAST_NAMES.fullmatch(name.strip()))


def _is_multiphoton(channel: Mapping[str, str]) -> bool:
    if channel.get("IlluminationType") == "NonLinear":
        return True
    if channel.get("ContrastMethod") == "MultiPhotonFluorescence":
        return True
    # One photon cannot excite an emission of a shorter wavelength than its own.
    excitation = wavelength(channel, "Excitation")
    emission = wavelength(channel)
    if excitation is None or emission is None:
        return False
    return excitation >= _INFRARED and excitation > emission
