"""What `clearhub.linearize` returns."""

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.arrays.devices import computing_on
from clearhub.data import Channel
from clearhub.detector import filling
from clearhub.errors import InputError
from clearhub.linearization import Linearization, linearize
from clearhub.pipeline.outputs import OutputArray
from clearhub.plan import Plan
from clearhub.stages import checked_tiling, each_channel


class Linearized:
    """A denoiser at one point: its ``estimate`` there, and the products of its Jacobian."""

    def __init__(self, y: Array, plan: Plan, tiles: list[Linearization], estimate: Array) -> None:
        self.estimate = estimate
        self._y = y
        self._plan = plan
        self._tiles = tiles

    @classmethod
    def at(cls, y: Array, plan: Plan) -> "Linearized":
        """Run the denoiser on every tile of `y`, and keep what its Jacobian needs."""
        # A copy: products are taken later, when the caller may have changed the array.
        with computing_on(y):
            y = arrays.copy(arrays.as_float(y))
            estimate = OutputArray(y, plan)
        tiles = []

        def add(channel: Channel) -> None:
            if channel.noise.law.has_floor:
                raise InputError(
                    "The signal under Rician noise has no Jacobian in air. To linearize the "
                    "denoiser on the magnitudes, give sigma."
                )
            passes = channel.plan.method.passes
            for window in checked_tiling(channel).windows(channel.runs()):
                tile = channel.tile(window)
                tiles.append(linearize(channel.setup, tile, with_jacobian=True, passes=passes))
                estimate[window] = arrays.copy(tile.core(tile.finished(tiles[-1].estimate)))

        each_channel(y, plan, add)
        return cls(y, plan, tiles, estimate.array)

    def jvp(self, d: Array) -> Array:
        """Multiply a direction `d`, which has the shape of the data, by the Jacobian."""
        with computing_on(self._y):
            return self._product(d)

    def _product(self, d: Array) -> Array:
        y = self._y
        d = arrays.like(arrays.as_float(arrays.as_real_array(d, "The direction")), y)
        if tuple(d.shape) != tuple(y.shape):
            raise InputError(
                f"The direction has the shape {tuple(d.shape)}, but the data has {tuple(y.shape)}."
            )
        product = OutputArray(d, self._plan)
        for linearization in self._tiles:
            tile = linearization.tile
            part = tile.counted(self._plan.to_device(d[tile.window.index]))
            part = arrays.finite_float(tile.operator.zero_unknown(part), "The direction")
            if tile.camera:
                part = part / tile.camera.response
            if tile.usable is not None:
                part = filling.filled(part, tile.usable, "".join(tile.window.layout.block), 0.0)
            change = tile.finished_change(linearization.jvp(part), linearization.estimate)
            product[tile.window] = tile.core(change)
        return product.array
