"""Crashes, hangs, kills and leaks, in real processes."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
FILTERS = """
import ctypes, os, pathlib, resource, signal, sys
import psutil
from scipy import ndimage

def segfault(y):
    ctypes.string_at(0)

def leave(y):
    os._exit(0)

def hang(y):
    pathlib.Path("started").touch()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    ctypes.PyDLL(None).sleep(1000)  # It holds the GIL.

def listen(y):
    assert sys.stdin.read() == ""
    return ndimage.gaussian_filter(y, 2)

kept = {}
def leak(y):
    if not kept:
        limit = psutil.Process().memory_info().vms + 250 * 2**20
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    if (key := round(float(y.mean()), 1)) not in kept:
        kept[key] = bytes(100 * 2**20)
    return ndimage.gaussian_filter(y, 2)
"""
# A shell's background job would hand down that Ctrl-C is ignored.
LAUNCH = "import signal as s; s.signal(s.SIGINT, s.default_int_handler)\n"
LAUNCH += "from clearhub.cli import launch; launch()"
SLEEPER = '[sh, -c, "touch started; sleep 1000 & sleep 1000", "{input}", "{output}"]'


@pytest.fixture
def start(cli, scan):
    Path("filters.py").write_text(FILTERS)
    scan("in/a.tif")
    started = []

    def run(*words):
        command = [sys.executable, "-c", LAUNCH, "refit", *words]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        started.append(subprocess.Popen(command, text=True, **pipes))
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


@pytest.mark.parametrize(("name", "cause"), [("segfault", "SIGSEGV"), ("leave", "exit status 0")])
def test_a_lone_input_is_isolated(start, name, cause):
    process = start("in/a.tif", "-d", f"filters.py:{name}", "-o", "out/a.tif")
    assert cause in process.communicate()[1]
    assert process.returncode == 1
    assert not Path("out").exists()


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.parametrize("denoiser", [["filters.py:hang"], ["command", "-p", f"run={SLEEPER}"]])
@pytest.mark.slow
def test_a_stopped_run_leaves_no_process_and_no_lock(cli, start, how, denoiser):
    children = once_started(process := start("in", "-d", *denoiser, "-o", "out"))
    assert "Another run is writing" in cli("refit", "in", "-d", "tv", "-o", "out", status=2).stderr
    assert "Another run" in cli("refit", "in", "-d", "tv", "-o", "out/a.tif", status=2).stderr
    process.send_signal(how)
    assert process.wait(30) in (128 + how, -signal.SIGKILL)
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
