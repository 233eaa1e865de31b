"""One estimate of a noisy image, to which every method of a study is applied."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from clearhub.audits.recovery import Injections
from clearhub.audits.shapes import DISC
from clearhub.data import Channel
from clearhub.diagnosis import diagnose_result
from clearhub.diagnosis.output import refuse_hidden_fault
from clearhub.methods.base import Method, Plain
from clearhub.notices import collect_warnings
from clearhub.pipeline.driver import combine
from clearhub.pipeline.outputs import Outputs
from clearhub.pipeline.tile_work import TileResult, Totals, apply, estimate_tile
from clearhub.studies.scores import Output
from clearhub.tile import Tile

# The discs behind the column ``recovery``.
RADII = (2, 4)
HEIGHTS = (2, 4)
#: The mean of four kinds of disc needs fewer of each than an audit's curve does.
_EFFORT = 0.25

OnTile = Callable[[Method], TileResult]


@dataclass(frozen=True)
class ChannelTiles:
    """A prepared channel, whose method is the one that needs most of the denoiser."""

    channel: Channel
    tiles: list[Tile]


class SharedEstimate:
    def __init__(self, parts: Sequence[ChannelTiles], on_tiles: list[list[OnTile]]) -> None:
        self._channels = [part.channel for part in parts]
        self._on_tiles = on_tiles
        self._rhos: dict[Method, list[float | None]] = {}

    @classmethod
    def of(cls, parts: Sequence[ChannelTiles]) -> "SharedEstimate":
        """Run the denoiser on every tile."""
        return cls(parts, [[_on_tile(part.channel, tile) for tile in part.tiles] for part in parts])

    def output(self, method: Method, *, diagnosed: bool = True) -> Output:
        out = Outputs.of(self._channels[0].y, self._channels[0].plan)
        # Methods that differ only in ρ share their work on the tiles.
        without_rho = replace(method, rho=None)
        results = []
        with collect_warnings() as warnings:
            for channel, on_tiles in zip(self._channels, self._on_tiles, strict=True):
                refuse_hidden_fault(channel.with_method(method))
                tiles = (on_tile(without_rho) for on_tile in on_tiles)
                results.append(combine(channel.with_method(method), tiles, out))
                if diagnosed:
                    diagnose_result(results[-1])
        self._rhos[method] = [result.rho for result in results]
        used = [result for result in results if not result.channel.is_blank_colour]
        rhos = [result.rho for result in used if result.rho is not None]
        totals = sum((result.totals for result in results), Totals())
        measures = {"rho": fmean(rhos) if rhos else None, "calls": totals.calls}
        return Output(out.image.array, warnings, measures | {"seconds": totals.seconds})

    def recovery(self, methods: Sequence[Method], key: Sequence[int]) -> list[float]:
        """Give the mean share of discs that each method keeps, with the ρ of its `output`."""
        shares = []
        noisy = [n for n, channel in enumerate(self._channels) if channel.noise.sigma]
        for n in noisy or [0]:
            fixed = [Plain(), *(replace(method, rho=self._rhos[method][n]) for method in methods)]
            discs = Injections.start(self._channels[n], fixed, max(HEIGHTS), effort=_EFFORT)
            for radius, height in itertools.product(RADII, HEIGHTS):
                shares.append(discs.recover(DISC, radius, height, key).shares[1:])
        return [fmean(of_method) for of_method in zip(*shares, strict=True)]


def _on_tile(channel: Channel, tile: Tile) -> OnTile:
    first_run = channel.first_run
    if first_run and tile is first_run.tile and first_run.serves(channel, tile.window):
        estimate = first_run.estimate
    else:
        estimate = estimate_tile(channel.setup, channel.plan.method, tile)
    return functools.cache(lambda method: apply(channel.setup, method, tile, estimate))
