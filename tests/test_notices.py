import json
import pickle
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
        ("`noise=Noise(gain=2)`", "noise=Noise(gain=2)", "--noise '{gain: 2}'", "noise: {gain: 2}"),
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
