"""Each CUDA kernel's own source, against the compiled kernel for the CPU."""

import importlib.metadata
from pathlib import Path

import numpy as np
import pytest

import clearhub
from clearhub.arrays import kernels
from support import images
from support.cuda import compilers

pytestmark = [pytest.mark.gpu, pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")]

FEW = {"iterations": 22}
MASK = clearhub.Mask(np.random.default_rng(0).random((29, 70)) > 0.3)
#: The denoiser, its kernel, and data that is several tiles with a ragged edge.
SHARED = clearhub.Noise(
    read_noise=20, correlation=np.multiply.outer([0.3, 1, 0.3], [[0.4, 1, 0.4]])
)
CASES = {
    "tv": ("tv", "steps", "YX", (29, 70), {"params": FEW}),
    "tv of a signal": ("tv", "steps", "X", (2500,), {"params": {"iterations": 40}}),
    "tv of a volume": ("tv", "steps", "ZYX", (8, 9, 35), {"params": FEW | {"spacing": [3, 1, 2]}}),
    "tv in colour": ("tv", "steps", "YXS", (27, 35, 3), {"params": FEW}),
    "tv of a coloured volume": ("tv", "steps", "SZYX", (2, 7, 7, 9), {"params": FEW}),
    "tv under a mask": ("tv", "steps", "YX", (29, 70), {"params": FEW, "operator": MASK}),
    "anisotropic tv": ("tv", "steps", "YX", (29, 70), {"params": FEW | {"isotropic": False}}),
    "nlm": ("nlm", "means", "YX", (35, 40), {"params": {"search": 7}}),
    "nlm in colour": ("nlm", "means", "YXS", (20, 18, 3), {"params": {"search": 5, "patch": 3}}),
    "ddid": ("ddid", "one_pass", "YX", (9, 14), {}),
    "ddid in colour": ("ddid", "one_pass", "YXS", (7, 6, 3), {}),
    "bm3d-native": ("bm3d-native", "filter", "YX", (31, 42), {}),
    "bm3d-native in colour": ("bm3d-native", "filter", "YXS", (16, 21, 3), {}),
    "vbm3d": ("vbm3d", "filter", "TYX", (7, 15, 19), {"params": {"reach": 6}}),
    "bm4d-native": ("bm4d-native", "filter", "ZYX", (9, 13, 16), {}),
    "bm3d-native under a spectrum": ("bm3d-native", "filter", "YX", (19, 25), {"noise": SHARED}),
    "vbm3d under a spectrum": ("vbm3d", "filter", "TYX", (4, 12, 15), {"noise": SHARED}),
}


def scene(shape, dtype, seed=0):
    diagonal = np.indices(shape).sum(0)
    clean = 100 + 60 * np.sin(diagonal / 5) * (diagonal % 17 > 6)
    return images.noisy(clean, seed=seed).astype(dtype)


def both(case, dtype, to_device=np.asarray):
    """Give the estimate, and the Jacobian times a direction."""
    name, _, axes, shape, options = CASES[case]
    options = options if "noise" in options else options | {"sigma": 20}
    at = clearhub.linearize(to_device(scene(shape, dtype)), name, axes=axes, **options)
    return at.estimate, at.jvp(to_device(scene(shape, dtype, seed=1) - 100))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("dtype", "share"), [("float32", 1e-4), ("float64", 1e-7)])
def test_estimates_and_tangents_are_the_processors(cp, case, dtype, share):
    for found, expected in zip(both(case, dtype, cp.asarray), both(case, dtype), strict=True):
        assert found.dtype == dtype
        np.testing.assert_allclose(found.get(), expected, atol=share * 20, rtol=0)


@pytest.mark.parametrize("case", ["tv", "nlm", "ddid", "vbm3d"])
def test_the_order_of_the_threads_changes_no_bit(card, cp, case):
    first = both(case, "float32", cp.asarray)
    card.backwards = True
    for one, other in zip(first, both(case, "float32", cp.asarray), strict=True):
        np.testing.assert_array_equal(one.get(), other.get())
    assert CASES[case][1] in {name for _, name in card.kernels}


