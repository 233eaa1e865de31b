"""What every operator says of itself, the identity, and the user's own operators."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import array_api_compat as compat
import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index, Map
from clearhub.notices import Notice, warn
from clearhub.operators.diffraction import Optics
from clearhub.operators.point_spread import Preparation
from clearhub.tiling import Layout

#: The limit on the steps of conjugate gradients.
_MOST_STEPS = 5000
_MOST_COPIES = 4
#: Undoing a blur has no end, but what comes from further than this is far below the noise.
_UNDOING_IN_PLANES = 32
_UNDOING_IN_VOLUMES = 12


class Operator(ABC):
    """A linear map Φ from an image to the data.

    Users see `forward`, `adjoint` and `solve`. The rest is how it describes itself to the pipeline,
    which asks for no operator's class.
    """

    #: What a record calls it.
    kind: str | None = "operator"
    #: Whether the data is the image plus noise, so that the work is plain denoising.
    is_identity = False
    #: Whether each value of the data is that pixel of the image, or else missing.
    pixelwise = False
    #: Whether the data is a picture, so that its noise can be read from it.
    pictorial = True
    #: Which values of the data were measured. None stands for all.
    known: Array = None
    #: The level of the data, where the image is 1 everywhere.
    gain = 1.0
    #: If it spreads light: a point's full width at half height along each axis, or else 0.
    widths: Sequence[int] = ()
    #: The optics and the voxel in µm from which its kernel was computed.
    _optics: tuple[Optics, Sequence[float]] | None = None
    #: What was done to a kernel that was given.
    preparation: Preparation | None = None

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """Compute Φx."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """Compute Φᵀy."""

    @abstractmethod
    def solve(self, v: Array, tau: float) -> Array:
        """Compute (Id + τΦᵀΦ)⁻¹v."""

    def solve_roughly(self, v: Array, tau: float) -> Array:
        """Come near `solve` by a symmetric linear map that is quick, as a preconditioner."""
        return v

    def couples(self, space: int) -> int:
        """Say along how many of `space` axes, from the last, it mixes pixels."""
        return 0 if self.pixelwise else space

    @property
    def point_spread(self) -> np.ndarray | None:
        """Its kernel, if it has one."""
        return None

    @property
    def spreads_light(self) -> bool:
        """Whether it only spreads each pixel's light over others, so that photons can be fitted."""
        return False

    @property
    def reach(self) -> int | None:
        """How far from a pixel the image affects the data. Without a bound it cannot be tiled."""
        return 0 if self.pixelwise else None

    def reach_of_undoing(self, space: int) -> int:
        """Give how far from a pixel the data affects a reconstruction, in so many axes."""
        return max(_UNDOING_IN_PLANES if space < 3 else _UNDOING_IN_VOLUMES, 2 * (self.reach or 0))

    @property
    def for_denoiser(self) -> Any:
        """What a denoiser is given as its ``operator``."""
        return self

    def for_grid(self, layout: Layout, voxel: Mapping[str, float]) -> "Operator":
        """Bring its kernel to the grid of the data, whose voxel has these sides in metres."""
        return self

    def for_data(self, layout: Layout) -> "Operator":
        """Fit the operator to data of this layout, or say why it does not fit."""
        return self

    def for_image(self, layout: Layout) -> "Operator":
        """Fit the operator to a clean image of this layout, from which data will be simulated."""
        return self.for_data(layout)

    def for_one_colour(self, axis: int) -> "Operator | None":
        """Give a fitted operator for blocks without their colour `axis`, if that can be known."""
        return self if self.pixelwise else None

    def flipped(self, axes: tuple[int, ...]) -> "Operator":
        """If it spreads light, give it for an image and data that are flipped along these axes."""
        raise NotImplementedError

    def on(self, index: Index) -> "Operator":
        """Restrict a fitted operator to a block or a tile of the data."""
        return self

    def of_tile(self, absent: Array | None, share_known: float) -> "Operator":
        """If it has unknown pixels, add the `absent` ones, and tell it its channel's share."""
        raise NotImplementedError

    def image_shape(self, y: Array) -> tuple[int, ...]:
        """Give the shape of the image behind the tile `y`."""
        return tuple((y if self.pixelwise else self.adjoint(y)).shape)

    def zero_unknown(self, y: Array) -> Array:
        """Give `y` with 0 for whatever was not measured."""
        return y if self.known is None else self.forward(y)


class Identity(Operator):
    """The operator of plain denoising."""

    kind = None
    is_identity = True
    pixelwise = True

    def forward(self, x: Array) -> Array:
        return x

    def adjoint(self, y: Array) -> Array:
        return y

    def solve(self, v: Array, tau: float) -> Array:
        return v / (1 + tau)

    @property
    def for_denoiser(self) -> None:
        return None


class UsersOperator(Operator):
    """Any object with the three methods. Nothing more is assumed of it."""

    def __init__(self, own: Any) -> None:
        self._own = own

    def forward(self, x: Array) -> Array:
        return self._own.forward(x)

    def adjoint(self, y: Array) -> Array:
        return self._own.adjoint(y)

    def solve(self, v: Array, tau: float) -> Array:
        return self._own.solve(v, tau)

    @property
    def for_denoiser(self) -> Any:
        return self._own


def real(x: object) -> Array:
    return arrays.as_float(arrays.as_real_array(x, "The operator's input"))


class Copies(dict[Any, Any]):
    """What an operator has made for each library, device and precision. It is not pickled."""

    def of(self, model: Array, name: object, make: Callable[[], Any]) -> Any:
        key = name, arrays.namespace(model).__name__, str(compat.device(model)), str(model.dtype)
        found = self.get(key)
        if found is None:
            if len(self) >= _MOST_COPIES:  # Tiles come in many shapes.
                self.clear()
            found = make()
            self[key] = found
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        return Copies, ()


def solve_iteratively(operator: Operator, v: Array, tau: float) -> Array:
    """Solve (Id + τΦᵀΦ)x = v by conjugate gradients."""
    return conjugate_gradients(
        lambda x: x + tau * operator.adjoint(operator.forward(x)),
        v,
        lambda residual: operator.solve_roughly(residual, tau),
    )


def conjugate_gradients(apply: Map, v: Array, precondition: Map, tolerance: float = 0.0) -> Array:
    """Solve a positive definite system, to this share of `v` or else to rounding."""
    xp = arrays.namespace(v)
    x = xp.zeros_like(v)
    residual = v
    direction = xp.zeros_like(v)
    power = 1.0
    goal = arrays.dot(v, v) * max(float(xp.finfo(v.dtype).eps), 1e-14, tolerance) ** 2
    for _ in range(_MOST_STEPS):
        if arrays.dot(residual, residual) <= goal:
            return x
        guess = precondition(residual)
        before = power
        power = arrays.dot(residual, guess)
        direction = guess + (power / before) * direction
        image = apply(direction)
        curvature = arrays.dot(direction, image)
        if curvature == 0 or power == 0:  # It has underflowed.
            return x
        x = x + power / curvature * direction
        residual = residual - power / curvature * image
    cure = "Is its adjoint the transpose of its forward map?"
    warn(Notice("convergence", "The operator's solve did not converge.", cure))
    return x
