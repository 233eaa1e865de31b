"""Small experiments on a denoiser, to make sure of a warning's cause before it is named."""

from dataclasses import replace

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.errors import DenoiserError
from clearhub.notices import collect_warnings
from clearhub.pipeline.loading import Loader, Tile
from clearhub.pipeline.setup import Setup
from clearhub.registry.spec import is_tuned_to_sigma
from clearhub.tiling.crops import middle_crop
from clearhub.tiling.layout import Channel


class Trials:
    """Runs the denoiser on a small crop."""

    def __init__(self, loader: Loader, channel: Channel, setup: Setup) -> None:
        self._loader, self._channel, self._setup = loader, channel, setup

    def _crop(self) -> tuple[Tile, Array]:
        window = middle_crop(self._channel, max(64, self._setup.spec.min_size) ** 2)
        tile = self._loader.tile(window, self._setup.noise)
        return tile, tile.stabilised(tile.data)

    def _change(self, tile: Tile, z: Array, setup: Setup, other: Array) -> Array | None:
        """Give how the output moves with another setup and input. It may need a whole frame."""
        try:
            with collect_warnings():
                before = self._setup.estimator(tile)(z)
                return setup.estimator(tile)(other) - before
        except DenoiserError:
            return None

    def heeds_strength(self) -> bool:
        """Say whether more strength changes anything: many networks take σ and ignore it."""
        setup = self._setup
        if setup.strength is None:
            return False
        # A fixed step promises two calls.
        if is_tuned_to_sigma(setup.spec) or setup.settings.epsilon != "auto":
            return True
        tile, z = self._crop()
        change = self._change(tile, z, replace(setup, strength=2 * setup.strength), z)
        return change is None or arrays.rms(change) > 0.01 * (tile.noise.sigma or 0)

    def mixes_colours(self, axis: int) -> bool:
        """Say whether lifting the first colour lifts the others. Grey data is given three."""
        tile, z = self._crop()
        xp = arrays.namespace(z)
        if tile.window.layout.channel_axis is None:
            z = xp.stack([z, xp.flip(z, axis=0), xp.flip(z, axis=1)], axis=axis)
        first = np.arange(z.shape[axis]).reshape(-1, *[1] * (-1 - axis)) == 0
        first, lift = arrays.like(first, z), 0.2 * arrays.rms(z - xp.mean(z))
        change = self._change(tile, z, self._setup, z + lift * first)
        if change is None:
            return True
        return arrays.total(change * (1 - first)) > 0.1 * lift * arrays.size(z) / z.shape[axis]
