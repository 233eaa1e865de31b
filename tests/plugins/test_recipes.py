"""Each of the manual's recipes gives what its authors' own call gives."""

import importlib.util
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import io

import clearhub
from support import images, recipes
from support.recipes import CLEAN, IMAGE, SIGMA, STACK

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("files")]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recipes.write_files()


def execute(*words):
    if not shutil.which(words[0]):
        pytest.skip(f"needs {words[0]}")
    subprocess.run(words, check=True, capture_output=True)


def gains(refit, clean=CLEAN, least=3):
    assert images.psnr(refit, clean) > 20 * np.log10(255 / SIGMA) + least


def test_dipy():
    nlmeans = pytest.importorskip("dipy.denoise.nlmeans").nlmeans
    _, estimate, refit = recipes.run("dipy")
    np.testing.assert_allclose(estimate, nlmeans(STACK, SIGMA, rician=False), atol=1e-3)
    gains(refit[5], CLEAN[32:80, 40:88])


@pytest.mark.filterwarnings("ignore:builtin type")
def test_simple_itk():
    sitk = pytest.importorskip("SimpleITK")
    record, estimate, refit = recipes.run("itk")
    theirs = sitk.Bilateral(sitk.GetImageFromArray(IMAGE), 2, 2 * SIGMA * record["strength"])
    np.testing.assert_allclose(estimate, sitk.GetArrayFromImage(theirs), atol=1e-3)
    gains(refit)


def test_gmic():
    execute("gmic", "image.tif", "-denoise", f"10,{SIGMA},5,6,1,1", "-o", "theirs.tif")
    _, estimate, refit = recipes.run("gmic")
    np.testing.assert_allclose(estimate, tifffile.imread("theirs.tif"), atol=1e-3)
    gains(refit)


def test_ffmpeg_gets_the_movie():
    room = 0.1 * np.ptp(STACK)
    origin = STACK.min() - room
    unit = (np.ptp(STACK) + 2 * room) / 65535
    for n, frame in enumerate(np.rint((STACK - origin) / unit).astype(np.uint16)):
        Image.fromarray(frame).save(f"in{n}.png")
    options = ["-vf", "hqdn3d=30:30:45", "-pix_fmt", "gray16be"]
    execute("ffmpeg", "-i", "in%d.png", *options, "out%d.png")
    theirs = np.stack([np.array(Image.open(f"out{n + 1}.png")) for n in range(len(STACK))])
    _, estimate, refit = recipes.run("ffmpeg")
    np.testing.assert_allclose(estimate, origin + unit * theirs, atol=0.2)
    errors = [np.std(frame - CLEAN[32:80, 40:88]) for frame in estimate]
    assert errors[-1] < 0.8 * errors[0]
    gains(refit[-1], CLEAN[32:80, 40:88])


def test_imagemagick_is_refused_with_its_cure():
    execute("convert", "-version")
    params = {"run": ["convert", "{input}", "-blur", "0x1", "{output}"]}
    with pytest.raises(clearhub.DenoiserError, match="png16"):
        clearhub.denoise(IMAGE, "command", params=params)
    gains(clearhub.denoise(IMAGE, "command", params=params | {"format": "png16"}))


@pytest.mark.filterwarnings("ignore:os.fork")
def test_octave():
    if importlib.util.find_spec("oct2py") is None:
        pytest.skip("needs oct2py")
    io.savemat("y.mat", {"y": IMAGE.astype(float)})
    call = f"load y.mat; x = adaptive(y, 2 * {SIGMA}); save -v7 x.mat x"
    execute("octave-cli", "--eval", call)
    _, estimate, refit = recipes.run("octave", strength=2)
    np.testing.assert_allclose(estimate, io.loadmat("x.mat")["x"], atol=1e-3)
    gains(refit)


def environment(name):
    """Link one of the environments that `.ci/models` builds, and give its interpreter."""
    if "CLEARHUB_MODEL_ENVS" not in os.environ:
        pytest.skip("run .ci/models")
    Path("envs").symlink_to(os.environ["CLEARHUB_MODEL_ENVS"])
    return f"envs/{name}/bin/python"


TRAIN_N2V = """
import glob, shutil, numpy, tifffile, n2v
y = tifffile.imread("image.tif")
n2v.train(y)
shutil.copy(glob.glob("training/**/*last.ckpt", recursive=True)[0], "n2v.ckpt")
model = n2v.CAREamist(checkpoint_path="n2v.ckpt")
numpy.save("theirs.npy", model.predict(y)[0][0])
model.export_to_bmz("model.zip", "test-model", y, [{"name": "clearhub"}], "A test.", "Cameraman.")
"""


def test_careamics_and_its_export():
    python = environment("careamics")
    execute(python, "-c", TRAIN_N2V)
    theirs = np.load("theirs.npy").squeeze()
    record, estimate, refit = recipes.run("careamics")
    np.testing.assert_allclose(estimate, theirs, atol=1e-2)
    assert record["method"] == "guided"
    assert images.psnr(refit, CLEAN) > images.psnr(theirs, CLEAN) - 0.2

    execute(python, "-m", "clearhub", "run", "model.yaml")
    assert np.std(clearhub.read("model.tif").data - refit) < 0.1 * SIGMA
    execute(python, "-m", "clearhub", "denoise", "image.tif", "-d", "model.zip", "-o", "plain.tif")
    np.testing.assert_allclose(clearhub.read("plain.tif").data, theirs, atol=1e-2)


def test_careamics_trains_on_the_image():
    denoiser = {"name": "n2v.py:train", "fit": True}
    result = clearhub.refit(IMAGE, denoiser, python=environment("careamics"))
    assert len(list(Path("training").rglob("*last.ckpt"))) == 1
    gains(result.refit)


TRAIN_CARE = """
import numpy, tifffile
from csbdeep.models import CARE, Config
from skimage import data
rng = numpy.random.default_rng(0)
clean = data.camera().reshape(16, 32, 16, 32).swapaxes(1, 2).reshape(-1, 32, 32, 1) / 255
noisy = rng.normal(clean, 0.1)
config = Config("YXC", unet_n_first=8, train_epochs=4, train_steps_per_epoch=100,
                train_learning_rate=2e-3, train_tensorboard=False)
model = CARE(config, "my_model", basedir="models")
model.train(noisy[16:], clean[16:], (noisy[:16], clean[:16]))
model = CARE(None, "my_model", basedir="models")
numpy.save("theirs.npy", model.predict(tifffile.imread("image.tif"), "YX"))
"""


def test_care():
    execute(environment("care"), "-c", TRAIN_CARE)
    _, estimate, refit = recipes.run("care")
    np.testing.assert_allclose(estimate, np.load("theirs.npy"), atol=1e-2)
    gains(refit)
