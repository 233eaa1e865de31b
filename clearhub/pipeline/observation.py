"""How the data was observed: the user's operator, fitted to each block."""

from dataclasses import dataclass

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.blocks import SPACE, Problem
from clearhub.errors import InputError
from clearhub.operators import Blur, Mask, Matrix
from clearhub.operators.description import build
from clearhub.operators.mask import zero_unknown
from clearhub.protocols import Operator


@dataclass(frozen=True)
class Observation:
    """One operator for every block, or a mask of the data's shape of which each takes its part."""

    shared: Operator | None = None
    known: Array = None
    #: The user's own mask, if it has the data's shape.
    mask: Mask | None = None

    @property
    def is_local(self) -> bool:
        """Whether a tile of the data depends only on the image near it."""
        return self.shared is None or (
            isinstance(self.shared, Blur) and self.shared.boundary == "reflect"
        )

    def of(self, block: Index) -> Operator | None:
        if self.mask is not None and arrays.is_whole(block):
            return self.mask
        return self.shared if self.known is None else Mask(self.known[block])

    def take(self, y: Array, block: Index) -> Array:
        """Give one block's data as floats, with 0 for whatever was not measured."""
        return zero_unknown(arrays.as_float(y[block]), self.of(block))


def observe(
    described: object, shape: tuple[int, ...], axes: str, problems: list[Problem]
) -> Observation:
    """Fit an operator to the data, or say why it does not fit."""
    if described is None:
        return Observation()
    block = problems[0]
    operator = build(described, len(block.space))
    if isinstance(operator, Mask):
        return _masked(operator, shape, axes)
    if isinstance(operator, Blur):
        return Observation(_blurred(operator, block))
    if isinstance(operator, Matrix):
        if len(problems) > 1 or block.shape != shape:
            raise InputError(
                f"A matrix acts on all of the data at once, which the axes {axes!r} would split. "
                "Refit each frame or channel by itself."
            )
        return Observation(operator._for_data(shape))
    return Observation(operator)


def _masked(mask: Mask, shape: tuple[int, ...], axes: str) -> Observation:
    known, xp = mask.known, arrays.namespace(mask.known)
    if not bool(xp.any(known)):
        raise InputError("The mask knows no pixel. It must be true where a pixel was measured.")
    if tuple(known.shape) == shape:
        return Observation(known=known, mask=mask)
    for letters in (axes, axes.replace("S", ""), SPACE, "YX"):
        if tuple(known.shape) == tuple(n for a, n in zip(axes, shape, strict=True) if a in letters):
            spread = tuple(n if a in letters else 1 for a, n in zip(axes, shape, strict=True))
            return Observation(known=xp.broadcast_to(xp.reshape(known, spread), shape))
    raise InputError(f"The mask has the shape {tuple(known.shape)}, but the data has {shape}.")


def _blurred(blur: Blur, block: Problem) -> Blur:
    kernel = blur.kernel
    if kernel.ndim == len(block.axes):
        return blur
    for letters in (SPACE, "YX"):
        if kernel.ndim == sum(letter in letters for letter in block.axes):
            others = [axis for axis, letter in enumerate(block.axes) if letter not in letters]
            return Blur(np.expand_dims(kernel, others), blur.boundary)
    raise InputError(
        f"The kernel has the shape {kernel.shape}, but the image has {block.shape} "
        f"(axes {block.axes!r}). It needs an axis for each spatial axis."
    )
