import numpy as np
import pytest

import clearhub
from support import dense, images

CLEAN = images.camera(64)[8:32:2, 24:44:2]
KINDS = ["identity", "mask", "blur", "matrix"]


@pytest.mark.filterwarnings("ignore:rho is large")
@pytest.mark.parametrize("own_matrix", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_tikhonov_equals_its_closed_form(kind, own_matrix):
    operator, matrix = dense.operator(kind, CLEAN.shape)
    gamma = np.diag(np.linspace(0.2, 1, CLEAN.size)) if own_matrix else dense.gradient(CLEAN.shape)
    y = dense.observe(matrix, CLEAN)
    jacobian = np.linalg.solve(matrix.T @ matrix + 3 * gamma.T @ gamma, matrix.T)
    estimate = jacobian @ y.ravel()
    residual = y.ravel() - matrix @ estimate
    predicted = matrix @ jacobian @ residual
    rho = predicted @ residual / (predicted @ predicted)
    options = {
        "operator": operator,
        "params": {"weight": 3, "matrix": gamma if own_matrix else None},
    }
    result = clearhub.refit(y, "tikhonov", **options)
    np.testing.assert_allclose(
        result.refit.ravel(), estimate + rho * jacobian @ residual, atol=1e-8
    )
    if kind != "blur":
        invariant = estimate + jacobian @ np.linalg.pinv(matrix @ jacobian) @ residual
        found = clearhub.refit(y, "tikhonov", method="invariant", **options).refit
        assert images.relative(found.ravel(), invariant) < 1e-6


@pytest.mark.parametrize("kind", KINDS)
def test_least_squares_is_its_own_refit(kind):
    operator, matrix = dense.operator(kind, CLEAN.shape)
    rng, y = np.random.default_rng(0), dense.observe(matrix, CLEAN)
    basis, offset = rng.standard_normal((CLEAN.size, 9)), 100 * rng.random(CLEAN.size)
    basis[:, 8] = basis[:, 0] - basis[:, 1]
    expected = offset + basis @ np.linalg.pinv(matrix @ basis, 1e-10) @ (
        y.ravel() - matrix @ offset
    )
    params = {"basis": basis, "offset": offset}
    for jacobian in ("auto", "finite"):
        result = clearhub.refit(
            y, "least-squares", operator=operator, params=params, jacobian=jacobian
        )
        np.testing.assert_allclose(result.refit.ravel(), expected, atol=1e-8)
        assert result.rho == 1


def test_least_squares_without_a_basis_is_the_pseudo_inverse():
    operator, matrix = dense.operator("matrix", CLEAN.shape)
    y = dense.observe(matrix, CLEAN)
    found = clearhub.denoise(y, "least-squares", operator=operator)
    np.testing.assert_allclose(found.ravel(), np.linalg.pinv(matrix) @ y, atol=1e-7)


@pytest.mark.parametrize("method", ["covariant", "invariant"])
def test_softs_refit_is_hard(method):
    y = np.array([0.5, -3.0, 2.0, 7.25, -1.99])
    for name in ("soft", "hard"):
        result = clearhub.refit(y, name, params={"threshold": 2}, method=method)
        np.testing.assert_array_equal(result.refit, [0, -3, 0, 7.25, 0])
