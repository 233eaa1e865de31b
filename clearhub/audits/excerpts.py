"""The parts of a channel that an audit works on: whole frames if they are small, or else crops."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.data import Tile
from clearhub.methods.base import Method
from clearhub.pipeline import Prepared
from clearhub.pipeline.runs import as_run
from clearhub.tiling import SPACE, Slices, Window
from clearhub.tiling.crops import spread_crops

#: By the number of axes: the pixels that are enough, and how many crops share them.
_ENOUGH = {1: (2**15, 4), 2: (512**2, 4), 3: (80**3, 1)}
_CANDIDATES, _LEAST_SIDE = 16, 64
#: A block of up to so many times enough pixels stays whole. One with this share of the fullest
#: one's data is a candidate.
_WHOLE, _FULL = 2.25, 0.7
#: A run has so many frames besides an object's own, and so many times the pixels of a lone plane.
_AROUND, _OF_A_RUN = 24, 3


@dataclass(frozen=True)
class Excerpt:
    """A frame, a volume or a crop of one, as the tiles that the denoiser takes."""

    tiles: list[Tile]
    slices: Slices
    #: Where the frames are in the joined tiles, if they make a run.
    time: int | None = None

    def joined(self, images: Sequence[Array]) -> np.ndarray:
        """Put an image of each tile together on the host. Any frames come first, colours last."""
        whole = np.array(self.slices.joined([arrays.to_numpy(image) for image in images]))
        colour = self.slices.colour
        whole = whole[..., None] if colour is None else np.moveaxis(whole, colour, -1)
        return np.moveaxis(whole, self.time or 0, 0)

    def split(self, image: np.ndarray) -> list[np.ndarray]:
        """Undo `joined`."""
        image = np.moveaxis(image, 0, self.time or 0)
        whole = (
            image[..., 0]
            if self.slices.colour is None
            else np.moveaxis(image, -1, self.slices.colour)
        )
        return list(self.slices.split(whole))


def choose_excerpts(
    prepared: Prepared, methods: Sequence[Method], share: float, frames: int, *, may_crop: bool
) -> list[Excerpt]:
    """Spread a few over the channel, where it has data: this `share` of what an audit takes.

    Where frames are pooled, each is a run with room for objects that last so many `frames`.
    """
    data, plan, runs = prepared.data, prepared.data.plan, prepared.blocks(*methods)
    layout = (
        plan.layout
        if prepared.setup.noise.planes
        else runs.layout.taking("".join(runs.layout.space))
    )
    length = min(frames + _AROUND, layout.lengths["T"]) if "T" in runs.layout.block else 0
    whole = data.channel.taking(SPACE)
    lengths = [n for n in whole.layout.space.values() if n > 1]
    size, (enough, crops) = math.prod(lengths), _ENOUGH[len(lengths)]
    if length:
        enough, crops = max(_OF_A_RUN * enough // length, _LEAST_SIDE ** len(lengths)), 1
    enough = round(share * enough)
    pixels = enough // crops if size > (1 if length else _WHOLE) * enough else size
    if (side := plan.settings.tile) is not None:
        pixels = min(pixels, max(side, _LEAST_SIDE) ** len(lengths))
    if pixels < size and may_crop and plan.operator.reach is not None:
        found = [w.index for w in spread_crops(whole, pixels, max(_CANDIDATES * pixels, enough))]
    else:
        found, pixels = _evenly(whole.blocks, _CANDIDATES), size
    shares = [np.isfinite(arrays.to_numpy(data.usable(index))).mean() for index in found]
    found = [index for index, s in zip(found, shares, strict=True) if s >= _FULL * max(shares)]
    excerpts = []
    for index in _evenly(found, max(round(enough / pixels), 1)):
        at = dict(zip(layout.axes, index, strict=True))
        cut = {letter: layout.span(index, letter) for letter in layout.sliced if letter in SPACE}
        positions = (dict(zip(cut, p, strict=True)) for p in itertools.product(*cut.values()))
        windows = (Window.without_halo(layout, tuple((at | p).values())) for p in positions)
        if length:
            windows = (as_run(window, runs, length) for window in windows)
        tiles = [data.tile(window, prepared.setup.noise) for window in windows]
        own = tiles[0].window.layout
        colour = data.image.channel_axis if own == plan.layout else own.channel_axis
        slices = Slices(tuple(range(len(cut))), tuple(map(len, cut.values())), colour)
        time = len(cut) + [a for a in own.block if a != "S"].index("T") if length else None
        excerpts.append(Excerpt(tiles, slices, time))
    return excerpts


def _evenly(items: Sequence[Array], most: int) -> list[Array]:
    count = min(most, len(items))
    return [items[(2 * k + 1) * len(items) // (2 * count)] for k in range(count)]
