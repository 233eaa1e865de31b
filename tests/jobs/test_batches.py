import csv
import errno
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile

import clearhub
from support import images
from support.in_process import in_process
from support.systems import IS_WINDOWS, KILL, not_on_windows, posix_signal

FILTERS = """
import os, pathlib, signal, time
from scipy import ndimage

def blur(y, pause=0):
    with open(pathlib.Path(__file__).with_name("calls.log"), "a") as log:
        print(os.getpid(), file=log)
    if y.shape == (32, 32):
        os.kill(os.getpid(), signal.SIGSEGV)
    time.sleep(pause)
    return ndimage.gaussian_filter(y, 2)
"""
CLEARHUB = [sys.executable, "-m", "clearhub"]


@pytest.fixture
def job(cli, scan):
    """Three scans, and a job for them, to which lines can be added."""
    for seed, name in enumerate("abc"):
        scan(f"scans/{name}.tif", seed)
    Path("filters.py").write_text(FILTERS)

    def write(extra=""):
        text = 'inputs: ["scans/**/*"]\noutput: out\ndenoiser: filters.py:blur\n'
        Path("job.yaml").write_text(text + extra)
        return "job.yaml"

    return write


def statuses(folder="out"):
    with Path(folder, "summary.csv").open(newline="") as file:
        return {Path(row["input"]).stem: row["status"] for row in csv.DictReader(file)}


def results(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.tif")}


def test_a_bad_file_and_a_crash_each_fail_alone(cli, scan, job):
    scan("scans/b.tif", side=32)
    Path("scans/=cut.tif").write_bytes(Path("scans/a.tif").read_bytes()[:3000])
    cause = "crashed (exit status 11)" if IS_WINDOWS else "SIGSEGV"
    assert cause in cli("run", job(), status=1).stderr
    assert statuses() == {"=cut": "failed", "a": "done", "b": "failed", "c": "done"}
    expected = {"a.tif", "a.tif.json", "c.tif", "c.tif.json", "summary.csv"}
    assert {path.name for path in Path("out").iterdir()} == expected


def test_a_dry_run_checks_and_stops(cli, job):
    assert "3 pending" in cli("run", job(), "--dry-run").stderr
    Path("scans/d.tif").write_text("no image")
    assert "d.tif" in cli("run", job(), "--dry-run", status=1).stderr
    assert not Path("out").exists()
    assert not Path("calls.log").exists()


@in_process()
def test_exactly_the_unchanged_results_are_skipped(cli, scan, job):
    cli("run", job())
    Path("scans/a.tif").touch()
    Path("out/c.tif").unlink()
    cli("run", job("workers: 2"))
    assert statuses() == {"a": "skipped", "b": "skipped", "c": "done"}
    scan("scans/b.tif", seed=9)
    Path("out/c.tif").write_text("edited")
    assert "input has changed" in cli("run", job(), status=2).stderr
    cli("run", job(), "--overwrite")
    assert statuses() == {"a": "skipped", "b": "done", "c": "done"}
    assert "other settings or files (rho)" in cli("run", job("rho: 1"), status=2).stderr
    Path("filters.py").write_text(FILTERS.replace("y, 2)", "y, 3)"))
    assert "or files (denoiser)" in cli("run", job(), status=2).stderr


@in_process()
def test_inputs_with_one_name_do_not_collide(cli, scan, job):
    scan("scans/day2/a.tif", 5), scan("scans/a.std.tif", 6)
    np.save("scans/b.npy", tifffile.imread(scan("other.tif", 7)))
    cli("run", job("resamples: 2"))
    refits = {name: bits for name, bits in results("out").items() if not name.endswith(".std.tif")}
    assert len(set(refits.values())) == 6
    assert {"a.tif", "day2_a.tif", "b_npy.tif", "b_tif.tif"} < set(refits)


@in_process()
def test_results_are_not_taken_for_inputs(cli, job):
    Path("job.yaml").write_text('inputs: "**/*.tif"\noutput: out\ndenoiser: tv\nresamples: 2')
    cli("run", "job.yaml"), cli("run", "job.yaml")
    assert set(statuses().values()) == {"skipped"}


def test_workers_and_a_record_give_the_same_bits(cli, job):
    cli("run", job("resamples: 2\nparams: {pause: 0.001}"), "--workers", 2)
    assert len(set(Path("calls.log").read_text().split())) == 2
    with in_process():
        cli("run", "out/b.tif.json", "-o", "again/b.tif")
    assert results("again").items() < results("out").items()
    assert len(results("again")) == 2


def test_a_function_of_the_callers_own_reaches_the_workers(job):
    gain = 0.5
    records = clearhub.run(
        {
            "inputs": "scans",
            "output": "out",
            "denoiser": lambda y: gain * y[::1],
            "rho": 0,
            "workers": 2,
        }
    )
    assert len(records) == 3
    np.testing.assert_array_equal(tifffile.imread("out/a.tif"), tifffile.imread("scans/a.tif") / 2)


@pytest.mark.parametrize("how", [KILL, posix_signal("SIGINT")])
@pytest.mark.slow
def test_a_stopped_batch_ends_with_the_same_bits(cli, job, how):
    name = job("params: {pause: 0.15}")
    # A shell's background job would hand down that Ctrl-C is ignored.
    code = "import signal as s; s.signal(s.SIGINT, s.default_int_handler)"
    process = subprocess.Popen(
        [sys.executable, "-c", f"{code}; from clearhub.cli import main; main()", "run", name],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
    )
    while not Path("out/a.tif").exists():
        assert process.poll() is None
        time.sleep(0.01)
    process.send_signal(how)
    assert b"Traceback" not in process.communicate()[1]  # This also waits for its worker to end.
    assert not Path("out/c.tif").exists()
    with in_process():
        cli("run", name)
        cli("run", name, "-o", "undisturbed")
    assert statuses()["a"] == "skipped"
    assert results("out") == results("undisturbed")
    assert sorted(os.listdir("out")) == sorted(os.listdir("undisturbed"))  # noqa: PTH208


@not_on_windows("it has no limit on the size of a process's files")
def test_a_full_disk_leaves_no_part_of_a_result(cli, job):
    small_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))"
    code = f"{small_disk}; from clearhub.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", code, "run", job()], capture_output=True)
    assert done.returncode == 1
    assert b"could not be written" in done.stderr
    assert [path.name for path in Path("out").iterdir()] == ["summary.csv"]
    with in_process():
        cli("run", job())
    assert set(statuses().values()) == {"done"}


