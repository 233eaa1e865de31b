"""Checks of the denoiser. A black box that is fed wrongly returns a plausible, wrong image.

See `tests/pipeline/test_black_boxes.py`.
"""

import math
from dataclasses import replace

from clearhub import arrays
from clearhub.arrays import Array, has_cupy, has_kernels
from clearhub.arrays.devices import is_on_gpu
from clearhub.data import Channel
from clearhub.data.resemblance import SMALL_CELL, Resemblance
from clearhub.errors import DenoiserError
from clearhub.estimators import lone_colour
from clearhub.noise import NoiseModel
from clearhub.notices import Notice, collect_warnings
from clearhub.pipeline.driver import ChannelResult
from clearhub.pipeline.halo import Reach
from clearhub.pipeline.scale import errors_on_crop, extent
from clearhub.registry.spec import (
    ConfiguredDenoiser,
    Signature,
    is_trained,
    is_tuned_to_sigma,
    needs_host,
)
from clearhub.setup import Setup
from clearhub.tile import Tile
from clearhub.tiling import Window

#: A block with fewer values than this is not judged.
_FEW = 1024


class _Crop(Resemblance):
    """The data `y` of a tile and its estimate `x`, side by side."""

    def __init__(self, tile: Tile, estimate: Array) -> None:
        super().__init__(tile.data, estimate, "".join(tile.window.layout.block), 0.0)
        self.noise = tile.noise.sigma or self.fine(self.y)
        self.operator = tile.operator


def misuse(result: ChannelResult) -> Notice | None:
    """Say whether the denoiser does not suit the data's scale, its colours or its operator."""
    channel = result.channel
    denoiser = channel.setup.denoiser
    operator = channel.plan.operator
    layout = channel.layout
    if denoiser is None or math.prod(layout.block_shape) < _FEW:
        return None
    is_aware = not operator.is_identity and (denoiser.is_prior or denoiser.wants("operator"))
    if is_aware or channel.image != layout or not operator.pictorial:
        return None
    window = channel.crop(128**2)
    if operator.reach is None:  # It takes whole blocks only.
        block = tuple(at if isinstance(at, int) else slice(None) for at in window.index)
        window = Window.without_halo(layout, block)
    # A user's operator may take a GPU's arrays only.
    tile = (channel.on_host if operator.is_identity else channel).tile(window)
    crop = _Crop(tile, result.images(tile)[0])
    if crop.fine(crop.y) == 0:
        return None
    if not operator.is_identity:
        return no_reconstructor(crop, denoiser.name)
    return scale(crop, channel, denoiser) or colour(crop, channel, denoiser)


#: A sound denoiser takes the noise from the data, to within this factor.
_NEAR_NOISE = 1.3
#: One that takes under this share of it does hardly anything.
_TOO_LITTLE = 0.5
#: The right scale lowers the error by this share of the noise's power.
_MENDED = 0.25
#: It also leaves the error under this share.
_DENOISED = 0.8
# Values suit a 0–1 denoiser if their peak is within these shares of its scale.
_LEAST_PEAK = 1 / 8
_MOST_PEAK = 4


def scale(crop: _Crop, channel: Channel, denoiser: ConfiguredDenoiser) -> Notice | None:
    """Say whether a network fails at the scale that it was given. A trial must confirm that."""
    if denoiser.scale in (None, "z-score", 1):  # Without one, its first run has settled that.
        return None
    setup = channel.setup
    taken = crop.taken
    takes_too_much = taken > _NEAR_NOISE * max(setup.strength or 1, 1)
    if denoiser.scale == "auto":
        if not takes_too_much:
            return None
        return Notice(
            "scale",
            f"{denoiser.name!r} takes {taken:.2g} times the noise from the data, so it distorts "
            "the image. A network does so if the noise is far weaker than any that it was trained "
            "for.",
            "Leave `denoiser` out, or use other weights.",
        )
    seen = _peak(setup) / float(denoiser.scale or 1)
    is_faint = seen < _LEAST_PEAK and not is_tuned_to_sigma(denoiser.spec)
    is_network = is_trained(denoiser.spec)
    is_suspect = is_network or (takes_too_much and not crop.only_smooths)
    fails_when_faint = is_network or takes_too_much or taken < _TOO_LITTLE
    if not ((is_faint and fails_when_faint) or (may_lack_scale(setup) and is_suspect)):
        return None

    if not channel.noise.sigma:
        channel = replace(channel, noise=NoiseModel.white(crop.noise))
    scaled = replace(setup, denoiser=replace(denoiser, scale="auto"), extent=extent(channel))
    try:
        before, after = errors_on_crop(channel, [setup, scaled])
    except DenoiserError:  # It may need a whole frame.
        return None
    if after > min(before - _MENDED, _DENOISED):
        return None
    return Notice(
        "scale",
        f"{denoiser.name!r} seems to expect values from 0 to 1, and sees up to {seen:.3g}. On a "
        "crop, its estimated error is far lower once the values fill that range.",
        'Give `scale="auto"`, or the value that it must see as 1.',
    )


