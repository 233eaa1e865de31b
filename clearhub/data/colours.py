"""Colours that are not safe to filter together are refitted apart, as channels are."""

from dataclasses import replace

import numpy as np

from clearhub.data.channel import ChannelData
from clearhub.data.sampling import host_planes
from clearhub.data.survey import surveyed
from clearhub.noise import Noise
from clearhub.noise.colours import are_separate
from clearhub.tiling.crops import spread_planes

_CROPS = 4


def must_be_apart(data: ChannelData) -> bool:
    """Say whether a channel has colours that can be kept apart, and that are no photograph's."""
    if not data.plan.can_part_colours:
        return False
    recorded = data.plan.recorded_noise(data.channel.number)
    if recorded and recorded.colours:
        return True
    layout = data.channel.layout
    crops = []
    for index in spread_planes(data.channel, _CROPS):
        planes = host_planes(data.on_host.measured(index), layout.letters(index))
        crops.append(np.array(planes, np.float64))
    return are_separate(crops)


def colours_of(data: ChannelData) -> list[ChannelData]:
    """Survey each colour of a channel by itself."""
    colours = []
    for colour in range(data.channel.layout.block["S"]):
        plan = data.plan.of_colour(colour)
        own = surveyed(ChannelData(data.y, plan, plan.layout.channel(data.channel.number)))
        if own.is_blank_colour and not own.is_own_result:
            # A reconstruction needs a σ, and makes the same of a constant with any.
            noise = Noise(read_noise=abs(own.summary.mean) or 1.0)
            own = replace(own, plan=replace(plan, noises=(noise,)))
        colours.append(own)
    return colours
