"""Any linear operator, given as a matrix."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.errors import InputError
from clearhub.operators.base import Copies, Operator, real, solve_iteratively
from clearhub.tiling import Layout

#: A matrix whose shorter side exceeds this is solved by iteration, and not decomposed.
_LARGEST_SVD = 3000


class Matrix(Operator):
    """The operator ``y = A @ x.ravel()``, for each frame and channel.

    Parameters
    ----------
    A : array, sparse matrix or `scipy.sparse.linalg.LinearOperator`
        Of shape (measurements, unknowns). A ``LinearOperator`` needs ``rmatvec``.
    shape : tuple of int, optional
        The shape of the image x. By default it is a vector or, if `A` is square, has the data's.

    Examples
    --------
    >>> import numpy as np, clearhub
    >>> clearhub.Matrix([[1.0, 1.0, 0.0], [0.0, 1.0, 1.0]]).forward(np.array([1.0, 2.0, 3.0]))
    array([3., 5.])
    """

    kind = "matrix"
    pictorial = False

    def __init__(self, A: Any, shape: Sequence[int] | None = None) -> None:
        from scipy import sparse

        self._sparse = sparse.issparse(A)
        self._dense = not self._sparse and not hasattr(A, "rmatvec")
        if self._dense:
            A = arrays.copy(arrays.finite_float(A, "The matrix"))
        elif self._sparse:
            arrays.finite_float(A.tocsr().data, "The matrix")
            A = A.tocsr().astype(np.float64)
        if len(A.shape) != 2:
            raise InputError(f"A matrix has two axes, but this has the shape {tuple(A.shape)}.")
        if shape is not None and math.prod(shape) != A.shape[1]:
            raise InputError(f"The shape {tuple(shape)} does not hold the {A.shape[1]} unknowns.")
        self._matrix = A
        self._image_shape = None if shape is None else tuple(shape)
        self._data_shape: tuple[int, ...] | None = None
        self._copies = Copies()

    def for_data(self, layout: Layout) -> "Matrix":
        self._check_size(layout, self._matrix.shape[0], "data")
        if len(layout.block) == 1:
            return self
        fitted = copy.copy(self)
        fitted._data_shape = layout.block_shape
        return fitted

    def for_image(self, layout: Layout) -> "Matrix":
        rows, columns = self._matrix.shape
        self._check_size(layout, columns, "image")
        if self._image_shape not in (None, layout.block_shape):
            raise InputError(
                f"The matrix is for the shape {self._image_shape}, but the image has "
                f"{layout.block_shape}."
            )
        fitted = copy.copy(self)
        fitted._image_shape = layout.block_shape
        return fitted.for_data(layout) if rows == columns else fitted

    def _check_size(self, layout: Layout, needed: int, what: str) -> None:
        if math.prod(layout.block_shape) == needed:
            return
        message = (
            f"The matrix has the shape {tuple(self._matrix.shape)}, so it needs {needed} "
            f"values, but the {what} has the shape {layout.shape}"
        )
        if layout.block_shape != layout.shape:
            message += f", of which it gets {layout.block_shape} at a time (axes {layout.axes!r})"
        raise InputError(f"{message}.")

    def forward(self, x: Array) -> Array:
        """Compute Φx."""
        x = real(x)
        rows, columns = self._matrix.shape
        keeps_shape = rows == columns and self._image_shape is None
        default_shape = tuple(x.shape) if keeps_shape else (rows,)
        return self._multiply(x, self._data_shape or default_shape, transposed=False)

    def adjoint(self, y: Array) -> Array:
        """Compute Φᵀy."""
        y = real(y)
        rows, columns = self._matrix.shape
        default_shape = tuple(y.shape) if rows == columns else (columns,)
        return self._multiply(y, self._image_shape or default_shape, transposed=True)

    def solve(self, v: Array, tau: float) -> Array:
        """Compute (Id + τΦᵀΦ)⁻¹v."""
        v = real(v)
        xp = arrays.namespace(v)
        flat = self._flat(v, self._matrix.shape[1])
        if min(self._matrix.shape) > _LARGEST_SVD or not (self._dense or self._sparse):
            return xp.reshape(solve_iteratively(self, v, tau), v.shape)
        # With Φ = U·S·Vᵀ it is v − V·(τS² / (1 + τS²))·Vᵀv, so one decomposition serves every τ.
        basis, power = self._copies.of(v, "svd", lambda: self._decompose(v))
        shrunk = (basis @ flat) * (tau * power / (1 + tau * power))
        return xp.reshape(flat - shrunk @ basis, v.shape)

    def _decompose(self, model: Array) -> tuple[Array, Array]:
        """Give Vᵀ and S²."""
        dense = arrays.like(self._matrix.toarray(), model) if self._sparse else self._like(model)
        _, values, basis = arrays.namespace(model).linalg.svd(dense, full_matrices=False)
        return basis, values**2

    def _multiply(self, x: Array, shape: tuple[int, ...], *, transposed: bool) -> Array:
        flat = self._flat(x, self._matrix.shape[0 if transposed else 1])
        if self._dense:
            product = flat @ self._like(x) if transposed else self._like(x) @ flat
        elif self._sparse:
            matrix = self._copies.of(x, "T", lambda: self._matrix.T) if transposed else self._matrix
            product = arrays.like(matrix @ arrays.to_numpy(flat), x)
        else:
            apply = self._matrix.rmatvec if transposed else self._matrix.matvec
            try:
                product = arrays.like(apply(arrays.to_numpy(flat)), x)
            except NotImplementedError as error:
                raise InputError("The LinearOperator needs rmatvec, its transpose.") from error
        return arrays.namespace(x).reshape(product, shape)

    def _flat(self, x: Array, length: int) -> Array:
        if arrays.size(x) != length:
            raise InputError(
                f"The matrix has the shape {tuple(self._matrix.shape)}, so it needs {length} "
                f"values here, but the array has the shape {tuple(x.shape)}."
            )
        return arrays.namespace(x).reshape(x, (-1,))

    def _like(self, model: Array) -> Array:
        return self._copies.of(model, "dense", lambda: arrays.like(self._matrix, model))

    def __repr__(self) -> str:
        return f"Matrix(shape={tuple(self._matrix.shape)})"
