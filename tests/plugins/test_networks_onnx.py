"""ONNX models of every layout and size, against SciPy."""

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from support import images

# The models compute what shows their layout, and do not denoise.
pytestmark = pytest.mark.filterwarnings("ignore:.*does not resemble")

pytest.importorskip("onnxruntime")
onnx = pytest.importorskip("onnx")
Y = images.noisy(images.camera(64))[:45, :59]
BOX = "x = AveragePool <kernel_shape = [3, 3], pads = [1, 1, 1, 1], count_include_pad = 1> (y)"


@pytest.fixture
def run(tmp_path):
    def denoise(y, image, body, more="", **options):
        text = f"""<ir_version: 9, opset_import: ["" : 17]>
        g ({image} y {more}) => ({image} x) {{ {body} }}"""
        onnx.save(onnx.parser.parse_model(text), tmp_path / "model.onnx")
        params = {"model": tmp_path / "model.onnx"}
        return clearhub.denoise(y, "onnx", sigma=20, params=params, **options)

    return denoise


@pytest.mark.parametrize(
    ("image", "axis"),
    [
        ("float[N, 1, H, W]", 2),
        ("float[2, 3, H, W]", 2),
        ("float[N, H, W, 3]", 1),
        ("float[1, 64, 64, 1]", 1),
        ("float[N, H, W]", 1),
        ("float[3, H, W]", 1),
        ("float[H, W, 3]", 0),
        ("double[H, W]", 0),
    ],
)
def test_layouts(run, image, axis):
    y = np.dstack([Y, Y[::-1], 255 - Y])
    body = f"axis = Constant <value_int = {axis}> ()  x = CumSum(y, axis)"
    np.testing.assert_allclose(run(y, image, body, channel_axis=-1), y.cumsum(0), atol=0.01)


def test_windows_leave_no_seam(run):
    expected = ndimage.uniform_filter(Y, 3, mode="constant")
    np.testing.assert_allclose(run(Y, "float[1, 1, 16, 20]", BOX), expected, atol=1e-3)


def test_a_u_net_gets_its_multiple(run):
    body = """low = AveragePool <kernel_shape = [8, 8], strides = [8, 8]> (y)
    by = Constant <value_floats = [1.0, 1.0, 8.0, 8.0]> ()
    up = Resize(low, , by)  x = Sub(y, up)"""
    means = np.pad(Y, [(0, 3), (0, 5)], "symmetric").reshape(6, 8, 8, 8).mean((1, 3))
    expected = Y - np.kron(means, np.ones((8, 8)))[:45, :59]
    np.testing.assert_allclose(run(Y, "float[1, 1, H, W]", body), expected, atol=1e-3)


@pytest.mark.parametrize("sigma", ["float", "float[N]", "float[N, 1, 1, 1]", "float[N, 1, H, W]"])
def test_a_second_input_gets_sigma_times_strength(run, sigma):
    found = run(Y, "float[N, 1, H, W]", "x = Sub(y, s)", f", {sigma} s", strength=2, scale=255)
    np.testing.assert_allclose(found, Y - 40, atol=1e-3)


def test_a_changed_file_is_read_again(run):
    run(Y, "double[H, W]", "x = Identity(y)")
    np.testing.assert_array_equal(run(Y, "double[H, W]", "x = Neg(y)"), -Y)


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        ("float[1, 3, H, W]", {}, "takes 3 channels"),
        ("float[1, 1, H, W]", {"strength": 2}, "has no strength"),
        ("float[1, 1, D, H, W]", {}, "2-D image"),
        ("uint8[1, 1, H, W]", {}, "of floats"),
        ("float[1, 1, 8, 8]", {}, "windows"),
    ],
)
def test_refusals(run, image, options, message):
    with pytest.raises(clearhub.InputError, match=message):
        run(Y, image, "x = Identity(y)", **options)


def test_a_missing_or_corrupt_file(tmp_path):
    path = tmp_path / "model.onnx"
    with pytest.raises(clearhub.InputError, match="does not exist"):
        clearhub.denoise(Y, "onnx", params={"model": path})
    path.write_bytes(b"not a model")
    with pytest.raises(clearhub.InputError, match="cannot be read"):
        clearhub.denoise(Y, "onnx", params={"model": path})
