"""What `clearhub.linearize` returns."""

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.arrays.devices import computing_on
from clearhub.data import Loader
from clearhub.detector import filling
from clearhub.errors import InputError
from clearhub.pipeline import OutputArray, Prepared
from clearhub.pipeline.tile_linearization import TileLinearization
from clearhub.stages import checked_tiling, each_channel


class Linearization:
    """A denoiser at one point: its ``estimate`` there, and the products of its Jacobian."""

    def __init__(self, loader: Loader) -> None:
        # A copy: products are taken later, when the caller may have changed the array.
        with computing_on(loader.y):
            self._loader = loader = Loader(arrays.copy(arrays.as_float(loader.y)), loader.plan)
        self._tiles, estimate = list[TileLinearization](), OutputArray(loader)

        def linearize(prepared: Prepared) -> None:
            data, setup = prepared.data, prepared.setup
            for window in checked_tiling(prepared).windows(prepared.blocks()):
                self._tiles.append(at := TileLinearization(setup, data.tile(window, setup.noise)))
                estimate[window] = arrays.copy(at.core(at.tile.finished(at.estimate)))

        each_channel(loader, linearize)
        self.estimate = estimate.array

    def jvp(self, d: Array) -> Array:
        """Multiply a direction `d`, which has the shape of the data, by the Jacobian."""
        with computing_on(self._loader.y):
            return self._product(d)

    def _product(self, d: Array) -> Array:
        y, plan = self._loader.y, self._loader.plan
        d = arrays.like(arrays.as_float(arrays.as_real_array(d, "The direction")), y)
        if tuple(d.shape) != tuple(y.shape):
            raise InputError(
                f"The direction has the shape {tuple(d.shape)}, but the data has {tuple(y.shape)}."
            )
        product = OutputArray(loader := Loader(d, plan))
        for at in self._tiles:
            tile = at.tile
            part = tile.counted(loader.to_device(d[tile.window.index]))
            part = arrays.finite_float(tile.operator.zero_unknown(part), "The direction")
            part = part / tile.camera.response if tile.camera else part
            if tile.usable is not None:
                part = filling.filled(part, tile.usable, "".join(tile.window.layout.block), 0.0)
            product[tile.window] = at.core(tile.finished_change(at.jvp(part)))
        return product.array
