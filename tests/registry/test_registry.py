import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import clearhub
from clearhub.registry import discovery, list_denoisers, load_plugins

EXAMPLE = Path(__file__).parents[2] / "examples" / "plugin"
HOOK = """
import clearhub
@clearhub.hookimpl
def {hook}():
    return [clearhub.Denoiser({name!r}, lambda y: y / 2)]
"""


def clearhub_with(site, *words):
    environment = os.environ | {"PYTHONPATH": str(site)}
    command = [sys.executable, "-m", "clearhub", *words]
    return subprocess.run(command, env=environment, capture_output=True, text=True, cwd=site)


def fake_install(site, name, source):
    (site / f"{name}.py").write_text(source)
    info = site / f"{name}-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[clearhub]\n{name} = {name}\n")


@pytest.mark.slow
def test_the_example_plugin_installs_and_is_fit(tmp_path):
    source = shutil.copytree(EXAMPLE, tmp_path / "source")
    pip = [sys.executable, "-m", "pip", "install", "--no-build-isolation", "--no-index"]
    subprocess.run([*pip, "--target", tmp_path / "site", source], check=True, capture_output=True)
    checked = clearhub_with(tmp_path / "site", "check", "example-dct")
    assert checked.returncode == 0, checked.stdout + checked.stderr
    assert "Jacobian is exact" in checked.stdout


def test_broken_and_clashing_plugins_leave_the_others_alone(tmp_path):
    fake_install(tmp_path, "raises", "raise ImportError('no libfoo')")
    fake_install(tmp_path, "exits", "print('noise'); raise SystemExit(4)")
    fake_install(tmp_path, "misspelt", HOOK.format(hook="clearhub_denoiser", name="lost"))
    for plugin, name in [("one", "twin"), ("two", "twin"), ("sound", "fine")]:
        fake_install(tmp_path, plugin, HOOK.format(hook="clearhub_denoisers", name=name))
    rows = {
        row["name"]: row for row in json.loads(clearhub_with(tmp_path, "list", "--json").stdout)
    }
    assert rows["fine"] == {"name": "fine", "available": True, "reason": None}
    assert rows["skimage-tv"]["available"]
    assert "no libfoo" in rows["raises"]["reason"]
    assert "SystemExit" in rows["exits"]["reason"]
    assert "clearhub_denoiser" in rows["misspelt"]["reason"]
    asked = clearhub_with(tmp_path, "check", "twin")
    assert asked.returncode == 2
    assert "one (one)" in asked.stderr
    assert "two (two)" in asked.stderr


def test_the_list_says_what_an_unavailable_denoiser_is(cli):
    @clearhub.register("absent", requires={"no_such_library": "pip install it"})
    def absent(v):
        """A network. Weights: your file."""

    [line] = (line for line in cli("list").stdout.splitlines() if line.startswith("absent"))
    assert "UNAVAILABLE: it needs the module 'no_such_library'" in line
    assert "Weights: your file" in line


def test_register_may_run_again(y):
    for factor in (2, 3):

        @clearhub.register("times", refit_strength=1.5)
        def times(v, factor=factor):
            return factor * v

    np.testing.assert_array_equal(clearhub.denoise(y, "times"), 3 * y)


def test_register_cannot_hide_a_built_in(y):
    clearhub.register("skimage-tv")(lambda v: v)
    with pytest.raises(clearhub.InputError, match="claimed by"):
        clearhub.denoise(y, "skimage-tv")


def test_references_to_files_and_modules(tmp_path, y):
    file = tmp_path / "my filters.py"
    for factor in (2, 3):  # An edit within one second, of the same length, still counts.
        file.write_text(f"def times(y):\n    return {factor} * y\n")
        np.testing.assert_array_equal(clearhub.denoise(y, f"{file}:times"), factor * y)
    np.testing.assert_array_equal(clearhub.denoise(y, "numpy:negative"), -y)
    with pytest.raises(clearhub.InputError, match="Did you mean 'times'"):
        clearhub.denoise(y, f"{file}:time")
    with pytest.raises(clearhub.InputError, match="no file"):
        clearhub.denoise(y, f"{tmp_path}/absent.py:times")


def test_a_plugin_file_may_use_the_hook(tmp_path, y):
    (tmp_path / "p.py").write_text(HOOK.format(hook="clearhub_denoisers", name="half"))
    load_plugins([str(tmp_path / "p.py")] * 2)
    np.testing.assert_array_equal(clearhub.denoise(y, "half"), y / 2)


def test_a_missing_module_gives_its_command(y):
    clearhub.register("needy", requires={"absent_module": "pip install absent"})(lambda v: v)
    assert [r.available for r in list_denoisers() if r.name == "needy"] == [False]
    with pytest.raises(clearhub.InputError, match="pip install absent"):
        clearhub.denoise(y, "needy")


def test_mistakes_get_the_nearest_word(y):
    with pytest.raises(clearhub.InputError, match="Did you mean 'skimage-nlm'"):
        clearhub.denoise(y, "skimage_nlm")
    with pytest.raises(clearhub.InputError, match="Did you mean 'refit_strength'"):
        clearhub.register("x", refit_strenght=2)
    with pytest.raises(clearhub.InputError, match="needs its parameter 'size'"):
        clearhub.denoise(y, lambda v, size: v)
    with pytest.raises(clearhub.InputError, match="both jvp and linearize"):
        clearhub.Denoiser("x", abs, jvp=abs, linearize=abs)


def test_a_declared_jvp_gets_the_functions_keywords(y):
    @clearhub.register("gain", jvp=lambda v, d, **rest: rest["sigma"] * rest["k"] * d)
    def gain(v, sigma, k):
        return sigma * k * v

    linearized = clearhub.linearize(y, "gain", sigma=2, params={"k": 5})
    np.testing.assert_allclose(linearized.jvp(y), linearized.estimate)
    np.testing.assert_allclose(linearized.estimate, 20 * y)


def test_a_missing_plugin_of_the_default_guide_is_named(monkeypatch, y):
    others = [plugin for plugin in discovery._installed() if "tv" not in plugin.names]
    monkeypatch.setattr(discovery, "_installed", lambda: others)
    with pytest.raises(clearhub.InputError, match=r"default guide needs.*'variational'"):
        clearhub.refit(y, "nlm", method="guided")