def may_lack_scale(setup: Setup) -> bool:
    """Say whether a denoiser that expects 0–1 sees far larger values at the scale that it has."""
    denoiser = setup.denoiser
    if denoiser is None or denoiser.scale in (None, "auto", "z-score", 1):
        return False
    is_large = _peak(setup) > _MOST_PEAK * float(denoiser.scale or 1)
    return is_large and not is_tuned_to_sigma(denoiser.spec)


def scale_cure(setup: Setup) -> str:
    peak = _peak(setup)
    scale = 255 if 128 < peak < 400 else float(f"{peak:.2g}")
    return (
        f"If it expects values from 0 to 1, as most networks do, give `scale={scale:g}` or "
        '`scale="auto"`.'
    )


def _peak(setup: Setup) -> float:
    return max(map(abs, setup.value_range))


#: A colour counts from this share of the noise.
_VISIBLE = 0.3
#: Colours are mixed if the overall tint loses this share.
_TINT_LOST = 0.15
#: Or if local hues lose so much more than grey shades: a denoiser may smooth small things of both.
_HUES_LOST = 0.3


def colour(crop: _Crop, channel: Channel, denoiser: ConfiguredDenoiser) -> Notice | None:
    """Say whether cell means have come closer to grey, as when colours are averaged together."""
    axis = channel.layout.channel_axis
    spec = denoiser.spec
    if axis is None or spec.margin == 0 or "channel_axis" in Signature.of(spec.function).defaults:
        return None
    xp = arrays.namespace(crop.y)
    space = tuple({*range(crop.y.ndim)} - {axis % crop.y.ndim})

    def tint_hues_and_shades(image: Array) -> list[Array]:
        means = crop.coarse(image)
        grey = xp.mean(means, axis=axis, keepdims=True)
        tint = xp.mean(means - grey, axis=space, keepdims=True)
        return [tint, means - grey - tint, grey - xp.mean(grey)]

    def share_lost(given: Array, kept: Array) -> float:
        if arrays.rms(given) <= _VISIBLE * crop.noise:
            return 0.0
        return 1 - arrays.dot(kept, given) / arrays.dot(given, given)

    tint, hues, shades = map(share_lost, tint_hues_and_shades(crop.y), tint_hues_and_shades(crop.x))
    is_greyer = tint > _TINT_LOST or (shades != 0 and hues > shades + _HUES_LOST)
    if not (is_greyer and mixes_colours(channel, axis)):
        return None
    cause = f"{spec.name!r} mixes the colours: it seems to filter them as one more axis of space."
    return Notice("colour", cause, colour_cure(channel.layout.axes))


def _small_trial(channel: Channel) -> tuple[Tile, Array]:
    """Give a small crop, and what the denoiser gets of it."""
    denoiser = channel.setup.denoiser
    tile = channel.trial_tile(max(64, denoiser.spec.min_size if denoiser else 0) ** 2)
    return tile, channel.setup.input(tile)


def mixes_colours(channel: Channel, axis: int) -> bool:
    """Try whether lifting the first colour lifts the others. Grey data is given three."""
    tile, z = _small_trial(channel)
    xp = arrays.namespace(z)
    if tile.window.layout.channel_axis is None:
        z = xp.stack([z, xp.flip(z, axis=0), xp.flip(z, axis=1)], axis=axis)
    try:
        with collect_warnings():
            return lone_colour.mixes_colours(channel.setup.estimator(tile), z, axis)
    except DenoiserError:
        return True


#: Twice the strength must move the output by this share of σ.
_HEEDED = 0.01


def heeds_strength(channel: Channel) -> bool:
    """Try whether more strength changes anything: many networks take σ and ignore it."""
    setup = channel.setup
    if setup.denoiser is None or setup.strength is None:
        return False
    # A fixed step promises two calls.
    if is_tuned_to_sigma(setup.denoiser.spec) or channel.plan.epsilon is not None:
        return True
    tile, z = _small_trial(channel)
    stronger = replace(setup, strength=2 * setup.strength)
    try:
        with collect_warnings():
            change = stronger.estimator(tile)(z) - setup.estimator(tile)(z)
    except DenoiserError:  # It may need a whole frame.
        return True
    return arrays.rms(change) > _HEEDED * (tile.noise.sigma or 0)


