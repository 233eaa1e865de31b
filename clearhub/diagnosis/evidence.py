"""What the checks of a result may look at, and small trials that confirm a warning's cause."""

from collections.abc import Callable
from dataclasses import replace

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.arrays.kernels import has_kernels
from clearhub.data import Tile
from clearhub.errors import DenoiserError
from clearhub.estimators.lone_colour import mixes_colours
from clearhub.notices import collect_warnings
from clearhub.pipeline import Outputs, Prepared
from clearhub.pipeline.driver import Totals
from clearhub.registry.spec import is_tuned_to_sigma
from clearhub.tiling import Window

OnCrop = Callable[[Window], Outputs]
#: Twice the strength must move the output by this share of σ.
_HEEDED = 0.01


class Evidence:
    """One channel's result, or a function that gives it on a crop. A plain one has no `rho`."""

    def __init__(
        self, prepared: Prepared, out: Outputs | OnCrop, totals: Totals, rho: float | None
    ) -> None:
        self.prepared, self.data, self.setup = prepared, prepared.data, prepared.setup
        self._out, self.totals, self.statistics, self.rho = out, totals, totals.statistics, rho

    def images(self, tile: Tile) -> tuple[Array, Array]:
        """Give the estimate and the result on a crop, in the units of its `data`."""
        out = self._out(tile.window) if callable(self._out) else self._out
        estimate = out.image if self.rho is None else out.estimate
        both = estimate[tile.window], out.image[tile.window]
        x, result = both if has_kernels(tile.data) else arrays.looked_at(both)
        return tile.working(x), tile.working(result)

    def _crop(self) -> tuple[Tile, Array]:
        tile = self.prepared.crop(max(64, self.setup.spec.min_size) ** 2)
        return tile, self.setup.input(tile)

    def heeds_strength(self) -> bool:
        """Say whether more strength changes anything: many networks take σ and ignore it."""
        setup = self.setup
        if setup.strength is None:
            return False
        # A fixed step promises two calls.
        if is_tuned_to_sigma(setup.spec) or setup.settings.epsilon != "auto":
            return True
        tile, z = self._crop()
        stronger = replace(setup, strength=2 * setup.strength)
        try:
            with collect_warnings():
                change = stronger.estimator(tile)(z) - setup.estimator(tile)(z)
        except DenoiserError:  # It may need a whole frame.
            return True
        return arrays.rms(change) > _HEEDED * (tile.noise.sigma or 0)

    def mixes_colours(self, axis: int) -> bool:
        """Say whether lifting the first colour lifts the others. Grey data is given three."""
        tile, z = self._crop()
        xp = arrays.namespace(z)
        if tile.window.layout.channel_axis is None:
            z = xp.stack([z, xp.flip(z, axis=0), xp.flip(z, axis=1)], axis=axis)
        try:
            with collect_warnings():
                return mixes_colours(self.setup.estimator(tile), z, axis)
        except DenoiserError:
            return True
