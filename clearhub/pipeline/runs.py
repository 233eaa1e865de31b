"""Runs: the frames or slices that a denoiser or its guide takes together."""

import itertools
from dataclasses import replace

from clearhub.arrays import Index
from clearhub.data import ChannelData
from clearhub.methods.base import Method
from clearhub.pipeline.setup import Setup
from clearhub.registry.spec import takes_batches
from clearhub.tiling import Channel, Window
from clearhub.tiling.windows import may_join

#: The frames of a crop on which a denoiser is tried.
FEW_FRAMES = 16


def in_runs(data: ChannelData, setup: Setup, *methods: Method, batched: bool = False) -> Channel:
    """Give the channel in the blocks that the denoiser and these methods' guides take.

    A run ends where the noise changes, and at a blank or repeated plane unless a denoiser of the
    user's choice takes it. For a guide's sake it is made only of planes that fit in memory.
    """
    plan, letter = data.plan, setup.pooled
    if not letter or letter in plan.layout.block:
        return data.channel
    guides = filter(None, (method.guide_for(setup.spec) for method in methods))
    is_wanted = batched or any(
        each.denoiser.time or (each.pools and plan.settings.pool) for each in guides
    )
    if not (setup.run_axis or (is_wanted and may_join(plan.layout, plan.tile))):
        return data.channel
    joined = data.channel.taking(letter)
    lone = set() if setup.run_axis and not plan.is_default else data.lone_planes
    if not setup.noise.planes and not lone:
        return joined
    layout, blocks = joined.layout, []
    for block in joined.blocks:
        firsts = [
            next(layout.planes(layout.at(block, letter, n))) for n in layout.span(block, letter)
        ]
        kinds = [at if at in lone else setup.noise.on([at], None) for at in firsts]
        for _, group in itertools.groupby(range(len(kinds)), kinds.__getitem__):
            run = list(group)
            blocks.append(layout.at(block, letter, slice(run[0], run[-1] + 1)))
    return replace(joined, blocks=blocks)


def suits_batches(setup: Setup) -> bool:
    """Say whether planes get the same result together as one by one, and sooner."""
    if setup.settings.jacobian == "finite" or setup.step or setup.space != 2:
        return False
    return setup.guide.pools if setup.guide else takes_batches(setup.spec)


def as_run(crop: Window, runs: Channel, length: int) -> Window:
    """Extend a crop of one frame or slice to so many around it, within its run."""
    layout = runs.layout
    if not (letter := "".join(layout.block.keys() - crop.layout.block.keys())):
        return crop

    def holds(block: Index) -> bool:
        return all(crop.span(a)[0] in layout.span(block, a) for a in "TZ")

    run = layout.span(next(filter(holds, runs.blocks)), letter)
    start = max(min(crop.span(letter)[0] - length // 2, run.stop - length), run.start)
    part = slice(start, min(start + length, run.stop))
    return Window.without_halo(layout, layout.at(crop.index, letter, part))
