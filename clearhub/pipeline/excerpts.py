"""The parts of a channel that an audit works on: whole frames if they are small, or else crops."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.noise.models import NoiseModel
from clearhub.pipeline.loading import Loader, Tile
from clearhub.tiling.crops import spread_crops
from clearhub.tiling.layout import Channel
from clearhub.tiling.windows import Window

#: By the number of axes: the pixels that are enough, and how many crops share them.
_ENOUGH = {1: (2**15, 4), 2: (512**2, 4), 3: (80**3, 1)}
_CANDIDATES, _LEAST_SIDE = 16, 64


@dataclass(frozen=True)
class Excerpt:
    """A frame, a volume or a crop of one, as the tiles that the denoiser takes."""

    tiles: list[Tile]
    #: The lengths of the axes that go slice by slice.
    slices: tuple[int, ...]
    #: The colour axis of the tiles' images, counted from the end.
    colour: int | None

    def joined(self, images: Sequence[Array]) -> np.ndarray:
        """Put an image of each tile together on the host. The last axis holds the colours."""
        stack = np.stack([arrays.to_numpy(image) for image in images])
        whole = stack.reshape(*self.slices, *stack.shape[1:])
        return whole[..., None] if self.colour is None else np.moveaxis(whole, self.colour, -1)

    def split(self, image: np.ndarray) -> list[np.ndarray]:
        """Undo `joined`."""
        whole = image[..., 0] if self.colour is None else np.moveaxis(image, -1, self.colour)
        return list(whole.reshape(-1, *whole.shape[len(self.slices) :]))


def choose_excerpts(
    loader: Loader, channel: Channel, noise: NoiseModel, share: float, *, may_crop: bool
) -> list[Excerpt]:
    """Spread a few over the channel, where it has data: this `share` of what an audit takes."""
    plan, layout = loader.plan, channel.layout
    whole = replace(layout, sliced="").channels()[channel.number or 0]
    lengths = [n for n in whole.layout.space.values() if n > 1]
    size, (enough, crops) = math.prod(lengths), _ENOUGH[len(lengths)]
    enough = round(share * enough)
    pixels = enough // crops if size > 2.25 * enough else size
    if (side := plan.settings.tile) is not None:
        pixels = min(pixels, max(side, _LEAST_SIDE) ** len(lengths))
    if pixels < size and may_crop and plan.operator.reach is not None:
        found = [w.index for w in spread_crops(whole, pixels, max(_CANDIDATES * pixels, enough))]
    else:
        found, pixels = _evenly(whole.blocks, _CANDIDATES), size
    shares = [np.isfinite(arrays.to_numpy(loader.usable(index))).mean() for index in found]
    found = [index for index, s in zip(found, shares, strict=True) if s >= 0.7 * max(shares)]
    excerpts = []
    for index in _evenly(found, max(round(enough / pixels), 1)):
        at = dict(zip(layout.axes, index, strict=True))
        cut = {letter: range(layout.lengths[letter])[at[letter]] for letter in layout.sliced}
        positions = (dict(zip(cut, p, strict=True)) for p in itertools.product(*cut.values()))
        windows = (Window.without_halo(layout, tuple((at | p).values())) for p in positions)
        tiles = [loader.tile(window, noise) for window in windows]
        excerpts.append(Excerpt(tiles, tuple(map(len, cut.values())), loader.image.channel_axis))
    return excerpts


def _evenly(items: Sequence[Array], most: int) -> list[Array]:
    count = min(most, len(items))
    return [items[(2 * k + 1) * len(items) // (2 * count)] for k in range(count)]
