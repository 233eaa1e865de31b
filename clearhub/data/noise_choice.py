"""The one noise of a channel: as the user gave it, or measured part by part."""

import math
from dataclasses import replace

import numpy as np

from clearhub.arrays import has_kernels
from clearhub.arrays.averages import local_mean
from clearhub.data.channel import Channel
from clearhub.data.noise_law import FoundLaw, find_law
from clearhub.data.sampling import (
    GAPS,
    Crops,
    rough_sigma,
    sample_pairs,
    sample_planes,
    sample_run,
    whole_frame,
)
from clearhub.detector import stripes
from clearhub.errors import InputError
from clearhub.io import LazyArray
from clearhub.noise import Noise, NoiseModel, between_planes, places
from clearhub.noise.description import over_image, with_planes, with_sigma
from clearhub.noise.estimation import sigma_between_gaps
from clearhub.noise.levels import GROWTH, VarianceLine
from clearhub.noise.patches import PolynomialPatches, without_flat_areas
from clearhub.noise.readings import Readings
from clearhub.noise.tails import long_tails

#: Beyond this ratio between the noise and the data, their squares leave single precision.
_PROPORTION = 1e15
#: What is measured below this share of the data's range is the rounding of an exact gradient.
_LEAST = 1e-9
#: So many readings tell whether noise is uneven, and at most so many make its field.
_READINGS_TO_SEEK = 30_000
_MOST_READINGS = 2_000_000
#: What is correlated, and more uneven than this, is a texture.
_MOST_UNEVEN_IF_CORRELATED = 6.0
#: Tails are read on so many crops of this side.
_CROPS_FOR_TAILS = 2
_SIDE_FOR_TAILS = 256
#: With fewer photons, their own law has tails.
_PHOTONS_FOR_TAILS = 8


def choose_noise(channel: Channel, kind: str, *, white: bool = False) -> NoiseModel:
    """Take the noise that was given, or else measure this `kind`."""
    summary = channel.summary
    given = channel.plan.noise.given
    if not summary.pixels:
        return NoiseModel.of([Noise()])
    if given:
        noise = NoiseModel.of([_over(channel, colour) for colour in given])
        return replace(noise, source="given").with_colour_axis(channel.layout.channel_axis)
    noise = measure_noise(channel, kind, white=white)
    is_rounding = (noise.sigma or 0) < _LEAST * (summary.high - summary.low)
    return NoiseModel.of([Noise()]) if is_rounding else noise


def _over(channel: Channel, given: Noise) -> Noise:
    """Give a noise its rms over the data, unless it is out of all proportion to that."""
    noise = over_image(given, channel.summary.mean)
    peak = max(-channel.summary.low, channel.summary.high)
    if noise.sigma and peak and not 1 / _PROPORTION < noise.sigma / peak < _PROPORTION:
        raise InputError(
            f"The noise that was given has a sigma of {noise.sigma:g}, but the data's greatest "
            f"magnitude is {peak:g}. Give it in the data's units, or leave it out."
        )
    if noise._planes and noise._planes.keys() != set(channel.layout.all_planes()):
        return with_planes(noise, {})  # They were those of other data.
    return noise


def measure_noise(
    channel: Channel, kind: str, *, white: bool = False, are_unrelated: bool = False
) -> NoiseModel:
    """Measure noise of this kind. With `white`, all that is correlated counts as structure.

    If its planes `are_unrelated`, they share no noise.
    """
    operator = channel.plan.operator
    channel = replace(channel, noise=NoiseModel())
    crops = sample_planes(channel)
    if not operator.pictorial:
        raise InputError("The noise cannot be estimated through a matrix. Give sigma.")
    if operator.known is not None and kind == "gaussian":
        variances = [sigma_between_gaps(colour) ** 2 for colour in crops.colours]
        return NoiseModel.of([Noise(read_noise=math.sqrt(np.mean(variances)))])

    sizes = _stripes(channel, crops) if kind == "auto" else None
    if sizes:
        channel = replace(channel, noise=NoiseModel(stripes=sizes))
        crops = sample_planes(channel)
    pairs = sample_pairs(channel)
    noise = _with_all_parts(channel, kind, crops, pairs, white=white)
    if kind == "gaussian" or not noise.sigma or are_unrelated:
        return noise
    run = sample_run(channel, between_planes.MOST_PLANES)
    told = with_correlation_between(noise.told[0], run)
    gap = GAPS.get(channel.layout.stack_axes[0], math.inf)
    if np.ndim(told.correlation) == 3 and len(told.correlation) // 2 >= gap:
        # The pairs shared noise too, so their differences showed too little.
        noise = _with_all_parts(channel, kind, crops, [], white=white)
        told = with_correlation_between(noise.told[0], run)
    return replace(NoiseModel.of([told]), doubts=noise.doubts, falling=noise.falling)


def _with_all_parts(
    channel: Channel, kind: str, crops: Crops, pairs: list[Crops], *, white: bool
) -> NoiseModel:
    """Measure all that a plane's noise has. The channel already knows its stripes."""
    found = find_law(channel, kind, crops, pairs, white=white)
    noise = found.noise
    if kind != "gaussian" and noise.sigma:
        field = None
        if _is_uneven(channel, found):
            found, field = _under_a_field(channel, found, kind, crops, pairs, white=white)
        noise = _with_tails(found, crops if field is None else crops.evened(field))
        correlation = found.correlated.correlation if found.correlated else None
        noise = replace(noise, field=field, correlation=correlation, stripes=channel.noise.stripes)
        noise = over_image(noise, found.level)
    return replace(NoiseModel.of([noise]), doubts=found.doubts, falling=found.falling)


