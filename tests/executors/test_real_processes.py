"""Crashes, hangs, kills and leaks, in real processes."""

import json
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from support.systems import IS_WINDOWS, KILL, only_on_windows, posix_signal

FILTERS = """
import ctypes, os, pathlib, signal, sys
import psutil
from scipy import ndimage

def segfault(y):
    import faulthandler
    faulthandler._sigsegv()

def leave(y):
    os._exit(0)

def hang(y):
    pathlib.Path("started").touch()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "nt":  # Either holds the GIL.
        ctypes.PyDLL("kernel32").Sleep(1_000_000)
    else:
        ctypes.PyDLL(None).sleep(1000)

def talk(y):
    print("σ is not needed")
    return ndimage.gaussian_filter(y, 2)

def listen(y):
    assert sys.stdin.read() == ""
    return ndimage.gaussian_filter(y, 2)

kept = {}
def leak(y):
    if not kept:
        import resource
        limit = psutil.Process().memory_info().vms + 250 * 2**20
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    if (key := round(float(y.mean()), 1)) not in kept:
        kept[key] = bytes(100 * 2**20)
    return ndimage.gaussian_filter(y, 2)
"""
# A shell's background job would hand down that Ctrl-C is ignored.
LAUNCH = "import signal as s; s.signal(s.SIGINT, s.default_int_handler)\n"
LAUNCH += "from clearhub.cli import launch; launch()"
#: A program that starts another, and then both hang.
PROGRAM = """
import pathlib, subprocess, sys, time
subprocess.Popen([sys.executable, "-c", "import time; time.sleep(1000)"])
pathlib.Path("started").touch()
time.sleep(1000)
"""
SLEEPER = json.dumps([sys.executable, "sleeper.py", "{input}", "{output}"])
HANGING = [["filters.py:hang"], ["command", "-p", f"run={SLEEPER}"]]


@pytest.fixture
def start(cli, scan):
    Path("filters.py").write_text(FILTERS, "utf-8")
    Path("sleeper.py").write_text(PROGRAM)
    scan("in/a.tif")
    started = []

    def run(*words):
        command = [sys.executable, "-c", LAUNCH, "refit", *words]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        started.append(subprocess.Popen(command, encoding="utf-8", **pipes))
        return started[-1]

    yield run
    for process in started:
        process.kill()
        with process:
            pass


def once_started(process):
    """Wait for the denoiser, and give all that the command has started by then."""
    while not Path("started").exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.02)
    time.sleep(0.2)
    return psutil.Process(process.pid).children(recursive=True)


def assert_all_end(processes):
    def is_alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    for _ in range(300):
        if not any(map(is_alive, processes)):
            return
        time.sleep(0.1)
    pytest.fail(f"orphans: {[p.cmdline() for p in filter(is_alive, processes)]}")


@pytest.mark.parametrize(
    ("name", "cause"),
    [("segfault", "crashed (exit status" if IS_WINDOWS else "SIGSEGV"), ("leave", "exit status 0")],
)
def test_a_lone_input_is_isolated(start, name, cause):
    process = start("in/a.tif", "-d", f"filters.py:{name}", "-o", "out/a.tif")
    assert cause in process.communicate()[1]
    assert process.returncode == 1
    assert not Path("out").exists()


@pytest.mark.parametrize("denoiser", HANGING, ids=["function", "program"])
def test_a_killed_run_leaves_no_process(start, denoiser):
    children = once_started(process := start("in", "-d", *denoiser, "-o", "out"))
    assert len(children) >= 2
    process.kill()
    assert_all_end(children)


def test_redirected_output_keeps_its_sigma(start, monkeypatch):
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    process = start("in/a.tif", "-d", "filters.py:talk", "--method", "guided", "-o", "a.tif")
    output, errors = process.communicate()
    assert "noise of σ = " in output
    assert "σ is not needed" in errors


@only_on_windows
@pytest.mark.parametrize("held", ["out/a.tif", "out/a.tif.json", "out/summary.csv"])
def test_a_file_that_is_open_elsewhere_is_named_and_nothing_changes(cli, scan, held):
    scan("in/a.tif")
    cli("refit", "in", "-d", "tikhonov", "-o", "out")
    before = {file: file.read_bytes() for file in Path("out").iterdir()}
    with Path(held).open("rb"):
        said = cli("refit", "in", "-d", "tv", "--overwrite", "-o", "out", status=1).stderr
    assert Path(held).name in said
    assert "open in another program" in said
    assert {file: file.read_bytes() for file in Path("out").iterdir()} == before


@pytest.mark.parametrize("how", [posix_signal("SIGINT"), posix_signal("SIGTERM"), KILL])
@pytest.mark.parametrize("denoiser", HANGING, ids=["function", "program"])
@pytest.mark.slow
def test_a_stopped_run_leaves_no_process_and_no_lock(cli, start, how, denoiser):
    children = once_started(process := start("in", "-d", *denoiser, "-o", "out"))
    assert "Another run is writing" in cli("refit", "in", "-d", "tv", "-o", "out", status=2).stderr
    assert "Another run" in cli("refit", "in", "-d", "tv", "-o", "out/a.tif", status=2).stderr
    process.send_signal(how)
    assert process.wait(30) in (128 + how, 1 if IS_WINDOWS else -KILL)
    assert_all_end(children)
    cli("refit", "in", "-d", "tv", "-o", "out")
    assert sorted(path.name for path in Path("out").iterdir()) == [
        "a.tif",
        "a.tif.json",
        "summary.csv",
    ]


def test_a_denoiser_that_reads_standard_input_sees_its_end(start, scan):
    scan("in/b.tif")
    assert start("in", "-d", "filters.py:listen", "-o", "out").wait(60) == 0


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
@pytest.mark.slow
def test_a_leaking_worker_is_replaced(start, scan):
    for n in range(1, 5):
        scan(f"in/{n}.tif", seed=n)
    process = start("in", "-d", "filters.py:leak", "--epsilon", "1e-3", "-o", "out")
    assert "5 done" in process.communicate()[1]
