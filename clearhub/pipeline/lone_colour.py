"""How a denoiser that does not name ``channel_axis`` is to get one colour of a merge."""

from dataclasses import replace

from clearhub import progress
from clearhub.data import ChannelData
from clearhub.errors import DenoiserError
from clearhub.estimators.lone_colour import mixes_colours
from clearhub.notices import collect_warnings
from clearhub.pipeline.runs import FEW_FRAMES, as_run, in_runs
from clearhub.pipeline.setup import Setup
from clearhub.registry.spec import Signature

_SIDE = 64


def with_lone_colour(data: ChannelData, setup: Setup) -> Setup:
    """Find out on a crop whether it takes colours for an axis of space. Then it takes grey too."""
    spec = setup.spec
    colour = setup.lone_colour(data.channel.layout)
    is_known = Signature.of(spec.function).wants("channel_axis") or spec.margin == 0
    if colour is None or is_known or data.is_blank_colour or setup.noise.sigma == 0:
        return setup
    crop = data.crop(max(_SIDE, spec.min_size) ** 2)
    tile = data.tile(as_run(crop, in_runs(data, setup), FEW_FRAMES), setup.noise)
    part = setup.slices(tile).split(setup.input(tile))[0]
    try:
        with progress.part(0, 0), collect_warnings():
            is_mixed = mixes_colours(setup.denoiser(tile), colour.repeated(part), colour.axis)
    except DenoiserError:  # It may need a whole frame.
        return setup
    return replace(setup, mixes_colours=is_mixed)
