"""How a denoiser that does not name ``channel_axis`` is to get one colour of a merge."""

from clearhub import progress
from clearhub.data import Channel
from clearhub.errors import DenoiserError
from clearhub.estimators.lone_colour import mixes_colours
from clearhub.notices import collect_warnings

_SIDE = 64


def with_lone_colour(channel: Channel) -> Channel:
    """Find out on a crop whether it takes colours for an axis of space. Then it takes grey too."""
    setup = channel.setup
    denoiser = setup.denoiser
    colour = setup.lone_colour(channel.layout)
    if denoiser is None or colour is None or channel.is_blank_colour:
        return channel
    if denoiser.wants("channel_axis") or denoiser.spec.margin == 0:
        return channel
    tile = channel.trial_tile(max(_SIDE, denoiser.spec.min_size) ** 2)
    grey = setup.slices(tile).split(setup.input(tile))[0]
    try:
        with progress.part(0, 0), collect_warnings():
            is_mixed = mixes_colours(setup.guarded(tile), colour.repeated(grey), colour.axis)
    except DenoiserError:  # It may need a whole frame.
        return channel
    return channel.with_setup(mixes_colours=is_mixed)
