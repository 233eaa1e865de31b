"""The one interface behind which methods and guides see every denoiser."""

from typing import Any, Protocol

from clearhub.arrays import Array, Map
from clearhub.registry import Denoiser
from clearhub.tiling import Bins, Window


class Linearization(Protocol):
    """A denoiser at one point: the data, or a guess of it. Arrays are in the data's units."""

    spec: Denoiser
    #: The axes of the arrays, and the frames and slices that they hold.
    window: Window
    #: x̂, the denoiser's output at the point.
    estimate: Array
    #: The point and the estimate as the denoiser sees them, under white noise.
    stabilised: tuple[Array, Array]
    #: Whether Φ is the identity or a mask.
    pixelwise: bool
    #: Whether uneven noise is met by weights, since Φ mixes pixels.
    is_weighted: bool
    #: The axes of the block along which it can be taken apart, and the one along which to pool.
    apart: str
    pooled: str
    #: The axes along which it has been taken apart already, and holds a batch of planes.
    batch: str
    #: How many axes of space the denoiser takes.
    space: int
    #: The noise's standard deviation in the stabilised images.
    sigma: float

    @property
    def residual(self) -> Array:
        """δ, the point less Φx̂."""

    @property
    def data_residual(self) -> Array:
        """The data less Φx̂. Without a guess it is `residual` itself."""

    @property
    def even_estimate(self) -> Array:
        """x̂ on a scale on which the noise is σ at every level."""

    @property
    def noise_level(self) -> Array:
        """The noise's standard deviation at x̂: a number, or an image."""

    def noise_at(self, x: Array) -> Array:
        """Give the noise's standard deviation where the image is `x`."""

    def means_of(self, bins: Bins, estimate: Array, excess: float) -> "Linearization":
        """Give the means of bins of frames or slices, at this `estimate`, as a batch.

        That has a plane for each bin. Its noise is that of a mean, times an `excess`.
        """

    def forward(self, x: Array) -> Array:
        """Compute Φx."""

    def jvp(self, d: Array) -> Array:
        """Multiply a direction `d`, which has the shape of the data, by the Jacobian."""

    def jacobian_of(self, guide: Any) -> Map:
        """Give the product with the Jacobian of a `Guide`, at the same point."""

    def simulated_noise(self) -> Array:
        """Draw seeded noise at the data's level. All blocks get the same, so none flickers."""

    def local_mean(self, x: Array, radius: int, *, colours: bool = False) -> Array:
        """Average along the denoiser's axes, within what in 2-D is `radius`, or colours too."""

    def missing_light(self, x: Array, radius: int) -> Array:
        """Give the smooth image that `x` lacks, to have the data's light within this radius."""

    def correction(self) -> Array:
        """Compute Jδ, in the cheapest way that the denoiser offers."""

    def weighted(self, d: Array) -> Array:
        """Give `d` as it counts in a sum over the data: over its noise, on usable pixels only."""

    def declared(self, name: str) -> Array | None:
        """Give an image that the denoiser itself computes, if it offers that."""

    def denoise(self, z: Array) -> Array:
        """Run the denoiser again, on a stabilised image."""

    def restore(self, z: Array) -> Array:
        """Turn a stabilised estimate into the data's values."""
