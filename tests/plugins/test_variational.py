import functools
import warnings

import cvxpy as cp
import numpy as np
import pytest
from scipy import linalg, ndimage
from skimage import data, measure, transform

import clearhub
from clearhub_plugins import variational
from clearhub_plugins.variational import solver
from support import dense, images

pytestmark = pytest.mark.filterwarnings("ignore:The refit mostly puts noise back")
KINDS = ["identity", "mask", "blur", "matrix"]
CLEAN = images.camera(64)[8:32:2, 24:44:2]


def minimiser(matrix, y, weight, penalty):
    x = cp.Variable(matrix.shape[1])
    objective = cp.sum_squares(matrix @ x - y.ravel()) / 2 + weight * penalty(x)
    with warnings.catch_warnings(action="ignore"):
        cp.Problem(cp.Minimize(objective)).solve(
            "CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-13, tol_feas=1e-12
        )
    return x.value


def total_variation(shape, isotropic, spacing=None, colour=False):
    steps = spacing or [1] * (len(shape) - colour)
    parts = [dense.differences(shape, axis) / step for axis, step in enumerate(steps)]
    if colour:
        parts = [part[c :: shape[-1]] for part in parts for c in range(shape[-1])]
    return lambda x: cp.sum(
        cp.norm(cp.vstack([p @ x for p in parts]), 2 if isotropic else 1, axis=0)
    )