def _stripes(channel: Channel, crops: Crops) -> tuple[float, float] | None:
    axes = channel.layout.stack_axes[1:]
    if sorted(axes) != ["X", "Y"]:
        return None
    planes = crops.colours[len(crops.colours) // 2]
    return stripes.sizes_in([plane if axes == "YX" else plane.T for plane in planes])


# The field.


def _frame(channel: Channel) -> tuple[int, int]:
    _, down, across = tuple(channel.layout.stack_axes)
    return channel.layout.lengths.get(down, 1), channel.layout.lengths[across]


def _is_uneven(channel: Channel, found: FoundLaw) -> bool:
    readings = found.readings
    if not readings or found.is_even or channel.plan.noise.why_even_only:
        return False
    some = readings.thinned(_READINGS_TO_SEEK)
    frame = _frame(channel)
    if found.falling and places.line_within_places(some, frame, found.falling) is found.falling:
        return False
    return places.is_uneven(some.over(found.variance), frame, is_white=not found.correlated)


def _under_a_field(
    channel: Channel, first: FoundLaw, kind: str, crops: Crops, pairs: list[Crops], *, white: bool
) -> tuple[FoundLaw, np.ndarray | None]:
    """Tell the field from the law, which the `first` one mixed: find each under the other."""
    frame = _frame(channel)
    readings = first.readings
    assert readings is not None
    if frame != crops.colours[0][0].shape:
        readings = _readings_of_whole_frame(channel, first)
    line = places.line_within_places(readings, frame, first.line)
    law = first.variance if first.noise.rician else line
    rough = places.as_field(places.variance_in_cells(readings.over(law), frame), frame)
    pairs = [side.evened(rough) for side in pairs]
    found = find_law(channel, kind, crops.evened(rough), pairs, white=white, is_evened=True)
    if not found.noise.sigma or (first.correlated and not found.correlated):
        return first, None
    if line.gain > 0 and found.noise.gain:
        # Evening has changed the levels of small objects, so its own line would be too flat.
        found = found.along(line, float(np.median(readings.level))).above(crops)
    elif kind == "auto" and found.noise.gain:
        # It has also widened their range. The noise must grow within the data's own.
        ends = np.quantile(readings.level, [0.01, 1.0])
        dark, bright = found.variance(ends)
        if bright < GROWTH * dark:
            found = found.along(VarianceLine(0.0, 1.0), float(np.median(readings.level)))
    variance = places.variance_in_cells(readings.over(found.variance), frame)
    field = places.as_field(variance, frame)
    least, most = np.quantile(field, [0.02, 0.98])
    if found.correlated and most > _MOST_UNEVEN_IF_CORRELATED * least:
        return first, None
    # The law has the level that goes with the rough field, where the noise could be read. The
    # readings have one too, and structure can only have raised either.
    at_readings = (readings.row, readings.column)
    of_law = float(np.median(rough[at_readings] / field[at_readings]))
    factor = min(of_law, math.sqrt(variance.mean()))
    return replace(found.scaled(factor), falling=None), field


def _readings_of_whole_frame(channel: Channel, found: FoundLaw) -> Readings:
    whitening = found.correlated.whitening if found.correlated else None
    parts = []
    for crop in whole_frame(channel):
        planes = [without_flat_areas(colour[0]) for colour in crop.colours]
        if np.isfinite(planes).any():
            corners = np.array(crop.corners * len(planes))
            readings = Readings.of(PolynomialPatches(planes), whitening, corners)
            crops_in_frame = math.prod(_frame(channel)) // planes[0].size
            parts.append(found.readable(readings).thinned(_MOST_READINGS // crops_in_frame + 1))
    assert found.readings is not None
    return Readings.joined([*parts, found.readings])


# The other parts.


def with_correlation_between(noise: Noise, run: np.ndarray) -> Noise:
    """Add what the noise shares between the planes of this run, if anything."""
    between = between_planes.correlation_between(run, noise.correlation)
    if between is None:
        return noise
    in_plane = np.ones((1, 1)) if noise.correlation is None else noise.correlation
    correlated = replace(noise, correlation=np.multiply.outer(between, in_plane))
    return with_sigma(correlated, noise.sigma)


def _with_tails(found: FoundLaw, crops: Crops) -> Noise:
    noise = found.noise
    if found.readings is None or found.correlated or noise.rician or "undecided" in found.doubts:
        return noise
    model = NoiseModel.of([noise])
    planes = []
    for plane in crops.colours[0][:_CROPS_FOR_TAILS]:
        starts = [max(n - _SIDE_FOR_TAILS, 0) // 2 for n in plane.shape]
        middle = plane[starts[0] :, starts[1] :][:_SIDE_FOR_TAILS, :_SIDE_FOR_TAILS]
        even = model.stabilise(middle) / noise.sigma
        has_enough = model.photons(local_mean(middle, (4, 4))) >= _PHOTONS_FOR_TAILS
        planes.append(np.where(has_enough & ~np.isnan(middle), even, np.nan))
    tails = long_tails(planes)
    if tails is None:
        return noise
    return replace(found.scaled(math.sqrt(tails.excess)).noise, tails=tails.length)


def sigma_if_measurable(channel: Channel) -> float:
    """Measure σ for a diagnosis, which must not fail where the refit did not."""
    if not (isinstance(channel.y, np.ndarray | LazyArray) or has_kernels(channel.y)):
        return rough_sigma(channel)
    try:
        return measure_noise(channel, "gaussian").sigma or 0.0
    except InputError:
        return 0.0
