"""Sums over patches, and the weights made of them, for a block of a row at a time.

They are written in LLVM's portable vectors, so that a block stays in registers from the ring to its
weight. The rules of `_simd` hold. A block's sums read up to 7 values past its last patch.
"""

import functools
import math
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from .._compiled import decay_terms
from .._simd import Vectors
from .._support import DECAY_LIMIT

#: The values of a row that are worked on at once.
BLOCK = 48


def _sums(v: Vectors, ring: Any, stride: Any, taps: Any, column: Any) -> Any:
    """Sum over squares of the ring's rows `taps`: down in pairs, and then along by doubling."""
    builder = v.builder
    side = taps.type.count
    length = BLOCK + math.ceil((side - 1) / 8) * 8
    starts = (builder.mul(builder.extract_value(taps, k), stride) for k in range(side))
    rows = [v.load(v.at(ring, builder.add(start, column)), length) for start in starts]
    while len(rows) > 1:
        pairs = zip(rows[::2], rows[1::2], strict=False)
        unpaired = rows[len(rows) // 2 * 2 :]
        rows = [builder.fadd(a, b) for a, b in pairs] + unpaired
    # `runs` holds the sums of `run` neighbours. Each set bit of the side adds one such part.
    runs = rows[0]
    run = 1
    parts = []
    end = side
    while end:
        if side & run:
            end -= run
            parts.append(v.pick(runs, list(range(end, end + BLOCK))))
        shifted = v.pick(runs, [min(i + run, length - 1) for i in range(length)])
        runs = builder.fadd(runs, shifted)
        run = 2 * run
    return functools.reduce(builder.fadd, parts)


def _spread(v: Vectors, value: Any) -> Any:
    """Fill a block with one value."""
    single = ir.Constant(ir.VectorType(value.type, 1), None)
    return v.pick(v.builder.insert_element(single, value, ir.IntType(32)(0)), [0] * BLOCK)


def _decay(v: Vectors, distance: Any) -> tuple[Any, Any]:
    """Compute `_compiled.decay` of a vector. Also say where it has not reached its limit."""
    builder = v.builder
    real = distance.type
    bits = 32 if isinstance(real.element, ir.FloatType) else 64
    bias, shift, to_binary, terms = decay_terms(bits)
    whole = ir.VectorType(ir.IntType(bits), BLOCK)

    def times_plus(a: Any, b: Any, c: float) -> Any:
        return builder.fadd(
            builder.fmul(a, b, flags=["contract"]), real([c] * BLOCK), flags=["contract"]
        )

    limit = real([DECAY_LIMIT] * BLOCK)
    inside = builder.fcmp_ordered("<", distance, limit)
    t = builder.select(inside, distance, limit)
    factor = real([to_binary] * BLOCK)
    # Adding this rounds to a whole number, and leaves the biased exponent in the last bits.
    rounder = 1.5 * 2.0**shift + bias
    rounded = times_plus(t, factor, rounder)
    exponent = builder.fsub(rounded, real([rounder] * BLOCK))
    fraction = builder.fsub(
        builder.fmul(t, factor, flags=["contract"]), exponent, flags=["contract"]
    )
    value = real([terms[0]] * BLOCK)
    for term in terms[1:]:
        value = times_plus(value, fraction, term)
    power = builder.shl(builder.bitcast(rounded, whole), whole([shift] * BLOCK))
    return builder.fmul(value, builder.bitcast(power, real)), inside


@intrinsic
def patch_sums(_: Any, out: Any, ring: Any, stride: Any, taps: Any, column: Any) -> Any:
    """Set a block of `out` to the sums."""

    def generate(*state: Any) -> None:
        v = Vectors(*state)
        out, ring, stride, taps, column = v.arguments
        v.store(_sums(v, ring, stride, taps, column), v.at(out, column))

    return types.void(out, ring, stride, taps, column), generate


@intrinsic
def phi(_: Any, out: Any, ring: Any, stride: Any, taps: Any, column: Any, scale: Any) -> Any:
    """Set a block of `out` to exp(−scale · sums)."""

    def generate(*state: Any) -> None:
        v = Vectors(*state)
        out, ring, stride, taps, column, scale = v.arguments
        distance = v.builder.fmul(_sums(v, ring, stride, taps, column), _spread(v, scale))
        v.store(_decay(v, distance)[0], v.at(out, column))

    return types.void(out, ring, stride, taps, column, scale), generate


@intrinsic
def phi_and_slope(
    _: Any,
    out: Any,
    slope: Any,
    ring: Any,
    d_ring: Any,
    stride: Any,
    taps: Any,
    column: Any,
    scale: Any,
) -> Any:
    """Do what `phi` does, and set `slope` to its change, where `d_ring` is half the ring's."""

    def generate(*state: Any) -> None:
        v = Vectors(*state)
        out, slope, ring, d_ring, stride, taps, column, scale = v.arguments
        builder = v.builder
        scale = _spread(v, scale)
        value, inside = _decay(v, builder.fmul(_sums(v, ring, stride, taps, column), scale))
        v.store(value, v.at(out, column))
        factor = builder.select(
            inside, builder.fmul(scale, scale.type([-2.0] * BLOCK)), scale.type(None)
        )
        change = builder.fmul(_sums(v, d_ring, stride, taps, column), builder.fmul(value, factor))
        v.store(change, v.at(slope, column))

    return types.void(out, slope, ring, d_ring, stride, taps, column, scale), generate
