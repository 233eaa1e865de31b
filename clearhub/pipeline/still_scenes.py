"""Whether a long movie shows a still scene, for which another denoiser is better and quicker.

Both are tried where the most goes on, since motion in one corner, or late in the movie, must do no
harm. The one with the lower risk by SURE, which needs no truth, takes the whole channel.
"""

import math
from dataclasses import replace

import numpy as np

from clearhub import arrays, progress
from clearhub.arrays.averages import in_cells
from clearhub.data import Channel
from clearhub.linearization import linearize
from clearhub.notices import collect_warnings
from clearhub.tiling import Tiling, Window
from clearhub.tiling.blocking import RUN, as_run
from clearhub.tiling.windows import centred

#: The movie is looked over in so many stretches of so many frames, in patches of this side.
_STRETCHES = 12
_FRAMES = 48
_PATCH = 16
#: The side of what is read at once.
_READ = 512
#: A component stands out from noise from so many times the largest one's usual power on.
_CLEARLY = 1.2
#: The side of the trial's crop, the frames on which the risks are compared, and the most it takes.
_SIDE = 32
_COMPARED = 32
_LONGEST = 384
#: The share of the noise by which the data is moved.
_NUDGE = 0.1
#: Two risks differ by chance by up to this share of the noise's variance: twice the spread on the
#: still cells of `benchmarks/time_and_depth.py`.
_CHANCE = 0.004


def with_denoiser_for_its_scene(channel: Channel) -> Channel:
    """Give the channel with the denoiser of still scenes, if that has the lower risk in it."""
    plan = channel.plan
    still = plan.for_still_scenes
    if still is None or channel.is_for_gpu:
        return channel
    blocking = plan.blocking.with_room_for(still.spec)
    rival = replace(channel, plan=replace(plan, blocking=blocking, for_still_scenes=None))
    rival = rival.with_denoiser(still).with_setup(blocking=blocking)
    with progress.part(0, 0, "choosing the denoiser"), collect_warnings():
        crop = _busiest_place(channel.on_host)
        if crop is None:
            return channel
        compared = as_run(crop, channel.runs(), _COMPARED)
        frames = min(blocking.run_length(still.spec.run_length or RUN), _LONGEST)
        as_still = _risk(rival, as_run(crop, channel.runs(), frames), compared)
        as_moving = _risk(channel, as_run(crop, channel.runs(), _FRAMES), compared)
    # Longer runs than the trial's do better than it has shown, so they have the benefit of doubt.
    allowance = _CHANCE if frames == _LONGEST else 0.0
    return rival if as_still < as_moving + allowance else channel


def _busiest_place(channel: Channel) -> Window | None:
    """Give a crop of one frame, around the patch that has the most components in time."""
    layout = channel.layout
    if set(layout.space) != {"Y", "X"} or min(layout.space.values()) < _PATCH:
        return None
    windows = list(Tiling(_READ, runs={"T": _FRAMES}).windows(channel.runs()))
    starts = sorted({window.span("T").start for window in windows})
    looked_at = {starts[round(n)] for n in np.linspace(0, len(starts) - 1, _STRETCHES)}
    most = -1.0
    busiest = None
    for window in windows:
        frames = window.span("T")
        sides = [len(window.span(letter)) for letter in "YX"]
        if frames.start not in looked_at or len(frames) < _FRAMES // 3 or min(sides) < _PATCH:
            continue
        progress.report(0)
        counts = _components(channel, window)
        if counts.max() > most:
            most = counts.max()
            index = layout.at(window.index, "T", frames[len(frames) // 2])
            for letter, cell in zip("YX", np.argwhere(counts == most)[0].tolist(), strict=True):
                start = window.span(letter).start + _PATCH * cell
                index = layout.at(index, letter, slice(start, start + _PATCH))
            busiest = index
    sides_of_crop = {letter: min(length, _SIDE) for letter, length in layout.space.items()}
    return None if busiest is None else centred(layout, busiest, sides_of_crop)


def _components(channel: Channel, window: Window) -> np.ndarray:
    """Count, for each patch, the principal components in time that stand out from its noise.

    Noise's own reach (1 + √(frames / pixels))² times their median (Marchenko and Pastur).
    """
    letters = window.layout.letters(window.index)
    y = arrays.to_numpy(channel.usable(window.index))
    y = np.moveaxis(y, [letters.index(letter) for letter in "TYX"], [0, 1, 2])
    y = y.reshape(*y.shape[:3], -1).mean(axis=3)
    changes = np.nan_to_num(y - y.mean(axis=0))
    cells = in_cells(changes, (1, _PATCH, _PATCH))[:, 0]
    frames, rows, _, columns, _ = cells.shape
    patches = cells.transpose(1, 3, 0, 2, 4).reshape(rows, columns, frames, -1)
    powers = np.linalg.eigvalsh(patches @ patches.swapaxes(2, 3))
    edge = _CLEARLY * (1 + np.sqrt(frames) / _PATCH) ** 2 * np.median(powers, 2, keepdims=True)
    # One that is barely clear counts in part.
    return np.sum(1 - edge / np.maximum(powers, edge + 1e-30), axis=2) * (edge[..., 0] > 0)


def _risk(channel: Channel, window: Window, compared: Window) -> float:
    """Give SURE on the `compared` frames, up to a constant: the mean of (δ/σ)² + 2·n·J n / σ².

    J is a wide difference. The exact one leaves out that patches find other matches.
    """
    tile = channel.tile(window)
    estimate = linearize(channel.setup, tile, with_jacobian=False).estimate
    scale = tile.noise.scale(estimate)
    level = (tile.noise.sigma or 1.0) * (1.0 if scale is None else scale)
    unit = tile.unit_noise((channel.plan.seed, 8))
    nudged = tile.with_data(tile.data + _NUDGE * level * unit)
    change = linearize(channel.setup, nudged, with_jacobian=False).estimate - estimate
    risks = ((tile.data - estimate) / level) ** 2 + 2 * unit * change / (_NUDGE * level)
    first = compared.span("T").start - window.span("T").start
    axis = list(window.layout.block).index("T")
    stop = first + len(compared.span("T"))
    counted = arrays.along(tile.counted(risks), axis, first, stop)
    return arrays.total(counted) / math.prod(counted.shape)