def colour_cure(axes: str) -> str:
    if "C" in axes:
        return "Have its function take channel_axis, and leave that axis alone."
    return (
        f'To go plane by plane, give `axes="{axes.replace("S", "C")}"` in place of `channel_axis`.'
    )


def no_reconstructor(crop: _Crop, name: str) -> Notice | None:
    cure = (
        "If it takes sigma, give `prior=True`. Otherwise use a reconstructor, such as 'tv', or "
        "leave `operator` out"
    )
    if crop.operator.known is None:
        is_plain = _leaves_the_blur(crop)
        effect = "leaves the image as blurred as the data"
    else:
        is_plain = _leaves_the_holes(crop)
        effect = "takes the missing pixels for black ones"
        cure += " and give those pixels as `missing`"
    cause = f"{name!r} seems to be a plain denoiser, and no reconstructor: it {effect}."
    return Notice("no-reconstructor", cause, f"{cure}.") if is_plain else None


#: Under a mask, a cell counts from this share of known pixels.
_KNOWN = 0.2
#: The estimate may lack this share of the holes' light.
_LACKING = 0.4


def _leaves_the_holes(crop: _Crop) -> bool:
    xp = arrays.namespace(crop.y)
    share_known = crop.coarse(crop.operator.forward(xp.ones_like(crop.y)))
    data_means = crop.coarse(crop.y)
    level = xp.where(share_known > _KNOWN, data_means / (share_known + 1e-6), 0 * data_means)
    lacking_in_data = arrays.dot(level, level - data_means)
    lacking_in_estimate = arrays.dot(level, level - crop.coarse(crop.x))
    chance = crop.noise / SMALL_CELL * math.sqrt(abs(lacking_in_data))
    return lacking_in_data > 30 * chance and lacking_in_estimate > _LACKING * lacking_in_data


#: Under a blur, the least share of it that a reconstructor undoes.
_UNDONE = 0.05
#: The least blur that matters, over the noise.
_MATTERS = 0.2
#: The largest residual of a plain denoiser, over the noise.
_PLAIN_RESIDUAL = 1.5


def _leaves_the_blur(crop: _Crop) -> bool:
    # A reconstructor sharpens, and so moves from the data against the blur.
    blurring = crop.operator.forward(crop.x) - crop.x
    residual = crop.y - crop.x
    is_undone = arrays.dot(residual, blurring) > _UNDONE * arrays.dot(blurring, blurring)
    matters = arrays.rms(blurring) > _MATTERS * crop.noise
    return matters and not is_undone and arrays.rms(residual) < _PLAIN_RESIDUAL * crop.noise


def device(channel: Channel) -> Notice | None:
    """Say whether work that was meant for a GPU is done on the CPU."""
    if not channel.is_for_gpu:
        return None
    can_launch = has_kernels(channel.y) or (not is_on_gpu(channel.y) and has_cupy())
    for denoiser in channel.plan.denoisers:
        if not needs_host(denoiser.spec, gpu=can_launch):
            continue
        cause = f"{denoiser.name!r} runs on the CPU here, so the data is copied there and back."
        if denoiser.spec.cuda:
            return Notice("device", cause, "On a GPU it needs CuPy, and arrays of CuPy or torch.")
        return Notice("device", cause, 'Name another denoiser, or give `device="cpu"`.')
    return None


def strength(channel: Channel) -> Notice | None:
    if not (channel.search and channel.search.is_at_limit):
        return None
    last = channel.setup.strength
    cause = f"The estimated error still falls at strength {last:.3g}, where the search ends."
    return Notice("strength", cause, "Is `sigma` right?")


def tiles(reach: Reach) -> Notice | None:
    if reach.in_runs and (reach.endless or reach.wraps):
        cause = (
            f"{reach.name!r} reaches further than {max(reach.pixels.values())} frames, and the "
            "movie is too long to take whole. There may be seams between its runs."
        )
        return Notice("tiles", cause, "Declare its time_margin, or give a smaller `tile`.")
    if reach.endless:
        cause = (
            f"{reach.name!r} reaches further than {reach.pixels[reach.endless[0]]} pixels, so "
            "tiles may differ from the whole image and show seams."
        )
        return Notice("tiles", cause, "Leave `tile` out, or declare the denoiser's margin.")
    cause = (
        f"{reach.name!r} wraps around the image's edges, which a tile cannot do. So the result "
        "differs from the untiled one along the image's border."
    )
    return Notice("tiles", cause) if reach.wraps else None
