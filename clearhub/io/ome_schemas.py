"""Bring the acquisition's part of an older OME document into the form of the schema 2016-06."""

from xml.etree.ElementTree import Element, SubElement

from clearhub.io.calibration import positive

SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"

_LIGHT_SOURCES = ("Laser", "Arc", "Filament", "LightEmittingDiode", "GenericExcitationSource")
_MEDIA = ("Air", "Oil", "Water", "Glycerol")
_RENAMED_MODES = {
    "Wide-field": "WideField",
    "LaserScanningConfocal": "LaserScanningConfocalMicroscopy",
    "LaserScanningMicroscopy": "LaserScanningConfocalMicroscopy",
}
#: The attributes of a channel before 2009, and their present names.
_EARLY_CHANNEL = {
    "Name": "Name",
    "Fluor": "Fluor",
    "Mode": "AcquisitionMode",
    "IlluminationType": "IlluminationType",
    "ContrastMethod": "ContrastMethod",
    "PinholeSize": "PinholeSize",
    "ExWave": "ExcitationWavelength",
    "EmWave": "EmissionWavelength",
}


def upgrade(root: Element) -> None:
    """Rewrite an older document's instruments, images and channels in place, without namespaces."""
    if root.tag == f"{{{SCHEMA}}}OME":
        return
    # The first schemas' namespace ends in "FC/ome.xsd", and those of the others in their date.
    version = root.tag.rpartition("}")[0].rpartition("/")[2]
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if version == "ome.xsd" or version.startswith(("2007", "2008")):
        _upgrade_early(root)
    for instrument in root.iterfind("Instrument"):
        instrument[:] = [_as_light_source(part) for part in instrument if part.tag != "OTF"]
    for date in root.iterfind("Image/AcquiredDate"):
        date.tag = "AcquisitionDate"
    for channel in root.iterfind("Image/Pixels/Channel[@AcquisitionMode]"):
        mode = channel.attrib["AcquisitionMode"]
        channel.set("AcquisitionMode", _RENAMED_MODES.get(mode, mode))


def _as_light_source(part: Element) -> Element:
    """Until 2015 a LightSource held an element of its kind. Now that element stands alone."""
    if part.tag != "LightSource":
        return part
    kinds = (child for child in part if child.tag in _LIGHT_SOURCES)
    source = next(kinds, Element("GenericExcitationSource"))
    source.attrib.update(part.attrib)
    return source


def _upgrade_early(root: Element) -> None:
    """Before 2009 most elements had another form, so only the optics and the channels are kept."""
    lenses = root.findall("Instrument/Objective")
    root[:] = root.findall("Image")
    instrument = Element("Instrument", ID="Instrument:0")
    new_ids = {}
    for number, lens in enumerate(lenses):
        new_ids[lens.get("ID")] = f"Objective:0:{number}"
        objective = SubElement(instrument, "Objective", ID=new_ids[lens.get("ID")])
        na = positive(lens.findtext("LensNA"))
        if na:
            objective.set("LensNA", str(na))
        immersion = lens.findtext("Immersion", "").strip()
        if immersion in _MEDIA:
            objective.set("Immersion", immersion)
    for image in root:
        channels = _early_channels(image)
        used = image.find("ObjectiveRef")
        image[:] = image.findall("Pixels")
        for pixels in image:
            pixels.extend(channels)
        if used is not None and used.get("ID") in new_ids:
            SubElement(image, "InstrumentRef", instrument.attrib)
            image.append(_early_settings(used, new_ids[used.get("ID")]))
    if lenses:
        root.append(instrument)


def _early_settings(reference: Element, identifier: str) -> Element:
    settings = Element("ObjectiveSettings", ID=identifier)
    index = positive(reference.get("RefractiveIndex"))
    if index:
        settings.set("RefractiveIndex", str(index))
    if reference.get("Medium") in _MEDIA:
        settings.set("Medium", reference.attrib["Medium"])
    return settings


def _early_channels(image: Element) -> list[Element]:
    """Give a Channel for each component of the image's logical channels, in the pixels' order."""
    by_index = {}
    logical_channels = image.findall("LogicalChannel") or image.findall("ChannelInfo")
    for number, logical in enumerate(logical_channels):
        attributes = {
            new: logical.attrib[old]
            for old, new in _EARLY_CHANNEL.items()
            if logical.get(old, "Unknown") not in ("Unknown", "0")
        }
        components = logical.iterfind("ChannelComponent[@Index]")
        for index in [int(component.attrib["Index"]) for component in components] or [number]:
            by_index[index] = Element("Channel", attributes)
    return [by_index[index] for index in sorted(by_index)]
