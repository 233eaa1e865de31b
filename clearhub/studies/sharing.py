"""One estimate of a noisy image, to which every method of a study is applied."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from clearhub.audits.recovery import Injections
from clearhub.audits.shapes import DISC
from clearhub.data import Tile
from clearhub.diagnosis import diagnose_result
from clearhub.diagnosis.evidence import Evidence
from clearhub.methods.base import Method, Plain
from clearhub.notices import collect_warnings
from clearhub.pipeline import Outputs, Prepared
from clearhub.pipeline.driver import TileEstimate, Totals, combine
from clearhub.studies.scores import Output

#: The discs behind the column ``recovery``.
RADII, HEIGHTS = (2, 4), (2, 4)
#: The mean of four kinds of disc needs fewer of each than an audit's curve does.
_EFFORT = 0.25


@dataclass(frozen=True)
class ReadyChannel:
    prepared: Prepared
    tiles: list[Tile]


class SharedEstimate:
    def __init__(self, channels: Sequence[ReadyChannel]) -> None:
        self._channels = channels
        self._apply = [
            [functools.cache(TileEstimate(own.prepared.setup, tile).apply) for tile in own.tiles]
            for own in channels
        ]
        self._rhos: dict[Method, list[float | None]] = {}

    def output(self, method: Method, *, diagnosed: bool = True) -> Output:
        out, totals, rhos = Outputs.of(self._channels[0].prepared.data), Totals(), []
        known = []
        with collect_warnings() as warnings:
            for own, tiles in zip(self._channels, self._apply, strict=True):
                # Methods that differ only in ρ share their work on the tiles.
                results = (apply(replace(method, rho=None)) for apply in tiles)
                rho, sums = combine(method, results, out)
                if diagnosed:
                    diagnose_result(Evidence(own.prepared.with_method(method), out, sums, rho))
                totals += sums
                rhos.append(rho)
                if rho is not None and not own.prepared.data.is_blank_colour:
                    known.append(rho)
        self._rhos[method] = rhos
        measures = {"rho": fmean(known) if known else None, "calls": totals.calls}
        return Output(out.image.array, warnings, measures | {"seconds": totals.seconds})

    def recovery(self, methods: Sequence[Method], key: Sequence[int]) -> list[float]:
        """Give the mean share of discs that each method keeps, with the ρ of its `output`."""
        shares = []
        noisy = [(n, own) for n, own in enumerate(self._channels) if own.prepared.setup.noise.sigma]
        for n, own in noisy or [(0, self._channels[0])]:
            fixed = [Plain(), *(replace(m, rho=self._rhos[m][n]) for m in methods)]
            discs = Injections(own.prepared, fixed, max(HEIGHTS), effort=_EFFORT)
            pairs = itertools.product(RADII, HEIGHTS)
            shares += [discs.recover(DISC, *pair, key).shares[1:] for pair in pairs]
        return [fmean(each) for each in zip(*shares, strict=True)]
