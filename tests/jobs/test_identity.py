"""Nothing stale is reused, and no denoiser gets another's numbers."""

import json
import os
import random
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import ndimage

import clearhub
from clearhub.cli import main
from clearhub.registry import footprint
from support import images

PLUGIN = """
import functools, pathlib
import numpy as np
from scipy import ndimage
from {prefix}helper import EXTRA

def passed_on(function):
    @functools.wraps(function)
    def wrapper(y):
        return function(y)
    return wrapper

@functools.cache
def weights():
    return float(np.load(pathlib.Path({folder!r}, "weights.npy")))

@passed_on
def blur(y):
    return ndimage.gaussian_filter(y, {own} + EXTRA + weights())
"""
HOOK = """
import clearhub
@clearhub.hookimpl
def clearhub_denoisers():
    return [clearhub.Denoiser("installed", blur)]
"""


@pytest.fixture(autouse=True)
def own_helper(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("helper", None)


class Project:
    """A job and a study, with a plugin file or an installed plugin, whose parts can be edited."""

    def __init__(self, installed):
        self.installed, self.values = installed, dict.fromkeys(self.parts(installed), 1)
        self.code = Path("site/theirs" if installed else "code")
        self.code.mkdir(parents=True)
        for part in self.values:
            self.write(part)

    @staticmethod
    def parts(installed):
        return ["input", "key", "source", "helper", "weights", *["version"] * installed]

    def write(self, part):
        value, name = self.values[part], "installed" if self.installed else "code/plugin.py:blur"
        if part == "input":
            clearhub.write("y.tif", images.noisy(images.camera(32), seed=value), overwrite=True)
        elif part == "key":
            shared = {"inputs": "y.tif", "output": "out"}
            Path("job.yaml").write_text(json.dumps(shared | {"denoiser": name, "rho": value / 4}))
            methods = [{"name": "covariant", "rho": value / 4}]
            study = {"denoisers": [name], "methods": methods, "degrade": {"sigma": 9}}
            Path("study.yaml").write_text(json.dumps(shared | study))
        elif part == "source":
            text = PLUGIN.format(prefix="." * self.installed, folder=str(Path.cwd()), own=value / 4)
            (self.code / ("__init__.py" if self.installed else "plugin.py")).write_text(
                text + HOOK * self.installed
            )
        elif part == "helper":
            (self.code / "helper.py").write_text(f"EXTRA = 0.{value}")
        elif part == "weights":
            np.save("weights.npy", value / 4)
        else:
            (about := Path("site/theirs-0.dist-info")).mkdir(exist_ok=True)
            (about / "METADATA").write_text(
                f"Metadata-Version: 2.1\nName: theirs\nVersion: {value}\n"
            )
            (about / "entry_points.txt").write_text("[clearhub]\ntheirs = theirs\n")

    def edit(self, part):
        self.values[part] += 1
        self.write(part)

    def run(self, *words):
        if not self.installed:
            done = CliRunner().invoke(main, words)
            return SimpleNamespace(returncode=done.exit_code, stderr=done.stderr)
        folders = [str(Path("site").resolve()), os.environ.get("PYTHONPATH")]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, folders))}
        command = [sys.executable, "-m", "clearhub", *words]
        return subprocess.run(command, capture_output=True, text=True, env=environment)

    def expected(self, y):
        """Compute the refit without clearhub."""
        width = self.values["source"] / 4 + self.values["helper"] / 10 + self.values["weights"] / 4
        x = ndimage.gaussian_filter(y, width)
        return x + self.values["key"] / 4 * ndimage.gaussian_filter(y - x, width)


NAMED = {"key": "rho", "source": ".py|denoiser", "helper": "helper.py", "weights": "weights.npy"}


@pytest.mark.parametrize("installed", [False, True])
@pytest.mark.slow
def test_after_any_edit_a_job_gives_the_fresh_result_or_names_the_change(cli, installed):
    project, rng = Project(installed), random.Random(int(installed))
    assert project.run("run", "job.yaml").returncode == 0
    assert "Reused 1 of 1" in project.run("run", "job.yaml", "--overwrite").stderr
    parts = project.parts(installed)[2 * installed :]
    for part in rng.sample(parts, len(parts)):
        project.edit(part)
        refusal = project.run("run", "job.yaml")
        assert refusal.returncode == 2
        assert any(word in refusal.stderr for word in NAMED.get(part, part).split("|"))
        assert "Reused" not in project.run("run", "job.yaml", "--overwrite").stderr
        expected = project.expected(clearhub.read("y.tif").data)
        np.testing.assert_allclose(clearhub.read("out/y.tif").data, expected, atol=1e-4)


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
@pytest.mark.slow
def test_within_one_python_session_a_study_and_a_call_follow_every_edit(cli):
    project = Project(installed=False)
    [before] = clearhub.compare("study.yaml")
    assert "Reused 1 of 1" in cli("compare", "study.yaml").stderr
    for part in ("helper", "weights", "source"):
        project.edit(part)
        [row] = clearhub.compare("study.yaml")
        assert row["mse"] != before["mse"]
        y, before = clearhub.read("y.tif").data, row
        found = clearhub.refit(y, "code/plugin.py:blur", rho=0.25).refit
        np.testing.assert_allclose(found, project.expected(y), atol=1e-4)
    assert clearhub.compare("study.yaml", output="fresh")[0]["mse"] == row["mse"]


