"""Results lie on their inputs, as ImageJ itself and the OME and NGFF schemas see them."""

import json
import re
import shutil
import struct
import subprocess
from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
import xmlschema
import zarr
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps

import clearhub
from clearhub import io

DATA = np.random.default_rng(0).integers(0, 4096, (2, 3, 2, 10, 12), dtype="u2")
IMAGEJ = Path("/usr/share/java/ij.jar")
SHOW = """public class Show { public static void main(String[] names) { for (String name : names) {
  ij.ImagePlus image = new ij.io.Opener().openImage(name);
  ij.measure.Calibration c = image.getCalibration();
  System.out.printf(java.util.Locale.ROOT, "%s|%f %f %f %f %f %s %s|%f%n",
    java.util.Arrays.toString(image.getDimensions()), c.pixelWidth, c.pixelDepth,
    c.getX(0), c.getY(0), c.frameInterval, c.getUnit().length(), image.getInfoProperty(),
    image.getStack().getVoxel(3, 2, 1));
}}}"""


@pytest.fixture(scope="module")
def ome_schema():
    folder = Path(find_spec("ome_types").origin).parent
    return xmlschema.XMLSchema(
        next(folder.glob("ome-2016-06.xsd")), allow="local", validation="lax"
    )


def passed_on(source, target):
    image = clearhub.read(source)
    clearhub.write(target, image.data.astype("f4"), like=image)
    return image


@pytest.mark.skipif(not (IMAGEJ.exists() and shutil.which("javac")), reason="needs ImageJ")
def test_imagej_opens_results_as_it_opens_their_inputs(cli):
    metadata = {"axes": "TZCYX", "unit": "um", "finterval": 2.5, "Info": "gain = 4"}
    metadata |= {"xorigin": -30, "yorigin": 7.5}
    tifffile.imwrite("in.tif", DATA, imagej=True, resolution=(10, 10), metadata=metadata)
    assert passed_on("in.tif", "out.tif").spacing == pytest.approx({"X": 0.1, "Y": 0.1, "Z": 1})
    Image.fromarray(colour := DATA[0, :, 0].transpose(1, 2, 0).astype("u1")).save("in.png")
    passed_on("in.png", "colour.tif")
    assert_array_equal(clearhub.read("colour.tif").data, colour)
    Path("Show.java").write_text(SHOW)
    java = ["java", "-Djava.awt.headless=true", "-cp", IMAGEJ, "Show.java"]
    shown = subprocess.check_output([*java, "in.tif", "out.tif", "colour.tif"], text=True)
    before, after, coloured = re.findall(r"(?ms)^\[\d+,.*?\|.*?\|\S+", shown)
    assert before == after
    assert "3.000000 -0.750000 2.500000 2 gain = 4" in after
    assert coloured.startswith("[12, 10, 3, 1, 1]")
    assert float(coloured.rpartition("|")[2]) == colour[2, 3, 1]


def test_ome_keeps_its_channels_and_planes(cli, ome_schema):
    channels = {
        "Name": ["a", "b"],
        "Color": [16711935, -16776961],
        "EmissionWavelength": [520, 610],
    }
    planes = {
        "DeltaT": [n / 2 for n in range(12)],
        "PositionX": [5.0] * 12,
        "PositionXUnit": ["mm"] * 12,
    }
    metadata = {"axes": "TZCYX", "PhysicalSizeX": 0.5, "Name": "well", "Description": "fixed"}
    tifffile.imwrite("in.ome.tif", DATA, metadata=metadata | {"Channel": channels, "Plane": planes})
    image = passed_on("in.ome.tif", "once.tif")
    assert (image.origin, image.frame_times) == (pytest.approx({"X": 5000}), (0, 3))
    assert image.channel_colours == ("00FF00", "FF0000")
    passed_on("once.tif", "out.tif")
    ome_schema.validate(text := tifffile.tiffcomment("out.tif"))
    before, after = map(ElementTree.fromstring, (tifffile.tiffcomment("in.ome.tif"), text))
    for path in ("{*}Image", "{*}Image/{*}Description", ".//{*}Channel", ".//{*}Plane"):
        old, new = ([(e.attrib, e.text) for e in root.iterfind(path)] for root in (before, after))
        assert old == new != []
    clearhub.write("crop.tif", image.data[:1, ..., 2:], like=image)
    assert "<Plane" not in tifffile.tiffcomment("crop.tif")


@pytest.mark.parametrize("axes", ["YXC", "XYZ", "X", "TYXS", "CZYX"])
def test_a_name_with_ome_gives_ome(cli, ome_schema, axes):
    data = np.resize(DATA, (4, 6, 5, 3)[-len(axes) :])
    sizes = dict(zip(axes, data.shape, strict=True))
    names = tuple(f'"<{n}>\a' for n in range(sizes.get("C", 0))) or None
    image = clearhub.Image(
        data, axes, spacing={"X": 0.5}, unit="um", origin={"X": 3}, channel_names=names
    )
    for name in ("a.ome.tif", "a.ome.zarr"):
        clearhub.write(name, image)
        back = clearhub.read(name)
        assert_array_equal(back.data, data, strict=True)
        assert (back.axes, back.origin, back.channel_names) == (axes, {"X": 3}, names)
        lazy = io.stream(io.inspect(name), Path.cwd()).data
        assert_array_equal(lazy[(slice(None),) * lazy.ndim], data)
    ome_schema.validate(tifffile.tiffcomment("a.ome.tif"))
    with tifffile.TiffFile("a.ome.tif") as tiff:
        theirs = tiff.series[0]
        assert theirs.kind == "ome"
        order = [axes.index(letter) for letter in theirs.axes if letter in axes]
        assert_array_equal(theirs.asarray().squeeze(), data.transpose(order))
    models = pytest.importorskip("ome_zarr_models")
    assert models.open_ome_zarr(zarr.open_group("a.ome.zarr")).ome_attributes.version == "0.5"


