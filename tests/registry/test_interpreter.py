"""Denoisers in another interpreter, which has NumPy and no clearhub."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
import venv
from pathlib import Path

import numpy as np
import psutil
import pytest

import clearhub
from clearhub.registry import interpreter
from support import images

pytestmark = pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
Y = images.noisy(images.camera(64))
THEIRS = """
import importlib.util, os, sys, time
import numpy as np
import helper

assert importlib.util.find_spec("clearhub") is None
with open(os.path.join(os.path.dirname(__file__), "starts"), "a") as log:
    print(os.getpid(), file=log)

def smooth(y, sigma, passes=1):
    print("x" * 100 + "\\n{}\\x00", end="")
    os.write(1, b"\\xff")
    sys.stdin.read()
    return helper.smoothed(y, sigma, passes)

def moody(y):
    if y.mean() > 5000:
        print("my last words", file=sys.stderr)
        os.abort()
    if y.mean() < -5000:
        open(os.path.join(os.path.dirname(__file__), "hanging"), "w").close()
        time.sleep(600)
    return helper.smoothed(y, 40, 1)

def fails(y):
    raise ValueError("their own words")

def returns_two(y):
    return y, y

def train(y, passes=1):
    return lambda z: helper.smoothed(z, y.std(), passes)

def build():
    return moody

def facts(y, noise_map, channel_axis, report_progress, weights):
    report_progress(0.5)
    assert noise_map.shape == y.shape and channel_axis is None
    return helper.smoothed(y, 40, 1) * weights[0]
"""
HELPER = """
import numpy as np
def smoothed(y, sigma, passes):
    for _ in range(passes):
        near = sum(np.roll(y, step, axis) for step in (1, -1) for axis in (0, 1)) / 4
        y = y + np.clip(0.5 * (near - y), -sigma, sigma)
    return y
