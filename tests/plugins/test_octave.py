"""Octave functions, against SciPy."""

import importlib.util
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from scipy import ndimage

import clearhub
from support import images

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:os.fork"),  # From JAX, if another test has loaded that.
    pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning"),
    pytest.mark.skipif(
        not (shutil.which("octave") and importlib.util.find_spec("oct2py")), reason="needs Octave"
    ),
]
Y = images.noisy(images.camera(64))[:, :50]
BOX = "function x = box(y, n)\n  x = convn(y, ones(n) / n^2, 'same');\nend\n"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("box.m").write_text(BOX)


def box(y, n=3):
    return ndimage.uniform_filter(y, n, mode="constant")


def write(name, arguments, body):
    text = f"% function x = other(y, z)\nfunction x = {name}({arguments})\n  {body}\nend\n"
    Path(f"{name}.m").write_text(text)
    return f"{name}.m"


def test_arguments():
    blind = write("filter", "y", "x = box(y, 3)")  # It prints, and hides a built-in function.
    result = clearhub.refit(Y, blind, rho=1)
    np.testing.assert_allclose(result.correction, box(Y - box(Y)), atol=1e-4)
    told = write("told", "y, s", "x = box(y, s / 4);")
    np.testing.assert_allclose(clearhub.denoise(Y, told, sigma=20), box(Y, 5))
    np.testing.assert_allclose(clearhub.denoise(Y, told, params={"s": 12}), box(Y))
    many = write("many", "y, sigma, ...\n lambda", "x = box(y, sigma / lambda);")
    np.testing.assert_allclose(
        clearhub.denoise(Y, many, sigma=20, params={"lambda_": 4}), box(Y, 5)
    )
    np.testing.assert_allclose(clearhub.denoise(Y[0], write("same", "y", "x = y;")), Y[0])


def test_an_edited_helper_is_noticed():
    name = write("mine", "y", "x = box(y, 3);")
    clearhub.write("a.tif", Y)
    job = {"inputs": "a.tif", "output": "out", "denoiser": name}
    clearhub.run(job)
    np.testing.assert_allclose(clearhub.denoise(Y, name), box(Y))
    Path("box.m").write_text(BOX.replace("ones(n) / n^2", "ones(5) / 5^2"))
    np.testing.assert_allclose(clearhub.denoise(Y, name), box(Y, 5))
    with pytest.raises(clearhub.InputError, match=r"box\.m"):
        clearhub.run(job)


def test_faults_cost_one_call():
    with pytest.raises(clearhub.DenoiserError, match="their own words"):
        clearhub.denoise(Y, write("fails", "y", "error('their own words');"))
    with pytest.raises(clearhub.DenoiserError, match="Octave"):
        clearhub.denoise(Y, write("dies", "y", "kill(getpid(), 9);"))
    Path("script.m").write_text("x = 1;")
    with pytest.raises(clearhub.InputError, match="must begin with a function"):
        clearhub.denoise(Y, "script.m")
    np.testing.assert_allclose(clearhub.denoise(Y, write("fine", "y", "x = box(y, 3);")), box(Y))


@pytest.mark.parametrize("end", ["terminate", "kill"])
def test_it_ends_with_the_command(end):
    clearhub.write("a.tif", Y)
    name = write("hangs", "y", "dlmwrite('pid', getpid(), 'precision', 12); while true; end")
    words = [sys.executable, "-m", "clearhub", "denoise", "a.tif", "-d", name, "-o", "out.tif"]
    with subprocess.Popen(words) as command:
        while not (Path("pid").exists() and Path("pid").read_text()):
            assert command.poll() is None
            time.sleep(0.05)
        octave = psutil.Process(int(Path("pid").read_text()))
        getattr(command, end)()
    _, alive = psutil.wait_procs([octave], timeout=15)
    assert [each for each in alive if each.status() != psutil.STATUS_ZOMBIE] == []
    assert not Path("octave-workspace").exists()
