"""PSFs from the optics, against closed forms; and the optics that files state."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import integrate, ndimage, special

import clearhub
from clearhub.io import ome
from clearhub.operators.diffraction import Optics
from clearhub.planning import make_plan
from clearhub.settings import Settings
from support import images, vendor_files

OIL = {"na": 1.4, "wavelength": 0.52, "immersion": 1.518}
QUICK = ("-d", "tikhonov", "--sigma", 5)


def airy(r, na=1.4, wavelength=0.52):
    v = 2 * np.pi * na / wavelength * r + 1e-12
    return (2 * special.j1(v) / v) ** 2


def test_in_focus_it_is_airys_pattern_summed_over_each_pixel():
    kernel = clearhub.psf(**OIL, spacing=(0.1, 0.16), shape=(8, 7))
    sums = [
        integrate.dblquad(
            lambda y, x: airy(np.hypot(y, x)), x - 0.08, x + 0.08, y - 0.05, y + 0.05
        )[0]
        for y in 0.1 * np.arange(-4, 4)
        for x in 0.16 * np.arange(-3, 4)
    ]
    np.testing.assert_allclose(kernel.ravel(), sums / np.sum(sums), atol=2e-4)


@pytest.mark.parametrize(("na", "index"), [(0.3, 1.0), (1.4, 1.518)])
def test_along_the_axis(na, index):
    edge, step = np.sqrt(index**2 - na**2), 0.13 / na**2
    profile = clearhub.psf(na, 0.5, (step, 1e-3, 1e-3), index, shape=(41, 1, 1))[21:, 0, 0]
    # The integral of w·exp(ikzw) over the rays' axial components w.
    a = 2j * np.pi / 0.5 * step * np.arange(1, 21)
    field = np.exp(a * index) * (index / a - a**-2) - np.exp(a * edge) * (edge / a - a**-2)
    expected = abs(field) ** 2
    np.testing.assert_allclose(profile / profile[0], expected / expected[0], atol=1e-3)


def test_by_default_every_plane_holds_its_light():
    planes = clearhub.psf(**OIL, spacing=(0.4, 0.13, 0.13)).sum(axis=(1, 2))
    assert planes.sum() == pytest.approx(1)
    assert planes.min() > 0.97 * planes.max()
    in_focus = clearhub.psf(**OIL, spacing=(0.02, 0.02))
    assert in_focus.max() == pytest.approx(np.pi * (1.4 * 0.02 / 0.52) ** 2, rel=0.035)


def test_a_confocal_is_the_focus_times_its_image_in_the_pinhole():
    grid = {"spacing": (0.3, 0.01, 0.01), "shape": (3, 121, 121)}
    wide, confocal = (clearhub.psf(**OIL, **grid, microscope=m) for m in ("widefield", "confocal"))
    hole = np.hypot(*(np.indices((49, 49)) - 24)) <= 0.61 * 0.52 / 1.4 / 0.01
    expected = wide * ndimage.convolve(wide, 1.0 * hole[None])
    found, expected = (x[:, 60, 36:85] / x.max() for x in (confocal, expected))
    np.testing.assert_allclose(found, expected, atol=5e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"immersion": 1.33}, r"na \(1.4\) must be below the index of the immersion \(1.33\)"),
        ({"immersion": None}, "needs an immersion.*oil 1.518"),
        ({"immersion": "oil"}, "immersion must be a refractive index.*oil 1.518"),
        ({"wavelength": 520}, "wavelength is in µm.*write 0.52"),
        ({"wavelength": 5.2e-7}, "wavelength is in µm"),
        ({"spacing": (200, 65, 65), "shape": (9, 99, 99)}, "too large. Is the spacing in µm"),
        ({"spacing": (2e-7, 6e-8, 6e-8)}, "too large. Is the spacing in µm"),
        ({"spacing": 0.1}, "spacing must be a voxel's sides"),
        ({"shape": (9, 9, 9)}, "shape needs a length for each spacing"),
        ({"pinhole": 2}, "pinhole has no effect"),
        ({"microscope": "confocal", "pinhole": 50}, "pinhole is in Airy units"),
    ],
)
def test_what_cannot_be_is_named(keys, message):
    with pytest.raises(clearhub.InputError, match=message):
        clearhub.psf(**OIL | {"spacing": (0.1, 0.1)} | keys)


Y = np.float32(images.noisy(np.broadcast_to(images.camera(24), (2, 5, 24, 24)), 5))
VOXEL = {"X": 0.1, "Y": 0.1, "Z": 0.3}


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (Y[0], {"operator": {"blur": OIL}}, "no voxel size along Z and Y and X.*spacing: "),
        (clearhub.Image(Y[0], "ZYX", spacing=VOXEL, unit="µm"), {"deconvolve": True}, "Give na"),
        (Y, {"axes": "CZYX", "operator": {"blur": OIL | {"wavelength": [0.5]}}}, "1 values.*2 ch"),
        (Y, {"axes": "CZYX", "operator": [{"blur": {"std": 1}}] * 3}, "3 blurs.*2 channel"),
        (Y[0], {"operator": [{"downsample": 2}]}, "must be blurs"),
        (Y[0], {"operator": {"blur": {"std": 1, "na": 1}}}, "either kernel or std"),
        (Y[0], {"operator": {"blur": {"std": 1}}, "deconvolve": True}, "from the optics"),
        (Y[0, 0], {"operator": {"blur": {"std": {"z": 1}}}}, "width for z"),
    ],
)
def test_refusals(image, options, message):
    with pytest.raises(clearhub.InputError, match=message):
        clearhub.refit(image, **options)


def write_ome(path, mode="WideField"):
    channels = {"EmissionWavelength": [455.0, 0.67], "EmissionWavelengthUnit": ["nm", "µm"]}
    metadata = {"axes": "CZYX", "Channel": channels | {"AcquisitionMode": [mode] * 2}}
    metadata |= {f"PhysicalSize{axis}": side for axis, side in VOXEL.items()}
    tifffile.imwrite(path, Y, metadata=metadata, photometric="minisblack")
    lenses = '<Objective ID="Objective:0" LensNA="0.3"/>'
    lenses += '<Objective ID="Objective:1" LensNA="1.2" Immersion="Water"/>'
    xml = tifffile.tiffcomment(path).replace(
        "<Image ", f'<Instrument ID="Instrument:0">{lenses}</Instrument><Image '
    )
    xml = xml.replace("<Pixels ", '<ObjectiveSettings ID="Objective:1"/><Pixels ')
    tifffile.tiffcomment(path, xml.encode())


def test_each_channel_gets_the_psf_of_its_file(cli):
    write_ome("raw.ome.tif")
    said = cli("refit", "raw.ome.tif", "--deconvolve", *QUICK, "-o", "out.ome.tif").output
    assert "channel 1: na 1.2, wavelength 0.67, immersion 1.333, microscope widefield" in said
    for n, light in enumerate((0.455, 0.67)):
        shape = Optics(1.2, light, 1.333).shape((0.3, 0.1, 0.1), 5)
        kernel = clearhub.psf(1.2, light, (0.3, 0.1, 0.1), 1.333, shape=np.minimum(shape, 47))
        image = clearhub.Image(Y[n], "ZYX", spacing=VOXEL)
        expected = clearhub.refit(image, "tikhonov", sigma=5, operator=clearhub.Blur(kernel)).refit
        np.testing.assert_allclose(clearhub.read("out.ome.tif").data[n], expected, atol=0.01)
    cli("run", "out.ome.tif.json", "-o", "again.ome.tif")
    assert json.loads(Path("again.ome.tif.json").read_text())["optics"][0]["wavelength"] == 0.455


def test_what_is_given_wins_and_other_microscopes_are_refused(cli):
    write_ome("raw.ome.tif", "SPIM")
    words = "refit", "raw.ome.tif", *QUICK, "-o", "out.tif", "--operator"
    assert "channel 0 is SPIM" in cli(*words, "{blur: {na: 1.1}}", status=2).output
    said = cli(*words, "{blur: {na: 1.1, microscope: confocal}}").output
    assert "na 1.1, wavelength 0.455, immersion 1.333, microscope confocal, pinhole 1," in said


CZI = """<ImageDocument><Metadata><Information><Image><Dimensions><Channels><Channel Id="0">
<EmissionWavelength>519</EmissionWavelength><PinholeSizeAiry>1.5</PinholeSizeAiry>
<AcquisitionMode>LaserScanningConfocalMicroscopy</AcquisitionMode></Channel></Channels></Dimensions>
<ObjectiveSettings><ObjectiveRef Id="b"/><RefractiveIndex>1.518</RefractiveIndex>
</ObjectiveSettings></Image><Instrument><Objectives>
<Objective Id="a"><LensNA>0.3</LensNA></Objective>
<Objective Id="b"><LensNA>1.4</LensNA></Objective></Objectives></Instrument></Information>
</Metadata></ImageDocument>"""
LIF = """<Attachment Name="HardwareSetting"><ATLConfocalSettingDefinition NumericalAperture="1.4"
RefractionIndex="1.518" PinholeAiry="1.5"><Spectro><MultiBand Channel="1" LeftWorld="410"
RightWorld="450"/><MultiBand Channel="2" LeftWorld="500" RightWorld="538"/></Spectro><DetectorList>
<Detector Channel="1" IsActive="0"/><Detector Channel="2" IsActive="1"/></DetectorList>
</ATLConfocalSettingDefinition></Attachment>"""


@pytest.mark.parametrize("suffix", ["czi", "lif"])
def test_vendors_files_state_their_optics_and_results_keep_them(tmp_path, suffix):
    path, data = tmp_path / f"a.{suffix}", np.ones((4, 6), np.uint8)
    if suffix == "czi":
        vendor_files.write_czi(path, data[None, None, None], CZI)
    else:
        vendor_files.write_lif(path, [(data, [(1, 1e-6, "m"), (2, 1e-6, "m")])], LIF)
    # Leica's Airy unit is that of 580 nm.
    pinhole = 1.5 if suffix == "czi" else 1.5 * 580 / 519
    expected = OIL | {"wavelength": 0.519, "microscope": "confocal", "pinhole": pinhole}
    image = clearhub.read(path)
    assert ome.optics(image.native, 0) == pytest.approx(expected)
    clearhub.write(tmp_path / "a.ome.tif", image)
    assert ome.optics(clearhub.read(tmp_path / "a.ome.tif").native, 0) == pytest.approx(expected)


@pytest.mark.parametrize(("side", "warns"), [(0.065, False), (0.16, False), (0.65, True)])
def test_coarse_voxels_are_named(side, warns):
    with clearhub.watch() as said:
        blur = {"blur": OIL | {"spacing": [side, side]}}
        clearhub.denoise(Y[0, 0], "tikhonov", sigma=5, operator=blur)
    assert any("too coarse" in str(each) for each in said) == warns


def kernels(operator, axes, shape):
    plan = make_plan(None, Settings.of(operator=operator, axes=axes), shape)
    return [each.kernel for each in plan.operators or [plan.operator]]


def test_psfs_and_widths_go_by_letter(tmp_path):
    kernel = np.random.default_rng(0).random((2, 3, 5, 7)).astype("float32")
    clearhub.write(path := tmp_path / "psf.tif", clearhub.Image(kernel, "CZYX"))
    np.testing.assert_array_equal(
        kernels({"blur": {"kernel": path, "exact": True}}, "XYZC", (20, 20, 20, 2)),
        kernel.transpose(0, 3, 2, 1),
    )
    [by_letter] = kernels({"blur": {"std": {"z": 3, "x": 1}}}, "XYZ", (20, 20, 20))
    np.testing.assert_array_equal(
        [by_letter], kernels({"blur": {"std": [1, 0, 3]}}, "XYZ", (20,) * 3)
    )
    each = kernels([{"blur": {"std": 1}}, {"blur": {"std": 2}}], "CYX", (2, 20, 20))
    assert [own.shape for own in each] == [(9, 9), (17, 17)]


@pytest.mark.parametrize(
    ("axes", "std", "warns"),
    [
        ("XYZ", [2, 1, 1], True),
        ("XYZ", 1, False),
        ("ZYX", [2, 1, 1], False),
        ("XYZ", {"z": 2}, False),
    ],
)
def test_a_list_in_another_order_is_named(axes, std, warns):
    with clearhub.watch() as said:
        clearhub.denoise(Y[0], "tikhonov", sigma=5, axes=axes, operator={"blur": {"std": std}})
    assert any("data's order, XYZ" in str(each) for each in said) == warns


def test_labels_go_by_letter(cli):
    cube, labels = Y[0, :, :5, :5], np.zeros((5, 5, 5), np.uint8)
    labels[1] = 1
    clearhub.write("raw.nii", clearhub.Image(cube, "ZYX"))
    clearhub.write("labels.tif", clearhub.Image(labels, "ZYX"))
    assert clearhub.read("raw.nii").axes == "XYZ"
    cli("refit", "raw.nii", *QUICK, "--regions", "labels.tif", "--resamples", 0, "-o", "out.tif")
    [row] = json.loads(Path("out.tif.json").read_text())["regions"]
    assert row["raw"] == pytest.approx(cube[1].mean())


def test_a_wide_kernel_is_still_scipys_convolution():
    kernel = clearhub.psf(**OIL, spacing=(0.3, 0.1, 0.1), shape=(9, 21, 21))
    blur, x = clearhub.Blur(kernel), Y[0].astype(float)
    np.testing.assert_allclose(blur.forward(x), ndimage.convolve(x, kernel))
    assert np.vdot(blur.forward(x), Y[1]) == pytest.approx(np.vdot(x, blur.adjoint(Y[1])))
