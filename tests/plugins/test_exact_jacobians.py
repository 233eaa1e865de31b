"""What every built-in with an exact Jacobian must do."""

import subprocess
import sys

import numpy as np
import pytest

import clearhub
from clearhub.notices import collect_warnings
from support import dense, images

SHAPE = (14, 11)
FIXED = {"weight": 25, "iterations": 60}
GAMMA = np.random.default_rng(0).standard_normal((120, 154)) / 10
SMALL = {"patch": 3, "search": 7}
CASES = {
    "soft": ("soft", {"threshold": 100}, SHAPE, None, "identity"),
    "hard": ("hard", {"threshold": 100}, SHAPE, None, "identity"),
    "tikhonov": ("tikhonov", {"weight": 2}, SHAPE, None, "mask"),
    "least-squares": ("least-squares", {"basis": GAMMA.T[:, :9]}, SHAPE, None, "blur"),
    "lasso": ("lasso", FIXED, SHAPE, None, "matrix"),
    "analysis": ("analysis", FIXED | {"matrix": GAMMA}, SHAPE, None, "identity"),
    "analysis-blocks": ("analysis", FIXED | {"matrix": GAMMA, "block": 4}, SHAPE, None, "blur"),
    "tv": ("tv", FIXED, SHAPE, None, "identity"),
    "tv-mask": ("tv", FIXED, SHAPE, None, "mask"),
    "tv-blur": ("tv", FIXED, SHAPE, None, "blur"),
    "tv-aniso": ("tv", FIXED | {"isotropic": False}, SHAPE, None, "identity"),
    "tv-signal": ("tv", FIXED, (90,), None, "identity"),
    "tv-colour": ("tv", FIXED, (3, 9, 8), "SYX", "identity"),
    "tv-volume": ("tv", FIXED | {"spacing": [2, 1, 1]}, (4, 9, 8, 2), "ZYXS", "identity"),
    "nlm": ("nlm", SMALL, SHAPE, None, "identity"),
    "nlm-colour": ("nlm", SMALL, (*SHAPE, 3), "YXS", "identity"),
    "bm3d-native": ("bm3d-native", {}, (23, 19), None, "identity"),
    "bm3d-native-colour": ("bm3d-native", {}, (3, 12, 7), "SYX", "identity"),
}


@pytest.fixture(params=CASES)
def case(request):
    name, params, shape, axes, kind = CASES[request.param]
    operator, matrix = dense.operator(kind, shape)
    y = dense.observe(matrix, np.resize(images.camera(64)[8:36:2, 24:46:2], shape))
    options = {"params": params, "axes": axes, "operator": operator, "sigma": 20}
    if name in ("nlm", "bm3d-native"):
        options["strength"] = 2
    return name, y, np.random.default_rng(3).standard_normal(y.shape), options


def test_jvp_agrees_with_central_differences(case):
    name, y, d, options = case
    ahead, behind = (clearhub.denoise(y + h * d, name, **options) for h in (1e-6, -1e-6))
    product = clearhub.linearize(y, name, jacobian="exact", **options).jvp(d)
    assert images.relative(product, (ahead - behind) / 2e-6) < 1e-4


@pytest.mark.slow
def test_other_libraries_get_the_same_as_the_kernels(library, case):
    name, y, d, options = case
    expected, found = (clearhub.linearize(v, name, **options) for v in (y, library.to(y)))
    np.testing.assert_allclose(library.back(found.estimate), expected.estimate, atol=1e-8)
    np.testing.assert_allclose(library.back(found.jvp(library.to(d))), expected.jvp(d), atol=1e-8)


@pytest.mark.parametrize("name", ["tv", "tikhonov", "lasso"])
def test_other_libraries_stop_by_themselves(library, name):
    y = images.noisy(images.camera(24)).astype(np.float32)
    with collect_warnings():
        expected, found = (clearhub.refit(v, name, sigma=20).refit for v in (y, library.to(y)))
    assert np.std(library.back(found) - expected) < 0.2


@pytest.mark.parametrize(
    ("name", "params"),
    [("tv", {}), ("tv", {"isotropic": False}), ("nlm", {"search": 7}), ("bm3d-native", {})],
)
def test_the_same_bits_for_any_number_of_threads(name, params):
    y = images.noisy(np.tile(images.camera(128), (3, 3))[:371, :299]).astype(np.float32)
    one, *others = (clearhub.refit(y, name, sigma=20, params=params, workers=n) for n in (1, 2, 7))
    for other in others:
        np.testing.assert_array_equal(other.refit, one.refit)


def test_nlm_is_figure_6():
    y = images.noisy(images.camera(40))
    total = np.full_like(y, np.exp(-2 * 20**2 / 30**2))
    weighted = total * y

    def over_patch(x):
        return sum(np.roll(x, (a, b), (0, 1)) for a in (-1, 0, 1) for b in (-1, 0, 1))

    for shift in [(a, b) for a in range(-3, 4) for b in range(-3, 4) if a or b]:
        shifted = np.roll(y, shift, (0, 1))
        weight = over_patch(np.exp(-over_patch((y - shifted) ** 2) / 9 / 30**2))
        total, weighted = total + weight, weighted + weight * shifted
    for dtype, tolerance in ((np.float64, 1e-10), (np.float32, 1e-3)):
        found = clearhub.denoise(y.astype(dtype), "nlm", sigma=20, params=SMALL | {"h": 30})
        np.testing.assert_allclose(
            found[5:-5, 5:-5], (weighted / total)[5:-5, 5:-5], atol=tolerance
        )


@pytest.mark.slow
def test_compilation_is_announced_and_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    code = "import clearhub, numpy; clearhub.denoise(numpy.eye(9), 'nlm', sigma=1)"
    first, second = (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert "compiling" in first.stderr
    assert first.stdout == second.stdout == second.stderr == ""
