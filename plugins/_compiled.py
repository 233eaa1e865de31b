"""What the plugins' compiled kernels share."""

import math
from typing import Any

import numpy as np
from numba.core import types
from numba.extending import intrinsic, overload

from clearhub.arrays.compiling import OPTIONS
from clearhub.arrays.compiling import inlined as inlined
from clearhub.arrays.compiling import kernel as kernel
from clearhub.arrays.threads import in_threads as in_threads
from clearhub.arrays.threads import thread_count as thread_count

from ._support import DECAY_LIMIT

#: For each width of a float: its exponent's bias, its fraction's bits, and the degree at which the
#: series of 2ˣ reaches its precision.
_FLOAT_FORMATS = {32: (127, 23, 6), 64: (1023, 52, 12)}


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Make zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


@intrinsic
def _from_bits(context: Any, bits: Any) -> Any:
    result = types.float32 if bits.bitwidth == 32 else types.float64

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], target.get_value_type(result))

    return result(bits), generate


def decay(t: Any) -> Any:
    """Compute exp(−t) for t ≥ 0, to the precision of its type, in a form that vectorises."""
    return np.exp(-np.minimum(t, DECAY_LIMIT))


def decay_terms(bits: int) -> tuple[int, int, float, list[float]]:
    """Give a float's exponent bias and shift, −log₂e, and the series of 2ˣ from its last term."""
    bias, shift, degree = _FLOAT_FORMATS[bits]
    terms = [math.log(2) ** k / math.factorial(k) for k in range(degree, -1, -1)]
    return bias, shift, -1 / math.log(2), terms


@overload(decay, jit_options=OPTIONS | {"forceinline": True, "_nrt": False})
def _decay(t: Any) -> Any:
    """Take exp(−t) as 2ⁿ·2ˣ, with a whole n and |x| ≤ ½. The first is built from its bits."""
    is_single = t == types.float32
    real = np.float32 if is_single else np.float64
    whole = np.int32 if is_single else np.int64
    bias, shift, factor, series = decay_terms(t.bitwidth)
    terms = tuple(map(real, series))
    degree = len(series) - 1
    limit = real(DECAY_LIMIT)
    to_binary = real(factor)

    def compute(t: Any) -> Any:
        power = min(t, limit) * to_binary
        exponent = np.rint(power)
        fraction = power - exponent
        value = terms[0]
        for k in range(1, degree + 1):
            value = value * fraction + terms[k]
        return value * _from_bits(whole(whole(whole(exponent) + whole(bias)) << whole(shift)))

    return compute
