"""Products of small matrices, written in LLVM's portable vectors.

The loops are too short for the auto-vectoriser. Arrays must be C-contiguous, offsets count values
from their start, and nothing is checked against their bounds.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

_FUSED = ["contract"]


class Vectors:
    """Emits loads, stores and shuffles for the arrays of one intrinsic."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        self._context = context
        dtype = signature.args[0].dtype
        self._element = context.get_value_type(dtype)
        self._alignment = dtype.bitwidth // 8
        self.arguments = [
            self._lowered(value, kind, dtype)
            for kind, value in zip(signature.args, arguments, strict=True)
        ]

    def _lowered(self, value: Any, kind: Any, dtype: Any) -> Any:
        """Give an array as its pointer, a real number in the arrays' `dtype`, or an index."""
        if isinstance(kind, types.Array):
            return self._context.make_array(kind)(self._context, self.builder, value).data
        if isinstance(kind, types.BaseTuple):
            return value
        wanted = dtype if kind in types.real_domain else types.intp
        return self._context.cast(self.builder, value, kind, wanted)

    def at(self, pointer: Any, offset: Any) -> Any:
        if isinstance(offset, int):
            offset = self._context.get_constant(types.intp, offset)
        return self.builder.gep(pointer, [offset])

    def _typed(self, pointer: Any, length: int) -> Any:
        return self.builder.bitcast(pointer, ir.VectorType(self._element, length).as_pointer())

    def load(self, pointer: Any, length: int) -> Any:
        return self.builder.load(self._typed(pointer, length), align=self._alignment)

    def store(self, vector: Any, pointer: Any) -> None:
        self.builder.store(vector, self._typed(pointer, vector.type.count), align=self._alignment)

    def pick(self, vector: Any, indices: list[int]) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(indices)), indices)
        return self.builder.shuffle_vector(vector, vector, mask)

    def sum_of_products(self, pairs: list[tuple[Any, Any]]) -> Any:
        total, *others = (self.builder.fmul(a, b, flags=_FUSED) for a, b in pairs)
        for product in others:
            total = self.builder.fadd(total, product, flags=_FUSED)
        return total

    def rows(self, pointer: Any, stride: Any) -> list[Any]:
        """Point at each of a patch's 8 rows."""
        pointers = [pointer]
        for _ in range(7):
            pointers.append(self.at(pointers[-1], stride))
        return pointers

    def sandwich(self, pointer: Any, stride: Any, table: Any) -> Any:
        """Give M·P·Mᵀ as one vector of 64, for the patch P at `pointer`."""
        factors = [self.load(self.at(table, 64 * k), 64) for k in range(16)]
        rows = [self.pick(self.load(p, 8), list(range(8)) * 8) for p in self.rows(pointer, stride)]
        half = self.sum_of_products(list(zip(factors[:8], rows, strict=True)))
        columns = [self.pick(half, [i // 8 * 8 + k for i in range(64)]) for k in range(8)]
        return self.sum_of_products(list(zip(factors[8:], columns, strict=True)))


def sandwich_table(matrix: np.ndarray) -> np.ndarray:
    """Lay an 8 × 8 matrix M out for `transform_patch` and `add_patch`."""
    return np.concatenate([np.repeat(matrix.T, 8, axis=1), np.tile(matrix.T, 8)])


@intrinsic
def transform_patch(
    _: Any, out: Any, to: Any, image: Any, corner: Any, stride: Any, table: Any
) -> Any:
    """Set 64 values of `out` to M·P·Mᵀ, for the 8 × 8 patch P of `image`."""

    def generate(*state: Any) -> None:
        v = Vectors(*state)
        out, to, image, corner, stride, table = v.arguments
        v.store(v.sandwich(v.at(image, corner), stride, table), v.at(out, to))

    return types.void(out, to, image, corner, stride, table), generate


@intrinsic
def add_patch(
    _: Any, image: Any, corner: Any, stride: Any, source: Any, start: Any, table: Any
) -> Any:
    """Add M·P·Mᵀ to an 8 × 8 patch of `image`, for the 64 values P of `source`."""

    def generate(*state: Any) -> None:
        v = Vectors(*state)
        image, corner, stride, source, start, table = v.arguments
        patch = v.sandwich(v.at(source, start), 8, table)
        for k, row in enumerate(v.rows(v.at(image, corner), stride)):
            present = v.load(row, 8)
            added = v.pick(patch, list(range(8 * k, 8 * k + 8)))
            v.store(v.builder.fadd(present, added), row)

    return types.void(image, corner, stride, source, start, table), generate


@intrinsic
def multiply_16(_: Any, out: Any, left: Any, right: Any) -> Any:
    """Set `out` to the product of two 16 × 16 matrices."""

    def generate(*state: Any) -> None:
        v = Vectors(*state)
        out, left, right = v.arguments
        rows = [v.load(v.at(right, 16 * k), 16) for k in range(16)]
        for i in range(16):
            entries = [v.pick(v.load(v.at(left, 16 * i + k), 1), [0] * 16) for k in range(16)]
            v.store(v.sum_of_products(list(zip(entries, rows, strict=True))), v.at(out, 16 * i))

    return types.void(out, left, right), generate


@intrinsic
def copy_16(_: Any, out: Any, to: Any, image: Any, start: Any) -> Any:
    """Copy 16 consecutive values."""

    def generate(*state: Any) -> None:
        v = Vectors(*state)
        out, to, image, start = v.arguments
        v.store(v.load(v.at(image, start), 16), v.at(out, to))

    return types.void(out, to, image, start), generate
