import json
import pickle
import re
from pathlib import Path

import pytest

import clearhub
from clearhub.notices import Notice, worded


@pytest.mark.parametrize(
    ("cure", "python", "flag", "key"),
    [
        ("`rho=1`", "rho=1", "--rho 1", "rho: 1"),
        ("``axes``", "`axes`", "--axes", "axes"),
        ('`noise="gaussian"`', 'noise="gaussian"', "--noise gaussian", "noise: gaussian"),
        ("`noise=Noise(gain=2)`", "noise=Noise(gain=2)", '--noise "{gain: 2}"', "noise: {gain: 2}"),
    ],
)
def test_a_cure_is_worded_for_its_reader(cure, python, flag, key):
    notice = pickle.loads(pickle.dumps(Notice("test", "`a=b`:", cure)))
    found = notice, worded(notice, {"rho", "axes", "noise"}), worded(notice, ())
    assert found == tuple(f"`a=b`: {text}" for text in (python, flag, key))
    assert notice.kind == "test"


def test_one_warning_in_python_on_the_command_line_and_in_a_job(cli, scan):
    with pytest.warns(clearhub.ClearhubWarning, match="rho=1"):
        result = clearhub.refit(clearhub.read(path := scan()), "skimage-tv-bregman")
    assert {type(message) for message in result.warnings} == {str}
    assert "--rho 1" in cli("refit", path, "-d", "skimage-tv-bregman", "-o", "a.tif").stderr
    job = {"inputs": str(path), "denoiser": "skimage-tv-bregman", "output": "b.tif"}
    Path("job.yaml").write_text(json.dumps(job))
    assert "rho: 1" in cli("run", "job.yaml").stderr


def test_a_warning_has_its_kind_everywhere(cli, scan):
    with pytest.warns(clearhub.ClearhubWarning) as caught:
        clearhub.refit(clearhub.read(path := scan()), "skimage-tv-bregman")
    assert pickle.loads(pickle.dumps(caught[0].message)).kind == "overshoot"
    with pytest.warns(clearhub.ClearhubWarning) as caught:
        clearhub.run({"inputs": str(path), "denoiser": "skimage-tv-bregman", "output": "a.tif"})
    record = json.loads(Path("a.tif.json").read_text())
    assert record["warning_kinds"] == [each.message.kind for each in caught]
    assert (record["warning_kinds"][0], len(record["warnings"])) == ("overshoot", len(caught))
    with pytest.warns(clearhub.ClearhubWarning) as caught:
        clearhub.warn("A denoiser's own words.")
    assert caught[0].message.kind == "denoiser"


def test_the_manual_lists_every_kind():
    root = Path(__file__).parents[1]
    source = "".join(file.read_text("utf-8") for file in (root / "clearhub").rglob("*.py"))
    kinds = re.findall(r'(?:Notice\(|_noted\(\s*header,)\s*"([\w-]+)"', source)
    listed = re.findall(r"(?m)^\| `([\w-]+)` \|", (root / "docs/warnings.md").read_text("utf-8"))
    assert sorted(listed) == sorted(set(kinds))
