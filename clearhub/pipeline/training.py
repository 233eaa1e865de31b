"""Training a denoiser that has a `fit`, once for each channel."""

import math
import time
from dataclasses import replace

from clearhub import arrays, progress
from clearhub.arrays import Array
from clearhub.data import Channel
from clearhub.errors import DenoiserError, InputError
from clearhub.estimators import Guarded
from clearhub.operators import Identity
from clearhub.registry import resolve
from clearhub.registry.spec import ConfiguredDenoiser, check_params
from clearhub.tiling import Tiling
from clearhub.tiling.windows import spread_crops

#: The most values that it is trained on.
_MOST_VALUES = 2**26


def with_training(channel: Channel) -> Channel:
    """Give the channel with the function that its denoiser's `fit` makes of it."""
    untrained = channel.setup.denoiser
    assert untrained is not None
    assert untrained.spec.fit is not None
    start = time.perf_counter()
    y = _training_data(channel)
    bound = channel.setup.guarded(channel.trial_tile(64**2))
    facts = replace(bound.facts, channel_axis=channel.layout.channel_axis, noise_scale=None)
    trainer = Guarded(untrained, Identity(), replace(facts, correlation=None), bound.adaptation)
    with progress.part(0, 0, "training"):
        function = trainer.uncounted(untrained.spec.fit, y)
    if not callable(function):
        raise DenoiserError(
            f"The fit of {untrained.name!r} must return the function to use, not "
            f"{type(function).__name__}."
        )
    spec = resolve(replace(untrained.spec, function=function, fit=None, trained=True), {})
    try:
        check_params(spec, {})
    except InputError as error:
        raise DenoiserError(
            f"The function that the fit of {untrained.name!r} returns must take the image alone. "
            "Params go to the fit itself."
        ) from error
    needs_sigma = ConfiguredDenoiser.of(spec).needs_sigma
    trained = replace(untrained, spec=spec, params={}, needs_sigma=needs_sigma, is_fitted=True)
    return replace(channel.with_denoiser(trained), training_seconds=time.perf_counter() - start)


def _training_data(channel: Channel) -> Array:
    """Give the channel as the denoiser sees it; of a very large one, a stack of blocks or crops."""
    blocks = channel.blocks
    windows = list(Tiling().windows(blocks))
    is_whole = blocks.size <= _MOST_VALUES
    if not is_whole:
        pixels = min(math.prod(blocks.layout.space.values()), _MOST_VALUES // 4)
        windows = spread_crops(blocks, pixels, _MOST_VALUES)
    parts = [channel.setup.input(channel.tile(window)) for window in windows]
    if len(parts) == 1:
        return parts[0]
    xp = arrays.namespace(parts[0])
    stack = xp.stack(parts)
    if not is_whole:
        return stack
    outer = [letter for letter in "TZ" if letter not in blocks.layout.block]
    lengths = blocks.layout.lengths
    planes = [length for letter, length in lengths.items() if letter in outer and length > 1]
    return xp.reshape(stack, (*planes, *parts[0].shape))