@pytest.mark.parametrize("version", ["0.5", "0.6"])
def test_ngff_keeps_its_translation_and_colours(cli, version):
    axes = [{"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
    steps = [
        {"type": "scale", "scale": [1, 2, 2]},
        {"type": "translation", "translation": [0, 9, -4]},
    ]
    pyramid = {"axes": axes, "datasets": [{"path": "s0", "coordinateTransformations": steps}]}
    if version == "0.6":
        sequence = {"type": "sequence", "transformations": steps, "output": {"name": "stage"}}
        level = {"path": "s0", "coordinateTransformations": [sequence]}
        pyramid = {"coordinateSystems": [{"name": "stage", "axes": axes}], "datasets": [level]}
    window = {"min": 0, "max": 4095, "start": 100, "end": 900}
    omero = {"channels": [{"color": c, "window": window} for c in ("00FF00", "FF00FF")]}
    attributes = {"ome": {"version": version, "multiscales": [pyramid], "omero": omero}}
    zarr.create_group("in.zarr", attributes=attributes).create_array("s0", data=DATA[0, 0])
    assert passed_on("in.zarr", "out.zarr").origin == {"Y": 9, "X": -4}
    written = json.loads(Path("out.zarr/zarr.json").read_text())["attributes"]["ome"]
    assert written["multiscales"][0]["datasets"][0]["coordinateTransformations"] == steps
    assert written["omero"] == omero


@pytest.mark.filterwarnings("ignore:.*taken as channels")
@pytest.mark.parametrize("bands", [1, 2])
def test_a_georeference_is_kept(cli, bands):
    keys = (1, 1, 0, 2, 1024, 0, 1, 1, 3072, 0, 1, 32633)
    tags = [
        (33550, "d", 3, (30, 30, 0)),
        (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0)),
        (34735, "H", 12, keys),
    ]
    tags.append((34737, "s", 0, "UTM 33N|"))
    planar = "separate" if bands > 1 else None
    tifffile.imwrite(
        "in.tif", DATA[0, 0, :bands].squeeze(), extratags=tags, planarconfig=planar, metadata=None
    )
    image = passed_on("in.tif", "out.tif")
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        assert after.geotiff_metadata == before.geotiff_metadata
        assert after.pages.first.samplesperpixel == bands
    assert_array_equal(clearhub.read("out.tif").data, image.data)


def test_a_png_is_turned_upright(cli):
    (exif := Image.Exif())[274] = 6
    Image.fromarray(DATA[0, 0, 0].astype("u1")).save("a.png", exif=exif)
    with Image.open("a.png") as picture:
        assert_array_equal(clearhub.read("a.png").data, ImageOps.exif_transpose(picture))


def write_scanimage(pages, first=1, **settings):
    settings = {"hChannels.channelSave": "[1;2]", "hStackManager.framesPerSlice": 1} | settings
    text = "".join(f"SI.{key} = {value}\n" for key, value in settings.items()).encode() + b"\0"
    with tifffile.TiffWriter("a.tif", bigtiff=True) as tiff:
        tiff.filehandle.write(struct.pack("<4I", 117637889, 3, len(text), 3) + text + b"{}\0")
        for n, page in enumerate(pages):
            description = f"frameNumbers = {first + n // 2}"
            tiff.write(page, description=description, software=text[:-1], metadata=None)


def test_scanimage_volumes_and_parts(cli):
    pages = DATA.reshape(-1, 10, 12)
    stack = {"hStackManager.numSlices": 3, "hStackManager.stackZStepSize": 5}
    write_scanimage(pages, **stack, **{"hRoiManager.scanVolumeRate": 4})
    image = clearhub.read("a.tif")
    assert_array_equal(image.data, DATA)
    assert (image.axes, image.spacing, image.frame_interval) == ("TZCYX", {"Z": 5}, 0.25)
    write_scanimage(
        pages, **stack | {"hStackManager.numSlices": 2, "hFastZ.numDiscardFlybackFrames": 1}
    )
    with pytest.warns(clearhub.ClearhubWarning, match="flyback"):
        assert_array_equal(clearhub.read("a.tif").data, DATA[:, :2])
    assert_array_equal(io.stream(io.inspect("a.tif"), Path.cwd()).data[:, :, :, :, :], DATA[:, :2])
    for first, settings in [(5, stack), (1, {"hStackManager.framesPerSlice": 1000})]:
        write_scanimage(pages, first, **settings)
        with pytest.warns(clearhub.ClearhubWarning, match="part of a recording"):
            image = clearhub.read("a.tif")
        assert_array_equal(image.data, DATA.reshape(6, 2, 10, 12))
        assert image.axes == "TCYX"
