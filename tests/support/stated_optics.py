"""Small files that state their optics, and what a deconvolution makes of them."""

import functools
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace as Space

import numpy as np
import tifffile
import xmlschema

import clearhub
from clearhub.operators.description import build, check_operator
from clearhub.tiling import Layout
from support import vendor_files

CONFOCAL = "LaserScanningConfocalMicroscopy"
OBJECTIVE = '<Objective ID="Objective:0" LensNA="1.4" Immersion="Oil"/>'


def attributes(values):
    return " ".join(f'{key}="{value}"' for key, value in values.items())


def czi(path, channels, scenes="", count=1):
    """Each channel is a dict of its elements, with its Name among them."""
    listed = ""
    for channel in channels:
        elements = "".join(f"<{key}>{value}</{key}>" for key, value in channel.items())
        listed += f'<Channel Name="{channel.get("Name", "dye")}">{elements}</Channel>'
    sides = "".join(f'<Distance Id="{axis}"><Value>1e-7</Value></Distance>' for axis in "XY")
    xml = f"""<ImageDocument><Metadata><Information><Image><Dimensions>
    <Channels>{listed}</Channels><S><Scenes>{scenes}</Scenes></S></Dimensions></Image>
    <Instrument><Objectives><Objective><LensNA>1.4</LensNA><Immersion>Oil</Immersion></Objective>
    </Objectives></Instrument></Information><Scaling><Items>{sides}</Items></Scaling>
    </Metadata></ImageDocument>"""
    vendor_files.write_czi(path, np.ones((count, len(channels), 1, 4, 6)), xml)
    return path


def lif(path, settings, channels=1, source="Confocal"):
    axes = [(1, 5e-7, "m", 6, 1), (2, 3e-7, "m", 4, 6)]
    listed = [(24 * n, 0, "Green") for n in range(channels)]
    hardware = f'<Attachment Name="HardwareSetting" DataSourceTypeName="{source}">{settings}'
    image = bytes(24 * channels), axes, listed
    vendor_files.write_lif_blocks(path, [image], f"{hardware}</Attachment>")
    return path


def nd2(path, monkeypatch, flags, positions=(None,)):
    """Stand in for the library, with a list of modality flags for each channel."""
    volume = Space(axesCalibration=(0.1, 0.1, 1), axesCalibrated=(True, True, False))
    light = Space(
        name="dye", color=Space(r=0, g=255, b=0), excitationLambdaNm=None, emissionLambdaNm=520
    )
    lens = {"objectiveNumericalAperture": 1.4, "immersionRefractiveIndex": 1.518}
    channels = [
        Space(channel=light, volume=volume, microscope=Space(modalityFlags=own, **lens))
        for own in flags
    ]
    points = [Space(name=name) for name in positions]

    class File:
        shape = len(positions), len(flags), 4, 6
        dtype = np.dtype("u2")
        attributes = Space(sequenceCount=len(positions))
        metadata = Space(channels=channels)
        experiment = (Space(type="XYPosLoop", parameters=Space(points=points)),)

        def __init__(self, path):
            self.sizes = dict(zip("PCYX", self.shape, strict=True))

        def __enter__(self):
            return self

        def __exit__(self, *_):
            pass

        def read_frame(self, n):
            return np.ones(self.shape[1:], self.dtype)

    monkeypatch.setattr("nd2.ND2File", File)
    path.write_bytes(b"nd2")
    return path


def ome(path, channels, data=None, schema="2016-06", instrument=OBJECTIVE, parts=""):
    """Each channel is a dict of its attributes. The data's axes are CZYX."""
    data = np.ones((len(channels), 1, 4, 6), "f4") if data is None else data
    listed = "".join(
        f'<Channel ID="Channel:0:{n}" SamplesPerPixel="1" {attributes(channel)}/>'
        for n, channel in enumerate(channels)
    )
    body = f"""<Instrument ID="Instrument:0">{instrument}</Instrument><Image ID="Image:0">{parts}
    <InstrumentRef ID="Instrument:0"/><ObjectiveSettings ID="Objective:0"/>
    {pixels(data, listed)}</Image>"""
    return ome_document(path, data, f"Schemas/OME/{schema}", body)


def pixels(data, channels=""):
    sizes = {f"Size{axis}": n for axis, n in zip("TCZYX", (1, *data.shape), strict=True)}
    return f"""<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="float" {attributes(sizes)}
    PhysicalSizeX="0.1" PhysicalSizeY="0.1" PhysicalSizeZ="0.3">{channels}<TiffData/></Pixels>"""


def ome_document(path, data, namespace, body):
    xml = (
        f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/{namespace}">{body}</OME>'
    )
    tifffile.imwrite(path, data, description=xml, metadata=None, photometric="minisblack")
    return path


@functools.cache
def _schema():
    folder = Path(find_spec("ome_types").origin).parent
    return xmlschema.XMLSchema(folder / "ome-2016-06.xsd", allow="local", validation="lax")


def and_its_copy(path):
    """Give the file's image, and that of the OME-TIFF which clearhub writes, if that is valid."""
    image = clearhub.read(path)
    copy = path.with_name("copy.ome.tif")
    clearhub.write(copy, image)
    _schema().validate(tifffile.tiffcomment(copy))
    return [image, clearhub.read(copy)]


def optics_of(image, operator=None, **keys):
    """Give each channel's optics under a deconvolution, or None if it is only denoised."""
    layout = Layout(image.data.shape, image.axes, False).for_denoiser(None)
    operators = build(check_operator(operator or {"blur": keys}), layout, image)
    return [None if each.pixelwise else each._optics[0] for each in operators]
