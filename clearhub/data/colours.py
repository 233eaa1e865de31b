"""Colours that are not safe to filter together are refitted apart, as channels are."""

from dataclasses import replace

import numpy as np

from clearhub.data.channel import Channel
from clearhub.data.sampling import host_planes
from clearhub.data.survey import surveyed
from clearhub.noise import Noise
from clearhub.noise.colours import are_separate
from clearhub.tiling.windows import spread_planes

_CROPS = 4


def are_no_photograph(channel: Channel) -> bool:
    """Say whether a channel's colours are separate images, as those of a merge are."""
    recorded = channel.plan.noise.recorded
    if recorded and len(recorded[0]) > 1:
        return True
    crops = []
    for index in spread_planes(channel.blocks, _CROPS):
        planes = host_planes(channel.on_host.measured(index), channel.layout.letters(index))
        crops.append(np.array(planes, np.float64))
    return are_separate(crops)


def colours_of(channel: Channel) -> list[Channel]:
    """Survey each colour of a channel by itself."""
    colours = []
    for position in range(channel.layout.block["S"]):
        plan = channel.plan.of_colour(position)
        colour = surveyed(Channel.of(channel.y, plan, channel.number))
        if colour.is_blank_colour and not colour.is_own_result:
            # A reconstruction needs a σ, and makes the same of a constant with any.
            noise = replace(plan.noise, given=(Noise(read_noise=abs(colour.summary.mean) or 1.0),))
            colour = replace(colour, plan=replace(plan, noise=noise))
        colours.append(colour)
    return colours
