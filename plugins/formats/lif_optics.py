"""The optics that a LIF image's hardware settings state."""

import re
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

from .optics import CONFOCAL, MULTIPHOTON, TRANSMITTED, WIDEFIELD, Light, number, optics

#: Any other source of data is a mode of its own.
_ORDINARY_SOURCES = ("confocal", "camera", "widefield")
#: LAS X states PinholeAiry for this wavelength in nm, whatever is detected, unless it names one.
_PINHOLE_WAVELENGTH = 580
#: A camera's contrasting methods without fluorescence, such as TL-BF or TL-DIC.
_TRANSMITTED_METHODS = re.compile(r"TL\b.*|(IL-)?(BF|DF|PH|DIC|POL|IMC)")


def stated_optics(image: Any, dims: list[str], channels: list[int]) -> dict[str, Any]:
    """Give the ``native`` of these channels, which are numbered as the file lists them."""
    hardware = image.xml_element.find("./Data/Image/Attachment[@Name='HardwareSetting']")
    if hardware is None:
        return {}
    scanner = hardware.find("ATLConfocalSettingDefinition")
    camera = hardware.find("ATLCameraSettingDefinition")
    if scanner is not None:
        settings = scanner
        scans = hardware.findall(f".//LDM_Block_Sequential_List/{scanner.tag}") or [scanner]
        lights = [light for scan in scans for light in _detected(scan, scanner)]
        common = _scanned(scanner, scanner)
    elif camera is not None:
        settings = camera
        lights = [_on_camera(channel) for channel in camera.iter("WideFieldChannelInfo")]
        common = Light(mode=WIDEFIELD)
    else:
        return {}
    if len(lights) == len(channels):
        lights = [lights[n] for n in channels]
    else:
        lights = [_unpaired(lights, common)] * len(channels)
    lights = _swept(lights, image, dims)
    source = hardware.get("DataSourceTypeName")
    if source and source.lower() not in _ORDINARY_SOURCES:
        lights = [replace(light, mode=source) for light in lights]
    return optics(lights, settings.get("NumericalAperture"), settings.get("RefractionIndex"))


def _unpaired(lights: list[Light], common: Light) -> Light:
    """Give what may hold for any channel. A wrong wavelength would be worse than none."""
    special = [light.mode for light in lights if light.mode not in (CONFOCAL, WIDEFIELD)]
    if special:
        common = replace(common, mode=special[0])
    if lights and all(light.illumination == TRANSMITTED for light in lights):
        common = replace(common, illumination=TRANSMITTED)
    return common


def _swept(lights: list[Light], image: Any, dims: list[str]) -> list[Light]:
    """Allow for a sweep of the emission (λ) or the excitation (Λ), whose steps may be channels."""
    for letter, key in (("λ", "emission"), ("Λ", "excitation")):
        if letter not in dims:
            continue
        if "C" in dims or len(lights) > 1:  # Then each step is a series.
            lights = [replace(light, **{key: None}) for light in lights]
        else:
            steps = (1e9 * image.coords[letter]).tolist()
            lights = [replace(lights[0], **{key: step}) for step in steps]
    return lights


def _scanned(scan: Element, whole: Element) -> Light:
    """Give what holds for all detectors of one scan. What it does not state is as in the whole."""
    settings = whole.attrib | scan.attrib
    return Light(
        mode="STED" if settings.get("IsSTEDActive") == "1" else CONFOCAL,
        pinhole=settings.get("PinholeAiry"),
        pinhole_wavelength=number(settings.get("EmissionWavelengthForPinholeAiryCalculation"))
        or _PINHOLE_WAVELENGTH,
    )


def _detected(scan: Element, whole: Element) -> list[Light]:
    """Give the light of each active detector. Its emission is the middle of its band."""
    middles = {}
    for band in whole.findall("Spectro/MultiBand") + scan.findall("Spectro/MultiBand"):
        left = number(band.get("LeftWorld"))
        right = number(band.get("RightWorld"))
        middles[band.get("Channel")] = (left + right) / 2 if left and right else None
    laser_lines = {
        line.get("LaserLine")
        for line in scan.iterfind("AotfList/Aotf/LaserLineSetting")
        if number(line.get("IntensityDev"))
    }
    common = _scanned(scan, whole)
    if len(laser_lines) == 1:
        common = replace(common, excitation=laser_lines.pop())
    # The detectors of a sequence's scans may be described in the whole only.
    described = {
        element.get("Channel"): element.attrib for element in whole.iterfind("DetectorList/*")
    }
    lights = []
    for detector in scan.iterfind("DetectorList/Detector[@IsActive='1']"):
        channel = detector.get("Channel")
        attributes = described.get(channel, {}) | detector.attrib
        kind = " ".join(attributes.get(key, "") for key in ("Name", "ScanType", "ChannelName"))
        if re.search("NDD|RLD", kind):  # A non-descanned detector has no pinhole.
            lights.append(Light(mode=MULTIPHOTON))
        elif re.search("TLD|Trans", kind):
            lights.append(Light(mode=common.mode, illumination=TRANSMITTED))
        else:
            lights.append(replace(common, emission=middles.get(channel)))
    return lights


def _on_camera(channel: Element) -> Light:
    method = channel.get("ContrastingMethodName") or "FLUO"
    if _TRANSMITTED_METHODS.fullmatch(method):
        return Light(mode=WIDEFIELD, illumination=TRANSMITTED)
    mode = WIDEFIELD if method == "FLUO" else method
    return Light(emission=channel.get("EmissionWavelength"), mode=mode)
