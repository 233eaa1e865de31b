"""These tests run on a GPU where CuPy finds one, and else on the stand-in for it."""

import functools
import importlib.util
import shutil

import pytest

from support.cuda import cupy as stand_in

QUICK_CASE = "test_the_choices_and_the_result_are_the_processors[photons]"


@functools.cache
def has_gpu():
    if importlib.util.find_spec("cupy") is None:
        return False
    import cupy

    return cupy.is_available()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The stand-in is slow, so plain ``pytest`` runs only one whole refit on it."""
    for item in items:
        if item.get_closest_marker("gpu") and item.name != QUICK_CASE:
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def card(monkeypatch):
    """The stand-in's card, with its counts."""
    if has_gpu():
        pytest.skip("array-api-compat wraps only one CuPy in a process, and this has the real one")
    if not shutil.which("g++"):
        pytest.skip("kernels need g++ to run on the CPU")
    return stand_in.install(monkeypatch.setitem)


@pytest.fixture
def cp(request):
    if not has_gpu():
        request.getfixturevalue("card")
    import cupy

    return cupy