@pytest.mark.parametrize("isotropic", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_tv_agrees_with_a_convex_solver(kind, isotropic):
    operator, matrix = dense.operator(kind, CLEAN.shape)
    y, penalty = dense.observe(matrix, CLEAN), total_variation(CLEAN.shape, isotropic)
    params = {"weight": 15, "isotropic": isotropic}
    found = clearhub.denoise(y, "tv", operator=operator, params=params).ravel()
    expected = minimiser(matrix, y, 15, penalty)
    # Anisotropic inpainting has many minimisers, which agree where there is data.
    seen = matrix if (kind, isotropic) == ("mask", False) else np.eye(found.size)
    assert images.relative(seen @ found, seen @ expected) < 2e-5


@pytest.mark.parametrize("isotropic", [True, False])
@pytest.mark.parametrize(
    ("shape", "axes", "spacing"),
    [((70,), "X", None), ((4, 6, 5), "ZYX", [2.5, 1, 1]), ((7, 6, 3), "YXS", None)],
)
def test_tv_in_other_dimensions(shape, axes, spacing, isotropic):
    y = images.noisy(np.resize(CLEAN, shape))
    params = {"weight": 15, "isotropic": isotropic, "spacing": spacing}
    penalty = total_variation(shape, isotropic, spacing, "S" in axes)
    found = clearhub.denoise(y, "tv", axes=axes, params=params)
    np.testing.assert_allclose(found.ravel(), minimiser(np.eye(y.size), y, 15, penalty), atol=1e-3)


@pytest.mark.parametrize("block", [1, 3])
@pytest.mark.parametrize("kind", ["identity", "matrix"])
def test_analysis_agrees_with_a_convex_solver(kind, block):
    operator, matrix = dense.operator(kind, (30,))
    gamma = np.random.default_rng(2).standard_normal((36, 30))
    y = dense.observe(matrix, CLEAN.ravel()[:30])
    params = {"weight": 9, "matrix": gamma, "block": block}

    def penalty(x):
        return cp.sum(cp.norm(cp.reshape(gamma @ x, (-1, block), order="C"), 2, axis=1))

    found = clearhub.denoise(y, "analysis", operator=operator, params=params)
    np.testing.assert_allclose(found, minimiser(matrix, y, 9, penalty), atol=1e-3)


@pytest.mark.parametrize("method", ["covariant", "invariant"])
@pytest.mark.parametrize("unit", [1, 300])
def test_the_lassos_refit_is_least_squares_on_its_support(method, unit):
    rng = np.random.default_rng(0)
    matrix = unit * rng.standard_normal((50, 120))
    y = matrix[:, :6] @ (3 + rng.random(6)) + unit * rng.standard_normal(50)
    result = clearhub.refit(y, "lasso", sigma=unit, operator=clearhub.Matrix(matrix), method=method)
    support = result.estimate != 0
    assert support[:6].all()
    assert support.sum() < 25
    expected = np.zeros(120)
    expected[support] = linalg.lstsq(matrix[:, support], y)[0]
    np.testing.assert_allclose(result.refit, expected, atol=1e-6)
    assert result.rho == pytest.approx(1, abs=1e-6)


def plateau_means(estimate, y):
    levels = np.unique(estimate)
    ranks = np.searchsorted(levels[1:][np.diff(levels) > 1e-6], estimate, side="right")
    labels = measure.label(ranks + 1, connectivity=1)
    return ndimage.mean(y, labels, labels)


@functools.cache
def problem_with_ties(seed):
    """Data in whole numbers, the parameters of anisotropic TV, and its converged solution."""
    y = np.rint(images.noisy(images.camera(32), seed=seed))
    params = {"weight": 10 + 8 * seed, "isotropic": False}
    return y, params, clearhub.denoise(y, "tv", params=params | {"iterations": 40000})


@pytest.mark.parametrize("iterations", [None, 20000])
@pytest.mark.parametrize("seed", range(4))
def test_anisotropic_refit_is_each_plateaus_mean_ties_included(seed, iterations):
    y, params, converged = problem_with_ties(seed)
    result = clearhub.refit(y, "tv", params=params | {"iterations": iterations})
    np.testing.assert_allclose(result.estimate, converged, atol=1e-6)
    np.testing.assert_allclose(result.refit, plateau_means(converged, y), atol=1e-5)
    assert result.rho == pytest.approx(1, abs=1e-7)
    assert result.epsilon is None


@pytest.mark.parametrize("kind", ["identity", "blur"])
def test_isotropic_invariant_refit_is_equation_11(kind):
    operator, matrix = dense.operator(kind, CLEAN.shape)
    y, gradient = dense.observe(matrix, CLEAN), dense.gradient(CLEAN.shape)
    x = minimiser(matrix, y, 40, total_variation(CLEAN.shape, True))
    flat = np.hypot(*(gradient @ x).reshape(2, -1)) < 1e-4
    basis = linalg.null_space(gradient[np.tile(flat, 2)])
    expected = basis @ linalg.lstsq(matrix @ basis, y.ravel())[0]
    result = clearhub.refit(y, "tv", operator=operator, params={"weight": 40}, method="invariant")
    assert images.relative(result.refit.ravel(), expected) < 1e-4


def test_one_step_is_the_two_step_form_at_convergence(y):
    result = clearhub.refit(y, "tv", sigma=20)
    two_step = clearhub.linearize(y, "tv", sigma=20).jvp(y - result.estimate)
    assert images.relative(result.correction, two_step) < 1e-2
    assert result.calls == 1


def test_iso_tv_keeps_the_contrast_of_discs():
    clean, mask = images.discs()
    result = clearhub.refit(images.noisy(clean).astype(np.float32), "tv", sigma=20)
    assert images.contrast(result.estimate, clean, mask) < 0.85
    assert 0.9 < images.contrast(result.refit, clean, mask) < 1.15
    assert not result.warnings


@pytest.mark.parametrize("kind", ["identity", "mask", "blur"])
def test_the_refit_beats_its_estimate_on_the_phantom(kind):
    clean = 255 * transform.resize(data.shepp_logan_phantom(), (128, 128), order=0)
    known = np.random.default_rng(1).random(clean.shape) > 0.4
    operator = {"identity": None, "mask": clearhub.Mask(known), "blur": {"blur": {"std": 2}}}[kind]
    y = images.noisy(ndimage.gaussian_filter(clean, 2) if kind == "blur" else clean).astype("f4")
    result = clearhub.refit(y, "tv", operator=operator, params={"weight": 34})
    assert images.psnr(result.refit, clean) > images.psnr(result.estimate, clean) + 0.3


@pytest.mark.parametrize("isotropic", [True, False])
def test_the_default_stop_is_near_convergence_on_a_camera_offset(isotropic):
    y = np.rint(images.noisy(images.camera(96))) + 30000
    params = {"weight": 34, "isotropic": isotropic}
    converged = clearhub.refit(y, "tv", params=params | {"iterations": 10000}).refit
    assert np.std(clearhub.refit(y.astype(np.uint16), "tv", params=params).refit - converged) < 0.5


def test_running_out_of_iterations_warns(monkeypatch, y):
    monkeypatch.setattr(solver, "_MOST_ITERATIONS", 300)
    monkeypatch.setitem(solver._TOLERANCES, solver.TANGENT, 1e-6)
    with pytest.warns(clearhub.ClearhubWarning, match="ran out of iterations"):
        assert clearhub.refit(y, "tv", sigma=20).warnings


@pytest.mark.parametrize("kind", ["symmetric", "lopsided", "binning"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.slow
def test_the_splitting_agrees_with_a_convex_solver(library, kind, weighted):
    operator = {
        "symmetric": clearhub.Blur(np.outer([1, 3, 1], [1, 3, 1]) / 25),
        "lopsided": clearhub.Blur(np.array([[3.0, 1, 0], [1, 4, 1]]) / 10),
        "binning": clearhub.Downsample(2),
    }[kind]
    matrix = np.array(
        [operator.forward(e.reshape(CLEAN.shape)).ravel() for e in np.eye(CLEAN.size)]
    ).T
    y = images.noisy(operator.forward(CLEAN))
    scale = np.exp(weighted * np.indices(y.shape)[0] / len(y))
    local = (matrix.sum(0) / (matrix.T @ scale.ravel())).reshape(1, -1)
    parts = dense.gradient(CLEAN.shape).reshape(2, CLEAN.size, -1)

    def penalty(x):
        return cp.sum(cp.norm(cp.vstack([cp.multiply(local[0], p @ x) for p in parts]), 2, axis=0))

    expected = minimiser(matrix / scale.reshape(-1, 1), y / scale, 15, penalty)
    for to, back in [(np.asarray, np.asarray), (library.to, library.back)]:
        options = {"weight": 15, "iterations": 381, "is_guide": True}
        options["noise_scale"] = to(scale) if weighted else None
        found = variational._tv(to(y), None, operator, refitting=False, **options).estimate
        assert images.relative(back(found).ravel(), expected) < 2e-3


@pytest.mark.parametrize(("shape", "colour"), [((9, 8), None), ((3, 5, 4), None), ((6, 5, 3), -1)])
def test_the_splittings_tangent_is_its_slope(shape, colour):
    y, d = images.noisy(np.resize(CLEAN, shape)), images.noisy(np.zeros(shape), 1, seed=1)
    kernel = np.full([3] * (len(shape) - bool(colour)) + [1] * bool(colour), 1.0)
    options = {"weight": 9, "iterations": 40, "noise_scale": 1 + y * 0 + np.indices(shape)[0] / 5}

    def solved(y):
        blur = clearhub.Blur(kernel / kernel.sum())
        return variational._tv(y, colour, blur, refitting=True, **options)

    slope = (solved(y + 1e-6 * d).estimate - solved(y - 1e-6 * d).estimate) / 2e-6
    np.testing.assert_allclose(solved(y).jvp(d), slope, atol=1e-5)
