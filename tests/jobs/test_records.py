"""A record is true of its run, and repeats it with the noise that it holds."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from scipy import ndimage

import clearhub
from support import images
from support.in_process import in_process
from support.systems import not_on_windows

CLEAN = images.camera(64)
RNG = np.random.default_rng(0)
COUNTS = 3.0 * RNG.poisson(CLEAN / 10) + 100
Y = images.noisy(CLEAN)
DATA = {
    "photons": (COUNTS, "YX"),
    "correlated": (ndimage.shift(images.noisy(images.camera()), 0.5, order=1, mode="mirror"), "YX"),
    "frames that differ": (np.stack([Y, Y.T, images.noisy(Y, 40, 1)]), "TYX"),
    "channels": (np.stack([COUNTS, Y, 0 * Y]), "CYX"),
    "stains": (np.dstack([COUNTS, Y.T, 0 * Y]), "YXS"),
}


def record_of(name):
    return json.loads(Path(f"{name}.json").read_text())


def refitted(cli, y, axes, *flags):
    clearhub.write("in.tif", clearhub.Image(y.astype(np.float32), axes), overwrite=True)
    cli("refit", "in.tif", "-o", "out.tif", *flags)
    return record_of("out.tif")


@pytest.mark.parametrize("kind", DATA)
def test_a_record_gives_the_same_bits_and_tells_the_same(cli, kind):
    y, axes = DATA[kind]
    np.save("labels.npy", ndimage.label(images.discs(y.shape[axes.index("X")])[1])[0])
    flags = "-d", "nlm", "--method", "guided", "--regions", "labels.npy", "--resamples", 0
    first = refitted(cli, y, axes, *flags)
    cli("run", "out.tif.json", "-o", "again.tif")
    assert_array_equal(clearhub.read("again.tif").data, clearhub.read("out.tif").data)
    again = record_of("again.tif")
    for key in ("noise", "frame_sigmas", "choices", "regions", "warning_kinds"):
        assert again[key] == first[key]


def test_another_releases_noise_is_used_until_the_input_changes(cli):
    record = refitted(cli, Y, "YX", "-d", "nlm")
    record["versions"]["clearhub"] = "0.2.0"
    record["noise"] |= {"read_noise": 12.0, "sigma": 12.0}
    Path("old.json").write_text(json.dumps(record))
    assert "made by clearhub 0.2.0" in cli("run", "old.json", "-o", "again.tif").stderr
    again = record_of("again.tif")
    assert (again["sigma"], again["choices"][0]["noise_source"]) == (12, "estimated")
    with clearhub.watch():
        expected = clearhub.refit(Y.astype(np.float32), "nlm", sigma=12).refit
    assert_array_equal(clearhub.read("again.tif").data, expected)

    clearhub.write("in.tif", 2 * Y.astype(np.float32), overwrite=True)
    assert "input has changed" in cli("run", "old.json", "-o", "other.tif").stderr
    assert record_of("other.tif")["sigma"] == pytest.approx(40, rel=0.1)


def test_a_record_that_holds_only_each_frames_sigma(cli):
    record = refitted(cli, *DATA["frames that differ"], "-d", "nlm")
    del record["choices"]
    Path("old.json").write_text(json.dumps(record))
    cli("run", "old.json", "-o", "again.tif")
    assert record_of("again.tif")["frame_sigmas"] == pytest.approx(record["frame_sigmas"])


@pytest.mark.parametrize("noise", [5, {"gain": 1}, {"gain": -1, "offset": 0, "read_noise": 1}])
def test_a_damaged_noise_is_refused(cli, noise):
    Path("old.json").write_text(json.dumps(refitted(cli, Y, "YX", "-d", "nlm") | {"noise": noise}))
    assert "noise cannot be read" in cli("run", "old.json", "-o", "again.tif", status=2).stderr


def test_pooling_is_claimed_only_where_planes_were_pooled(cli):
    planes = np.stack([images.noisy(CLEAN[:32, :32], seed=seed) for seed in range(3)])
    record = refitted(cli, planes, "ZYX")
    assert (record["filtered"]["z"], record["filtered"]["axes"]) == ("3-D", "ZYX")
    assert record["choices"][0]["denoiser_pools"] == "Z"
    record = refitted(cli, np.repeat(planes, 2, axis=0), "TYX", "--report", "--overwrite")
    [choices] = record["choices"]
    assert (choices["denoiser_pools"], choices["guide_pools"]) == (None, None)
    page = Path("out.html").read_text("utf-8")
    assert "on the frames one by one" in page
    assert "means of several frames" not in page


@in_process()
def test_no_page_shows_a_folder(cli, scan):
    scan("in/a.tif")
    Path("in/bad.tif").write_text("no image")
    np.save("weights.npy", np.ones(3))
    Path("mine.py").write_text("def noise(y, sigma, weights):\n    return y - y.mean()\n")
    flags = "-d", "mine.py:noise", "-p", "weights=weights.npy", "--method", "guided"
    assert "mine.py:noise" in cli("refit", "in", *flags, "--report", "-o", "out", status=1).stderr
    cli("audit", "in/a.tif", *flags, "--radius", 2, "--height", 4, "-o", "out")
    for name in ("a.html", "index.html", "audit.html"):
        page = Path("out", name).read_text("utf-8")
        assert "mine.py:noise" in page
        assert Path.cwd().name not in page


@in_process()
def test_the_index_shows_no_folder_of_a_paired_file(cli, scan, monkeypatch):
    for name in ("in/a.tif", "in/b.tif", "guesses/a.tif", "guesses/b.tif"):
        scan(name)

    def unreadable(path):
        raise clearhub.InputError(f"{path} cannot be read.")

    monkeypatch.setattr("clearhub.jobs.execution.read_array", unreadable)
    cli("refit", "in", "-d", "tv", "--guess", "guesses", "--report", "-o", "out", status=1)
    page = Path("out/index.html").read_text("utf-8")
    assert "b.tif: b.tif cannot be read" in page
    assert Path.cwd().name not in page


def test_a_page_names_the_inverse_truly(cli):
    refitted(cli, COUNTS, "YX", "-d", "nlm", "--report")
    page = Path("out.html").read_text("utf-8")
    assert "closed-form approximation of its exact unbiased inverse" in page


@in_process()
def test_series_are_named_in_tables_records_and_pages(cli):
    with tifffile.TiffWriter("wells.tif", ome=True) as file:
        for name in ("=A1", "B<2>"):
            file.write(Y.astype(np.float32), metadata={"Name": name})
    np.save("labels.npy", CLEAN > 100)
    flags = "--regions", "labels.npy", "--resamples", 0, "--report", "--series", "all"
    for _ in range(2):  # The second run must know the tables for its own.
        cli("refit", "wells.tif", "-d", "nlm", "-o", "out", *flags)
    assert record_of("out/wells.series1.tif")["input"]["series_name"] == "B<2>"
    for table in ("summary.csv", "regions.csv"):
        assert ",0,'=A1," in Path("out", table).read_text("utf-8")
    for page in ("index.html", "wells.series1.html"):
        assert "series 1 (B&lt;2&gt;)" in Path("out", page).read_text("utf-8")


@in_process()
@not_on_windows("its input's path has over the 260 characters that are allowed by default")
def test_a_name_that_is_too_long_fails_alone(cli, scan):
    scan("in/a.tif")
    scan(f"in/{'b' * 246}.tif")
    np.save("labels.npy", images.discs(64)[1])
    flags = "-d", "nlm", "--regions", "labels.npy", "--resamples", 0
    said = cli("refit", "in", "-o", "out", *flags, status=1).stderr
    assert "would be too long, by 3 byte(s)" in said
    assert "1 done, 1 failed" in said
