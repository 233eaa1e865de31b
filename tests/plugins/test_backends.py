"""A new back end of a kernel is one module with the name of a row in the table."""

import importlib
import sys

import numpy as np
import pytest

import clearhub
from clearhub_plugins import _arrays
from support import images

TRACING = """
from . import compiled
calls = []
def __getattr__(name):
    calls.append(name)
    return getattr(compiled, name)
"""


@pytest.mark.parametrize(
    ("name", "kernel", "functions"),
    [
        ("tv", "variational", {"iteration"}),
        ("nlm", "nlm", {"average", "differentiate"}),
        ("bm3d-native", "bm3d_native", {"match", "sums"}),
        ("ddid", "ddid", {"one_pass"}),
    ],
)
@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
def test_a_file_is_all_it_takes(name, kernel, functions, tmp_path, monkeypatch):
    y = images.noisy(images.camera(24)).astype(np.float32)
    expected = clearhub.refit(y, name, sigma=20).refit
    package = importlib.import_module(f"clearhub_plugins.{kernel}")
    (tmp_path / "traced.py").write_text(TRACING)
    monkeypatch.setattr(package, "__path__", [*package.__path__, str(tmp_path)])
    monkeypatch.setattr(_arrays, "BACKENDS", {"traced": _arrays.is_on_host})
    np.testing.assert_array_equal(clearhub.refit(y, name, sigma=20).refit, expected)
    assert functions <= set(sys.modules.pop(f"{package.__name__}.traced").calls)


def test_other_arrays_get_their_own_code(library):
    chosen = _arrays.backend("clearhub_plugins.nlm", library.to(np.zeros(3)))
    assert chosen.__name__.endswith(".cuda" if library.name == "cupy" else ".portable")


def test_the_guides_denoiser_is_not_on_offer():
    assert not [name for name in clearhub.denoiser_names() if "guide" in name]
