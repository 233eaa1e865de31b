"""Checks of the denoiser. A black box that is fed wrongly returns a plausible, wrong image.

See `tests/pipeline/test_black_boxes.py`.
"""

import math
from dataclasses import replace

from clearhub import arrays
from clearhub.arrays import Array, averages
from clearhub.arrays.devices import is_on_gpu
from clearhub.arrays.kernels import has_cupy, has_kernels
from clearhub.data import Tile
from clearhub.diagnosis.evidence import Evidence
from clearhub.errors import DenoiserError
from clearhub.noise import NoiseModel
from clearhub.notices import Notice
from clearhub.pipeline import Prepared, Setup
from clearhub.pipeline.margins import Reach
from clearhub.pipeline.scale import errors_on_crop, with_extent
from clearhub.registry.spec import Signature, is_prior, is_tuned_to_sigma, needs_host
from clearhub.tiling import SPACE, Window

_CELL, _FEW = 8, 1024


class _Crop:
    """The data and the estimate side by side. Their cell means are nearly free of noise."""

    def __init__(self, tile: Tile, estimate: Array) -> None:
        self.y, self.x, self.operator = tile.data, estimate, tile.operator
        self.cells = [_CELL if letter in SPACE else 1 for letter in tile.window.layout.block]
        self.noise = tile.noise.sigma or self.fine(self.y)

    def coarse(self, image: Array) -> Array:
        return averages.cell_means(image, self.cells)

    def fine(self, image: Array) -> float:
        """Give the rms of what differs from pixel to pixel."""
        axis = max(range(image.ndim), key=lambda axis: image.shape[axis] * self.cells[axis])
        return arrays.rms(arrays.namespace(image).diff(image, axis=axis, n=2)) / math.sqrt(6)


def misuse(case: Evidence) -> Notice | None:
    """Say what went wrong, if the denoiser's output does not look like denoised data."""
    data, setup, operator = case.data, case.setup, case.data.plan.operator
    layout, signature = data.plan.layout, Signature.of(setup.spec.function)
    aware = operator.for_denoiser is not None and (
        signature.wants("operator") or is_prior(setup.spec, setup.settings.prior)
    )
    comparable = data.image == layout and operator.pictorial and data.estimate is None
    if aware or not comparable or math.prod(layout.block_shape) < _FEW:
        return None
    window = data.crop(128**2)
    if operator.reach is None:  # It takes whole blocks only.
        place = (at if isinstance(at, int) else slice(None) for at in window.index)
        window = Window.without_halo(layout, tuple(place))
    # A user's operator may take a GPU's arrays only.
    tile = (data.on_host if operator.for_denoiser is None else data).tile(window, setup.noise)
    crop = _Crop(tile, case.images(tile)[0])
    if crop.fine(crop.y) == 0:
        return None
    if operator.for_denoiser is not None:
        return no_reconstructor(crop, setup.spec.name)
    may_mix = "channel_axis" not in signature.defaults and setup.spec.margin != 0
    wrong = resemblance(crop, setup) or scale(crop, case)
    return wrong or (colour(crop, case) if may_mix else None)


#: A sound denoiser takes the noise from the data, to within this factor.
_NEAR_NOISE = 1.3
#: One that takes under this share of it does hardly anything.
_TOO_LITTLE = 0.5
#: The right scale lowers the error by this share of the noise's power, and to under that share.
_MENDED, _DENOISED = 0.25, 0.8
#: Values suit a 0–1 denoiser if their peak is within these shares of its scale.
_LEAST_PEAK, _MOST_PEAK = 1 / 8, 4


def scale(crop: _Crop, case: Evidence) -> Notice | None:
    """Say whether a network fails for the values that it sees. A trial must confirm that."""
    setup, name = case.setup, case.setup.spec.name
    taken = arrays.rms(crop.y - crop.x) / crop.noise
    takes_too_much = taken > _NEAR_NOISE * max(setup.strength or 1, 1)
    if setup.scale == "auto":
        if not takes_too_much:
            return None
        cause = (
            f"{name!r} takes {taken:.2g} times the noise from the data, so it distorts the image. "
            "A network does so if the noise is far weaker than any that it was trained for."
        )
        return Notice("scale", cause, "Leave `denoiser` out, or use other weights.")
    seen = _peak(setup) / (setup.scale or 1)
    is_faint = seen < _LEAST_PEAK and not is_tuned_to_sigma(setup.spec)
    is_module = setup.spec._weights is not None
    is_suspect = is_module or (takes_too_much and not _only_smooths(crop))
    fails_when_faint = is_module or takes_too_much or taken < _TOO_LITTLE
    if not ((is_faint and fails_when_faint) or (may_lack_scale(setup) and is_suspect)):
        return None
    given = setup if setup.noise.sigma else replace(setup, noise=NoiseModel(crop.noise))
    fitted = replace(given, settings=given.settings.model_copy(update={"scale": "auto"}))
    try:
        before, after = errors_on_crop(case.data, [given, with_extent(case.data, fitted)])
    except DenoiserError:  # It may need a whole frame.
        return None
    if after > min(before - _MENDED, _DENOISED):
        return None
    cause = (
        f"{name!r} seems to expect values from 0 to 1, and sees up to {seen:.3g}. On a crop, its "
        "estimated error is far lower once the values fill that range."
    )
    return Notice("scale", cause, 'Give `scale="auto"`, or the value that it must see as 1.')


