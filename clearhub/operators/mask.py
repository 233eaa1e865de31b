"""Missing pixels."""

import copy

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.errors import InputError
from clearhub.operators.base import Copies, Operator, real
from clearhub.tiling import Layout


class Mask(Operator):
    """The operator that keeps the known pixels and sets the others to 0.

    The data has the image's shape. Its unknown values are ignored, and may be NaN.

    Parameters
    ----------
    known : array
        True, or any one value but 0, where a pixel was measured. It has the shape of the data, or
        of its spatial axes.

    Attributes
    ----------
    known : array of bool
    share_known : float
        The share of the pixels that are known. A tile's mask has that of its whole channel.

    Examples
    --------
    >>> import numpy as np, clearhub
    >>> clearhub.Mask([True, False, True]).forward(np.array([4.0, np.nan, 6.0]))
    array([4., 0., 6.])
    """

    kind = "mask"
    pixelwise = True

    def __init__(self, known: Array) -> None:
        values = arrays.finite_float(known, "The mask")
        xp = arrays.namespace(values)
        self.known = values != 0
        if not bool(xp.all((values == xp.max(values)) | ~self.known)):
            raise InputError(
                "A mask holds two values: 0 where a pixel is missing, and one other where it is "
                "known. Threshold it first."
            )
        self.share_known = arrays.count(self.known) / max(arrays.size(self.known), 1)
        self._copies = Copies()

    def forward(self, x: Array) -> Array:
        """Compute Φx."""
        x = real(x)
        xp = arrays.namespace(x)
        return xp.where(self._known_for(x), x, xp.zeros_like(x))

    def adjoint(self, y: Array) -> Array:
        """Compute Φᵀy."""
        return self.forward(y)

    def solve(self, v: Array, tau: float) -> Array:
        """Compute (Id + τΦᵀΦ)⁻¹v."""
        v = real(v)
        return arrays.namespace(v).where(self._known_for(v), v / (1 + tau), v)

    def for_data(self, layout: Layout) -> "Mask":
        if not bool(arrays.namespace(self.known).any(self.known)):
            raise InputError("The mask knows no pixel. It must be true where a pixel was measured.")
        return self._with_known(layout.spread(self.known, "The mask"))

    def of_tile(self, absent: Array | None, share_known: float) -> "Mask":
        known = self.known
        if absent is not None:
            known = self._known_for(absent) & ~absent
        mask = self._with_known(known)
        mask.share_known = share_known
        return mask

    def on(self, index: Index) -> "Mask":
        return self if arrays.is_whole(index) else self._with_known(self.known[index])

    def _with_known(self, known: Array) -> "Mask":
        """Make a mask of this one's booleans, without reading them all again."""
        mask = copy.copy(self)
        mask.known = known
        mask._copies = Copies()
        return mask

    def _known_for(self, x: Array) -> Array:
        shape = tuple(self.known.shape)
        if tuple(x.shape[: len(shape)]) != shape or x.ndim > len(shape) + 1:
            raise InputError(f"The mask has the shape {shape}, but the image {tuple(x.shape)}.")
        known = self._copies.of(x, "known", lambda: arrays.like(self.known, x, cast=False))
        return known if x.ndim == len(shape) else known[..., None]

    def __repr__(self) -> str:
        return f"Mask(shape={tuple(self.known.shape)})"
