"""One suite for every built-in denoiser."""

import sys

import numpy as np
import pytest

import clearhub
from clearhub.notices import collect_warnings
from clearhub.registry import list_denoisers
from support import images

BLUR = "import sys, numpy as n; y = n.load(sys.argv[1]); y += 0 * float(sys.argv[3]);"
BLUR += "f = n.fft.fftn(y); k = sum(g**2 * (m > 5) for m, g in zip(y.shape,"
BLUR += "n.meshgrid(*map(n.fft.fftfreq, y.shape),"
BLUR += "indexing='ij'))); n.save(sys.argv[2], n.fft.ifftn(f * n.exp(-60 * k)).real)"
PARAMS = {
    "command": {
        "run": [sys.executable, "-c", BLUR, "{input}", "{output}", "{sigma}"],
        "format": "npy",
    }
}
LIBRARY_PLUGINS = ["bm3d", "opencv-nlm", "skimage-nlm"]
LIBRARY_PLUGINS += ["skimage-tv", "skimage-tv-bregman", "skimage-wavelet"]
# Those that need weights are in test_networks_by_name.py.
ROWS = {row.name: row for row in list_denoisers() if "Weights:" not in row.summary}


@pytest.fixture(scope="module", autouse=True)
def onnx_model(tmp_path_factory):
    """Give the onnx denoiser a model: a blur, which works in any units."""
    try:
        from onnx import parser, save
    except ImportError:
        return
    line = np.array([1, 4, 6, 4, 1]) / 16
    text = f"""<ir_version: 9, opset_import: ["" : 17]>
    blur (float[1, 1, H, W] y) => (float[1, 1, H, W] x)
    <float[1, 1, 5, 5] k = {{{", ".join(map(str, np.outer(line, line).ravel()))}}},
     int64[8] pads = {{0, 0, 2, 2, 0, 0, 2, 2}}>
    {{ padded = Pad <mode = "edge"> (y, pads)  x = Conv(padded, k) }}"""
    PARAMS["onnx"] = {"model": tmp_path_factory.mktemp("onnx") / "blur.onnx"}
    save(parser.parse_model(text), PARAMS["onnx"]["model"])


def available(name):
    if not ROWS[name].available:
        pytest.skip(ROWS[name].reason)
    if name == "onnx":
        pytest.importorskip("onnx")
    return name


@pytest.fixture(params=ROWS)
def name(request):
    return available(request.param)


def quietly(function, y, name, **options):
    with collect_warnings():
        return function(y, name, params=PARAMS.get(name), **options)


@pytest.mark.slow
def test_check_passes(name):
    report = clearhub.check(name, params=PARAMS.get(name))
    assert report.ok, str(report)
    found = {finding.name: finding.status for finding in report.findings}
    assert found["repeatable"] == found["odd size"] == "ok"


@pytest.mark.slow
def test_any_unit(name):
    y = images.noisy(images.camera(40)).astype(np.float32)
    expected = quietly(clearhub.refit, y, name, sigma=20).refit
    for unit in (2.0**-20, 2.0**20):
        found = quietly(clearhub.refit, y * unit, name, sigma=20 * unit).refit
        np.testing.assert_allclose(found / unit, expected, atol=1e-3 * 20)


def rms(x):
    return np.sqrt(np.mean(x**2))


GREY = images.noisy(images.camera(24))
AWKWARD = {
    "zeros": (np.zeros((24, 24)), None),
    "constant": (np.full((24, 24), 1e4), None),
    "one-spike": (np.pad([[255.0]], 12), None),
    "8x8": (GREY[:8, :8], None),
    "9x9": (GREY[:9, :9], None),
    "2x2": (GREY[:2, :2], None),
    "1xN": (GREY[:1], None),
    "Nx1": (GREY[:, :1], None),
    "signal": (GREY[0], None),
    "volume": (np.stack([GREY, GREY.T]), None),
    "grey-as-rgb": (np.dstack([GREY] * 3), "YXS"),
    "rgba": (np.dstack([GREY, GREY.T, GREY[::-1], np.full_like(GREY, 255)]), "YXS"),
    "planar-five": (np.stack([GREY] * 5), "SYX"),
    "big-endian": (GREY.astype(">f4")[::-1, ::2], None),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_input_gives_numbers_or_a_refusal(name, case):
    y, axes = AWKWARD[case]
    try:
        x = quietly(clearhub.denoise, y, name, sigma=20, axes=axes)
    except clearhub.InputError as error:
        assert "too small" in str(error) or "2-D images" in str(error)  # noqa: PT017
    else:
        assert x.shape == y.shape
        # No worse than a flat image, unless it moves each pixel by a threshold of at most 3 σ.
        pixelwise = name in ("soft", "hard", "lasso")
        assert np.abs(x - y).max() <= 60 if pixelwise else rms(x - y) <= 1.02 * y.std() + 0.5


@pytest.mark.parametrize("name", LIBRARY_PLUGINS)
@pytest.mark.slow
def test_discs_get_their_contrast_back(name):
    clean, mask = images.discs(96)
    result = quietly(clearhub.refit, y := images.noisy(clean), available(name), sigma=20)
    if name == "skimage-tv-bregman":  # The manual says that it overshoots, and what to do.
        assert "overshoots" in result.warnings[0]
        assert images.contrast(result.refit, clean, mask) > 1.1
        result = quietly(clearhub.refit, y, name, sigma=20, rho=1)
    else:
        assert not result.warnings
    lost, left = (abs(images.contrast(x, clean, mask) - 1) for x in (result.estimate, result.refit))
    assert left < 0.75 * lost


@pytest.mark.parametrize(
    "name", [*LIBRARY_PLUGINS, "analysis", "bm3d-native", "ddid", "nlm", "tikhonov", "tv"]
)
@pytest.mark.slow
def test_strength_1_is_best_for_plain_denoising(name):
    clean = images.camera(96)
    y = images.noisy(clean, 25) + 30000
    scores = [
        images.psnr(clearhub.denoise(y, available(name), sigma=25, strength=g) - 30000, clean)
        for g in np.array([0.5, 1, 2]) ** (2 if name == "tikhonov" else 1)  # Its λ is a variance.
    ]
    assert np.argmax(scores) == 1