def test_a_missing_barrier_would_show(card, cp, monkeypatch):
    source = kernels._source
    monkeypatch.setattr(
        kernels, "_source", lambda *a, **k: source(*a, **k).replace("__syncthreads();", "", 1)
    )
    assert np.std(both("tv", "float32", cp.asarray)[0].get() - both("tv", "float32")[0]) > 1


@pytest.mark.parametrize("options", [{}, {"method": "invariant", "params": FEW, "operator": MASK}])
def test_tv_stops_and_refits_alike(cp, options):
    y = scene((29, 70), "float32")
    found, expected = (clearhub.refit(x, "tv", sigma=20, **options) for x in (cp.asarray(y), y))
    assert np.std(found.refit.get() - expected.refit) < 1e-3 * 20


def test_equal_patches_are_grouped_alike(cp):
    from clearhub_plugins.bm3d_native import compiled, cuda
    from clearhub_plugins.bm3d_native.geometry import Grouping, SearchWindow

    frames = np.random.default_rng(0).poisson(0.02, (3, 23, 29)).astype("float32")
    how = SearchWindow((9, 3)), Grouping(32, 1 / 32, favour=1 / 64), None
    found, expected = cuda.match(cp.asarray(frames), *how), compiled.match(frames, *how)
    assert len(np.unique(expected.sizes)) > 2
    np.testing.assert_array_equal(found.sizes.get(), expected.sizes)
    np.testing.assert_array_equal(found.members.get(), expected.members)


@pytest.mark.parametrize(("peak", "length"), [(1e8, 1), (0, 1e-20), (0, 1e20)])
def test_the_fixed_point_holds_any_range(cp, peak, length):
    y, d = scene((20, 23), "float64"), length * scene((20, 23), "float64", seed=1)
    y[:8, :8] += 20 * peak
    found, expected = (clearhub.linearize(x, "bm3d-native", sigma=20) for x in (cp.asarray(y), y))
    assert np.abs(found.estimate.get() - expected.estimate).max() < 1e-8 * y.max()
    assert np.std(found.jvp(d).get() - expected.jvp(d)) < 1e-2 * d.std()


@pytest.mark.parametrize(
    ("name", "shape", "params"),
    [("tv", (9, 9, 5), FEW), ("nlm", (9, 9, 1), {"patch": 31, "search": 3})],
)
def test_what_no_kernel_covers_stays_on_the_device(cp, name, shape, params):
    y, options = scene(shape, "float32"), {"sigma": 20, "axes": "YXS", "params": params}
    found, expected = (clearhub.refit(x, name, **options) for x in (cp.asarray(y), y))
    np.testing.assert_allclose(found.refit.get(), expected.refit, atol=0.02)


def test_every_kernel_compiles_for_a_gpu(card, cp):
    try:
        importlib.metadata.version("nvidia-cuda-nvrtc")
    except importlib.metadata.PackageNotFoundError:
        pytest.skip("there is no NVRTC: pip install nvidia-cuda-nvrtc")
    for case in CASES:
        both(case, "float32", cp.asarray)
    for case in ("tv of a coloured volume", "nlm", "ddid", "bm3d-native"):
        both(case, "float64", cp.asarray)
    y, labels = cp.asarray(scene((2, 16, 16), "float32")), np.ones((16, 16), int)
    clearhub.refit(y, axes="TYX", noise=clearhub.Noise(gain=4), regions=labels, resamples=0)

    sources = {source: options for (source, _), options in card.kernels.items()}
    for source, options in sources.items():
        # The oldest card of CUDA 13 has the least of everything.
        worked, log = compilers.for_gpu(source, options, 75)
        assert worked, log
    root = Path(__file__).parents[2]
    for file in (*root.glob("clearhub/**/*.cu"), *root.glob("plugins/**/*.cu")):
        assert any(file.read_text(encoding="utf-8") in source for source in sources), file
    assert not compilers.for_gpu("__global__ void f() { undefined(); }", (), 75)[0]