"""
helper = {}
exec(HELPER, helper)


def here(y, sigma, passes=1):
    return helper["smoothed"](y, sigma, passes)


def environment(folder, *, with_numpy=True):
    venv.create(folder, symlinks=os.name != "nt")
    [packages] = folder.glob("**/site-packages")
    home = Path(np.__file__).parents[1]
    for part in home.glob("numpy*") if with_numpy else ():
        if os.name == "nt":  # There a link takes an administrator.
            shutil.copytree(part, packages / part.name, ignore=shutil.ignore_patterns("tests"))
        else:
            (packages / part.name).symlink_to(part)
    return next(folder.glob("*/python" + ".exe" * (os.name == "nt")))


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    return environment(tmp_path_factory.mktemp("theirs"))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    Path("theirs.py").write_text(THEIRS)
    Path("helper.py").write_text(HELPER)
    yield
    interpreter.end_all()


def starts():
    return [int(word) for word in Path("starts").read_text().split()]


def is_gone(pid):
    deadline = time.monotonic() + 20
    while time.monotonic() < deadline:
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    return False


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_it_gives_the_same_bits_from_one_process(python, dtype):
    y = Y.astype(dtype)
    for options in ({}, {"method": "guided"}, {"tile": 32, "params": {"passes": 2}}):
        there = clearhub.refit(y, "theirs.py:smooth", python=python, **options)
        expected = clearhub.refit(y, here, **options)
        np.testing.assert_array_equal(there.refit, expected.refit)
        assert there.calls == expected.calls
    assert clearhub.check("theirs.py:smooth", python=python)
    assert len(starts()) == 1


def test_a_module_a_builder_a_fit_and_the_facts(python):
    np.testing.assert_array_equal(clearhub.denoise(Y, "numpy:positive", python=python), Y)
    np.testing.assert_array_equal(
        clearhub.denoise(Y, "theirs.py:build", python=python), here(Y, 40)
    )
    trained = {"name": "theirs.py:train", "fit": True}
    for _ in range(2):
        found = clearhub.denoise(
            Y, trained, python=python, params={"passes": 2}, workers=2, tile=32
        )
        np.testing.assert_allclose(found[4:-4, 4:-4], here(Y, Y.std(), 2)[4:-4, 4:-4])
    found = clearhub.denoise(Y, "theirs.py:facts", python=python, params={"weights": np.ones(2)})
    np.testing.assert_array_equal(found, here(Y, 40))


def test_an_edit_of_a_helper_is_noticed(python):
    clearhub.write("a.tif", Y)
    job = {"inputs": "a.tif", "output": "out", "denoiser": "theirs.py:moody", "python": str(python)}
    [record] = clearhub.run(job)
    assert any("numpy-" in name for name in record["provenance"]["loaded"])
    assert clearhub.run(job) == [record]
    Path("helper.py").write_text(HELPER.replace("0.5", "0.3"))
    assert np.any(clearhub.denoise(Y, "theirs.py:moody", python=python) != here(Y, 40))
    with pytest.raises(clearhub.InputError, match=r"helper\.py"):
        clearhub.run(job)
    assert len(starts()) == 2


def test_another_environment_is_another_job(python, tmp_path):
    clearhub.write("a.tif", Y)
    job = {"inputs": "a.tif", "output": "out", "denoiser": "theirs.py:moody"}
    clearhub.run(job | {"python": python})
    with pytest.raises(clearhub.InputError, match=r"settings or files \(python\)"):
        clearhub.run(job | {"python": environment(tmp_path / "other")})


def test_a_crash_costs_one_file(python):
    Path("in").mkdir()
    for name, y in (("a", Y), ("b", Y + 1e4), ("c", Y)):
        clearhub.write(f"in/{name}.tif", y)
    job = {"inputs": "in", "output": "out", "denoiser": "theirs.py:moody", "python": python}
    first, crashed, last = clearhub.run(job)
    assert "crashed" in crashed["error"]
    assert "my last words" in crashed["error"]
    assert first["rho"] == last["rho"]


def test_a_hang_can_be_cancelled(python):
    stop = threading.Event()

    def listen(*_):
        if Path("hanging").exists():
            stop.set()

    with pytest.raises(clearhub.Cancelled), clearhub.watch(listen, stop):
        clearhub.denoise(Y - 1e4, "theirs.py:moody", python=python)
    assert is_gone(starts()[0])
    np.testing.assert_array_equal(
        clearhub.denoise(Y, "theirs.py:moody", python=python), here(Y, 40)
    )


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows has no such signals")
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_it_ends_with_the_command(python, name, status):
    clearhub.write("a.tif", Y - 1e4)
    words = ["refit", "a.tif", "-d", "theirs.py:moody", "--python", python, "-o", "out.tif"]
    with subprocess.Popen([sys.executable, "-m", "clearhub", *words]) as command:
        while not Path("hanging").exists():
            assert command.poll() is None
            time.sleep(0.05)
        command.send_signal(getattr(signal, name))
    assert command.returncode == status
    [pid] = starts()
    assert is_gone(pid)
    assert not Path("out.tif").exists()


@pytest.mark.slow
def test_workers_and_studies(python):
    options = {"tile": 32, "sigma": 20}
    there = clearhub.refit(Y, "theirs.py:smooth", python=python, workers=2, **options)
    np.testing.assert_array_equal(there.refit, clearhub.refit(Y, here, **options).refit)
    entries = [{"name": "theirs.py:smooth", "python": python}, {"name": here}]
    study = {"inputs": {"a": images.camera(64)}, "degrade": {"sigma": 20}, "denoisers": entries}
    scores = [row["psnr"] for row in clearhub.compare(study | {"strengths": [1]}, output="out")]
    assert scores[: len(scores) // 2] == scores[len(scores) // 2 :]
    assert None not in scores


def test_each_fault_has_its_cause(python, tmp_path):
    Path("imports.py").write_text("import tensorflow_x")
    Path("no-python").write_text("#!/bin/sh\necho I am a shell\nexit 3")
    Path("no-python").chmod(0o755)
    bare = environment(tmp_path / "bare", with_numpy=False)
    faults = [
        ("theirs.py:moody", "nowhere/python", "does not exist"),
        ("theirs.py:moody", tmp_path, "is a folder"),
        ("theirs.py:moody", bare, "No module named 'numpy'.*Install it"),
        ("imports.py:f", python, "No module named 'tensorflow_x'.*line 1"),
        ("theirs.py:nothing", python, "no attribute 'nothing'"),
        ("gone.py:f", python, "no such file"),
        ("tv", python, "file.py:function"),
        (None, python, "name one"),
        ("theirs.py:fails", python, "ValueError: their own words.*line"),
        ("theirs.py:returns_two", python, "a tuple"),
    ]
    if os.name != "nt":
        faults.append(("theirs.py:moody", "./no-python", "(?s)exit status 3.*I am a shell"))
    for denoiser, given, message in faults:
        with pytest.raises(clearhub.ClearhubError, match=message):
            clearhub.denoise(Y, denoiser, python=given)
