import contextlib
import gc
import os
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import clearhub
from clearhub.api import dask_arrays
from clearhub.registry import load_plugins
from support import images
from support.systems import KILL, posix_signal

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")
# A worker that is killed leaves its connections to the garbage collector.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)

Y = images.noisy(images.camera(128))
PLUGIN = """
import os, pathlib, signal
import clearhub
from scipy import ndimage

HERE = pathlib.Path(__file__).parent

@clearhub.register("own", margin=8)
def own(y):
    (HERE / f"{os.getpid()}.pid").touch()
    try:
        if os.getpid() != int((HERE / "kill").read_text()):
            (HERE / "kill").unlink()
            os.kill(os.getpid(), 9)
    except (FileNotFoundError, ValueError):
        pass
    return ndimage.gaussian_filter(y, 2)
"""


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_dask_array_is_computed_once_into_storage(monkeypatch, on_disk):
    monkeypatch.setattr(dask_arrays, "_IN_MEMORY", 0 if on_disk else 2**24)
    calls = []

    def blur(y):
        calls.append(1)
        return ndimage.gaussian_filter(y, 2)

    expected = clearhub.refit(Y, blur, tile=48).refit
    lazy = da.from_array(Y, chunks=50)
    result = clearhub.refit(lazy, blur, tile=48)
    made, refit = len(calls), result.refit
    del result
    gc.collect()
    assert refit.chunks == lazy.chunks
    np.testing.assert_array_equal(refit.compute(), expected)
    np.testing.assert_array_equal(refit[::-3, 7].compute(), expected[::-3, 7])
    assert len(calls) == made
    np.testing.assert_array_equal(clearhub.denoise(lazy, blur).compute(), blur(Y))
    assert clearhub.estimate_noise(lazy) == clearhub.estimate_noise(Y)


@contextlib.contextmanager
def local_cluster(workers):
    options = {"threads_per_worker": 1, "dashboard_address": "127.0.0.1:0", "host": "127.0.0.1"}
    # So long after a worker's death, Dask retires it for good if it is just starting once more.
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.LocalCluster(n_workers=workers, silence_logs=50, **options) as started,
    ):
        yield started


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as started:
        yield started


@pytest.fixture
def plugin(cli):
    Path("plugin.py").write_text(PLUGIN)
    load_plugins(["plugin.py"])
    return lambda: {int(path.stem) for path in Path().glob("*.pid")} - {os.getpid()}


@pytest.mark.slow
def test_the_current_client_gives_the_same_also_after_losing_a_worker(cluster, plugin):
    expected = clearhub.refit(Y, "own", tile=32).refit
    with distributed.Client(cluster):
        np.testing.assert_array_equal(clearhub.refit(Y, "own", tile=32).refit, expected)
        assert len(plugin()) == 2
        Path("kill").write_text(str(os.getpid()))
        found = clearhub.refit(da.from_array(Y, 64), "own", tile=32).refit.compute()
    assert not Path("kill").exists()
    np.testing.assert_array_equal(found, expected)


@pytest.mark.slow
def test_batches_and_studies_on_a_scheduler(cli, scan, cluster, plugin):
    scan("in/a.tif"), scan("in/b.tif", seed=1)
    shared = "in", "-d", "own", "--plugin", "plugin.py"
    away = "--scheduler", cluster.scheduler_address
    cli("refit", *shared, *away, "-o", "there")
    assert plugin() & set(_pids(cluster))
    cli("refit", *shared, "-o", "here")
    np.testing.assert_array_equal(tifffile.imread("there/b.tif"), tifffile.imread("here/b.tif"))
    study = {"inputs": "in", "denoisers": "own", "plugins": "plugin.py", "degrade": {"sigma": 20}}
    there = clearhub.compare(study, output="s1", scheduler=cluster.scheduler_address)
    assert [row["psnr"] for row in there] == [
        r["psnr"] for r in clearhub.compare(study, output="s2")
    ]


def _pids(cluster):
    with distributed.Client(cluster, set_as_default=False) as client:
        return client.run(os.getpid).values()


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr("clearhub.executors.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(clearhub.InputError, match="No Dask scheduler answers"):
            clearhub.refit(Y, "soft", tile=64, scheduler=address)


CLUSTER = """
import distributed, time
with distributed.LocalCluster(1, threads_per_worker=1, processes=False, protocol="tcp",
                              host="127.0.0.1", dashboard_address=None) as cluster:
    print(cluster.scheduler_address, flush=True)
    time.sleep(1000)
"""


@pytest.mark.parametrize("how", [KILL, posix_signal("SIGSTOP")])
@pytest.mark.slow
def test_a_lost_scheduler_is_an_error_and_the_run_resumes(cli, scan, monkeypatch, how):
    monkeypatch.setattr("clearhub.executors.cluster._SILENT_SECONDS", 4)
    monkeypatch.setattr("clearhub.executors.cluster._CLOSE_SECONDS", 0.5)
    for n in range(4):
        scan(f"in/{n}.tif", seed=n)
    # The cluster's worker lives in the scheduler's process, so the denoiser can end both.
    Path("filters.py").write_text(
        "import os, pathlib\nfrom scipy import ndimage\ndef blur(y):\n"
        "    if pathlib.Path('kill').exists() and len([*pathlib.Path('out').glob('*.tif')]) == 2:\n"
        f"        __import__('time').sleep(0.3), os.kill(os.getpid(), {int(how)})\n"
        "    return ndimage.gaussian_filter(y, 2)"
    )
    Path("kill").touch()
    words = "refit", "in", "-d", "filters.py:blur", "-o", "out"
    with subprocess.Popen(
        [sys.executable, "-c", CLUSTER], stdout=subprocess.PIPE, text=True
    ) as own:
        try:
            address = own.stdout.readline().strip()
            assert "scheduler at" in cli(*words, "--scheduler", address, status=1).stderr
        finally:
            own.kill()
    Path("kill").unlink()
    assert "2 done, 2 skipped" in cli(*words).stderr


KILLER = """
import os
def killer(y):
    if y.shape[0] == 40:
        os.kill(os.getpid(), 9)
    return (y + y[::-1, ::-1]) / 2
"""


@pytest.mark.slow
def test_a_file_that_kills_the_only_worker_fails_alone(cli, scan):
    Path("killer.py").write_text(KILLER)
    for name, side in {"a": 32, "b": 40, "c": 32, "d": 32}.items():
        scan(f"in/{name}.tif", side=side)
    with local_cluster(1) as lone:
        away = "--scheduler", lone.scheduler_address
        cli("denoise", "in", "-d", "killer.py:killer", *away, "-o", "out", status=1)
    assert sorted(path.stem for path in Path("out").glob("*.tif")) == ["a", "c", "d"]


@pytest.mark.slow
def test_a_cluster_without_workers_says_that_it_waits(caplog):
    stop = SimpleNamespace(is_set=lambda: "has no workers" in caplog.text)
    with local_cluster(0) as empty, pytest.raises(clearhub.Cancelled), clearhub.watch(stop=stop):
        clearhub.refit(Y, "tv", tile=64, scheduler=empty.scheduler_address)
