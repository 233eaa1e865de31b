import compileall
import os
from pathlib import Path

# Tests run side by side, and the spinning threads of these libraries would slow each other down.
for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

import numpy as np
import pytest
from click.testing import CliRunner

from clearhub.cli import main
from clearhub.registry import discovery
from support import images
from support.libraries import LIBRARIES, Library


def pytest_sessionstart():
    # Hundreds of processes import the source, and Python may have been told to cache nothing.
    for folder in ("clearhub", "plugins"):
        compileall.compile_dir(Path(__file__).parents[1] / folder, quiet=2)


def pytest_collection_modifyitems(items):
    # The longest goes first, or one core would wait for it at the end.
    items.sort(key=lambda item: item.name != "test_in_napari")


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


@pytest.fixture(scope="module")
def browser():
    from support import browsing

    yield from browsing.chromium()


@pytest.fixture
def open_page(browser):
    """Open files in one tab, and check afterwards that they logged and asked for nothing."""
    from support import browsing

    page, opened, trouble = browser.new_page(), set(), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("request", lambda sent: sent.url in opened or trouble.append(sent.url))

    def open_file(file):
        opened.add(url := Path(file).absolute().as_uri())
        page.goto(url)
        return browsing.settled(page)

    yield open_file
    page.close()
    assert trouble == []
