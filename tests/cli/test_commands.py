import hashlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import clearhub
from support.in_process import in_process

TV = ("-d", "skimage-tv", "--sigma", 20)
FILTERS = """
import clearhub
from scipy import ndimage

@clearhub.register("chatty")
def chatty(y, width=2):
    print("working")
    return ndimage.gaussian_filter(y, width)

def broken(y):
    raise RuntimeError("out of toner")
"""


def files():
    return sorted(str(path) for path in Path().rglob("*") if "__pycache__" not in str(path))


def test_a_result_and_its_record(cli, scan):
    path = scan()
    printed = json.loads(cli("refit", path, *TV, "-o", "out/x.tif", "--json").stdout)
    expected = clearhub.refit(tifffile.imread(path), "skimage-tv", sigma=20)
    np.testing.assert_array_equal(tifffile.imread("out/x.tif"), expected.refit)
    assert printed == json.loads(Path("out/x.tif.json").read_text())
    assert printed["input"]["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()
    assert printed["job"]["sigma"] == 20
    assert printed["versions"]["numpy"] == np.__version__
    for name in ("rho", "epsilon", "calls", "strength", "warnings"):
        assert printed[name] == getattr(expected, name)


@in_process()
def test_a_job_with_paths_relative_to_its_file(cli, scan):
    scan("lab [1]/scans/a.tif"), scan("lab [1]/scans/b.tif", seed=1)
    Path("lab [1]/filters.py").write_text(FILTERS)
    Path("lab [1]/job.yaml").write_text(
        "inputs: [scans\\*.tif]\noutput: 007\ndenoiser: chatty\nplugins: filters.py\n"
        "params: {width: 2.5}\n"
    )
    records = json.loads(cli("run", "lab [1]/job.yaml", "--json").stdout)
    assert [record["job"]["params"] for record in records] == [{"width": 2.5}] * 2
    assert sorted(path.name for path in Path("lab [1]/007").glob("*.tif")) == ["a.tif", "b.tif"]


def test_colour_keeps_its_place_in_a_bare_array(cli, y):
    np.save("planar.npy", np.stack([y, y.T, y]))
    cli("refit", "planar.npy", *TV, "--channel-axis", 0, "-o", "x.npy")
    expected = clearhub.refit(np.load("planar.npy"), "skimage-tv", sigma=20, axes="SYX").refit
    np.testing.assert_allclose(np.load("x.npy"), expected, atol=1e-4)


def test_nothing_is_overwritten_unasked_and_an_input_never(cli, scan):
    before = scan().read_bytes()
    Path("x.tif").write_text("mine")
    assert "--overwrite" in cli("refit", "scan.tif", *TV, "-o", "x.tif", status=2).stderr
    assert Path("x.tif").read_text() == "mine"
    cli("refit", "scan.tif", *TV, "-o", "x.tif", "--overwrite")
    Path("link.tif").hardlink_to("scan.tif")
    for output in ("scan.tif", ".", "link.tif"):
        refused = cli("refit", "scan.tif", *TV, "-o", output, "--overwrite", status=2)
        assert "never overwritten" in refused.stderr
    assert Path("scan.tif").read_bytes() == before


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (("cut.tif", *TV), 2, "cut.tif"),
        (("nan.npy", *TV), 2, "1 infinite value(s), the first at index (0, 1)"),
        (("absent.tif", *TV), 2, "does not exist"),
        (("*.png", *TV), 2, "No image matches"),
        (("scan.tif", "-d", "skimage-tw"), 2, "Did you mean"),
        (("scan.tif", *TV, "-p", "wieght=3"), 2, "Did you mean 'weight'"),
        (("scan.tif", *TV, "-p", "weight=-3"), 2, "positive"),
        (("scan.tif", *TV, "-p", "weight"), 2, "KEY=VALUE"),
        (("scan.tif", *TV, "--strength", "1,5"), 2, "Write 1.5"),
        (("scan.tif", "-d", "filters.py:broken"), 1, "out of toner"),
    ],
)
def test_one_message_and_nothing_left_behind(cli, scan, words, status, message):
    Path("cut.tif").write_bytes(scan().read_bytes()[:3000])
    np.save("nan.npy", [[0, np.inf], [1, 2]])
    Path("filters.py").write_text(FILTERS)
    before = files()
    result = cli("refit", *words, "-o", "deep/out", status=status)
    assert message in result.stderr
    assert result.stderr.count("\n") == 1
    assert files() == before


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sigmaa: 3", "line 4: There is no key 'sigmaa'. Did you mean 'sigma'?"),
        ("sigma: many", "line 4: sigma must be a positive number"),
        ("version: 2", "line 4: version 2"),
        ("jacobian: exakt", "line 4: jacobian must be 'auto', 'exact' or 'finite'"),
        ("params:\n  wieght: 2", "line 5: 'skimage-tv' has no parameter 'wieght'"),
    ],
)
def test_a_bad_key_names_its_file_and_line(cli, scan, line, message):
    Path("job.yaml").write_text(f"inputs: [{scan()}]\noutput: out\ndenoiser: skimage-tv\n{line}\n")
    assert f"job.yaml, {message}" in cli("run", "job.yaml", status=2).stderr


def test_check_sets_the_exit_status(cli):
    assert "is fit" in cli("check", "skimage-wavelet").stdout
    assert (
        "negative" in cli("check", "scipy.ndimage:median_filter", "-p", "size=3", status=1).stdout
    )


@pytest.mark.parametrize(("words", "most"), [([], 90), (["-d", "tv"], 80)])
def test_demo(cli, words, most):
    printed = cli("demo", *words).stdout
    denoised, refitted = (int(word[:-1]) for word in printed.split() if word.endswith("%"))
    assert denoised < most
    assert 90 < refitted < 110
    assert clearhub.read("clearhub-demo/demo.png").data.shape[1] == 1200


def test_the_demo_replaces_no_other_picture(cli):
    Path("clearhub-demo").mkdir()
    Path("clearhub-demo/demo.png").write_text("mine")
    assert "--overwrite" in cli("demo", "-d", "tv", status=2).stderr


@pytest.mark.parametrize(
    ("word", "unwanted"),
    [("--help", {"numpy", "pydantic"}), ("list", {"scipy", "skimage", "cv2", "bm3d"})],
)
def test_light_commands_import_nothing_heavy(word, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "clearhub", word]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "click" in imported
    assert not imported & unwanted
