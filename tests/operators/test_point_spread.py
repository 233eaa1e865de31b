"""Kernels as users have them, against the exact PSF from which they were simulated."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from clearhub import Blur, Image, InputError
from clearhub.planning import make_plan
from clearhub.settings import Settings

WIDEFIELD = clearhub.psf(1.2, 0.5, (0.25, 0.1, 0.1), 1.33, shape=(15, 25, 25))
AIRY = clearhub.psf(1.4, 0.52, (0.05, 0.05), 1.518, shape=(25, 25))
APART = [(20.3, 24.6), (23, 70.2), (68.5, 21), (74.1, 75.8)]


def recorded(psf, shape, centres, peak=4000, limit=65535):
    """Give beads in counts, on a background of 100. Each centre may end in a brightness."""
    margin = 32
    points = np.zeros([n + 2 * margin for n in shape])
    points[tuple(slice(0, n) for n in psf.shape)] = psf * peak / psf.max()
    spectrum = np.fft.fftn(points)
    moved = 0
    for centre in centres:
        shift = np.add(centre[: psf.ndim], margin) - np.array(psf.shape) // 2
        moved = moved + np.prod(centre[psf.ndim :]) * ndimage.fourier_shift(spectrum, shift)
    light = np.fft.ifftn(moved).real[(slice(margin, -margin),) * psf.ndim]
    counts = 90 + np.random.default_rng(0).poisson(10 + np.maximum(light, 0))
    return np.minimum(counts, limit).astype("uint16")


def error(kernel, exact):
    sides = np.maximum(kernel.shape, exact.shape)
    kernel, exact = (
        np.pad(k, np.repeat((sides - k.shape)[:, None] // 2, 2, 1)) for k in (kernel, exact)
    )
    return np.linalg.norm(kernel - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("exact", "shape", "centre"),
    [(AIRY, (48, 40), (20.4, 23.7)), (WIDEFIELD, (21, 44, 44), (9.5, 19.3, 24))],
)
def test_a_bead_as_recorded_gives_its_psf(exact, shape, centre):
    bead = recorded(exact, shape, [centre])
    bead[..., 3, 5] = 3000  # A warm pixel.
    before = bead.copy()
    blur = Blur(bead)
    assert error(blur.kernel, exact) < 0.08
    assert blur.kernel.min() >= 0
    assert blur.kernel.sum() == pytest.approx(1)
    assert blur.preparation.background == pytest.approx(100, abs=1)
    assert blur.preparation.shift == pytest.approx(np.array(shape) // 2 - centre, abs=0.06)
    np.testing.assert_array_equal(bead, before)


def test_a_background_may_drift_or_have_been_cut_off():
    bead = np.float32(recorded(WIDEFIELD, (21, 60, 60), [(10, 30, 30)]))
    assert error(Blur(bead + np.linspace(12, 0, 21)[:, None, None]).kernel, WIDEFIELD) < 0.08
    assert error(Blur(np.maximum(bead - 100, 0)).kernel, WIDEFIELD) < 0.1
    assert error(Blur(np.fft.ifftshift(bead - 100)).kernel, WIDEFIELD) < 0.08


@pytest.mark.parametrize("exact", [AIRY, WIDEFIELD])
def test_a_field_is_averaged_without_its_flawed_beads(exact):
    depth = (8.3,) * (exact.ndim - 2)
    flawed = [(46, 46, 6), (100, 30), (103, 35), (1, 100), (48, 100), (48, 102.4)]
    centres = [(*depth, *centre) for centre in APART + flawed]
    blur = Blur(recorded(exact, (*(17,) * len(depth), 124, 124), centres, limit=9000))
    assert blur.preparation.beads == 4
    assert blur.preparation.left_out.keys() == {"saturated", "touching", "at the edge"}
    assert error(blur.kernel, exact) < 0.08


@pytest.mark.parametrize("exact", [AIRY, WIDEFIELD, WIDEFIELD[:14, :24, :24]])
def test_a_kernel_without_noise_is_only_normalised_and_unwrapped(exact):
    exact = exact / exact.sum()
    np.testing.assert_array_equal(Blur(exact).kernel, exact)
    for kernel in exact / exact.max(), np.fft.ifftshift(exact):
        np.testing.assert_allclose(Blur(kernel).kernel, exact, rtol=1e-12)
        np.testing.assert_array_equal(Blur(kernel, exact=True).kernel, kernel)


def test_lopsided_kernels_and_filters_stay():
    coma = ndimage.shift(AIRY, (0.3, 0.1), order=1) * np.linspace(0.5, 1.5, 25)
    trail = np.zeros((15, 15))
    trail[[7, 7, 8, 9, 9, 10], [5, 6, 7, 8, 9, 9]] = 1 / 6
    for kernel in coma / coma.sum(), trail, [0.5, 0.3, 0.15, 0.05], [-1.0, 0, 1], [-1.0, 6, -1]:
        np.testing.assert_array_equal(Blur(kernel).kernel, kernel)


def kernel_for(psf, image):
    return make_plan(None, Settings.of(psf=psf), image.data.shape, image).operator.kernel


def calibrated(data, *sides):
    axes = "ZYX"[-data.ndim :]
    return Image(data, axes, spacing=dict(zip(axes, sides, strict=True)), unit="um")


def test_it_is_resampled_to_the_images_voxels():
    fine = clearhub.psf(1.2, 0.5, (0.125, 0.05, 0.05), 1.33, shape=(29, 49, 49))
    image = calibrated(np.zeros((16, 32, 32)), 0.25, 0.1, 0.1)
    assert error(kernel_for(calibrated(fine, 0.125, 0.05, 0.05), image), WIDEFIELD) < 0.02
    with pytest.raises(InputError, match=r"voxel is 125 µm, and the image's is 0.25"):
        kernel_for(calibrated(fine, 125, 50, 50), image)


def test_a_plane_gets_the_plane_in_focus():
    bead = recorded(WIDEFIELD, (21, 44, 44), [(8.4, 22, 22)])
    kernel = kernel_for(bead, Image(np.zeros((32, 32)), "YX"))
    assert error(kernel, WIDEFIELD[7] / WIDEFIELD[7].sum()) < 0.08


def specimen():
    rng = np.random.default_rng(0)
    return rng.poisson(100 * np.exp(6 * ndimage.gaussian_filter(rng.normal(size=(128, 128)), 2)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: recorded(AIRY, (64, 64), [(30, 30, 0)]), "no bead"),
        (lambda: recorded(AIRY, (96, 96), APART, limit=1023), "4 saturated"),
        (lambda: recorded(AIRY, (64, 64), [(30, 30), (35, 36)]), "2 touching"),
        (specimen, r"specimen|touching"),
        (lambda: Image(np.ones((3, 5, 9, 9)), "CZYX"), "3 blurs, but the data"),
        (lambda: 3, "must be a file"),
        (lambda: "na: [1", "must be a file, or keys"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(InputError, match=message):
        clearhub.refit(np.zeros((32, 32)), psf=make())


def test_psf_is_short_for_a_blur():
    optics = {"blur": {"boundary": "reflect", "na": 0.8, "wavelength": 0.5}}
    for psf in (
        "na: 0.8, wavelength: 0.5",
        "{na:0.8, wavelength:0.5}",
        {"na": 0.8, "wavelength": 0.5},
    ):
        assert Settings.of(psf=psf).operator == optics
    assert Settings.of(psf=r"C:\beads.tif").operator["blur"]["kernel"] == r"C:\beads.tif"
    with pytest.raises(InputError, match="Keep one"):
        Settings.of(psf="a.tif", operator={"blur": {"std": 1}})


def test_the_command_says_and_shows_what_it_did(cli):
    clean = np.pad(np.full((12, 12), 200.0), 20, constant_values=5)
    raw = np.random.default_rng(1).poisson(ndimage.convolve(clean, AIRY)).astype("uint16")
    clearhub.write("raw.tif", raw)
    clearhub.write("beads.tif", recorded(AIRY, (96, 96), APART))
    told = cli("refit", "raw.tif", "--psf", "beads.tif", "--report", "-o", "out.tif")
    assert "PSF:    the mean of 4 beads, less a background of 10" in told.stdout
    assert "Warning" not in told.stderr
    assert json.loads(Path("out.tif.json").read_text())["psf"][0]["beads"] == 4
    page = Path("out.html").read_text("utf-8")
    assert "From above" in page
    assert "its point spread function was the mean of 4 beads" in page
    exact = clearhub.refit(raw, psf=AIRY).refit
    found = clearhub.read("out.tif").data
    assert 20 * np.log10(np.std(found - clean) / np.std(exact - clean)) < 0.7
    cli("run", "out.tif.json", "-o", "again.tif")
    np.testing.assert_array_equal(clearhub.read("again.tif").data, found)


@pytest.mark.parametrize("shape", [(5, 4, 7), (3, 21, 20), (9, 9, 9)])
def test_cosines_convolve_with_any_kernel_and_make_no_mirror_image(shape, monkeypatch):
    rng = np.random.default_rng(0)
    kernel = rng.random(shape)
    kernel = kernel + kernel[:, ::-1] if shape[0] == 9 else kernel
    x, y = rng.normal(size=(2, 6, 7, 8))
    monkeypatch.setattr(Blur, "_is_quicker_by_cosines", lambda *_: True)
    blur = Blur(kernel, exact=True)
    wide = np.pad(x, 12, "symmetric")
    expected = ndimage.convolve(wide, kernel)[12:-12, 12:-12, 12:-12]
    np.testing.assert_allclose(blur.forward(x), expected, atol=1e-10)
    assert np.vdot(blur.forward(x), y) == pytest.approx(np.vdot(x, blur.adjoint(y)))
    turned = blur.flipped((0, 2)).forward(x[::-1, :, ::-1])[::-1, :, ::-1]
    np.testing.assert_allclose(turned, expected, atol=1e-10)