#: A strong plain filter leaves under this share of the fine detail, and moves the means of cells by
#: under that share of what it takes from the pixels. Blurs, medians and TV move them by up to 0.45,
#: and FFDNet on 8-bit values by 0.63 and more.
_SMOOTHED = 0.5
_MOVED = 0.5


def _only_smooths(crop: _Crop) -> bool:
    """Say whether the output is a smooth copy of the data. A misfed network's is distorted."""
    removed = crop.y - crop.x
    is_smooth = crop.fine(crop.x) < _SMOOTHED * crop.fine(crop.y)
    return is_smooth and arrays.rms(crop.coarse(removed)) < _MOVED * arrays.rms(removed)


#: What predicts the noise has under this share of the data's cell means, and of their spread.
_EMPTY, _FEATURELESS = 0.4, 0.5
#: Over the noise: the most fine detail that it leaves in the data, and the least that it has.
_LEFT, _TAKEN = 0.75, 0.65
#: A multiple of the data within this factor, to this share of the noise, has only been shrunk.
_SHRUNK, _EXACT = 10, 1e-3
#: An estimate lies within so many of the data's spread from it, or of its noise.
_SPREADS, _NOISES = 1.25, 4.5


def resemblance(crop: _Crop, setup: Setup) -> Notice | None:
    y, x, name = crop.y, crop.x, setup.spec.name
    xp, data, estimate = arrays.namespace(y), crop.coarse(y), crop.coarse(x)
    noise, spread = crop.fine(y), arrays.rms(y - xp.mean(y))
    stated = f"The output of {name!r} does not resemble the data"
    spreads = [arrays.rms(each - xp.mean(each)) for each in (estimate, data)]
    empty = (
        arrays.rms(estimate) < _EMPTY * arrays.rms(data)
        and spreads[0] < _FEATURELESS * spreads[1] + noise / _CELL
    )
    if empty and crop.fine(y - x) < _LEFT * noise and crop.fine(x) > _TAKEN * noise:
        cause = f"{stated}: it looks like the noise. Many networks predict that, not the image."
        return Notice("resemblance", cause, "Have the denoiser return its input minus that output.")
    multiple = arrays.dot(x, y) / arrays.dot(y, y)
    is_multiple = (
        1 / _SHRUNK < abs(multiple) < _SHRUNK and arrays.rms(x - multiple * y) < _EXACT * noise
    )
    is_near = arrays.rms(y - x) <= max(_SPREADS * spread, _NOISES * noise)
    is_dark = arrays.rms(data) > noise and _SHRUNK * arrays.rms(estimate) < arrays.rms(data)
    if is_multiple or (is_near and not is_dark):
        return None
    ranges = [f"{low:.4g} to {high:.4g}" for low, high in map(arrays.value_range, (x, y))]
    cure = "Have it return values in the units of its input, and check the type of any file."
    if may_lack_scale(setup) and arrays.rms(x) < 100 * arrays.rms(y):
        cure = f"{scale_cure(setup)} Otherwise have it return values in the units of its input."
    return Notice(
        "resemblance", f"{stated}: it runs from {ranges[0]}, and the data from {ranges[1]}.", cure
    )


def may_lack_scale(setup: Setup) -> bool:
    """Say whether a denoiser that expects 0–1 would have seen far larger values."""
    if setup.scale == "auto" or is_tuned_to_sigma(setup.spec):
        return False
    return _peak(setup) > _MOST_PEAK * (setup.scale or 1)


def scale_cure(setup: Setup) -> str:
    peak = _peak(setup)
    scale = 255 if 128 < peak < 400 else float(f"{peak:.2g}")
    return (
        f"If it expects values from 0 to 1, as most networks do, give `scale={scale:g}` or "
        '`scale="auto"`.'
    )


def _peak(setup: Setup) -> float:
    return max(map(abs, setup.value_range))


