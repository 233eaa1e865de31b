"""BioImage.IO models, against the library's own prediction and against SciPy."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from support import images, recipes

core = pytest.importorskip("bioimageio.core")
pytest.importorskip("onnxruntime")
onnx = pytest.importorskip("onnx")
# The library leaves files open.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ResourceWarning")]

Y = images.noisy(images.camera(128), 25).astype(np.float32)
# A 3 × 3 mean, bent so that it shows the normalisation.
BODY = """m = AveragePool <kernel_shape = {kernel}, pads = {pads}> (y)
t = Tanh(m)  k = Constant <value_float = 0.02> ()  b = Mul(t, k)  x = Sub(m, b)"""
Z_SCORES = [{"id": "zero_mean_unit_variance", "kwargs": {"axes": ["y", "x"]}}]
PERCENTILES = [{"id": "scale_range", "kwargs": {"min_percentile": 2, "max_percentile": 99.8}}]
BACK = [{"id": "scale_mean_variance", "kwargs": {"reference_tensor": "raw"}}]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def model(pre=Z_SCORES, post=BACK, space="yx", size=None, halo=4, offset=0, edit=None):
    shape = f"float[N, 1, {', '.join(space.upper())}]"
    body = BODY.format(kernel=[3] * len(space), pads=[1] * 2 * len(space))
    text = f'<ir_version: 9, opset_import: ["" : 17]> g ({shape} y) => ({shape} x) {{ {body} }}'
    onnx.save(onnx.parser.parse_model(text), "weights.onnx")
    leading = [{"type": "batch"}, {"type": "channel", "channel_names": ["c"]}]
    inputs = [{"type": "space", "id": a, "size": size or {"min": 16, "step": 8}} for a in space]
    outputs = [
        {"type": "space", "id": a, "size": {"tensor_id": "raw", "axis_id": a, "offset": offset}}
        | ({"halo": halo} if halo else {})
        for a in space
    ]
    description = {
        "type": "model",
        "format_version": "0.5.5",
        "name": "bent mean",
        "cite": [{"text": "A paper", "doi": "10.1000/xyz"}],
        "inputs": [{"id": "raw", "axes": leading + inputs, "preprocessing": pre}],
        "outputs": [{"id": "out", "axes": leading + outputs, "postprocessing": post}],
        "weights": {"onnx": {"source": "weights.onnx", "opset_version": 17}},
    }
    if edit:
        edit(description)
    Path("rdf.yaml").write_text(json.dumps(description))
    return "rdf.yaml"


def theirs(y):
    description = core.load_description("rdf.yaml", perform_io_checks=False)
    sample = core.predict(model=description, inputs=y[None, None])
    return sample.members["out"].data.values.squeeze()


@pytest.mark.filterwarnings("ignore")
def test_the_recipe_gives_the_librarys_own_output():
    model(post=[{"id": "scale_linear", "kwargs": {"gain": 75.0, "offset": 110.0}}])
    Path("package").mkdir()
    for name in ("rdf.yaml", "weights.onnx"):
        shutil.copy(name, "package")
    shutil.make_archive("model", "zip", "package")
    recipes.write_files()
    record, estimate, _ = recipes.run("model", report=True)
    np.testing.assert_allclose(estimate, theirs(recipes.IMAGE), atol=1e-3)
    assert (record["method"], record["calls"]) == ("guided", 1)
    assert "10.1000/xyz" in Path("model.html").read_text("utf-8")


@pytest.mark.parametrize("size", [None, 48])
@pytest.mark.parametrize("pre", [Z_SCORES, PERCENTILES])
@pytest.mark.filterwarnings("ignore:.*not in the data's units")
def test_statistics_are_those_of_the_channel(pre, size):
    y = Y[:101, :117] + np.linspace(0, 300, 117, dtype=np.float32)
    name = model(pre, size=size)
    whole = clearhub.denoise(y, name)
    mean = ndimage.uniform_filter(y, 3)
    expected = y.mean() + (mean - mean.mean()) * y.std() / mean.std()
    assert np.abs(whole - expected)[1:-1, 1:-1].mean() < 1
    tiled = clearhub.denoise(y, name, tile=48)
    np.testing.assert_allclose(tiled[:-1, :-1], whole[:-1, :-1], atol=0.02)  # The end is padded.


def test_the_papers_refit_workers_colours_and_check():
    name = model()
    result = clearhub.refit(Y, name, method="covariant", rho=1, epsilon=0.1)
    gain = Y.std() / ndimage.uniform_filter(Y, 3).std()
    expected = gain * ndimage.uniform_filter(Y - result.estimate, 3)
    assert images.relative(result.correction, expected) < 0.05
    frames = np.stack([Y, Y.T, 2 * Y])
    alone = clearhub.denoise(frames, name, axes="TYX")
    np.testing.assert_array_equal(clearhub.denoise(frames, name, axes="TYX", workers=2), alone)
    assert clearhub.denoise(frames, name, axes="SYX").shape == frames.shape
    assert clearhub.check(model([], []))


def test_a_volume():
    y = images.noisy(np.stack([images.camera(40)] * 9))
    name = model([], [], "zyx", halo=0)
    mean = ndimage.uniform_filter(y, 3)
    np.testing.assert_allclose(
        clearhub.denoise(y, name)[1:-1, 1:-1, 1:-1], mean[1:-1, 1:-1, 1:-1], atol=0.03
    )
    with pytest.raises(clearhub.InputError, match="z, y, x"):
        clearhub.denoise(Y, name)


def test_new_weights_are_noticed():
    clearhub.write("a.tif", Y)
    job = {"inputs": "a.tif", "output": "out", "denoiser": model()}
    clearhub.run(job)
    weights = onnx.load("weights.onnx")
    weights.doc_string = "again"
    onnx.save(weights, "weights.onnx")
    with pytest.raises(clearhub.InputError, match=r"weights\.onnx"):
        clearhub.run(job)


def with_two_inputs(description):
    description["inputs"].append(description["inputs"][0] | {"id": "mask"})


def with_weights_elsewhere(description):
    description["weights"]["onnx"]["source"] = "https://models.invalid/weights.onnx"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"edit": lambda description: description.pop("weights")}, "no valid.*weights"),
        ({"edit": with_two_inputs}, "raw.*mask"),
        ({"offset": -2}, "changes the size"),
        ({"edit": with_weights_elsewhere}, "nothing is downloaded"),
    ],
)
def test_a_model_that_cannot_serve(options, message):
    with pytest.raises(clearhub.InputError, match=message):
        clearhub.denoise(Y, model(**options))


def test_a_file_that_is_no_model():
    Path("broken.zip").write_text("no zip")
    with pytest.raises(clearhub.InputError, match="cannot be read as a BioImage"):
        clearhub.denoise(Y, "broken.zip")
    name = model()
    Path("weights.onnx").write_text("no weights")
    with pytest.raises(clearhub.InputError, match="cannot be loaded"):
        clearhub.denoise(Y, name)
