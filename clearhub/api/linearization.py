"""What `clearhub.linearize` returns."""

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.errors import InputError
from clearhub.pipeline.linearization import TileLinearization
from clearhub.pipeline.loading import Loader
from clearhub.pipeline.outputs import OutputArray
from clearhub.pipeline.stages import prepare
from clearhub.pipeline.survey import survey


class Linearization:
    """A denoiser at one point: its ``estimate`` there, and the products of its Jacobian."""

    def __init__(self, loader: Loader) -> None:
        # A copy: products are taken later, when the caller may have changed the array.
        self._loader = loader = Loader(arrays.copy(arrays.as_float(loader.y)), loader.plan)
        self._tiles, estimate = list[TileLinearization](), OutputArray(loader)
        for channel, summary in zip(loader.plan.layout.channels(), survey(loader), strict=True):
            setup, tiling, *_ = prepare(loader, channel, summary)
            for window in tiling.windows(channel):
                self._tiles.append(at := TileLinearization(setup, loader.tile(window, setup.noise)))
                estimate[window] = arrays.copy(at.core(at.estimate))
        self.estimate = estimate.array

    def jvp(self, d: Array) -> Array:
        """Multiply a direction `d`, which has the shape of the data, by the Jacobian."""
        y, plan = self._loader.y, self._loader.plan
        d = arrays.like(arrays.finite_float(d, "The direction"), y)
        if tuple(d.shape) != tuple(y.shape):
            raise InputError(
                f"The direction has the shape {tuple(d.shape)}, but the data has {tuple(y.shape)}."
            )
        product = OutputArray(loader := Loader(d, plan))
        for at in self._tiles:
            window = at.tile.window
            product[window] = at.core(at.jvp(loader.tile(window, at.tile.noise).data))
        return product.array