#: A colour counts from this share of the noise. It is mixed if the overall tint loses so much, or
#: if local hues lose so much more than grey shades: a denoiser may smooth small things of both.
_VISIBLE, _TINT_LOST, _HUES_LOST = 0.3, 0.15, 0.3


def colour(crop: _Crop, case: Evidence) -> Notice | None:
    """Say whether cell means have come closer to grey, as when colours are averaged together."""
    if (axis := case.data.plan.layout.channel_axis) is None:
        return None
    data, estimate = crop.coarse(crop.y), crop.coarse(crop.x)
    xp, space = arrays.namespace(data), tuple({*range(data.ndim)} - {axis % data.ndim})

    def parts(x: Array) -> list[Array]:
        grey = xp.mean(x, axis=axis, keepdims=True)
        tint = xp.mean(x - grey, axis=space, keepdims=True)
        return [tint, x - grey - tint, grey - xp.mean(grey)]

    tint, hues, shades = (
        1 - arrays.dot(kept, given) / arrays.dot(given, given)
        if arrays.rms(given) > _VISIBLE * crop.noise
        else 0.0
        for given, kept in zip(parts(data), parts(estimate), strict=True)
    )
    lost = tint > _TINT_LOST or (shades != 0 and hues > shades + _HUES_LOST)
    if not (lost and case.mixes_colours(axis)):
        return None
    name = case.setup.spec.name
    cause = f"{name!r} mixes the colours: it seems to filter them as one more axis of space."
    return Notice("colour", cause, colour_cure(case.data.plan.layout.axes))


def colour_cure(axes: str) -> str:
    if "C" in axes:
        return "Have its function take channel_axis, and leave that axis alone."
    return (
        f'To go plane by plane, give `axes="{axes.replace("S", "C")}"` in place of `channel_axis`.'
    )


#: Under a mask: a cell counts from this share of known pixels, and the estimate may lack that share
#: of the holes' light.
_KNOWN, _LACKING = 0.2, 0.4
#: Under a blur: the least share that is undone. Over the noise: the least blur that matters, and
#: the largest residual of a plain denoiser.
_UNDONE, _MATTERS, _PLAIN_RESIDUAL = 0.05, 0.2, 1.5


def no_reconstructor(crop: _Crop, name: str) -> Notice | None:
    y, x, operator = crop.y, crop.x, crop.operator
    if operator.known is not None:
        xp = arrays.namespace(y)
        share, data = crop.coarse(operator.forward(xp.ones_like(y))), crop.coarse(y)
        level = xp.where(share > _KNOWN, data / (share + 1e-6), 0 * data)
        # The light that the holes lack in the data, and that which they still lack in the estimate.
        holes, lacking = (arrays.dot(level, level - each) for each in (data, crop.coarse(x)))
        chance = crop.noise / _CELL * math.sqrt(abs(holes))
        blind = holes > 30 * chance and lacking > _LACKING * holes
        effect = "takes the missing pixels for black ones"
    else:
        # A reconstructor sharpens, and so moves from the data against the blur.
        blurring, residual = operator.forward(x) - x, y - x
        undone = arrays.dot(residual, blurring) > _UNDONE * arrays.dot(blurring, blurring)
        matters = arrays.rms(blurring) > _MATTERS * crop.noise
        blind = matters and not undone and arrays.rms(residual) < _PLAIN_RESIDUAL * crop.noise
        effect = "leaves the image as blurred as the data"
    cause = f"{name!r} seems to be a plain denoiser, and no reconstructor: it {effect}."
    cure = (
        "If it takes sigma, give `prior=True`. Otherwise use a reconstructor, such as 'tv', or "
        "leave `operator` out"
        + ("." if operator.known is None else " and give those pixels as `missing`.")
    )
    return Notice("no-reconstructor", cause, cure) if blind else None


def device(prepared: Prepared) -> Notice | None:
    """Say whether work that was meant for a GPU is done on the CPU."""
    data, setup = prepared.data, prepared.setup
    if not data.is_for_gpu:
        return None
    gpu = has_kernels(data.y) or (not is_on_gpu(data.y) and has_cupy())
    for spec in (setup.spec, setup.linearized):
        if spec and needs_host(spec, gpu=gpu):
            cause = f"{spec.name!r} runs on the CPU here, so the data is copied there and back."
            cure = "On a GPU it needs CuPy, and arrays of CuPy or torch." if spec._cuda else ""
            return Notice("device", cause, cure or 'Name another denoiser, or give `device="cpu"`.')
    return None


def strength(prepared: Prepared) -> Notice | None:
    if not (prepared.search and prepared.search.is_at_limit):
        return None
    last = prepared.setup.strength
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