def test_a_hyperstack_opens_as_its_input_did(cli):
    clean = images.discs(32)[0] * np.array([1, 3])[:, None, None] + np.zeros((2, 3, 1, 1, 1))
    stack = np.random.default_rng(0).poisson(clean).astype(np.uint16) + 100
    metadata = {"axes": "TZCYX", "spacing": 0.5, "unit": "um", "finterval": 2.5}
    tifffile.imwrite("h.tif", stack, imagej=True, resolution=(4, 4), metadata=metadata)
    tifffile.imwrite(
        "labels.tif", np.stack([images.discs(32)[1]] * 3).astype("u1"), photometric="minisblack"
    )
    flags = "--noise", "{gain: 1, offset: 100}", "--regions", "labels.tif", "--resamples", 3
    record = json.loads(cli("refit", "h.tif", "-d", "tv", *flags, "-o", "x.tif", "--json").stdout)
    assert record["filtered"] == {"axes": "ZYX", "z": "3-D", "tile": None, "spacing": [2, 1, 1]}
    assert len(record["rho"]) == 2
    for name in ("x.tif", "x.std.tif"):
        with tifffile.TiffFile(name) as tiff:
            assert (tiff.series[0].axes, tiff.series[0].shape) == ("TZCYX", stack.shape)
            assert (tiff.imagej_metadata["spacing"], tiff.imagej_metadata["finterval"]) == (
                0.5,
                2.5,
            )
            assert tiff.pages[0].get_resolution() == (4, 4)
    with Path("x.regions.csv").open(newline="") as file:
        *_, last = csv.DictReader(file)
    assert (last["label"], last["frame"], last["channel"]) == ("1", "1", "1")
    assert float(last["raw"]) == pytest.approx(stack[1, :, 1][:, images.discs(32)[1]].mean())
    cli("refit", "h.tif", "-d", "nlm", "--sigma", 12, "-o", "x.tif", "--overwrite")
    assert json.loads(Path("x.tif.json").read_text())["filtered"]["z"] == "slice by slice"
    assert not Path("x.std.tif").exists()


def test_dtype_same_counts_what_it_clips_and_alpha_is_untouched(cli):
    import imagecodecs

    grey = np.clip(images.noisy(images.discs(64, 255, background=0)[0]), 0, 255).astype(np.uint8)
    alpha = np.random.default_rng(0).integers(0, 256, grey.shape, np.uint8)
    imagecodecs.imwrite("x.png", np.dstack([grey, alpha]))
    flags = "refit", "x.png", "-d", "tv", "--sigma", 20, "--rho", 2
    cli(*flags, "-o", "float.tif")
    record = json.loads(cli(*flags, "--dtype", "same", "-o", "same.tif", "--json").stdout)
    rounded = np.rint(clearhub.read("float.tif").data)
    assert record["clipped"] == np.count_nonzero((rounded < 0) | (rounded > 255)) > 0
    np.testing.assert_array_equal(
        tifffile.imread("same.tif"), rounded.clip(0, 255).astype("u1"), strict=True
    )
    np.testing.assert_array_equal(rounded[..., 1], alpha)


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP])
@not_on_windows("it has no flock, whose refusal this is about")
def test_a_drive_without_locks(cli, scan, monkeypatch, number):
    def flock(*_):
        raise OSError(number, "no locks")

    monkeypatch.setattr("fcntl.flock", flock)
    assert "is not locked" in cli("refit", scan(), "-d", "tv", "-o", "out").output
    assert {path.name for path in Path("out").iterdir()} == {
        "scan.tif",
        "scan.tif.json",
        "summary.csv",
    }
