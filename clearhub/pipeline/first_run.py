"""The first run of a denoiser that we did not write, from which its use is settled.

It is on one of the tiles that the work needs anyway, wherever that can be known beforehand. So a
sound denoiser is not called more often for it.
"""

import functools
import math
from dataclasses import dataclass, replace

from clearhub import arrays
from clearhub.data import Channel
from clearhub.data.resemblance import Resemblance
from clearhub.data.sampling import rough_sigma
from clearhub.errors import DenoiserError
from clearhub.jacobian.steps import DifferenceStep
from clearhub.methods.base import Method
from clearhub.pipeline.tile_work import TileEstimate, TileResult, apply, estimate_tile
from clearhub.setup import Setup
from clearhub.tile import Tile
from clearhub.tiling import Tiling, Window
from clearhub.tiling.blocking import as_run

#: The size of a crop that stands for tiles.
CROP_PIXELS = 128**2
#: That on which `strength="auto"` is sought.
SEARCH_PIXELS = 512**2
#: A block with fewer values than this is not judged.
_FEW = 1024


@dataclass(frozen=True, eq=False)
class FirstRun:
    setup: Setup
    method: Method
    tile: Tile
    estimate: TileEstimate
    #: None if there is no noise to judge by.
    resemblance: Resemblance | None

    @classmethod
    def of(cls, channel: Channel) -> "FirstRun | None":
        """Run the denoiser, unless the data is too small to judge it, or it refuses a crop."""
        if math.prod(channel.layout.block_shape) < _FEW:
            return None
        setup = channel.setup
        method = channel.plan.method
        needed = _needed_window(channel)
        tile = channel.tile(needed or _lesser_window(channel))
        try:
            estimate = estimate_tile(setup, method, tile)
        except DenoiserError:
            if needed:
                raise
            return None
        run = estimate.linearization.run
        assert run is not None
        noise = tile.noise.sigma or rough_sigma(channel)
        axes = "".join(tile.window.layout.block)
        has_noise = noise > 0 and len({*arrays.value_range(run.input)}) > 1
        resemblance = Resemblance(run.input, run.output, axes, noise) if has_noise else None
        return cls(setup, method, tile, estimate, resemblance)

    @functools.cached_property
    def result(self) -> TileResult:
        return apply(self.setup, self.method, self.tile, self.estimate)

    @property
    def calls(self) -> int:
        """The denoiser's calls so far."""
        return self.result.totals.calls if "result" in vars(self) else self.estimate.cost.calls

    @property
    def quick_step(self) -> DifferenceStep | None:
        """Its middle finite-difference step alone, which is good enough for a search."""
        step = self.result.totals.step if self.method.linearizes else None
        return replace(step, sizes=(step.sizes[(len(step.sizes) - 1) // 2],)) if step else None

    def serves(self, channel: Channel, window: Window) -> bool:
        """Say whether it is just what this channel needs of that window."""
        own = self.tile.window
        is_same_place = own.index == window.index and own.layout == window.layout
        is_same_work = self.setup is channel.setup and self.method == channel.plan.method
        return is_same_place and is_same_work and window.core is None


def work_of_first_run(channel: Channel) -> float:
    """Give its share of one run on the whole channel, roughly."""
    if channel.plan.tile is not None:
        return min(CROP_PIXELS / channel.blocks.size, 1)
    return 1 / len(channel.blocks.indices)


def _block(channel: Channel) -> Window:
    """Give the whole of the block that has something in it."""
    crop = channel.crop(CROP_PIXELS).index
    index = tuple(at if isinstance(at, int) else slice(None) for at in crop)
    return Window.without_halo(channel.layout, index)


def _needed_window(channel: Channel) -> Window | None:
    """Give the window of the work that holds that block, if no halo has to be found for it."""
    plan = channel.plan
    batches = channel.batches()
    axis = plan.blocking.joining_axis
    is_joined = axis is not None and batches.layout != plan.layout
    is_long = is_joined and plan.layout.lengths[axis or ""] > plan.blocking.run_length()
    if is_long or _takes_a_crop(channel):
        return None
    block = _block(channel)
    for window in Tiling().windows(batches):
        if all(block.span(letter)[0] in window.span(letter) for letter in "TZ"):
            return window
    return None


def _lesser_window(channel: Channel) -> Window:
    crop = channel.crop(SEARCH_PIXELS if channel.plan.strength == "auto" else CROP_PIXELS)
    return as_run(crop if _takes_a_crop(channel) else _block(channel), channel.runs())


def _takes_a_crop(channel: Channel) -> bool:
    """Say whether a whole block is cut, is run elsewhere, or would only be run again."""
    plan = channel.plan
    is_cut = bool(Tiling(plan.tile).cuts(plan.layout))
    return is_cut or plan.scheduler is not None or plan.strength == "auto"
