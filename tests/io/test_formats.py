"""The formats of the extra, each against its own library, and a user's own reader."""

import json
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace as Space

import liffile
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import clearhub
from clearhub import io
from support import images, vendor_files

DATA = np.random.default_rng(0).integers(0, 4096, (2, 2, 3, 12, 16), dtype="u2")
NOISY = images.noisy(np.stack([images.discs(32)[0]] * 3)).astype("f4")[:, :, :28]
CZI_XML = """<ImageDocument><Metadata><Information><Image><Dimensions><Channels>
<Channel Name="DAPI"><Color>#FF0000FF</Color><EmissionWavelength>465</EmissionWavelength></Channel>
<Channel Name="GFP"><Color>#FF00FF00</Color></Channel></Channels></Dimensions></Image></Information>
<Scaling><Items><Distance Id="X"><Value>2e-7</Value></Distance><Distance Id="Z"><Value>5e-7</Value>
</Distance></Items></Scaling></Metadata></ImageDocument>"""


def whole_and_streamed(path, **options):
    header = io.inspect(path, **options)
    image, lazy = io.load(header), io.stream(header, Path(path).parent).data
    assert_array_equal(lazy[(slice(None),) * lazy.ndim], image.data, strict=True)
    return image


def assert_truncation_is_named(path, name, **options):
    content = path.read_bytes()
    for length in (40, len(content) // 2, len(content) - 30):
        path.write_bytes(content[:length])
        with pytest.raises(clearhub.InputError, match=f"as {name}: it is truncated"):
            clearhub.read(path, **options)


@pytest.mark.parametrize("compression", [0, 6])
def test_czi(tmp_path, compression):
    vendor_files.write_czi(path := tmp_path / "a.czi", DATA, CZI_XML, compression)
    with pytest.raises(clearhub.InputError, match=r"2 images.*scene 1"):
        clearhub.read(path)
    image = whole_and_streamed(path, series=1)
    assert_array_equal(image.data, DATA[1], strict=True)
    assert (image.axes, image.channel_names, image.unit) == ("CZYX", ("DAPI", "GFP"), "µm")
    assert image.spacing == pytest.approx({"X": 0.2, "Z": 0.5})
    clearhub.write(tmp_path / "a.tif", image)
    first = tifffile.xml2dict(tifffile.tiffcomment(tmp_path / "a.tif"))["OME"]["Image"]["Pixels"]
    assert (first["Channel"][0]["EmissionWavelength"], first["Channel"][0]["Color"]) == (465, 65535)
    if not compression:
        with warnings.catch_warnings(action="ignore"):
            theirs = sys.modules["czifile"].imread(str(path), max_workers=1)
        assert_array_equal(theirs[1, ..., 900:, 0], image.data)
    assert_truncation_is_named(path, "CZI", series=0)


def test_lif_with_wavelengths_and_positions(tmp_path):
    data, plane = DATA.astype("u1"), [(1, 15e-7, "m"), (2, 11e-7, "m")]
    spectral = data[0], [*plane, (5, 2e-8, "m"), (4, 1.5, "s")]
    tiles = data[1], [*plane, (3, -1e-6, "m"), (10, 1, "")]
    vendor_files.write_lif(path := tmp_path / "a.lif", [spectral, tiles])
    image = whole_and_streamed(path, series=0)
    assert_array_equal(image.data, liffile.imread(path, 0), strict=True)
    assert (image.axes, image.frame_interval, image.channel_names[2]) == ("TCYX", 1.5, "20 nm")
    assert "wavelength" in image.notes[0]
    image = whole_and_streamed(path, series=2)
    assert_array_equal(image.data, data[1, 1])
    assert image.spacing == pytest.approx({"X": 0.1, "Y": 0.1, "Z": 0.5})
    assert "position 1" in image.notes[0]
    assert_truncation_is_named(path, "LIF", series=0)


def test_nd2_through_a_stand_in(tmp_path, monkeypatch):
    import nd2

    (path := tmp_path / "a.nd2").write_bytes(b"\xda\xce\xbe\x0a" + bytes(200))
    with pytest.raises(clearhub.InputError, match="as ND2"):
        clearhub.read(path)
    volume = Space(axesCalibration=(0.2, 0.2, 1), axesCalibrated=(True, True, False))
    looks = {"color": Space(r=0, g=255, b=0), "excitationLambdaNm": None, "emissionLambdaNm": 525}
    channels = [Space(channel=Space(name=name, **looks), volume=volume) for name in "abc"]

    class File:
        sizes, shape, dtype = dict(zip("TPCYX", DATA.shape, strict=True)), DATA.shape, DATA.dtype
        attributes, metadata = Space(sequenceCount=4), Space(channels=channels)

        def __init__(self, path):
            pass

        def __enter__(self):
            return self

        def __exit__(self, *_):
            pass

        def read_frame(self, n):
            return DATA[n // 2, n % 2]

        def frame_metadata(self, n):
            return Space(channels=[Space(time=Space(relativeTimeMs=100 + 250 * n))])

    monkeypatch.setattr(nd2, "ND2File", File)
    image = whole_and_streamed(path, series=1)
    assert_array_equal(image.data, DATA[:, 1])
    assert (image.axes, image.frame_times, image.frame_interval) == ("TCYX", (0.1, 0.6), 0.5)
    assert (image.spacing, image.channel_names) == ({"X": 0.2, "Y": 0.2}, ("a", "b", "c"))


@pytest.mark.parametrize("name", ["a.mrc", "a.map.gz"])
def test_mrc_keeps_its_place_and_its_axes(tmp_path, name):
    with mrcfile.new(path := tmp_path / name, NOISY, "gzip" * name.endswith("gz") or None) as file:
        header = file.header
        header.mapc, header.mapr, header.maps, header.nxstart = 3, 1, 2, -4
        file.voxel_size = 1.1, 2.2, 3.3
    image = whole_and_streamed(path)
    assert_array_equal(image.data, NOISY, strict=True)
    assert (image.axes, image.unit, image.spacing["Z"]) == ("YXZ", "Å", pytest.approx(3.3))
    assert image.origin == pytest.approx({"Z": -13.2})
    clearhub.write(out := tmp_path / f"out{name[1:]}", image.data / 2, like=image)
    assert mrcfile.validate(out, sys.stdout)
    with mrcfile.open(out) as file:
        assert_array_equal(file.data, NOISY / 2)
        assert all(file.header[key] == header[key] for key in ("mapc", "nxstart", "cella", "mz"))
    assert_truncation_is_named(path, "MRC")


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_nifti_keeps_its_affine_and_applies_its_slope(tmp_path, name):
    affine = np.array([[0, -2, 0, 30], [1.5, 0, 0, -7], [0, 0, 3, 1], [0, 0, 0, 1]])
    own = nibabel.Nifti1Image(DATA[0].T / 7, affine, dtype=np.int16)
    own.header.set_xyzt_units("mm", "msec")
    own.header.set_zooms((1.5, 2, 3, 800))
    own.to_filename(path := tmp_path / name)
    image = whole_and_streamed(path)
    assert_array_equal(image.data, np.asarray(nibabel.load(path).dataobj), strict=True)
    assert (image.axes, image.unit, image.frame_interval) == ("XYZT", "mm", 0.8)
    clearhub.write(out := tmp_path / f"out{name[1:]}", image.data.astype("f4"), like=image)
    back = nibabel.load(out, mmap=False)
    assert_array_equal(back.affine, affine)
    assert_array_equal(back.dataobj, image.data.astype("f4"))
    assert_truncation_is_named(path, "NIfTI")


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
def test_from_the_command_line_between_formats(cli):
    Path("in").mkdir()
    own = nibabel.Nifti1Image(NOISY.T, np.diag([0.1, 0.2, 0.5, 1]))
    own.header.set_xyzt_units("mm")
    own.to_filename("in/scan.nii.gz")
    expected = clearhub.refit(clearhub.read("in/scan.nii.gz")).refit
    cli("refit", "in", "-o", "out")
    with tifffile.TiffFile("out/scan.tif") as tiff:
        assert (tiff.series[0].kind, tiff.series[0].axes) == ("ome", "ZYX")
        assert_array_equal(tiff.asarray(), expected.T)
        assert 'PhysicalSizeZ="0.5" PhysicalSizeZUnit="mm"' in tiff.ome_metadata
    assert_array_equal(clearhub.read("out/scan.tif").data, expected)
    clearhub.write(
        "b.tif", clearhub.Image(NOISY, "ZYX", spacing={"X": 2, "Y": 2, "Z": 5}, unit="nm")
    )
    cli("refit", "b.tif", "-d", "soft", "--sigma", 9, "--save-estimate", "-o", "b.nii.gz")
    assert nibabel.load("b.estimate.nii.gz").header.get_zooms() == pytest.approx((2e-6, 2e-6, 5e-6))
    cli("denoise", "b.tif", "-d", "tikhonov", "-o", "b.mrc")
    with mrcfile.open("b.mrc") as file:
        assert file.voxel_size.item() == pytest.approx((20, 20, 50))
    np.save("double.npy", NOISY.astype(float))
    for source, name, cause in [
        ("b.tif", "x.czi", "cannot be written"),
        ("b.tif", "x.h5", "cannot be written"),
        ("double.npy", "x.mrc", "no float64"),
    ]:
        assert cause in cli("refit", source, "-o", name, status=2).stderr
        assert not Path(name).exists()


def test_without_the_extra_the_message_has_a_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "liffile", None)
    (tmp_path / "a.lif").write_bytes(b"p")
    with pytest.raises(clearhub.InputError, match=r'LIF.*pip install "liffile".*\.\[formats\]'):
        clearhub.read(tmp_path / "a.lif")


def test_a_users_reader_serves_a_batch_in_workers(cli):
    Path("mine.py").write_text(
        "import numpy as np, clearhub\n@clearhub.hookimpl\ndef clearhub_readers():\n"
        "    read = lambda path: clearhub.Image(np.loadtxt(path), 'YX')\n"
        "    return [clearhub.Reader('text image', read, ('.asc',))]\n"
    )
    Path("in").mkdir()
    np.savetxt("in/a.asc", NOISY[0])
    Path("in/b.asc").write_text("no numbers")
    flags = "--plugin", "mine.py", "-d", "tikhonov", "-o", "out", "--json"
    good, bad = json.loads(cli("denoise", "in", *flags, status=1).stdout)
    assert good["input"]["shape"] == [32, 28]
    assert "as text image" in bad["error"]
