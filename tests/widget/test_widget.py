"""The widget's tests run in real napari, on a display and in a process of their own."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

import clearhub
from clearhub_napari import options


@pytest.mark.skipif(not (find_spec("napari") and shutil.which("xvfb-run")), reason="needs napari")
@pytest.mark.slow
def test_in_napari(tmp_path):
    screen = ["xvfb-run", "-a", "-s", "-screen 0 1500x1000x24"]
    tests = ["-m", "pytest", "-q", "-W", "default", Path(__file__).with_name("in_napari.py")]
    tests += ["-p", "no:cacheprovider", "--basetemp", tmp_path / "tests"]
    own = {f"XDG_{kind}_HOME": str(tmp_path) for kind in ("CONFIG", "CACHE", "DATA")}
    done = subprocess.run(
        [*screen, sys.executable, *tests], env=os.environ | own, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_options_are_read_as_the_warnings_word_them():
    typed = 'hot_pixels=True, noise=Noise(gain=2, offset=-1e1), params={"mode": "soft"},'
    found = options.keywords(typed)
    assert found["params"] == {"mode": "soft"}
    assert options.for_python(found)["noise"] == clearhub.Noise(gain=2, offset=-10)


@pytest.mark.parametrize(
    ("typed", "cure"),
    [
        ("sigma: 5", "as in Python"),
        ("sigma=2,5", "as in Python"),
        ("rho=print(1)", "as in Python"),
        ("rho=1) + refit(rho=2", "as in Python"),
        ("rho=1, rho=2", "as in Python"),
        ("strength=2", "its own field"),
        ('operator={"downsample": {"factor": 2}}', "command line"),
    ],
)
def test_other_options_are_refused(typed, cure):
    with pytest.raises(clearhub.InputError, match=cure):
        options.keywords(typed)