class Model:
    def __init__(self, width):
        self.width = width

    def denoise(self, y):
        return ndimage.gaussian_filter(y, self.width)


def with_default(width):
    def blur(y, *, width=width):
        return ndimage.gaussian_filter(y, width)

    return blur


@pytest.mark.parametrize(
    "make", [lambda w: Model(w).denoise, lambda w: lambda y: Model(w).denoise(y), with_default]
)
def test_objects_get_their_own_numbers_and_are_never_reused(cli, make):
    clean = images.camera(32)
    clearhub.write("y.tif", y := images.noisy(clean)), clearhub.write("clean.tif", clean)
    study = {"inputs": "y.tif", "references": "clean.tif", "methods": ["plain"], "output": "out"}
    for widths in ((1, 6), (2, 3)):
        denoisers = [
            {"name": make(w), "label": label} for w, label in zip(widths, "ab", strict=True)
        ]
        found = [row["mse"] for row in clearhub.compare(study | {"denoisers": denoisers})]
        assert found == pytest.approx([np.mean((Model(w).denoise(y) - clean) ** 2) for w in widths])


def test_fresh_makes_everything_again_but_replaces_no_strangers_file(cli, scan):
    words = "refit", scan(), "-d", "tv", "-o", "out"
    cli(*words)
    assert "Reused" in cli(*words, "--overwrite").stderr
    assert "Reused" not in cli(*words, "--fresh").stderr
    Path("out/scan.tif.json").unlink()
    assert "--overwrite" in cli(*words, "--fresh", status=2).stderr


def test_a_record_tells_that_its_input_has_changed(cli, scan):
    cli("refit", scan(), "-d", "tv", "-o", "a.tif")
    assert "changed" not in cli("run", "a.tif.json", "-o", "b.tif").stderr
    scan(seed=1)
    assert "input has changed since" in cli("run", "a.tif.json", "-o", "c.tif").stderr


def test_an_input_that_is_saved_again_during_its_run_fails(cli, scan):
    path, other = scan(), scan("other.tif", seed=1)

    def saving(y):
        shutil.copyfile(other, path)
        return ndimage.gaussian_filter(y, 1)

    with pytest.raises(clearhub.ClearhubError, match="changed while it was being used"):
        clearhub.run({"inputs": str(path), "denoiser": saving, "tile": 32, "output": "out.tif"})
    assert sorted(file.name for file in Path().iterdir()) == ["other.tif", "scan.tif"]


@pytest.mark.slow
def test_a_kernel_is_compiled_again_when_a_file_that_it_uses_changes(tmp_path):
    import clearhub_plugins

    shutil.copytree(
        clearhub_plugins.__path__[0],
        tmp_path / "copy_of",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (tmp_path / "copy_of/one.py").write_text(
        "from ._compiled import kernel\nfrom ._support import DECAY_LIMIT\n"
        "@kernel\ndef limit():\n    return DECAY_LIMIT\nprint(limit())"
    )

    def limit():
        return subprocess.check_output(
            [sys.executable, "-B", "-m", "copy_of.one"], cwd=tmp_path
        ).strip()

    assert limit() == b"60.0"
    support = tmp_path / "copy_of/_support.py"
    support.write_text(
        support.read_text(encoding="utf-8").replace("= 60.0", "= 61.0"), encoding="utf-8"
    )
    assert limit() == b"61.0"


def test_weights_inside_an_installed_package_are_seen(tmp_path, monkeypatch):
    monkeypatch.setattr(footprint, "_libraries", lambda: [str(tmp_path)])
    (weights := tmp_path / "weights.bin").write_text("1")
    with footprint.watching("theirs"):
        weights.read_bytes()
    assert (list(footprint.in_package(tmp_path)), footprint.of(["theirs"])) == ([str(weights)], {})
