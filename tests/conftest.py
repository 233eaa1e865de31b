import compileall
import gc
import os
from pathlib import Path

# Tests run side by side, and the spinning threads of these libraries would slow each other down.
for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

import numpy as np
import pytest
from click.testing import CliRunner

import clearhub
from clearhub.cli import main
from clearhub.registry import discovery
from support import images
from support.libraries import LIBRARIES, Library

#: The denoisers whose kernels each of two workers compiles on a fresh checkout.
FIRST_COMPILED = {"gw0": ["bm3d-native"], "gw1": ["tv", "nlm"]}


def pytest_sessionstart():
    # Hundreds of processes import the source, and Python may have been told to cache nothing.
    for folder in ("clearhub", "plugins"):
        compileall.compile_dir(Path(__file__).parents[1] / folder, quiet=2)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    # What collection imports lives to the end, so no search for garbage needs to visit it.
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(20_000)
        gc.enable()


def pytest_collection_modifyitems(items):
    # The longest goes first, or one core would wait for it at the end.
    items.sort(key=lambda item: item.name != "test_in_napari")


@pytest.fixture(autouse=True, scope="session")
def kernels(worker_id):
    """Nearly all tests need these kernels, so two workers would compile the same at once."""
    y = images.noisy(np.zeros((16, 16)))
    for name in FIRST_COMPILED.get(worker_id, []):
        for dtype in (np.float32, np.float64):
            clearhub.linearize(y.astype(dtype), name, sigma=20)


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    """What a test registers ends with it."""
    monkeypatch.setattr(discovery, "_local", {})
    monkeypatch.setattr(discovery, "_hooked", {})


@pytest.fixture(params=LIBRARIES)
def library(request):
    return Library(request.param)


@pytest.fixture
def y():
    return images.noisy(images.camera(64))


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run the command line in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def invoke(*words, status=0):
        result = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


@pytest.fixture
def scan(tmp_path):
    """Write a noisy 16-bit image of discs, and give its path."""
    import tifffile

    def write(name="scan.tif", seed=0, side=64):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True, parents=True)
        noisy = images.noisy(images.discs(side)[0] + 1000, seed=seed)
        tifffile.imwrite(path, np.rint(noisy).astype(np.uint16))
        return path

    return write
