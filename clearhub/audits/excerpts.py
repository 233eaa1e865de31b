"""The parts of a channel that an audit works on: whole frames if they are small, or else crops."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.data import Channel
from clearhub.methods.base import Method
from clearhub.tile import Tile
from clearhub.tiling import SPACE, Blocks, Layout, Slices, Window
from clearhub.tiling.blocking import as_run
from clearhub.tiling.windows import spread_crops

#: By the number of axes: the pixels that are enough, and how many crops share them.
_ENOUGH = {1: (2**15, 4), 2: (512**2, 4), 3: (80**3, 1)}
_CANDIDATES = 16
_LEAST_SIDE = 64
#: A block of up to so many times enough pixels stays whole.
_WHOLE = 2.25
#: A candidate needs this share of the fullest one's data.
_FULL = 0.7
#: A run has so many frames besides an object's own.
_AROUND = 24
#: It has so many times the pixels of a lone plane.
_OF_A_RUN = 3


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
        colour = self.slices.colour
        whole = image[..., 0] if colour is None else np.moveaxis(image, -1, colour)
        return list(self.slices.split(whole))


def choose_excerpts(
    channel: Channel, methods: Sequence[Method], share: float, frames: int, *, may_crop: bool
) -> list[Excerpt]:
    """Spread a few over the channel, where it has data: this `share` of what an audit takes.

    Where frames are pooled, each is a run with room for objects that last so many `frames`.
    """
    runs = channel.runs(*methods)
    # Planes with a noise of their own never share a tile.
    layout = channel.layout
    if not channel.noise.planes:
        layout = runs.layout.taking("".join(runs.layout.space))
    length = min(frames + _AROUND, layout.lengths["T"]) if "T" in runs.layout.block else 0
    places = _places(channel, share, length, may_crop)
    return [_excerpt(channel, layout, index, runs, length) for index in places]


def _places(channel: Channel, share: float, run_length: int, may_crop: bool) -> list[Index]:
    whole = channel.blocks.taking(SPACE)
    sides = [n for n in whole.layout.space.values() if n > 1]
    size = math.prod(sides)
    enough, crops = _ENOUGH[len(sides)]
    if run_length:
        enough = max(_OF_A_RUN * enough // run_length, _LEAST_SIDE ** len(sides))
        crops = 1
    enough = round(share * enough)
    is_small = size <= (enough if run_length else _WHOLE * enough)
    pixels = size if is_small else enough // crops
    if channel.plan.given_tile is not None:
        pixels = min(pixels, max(channel.plan.given_tile, _LEAST_SIDE) ** len(sides))
    if pixels < size and may_crop and channel.plan.operator.reach is not None:
        windows = spread_crops(whole, pixels, max(_CANDIDATES * pixels, enough))
        candidates = [window.index for window in windows]
    else:
        candidates = _evenly(whole.indices, _CANDIDATES)
        pixels = size
    shares = [np.isfinite(arrays.to_numpy(channel.usable(index))).mean() for index in candidates]
    full = list(itertools.compress(candidates, np.array(shares) >= _FULL * max(shares)))
    return _evenly(full, max(round(enough / pixels), 1))


def _excerpt(
    channel: Channel, layout: Layout, index: Index, runs: Blocks, run_length: int
) -> Excerpt:
    """Cut one place into the blocks of this `layout`, and extend those in time."""
    place = dict(zip(layout.axes, index, strict=True))
    cut = {letter: layout.span(index, letter) for letter in layout.sliced if letter in SPACE}
    tiles = []
    for position in itertools.product(*cut.values()):
        block = place | dict(zip(cut, position, strict=True))
        window = Window.without_halo(layout, tuple(block.values()))
        tiles.append(channel.tile(as_run(window, runs, run_length) if run_length else window))
    of_tiles = tiles[0].window.layout
    colour = channel.image.channel_axis if of_tiles == channel.layout else of_tiles.channel_axis
    slices = Slices(tuple(range(len(cut))), tuple(map(len, cut.values())), colour)
    if not run_length:
        return Excerpt(tiles, slices)
    return Excerpt(tiles, slices, len(cut) + "".join(of_tiles.block).replace("S", "").index("T"))


def _evenly(items: Sequence[Array], most: int) -> list[Array]:
    count = min(most, len(items))
    return [items[(2 * k + 1) * len(items) // (2 * count)] for k in range(count)]
