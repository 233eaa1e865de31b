"""The halo of tiles and runs: how far a denoiser reaches, as it declares or as it is measured."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from clearhub import arrays
from clearhub.data import Channel
from clearhub.guides import pooling
from clearhub.notices import collect_warnings
from clearhub.setup import Setup
from clearhub.tile import Tile
from clearhub.tiling import Tiling
from clearhub.tiling.blocking import RUN, as_run

#: The size of the crop that is probed, by the number of axes.
_PROBE_PIXELS = {1: 1024, 2: 256**2, 3: 96**3}
#: The thickness of the slab that a probe disturbs.
_SLAB = 8
#: A change below this share of the noise has ended exactly.
_EXACT = 1e-9
#: One below this share has ended for all practical purposes.
_NEGLIGIBLE = 2e-3
#: A denoiser does not respond on a constant crop, so that gets this share of the noise first.
_WAKING = 0.3
#: Halos are multiples of this, which keeps a block transform's or a U-Net's grid.
_GRID = 8


@dataclass
class Reach:
    """A denoiser's reach along each axis that is cut, and what a probe found against tiling it."""

    name: str
    pixels: dict[str, int]
    wraps: bool = False
    #: The axes along which the change had not ended where the probe did.
    endless: list[str] = field(default_factory=list)
    #: Whether it is counted in frames or slices, along an axis that is cut into runs.
    in_runs: bool = False


def choose_tiling(channel: Channel) -> tuple[Tiling, list[Reach]]:
    """Fit the halo to the method's passes. Also give the denoiser's reach, and its guide's."""
    plan = channel.plan
    setup = channel.setup
    tiling, reaches_in_runs = _cut_runs(channel)
    cuts = [letter for letter in tiling.cuts(plan.layout) if letter not in tiling.runs]
    if not cuts:
        return tiling, reaches_in_runs
    space = len(plan.layout.space)
    crop = channel.trial_tile(_PROBE_PIXELS[space], _SLAB)
    reaches = [_reach(setup, crop, cuts)]
    guide = plan.guide
    halo = {}
    if guide:
        known = guide.margin(crop.operator, space)
        reaches.append(_reach(guide.setup(setup, crop), crop, cuts, known))
        of_steps = sum(step.reach for step in guide.steps)
        seen_in_plane = max((step.sees for step in guide.steps), default=0)
        for letter in cuts:
            chained = sum(reach.pixels[letter] for reach in reaches) + of_steps
            halo[letter] = chained if letter == "Z" else max(chained, seen_in_plane)
    else:
        # A plain estimate gets a refit's halo, so that both see the same tiles.
        passes = max(plan.method.passes, 2)
        halo = {letter: passes * pixels for letter, pixels in reaches[0].pixels.items()}
    halo = {letter: _GRID * math.ceil(pixels / _GRID) for letter, pixels in halo.items()}
    specs = [denoiser.spec for denoiser in plan.denoisers]
    tiling = replace(
        tiling,
        halo=halo | dict(tiling.halo),
        period=math.lcm(*(spec.period for spec in specs)),
        least=max([2, *(spec.min_size for spec in specs)]),
    )
    return tiling, [*reaches, *reaches_in_runs]


def _cut_runs(channel: Channel) -> tuple[Tiling, list[Reach]]:
    """Cut the axis that blocks were joined along, if there is one, into runs with a halo."""
    plan = channel.plan
    blocking = plan.blocking
    axis = blocking.joining_axis
    uncut = Tiling(plan.tile), list[Reach]()
    if axis is None or channel.batches().layout == plan.layout:
        return uncut
    guide = plan.guide
    runs = channel.runs(plan.method) if guide and guide.denoiser.spec.time else channel.runs()
    crop = channel.tile(as_run(channel.crop(64**2), runs, RUN))
    setups = [channel.setup, guide.setup(channel.setup, crop)] if guide else [channel.setup]
    setups = [setup for setup in setups if setup.run_axis]
    denoisers = [setup.guarded(crop) for setup in setups]
    margins = [denoiser.run_margin() for denoiser in denoisers]
    longest: float = max([RUN, *(denoiser.spec.run_length or RUN for denoiser in denoisers)])
    if None in margins:  # One that does not say how far it reaches gets all that fits.
        longest = math.inf
    length = blocking.run_length(longest)
    if plan.layout.lengths[axis] <= length + 2 * sum(filter(None, margins)):
        return uncut

    reaches = []
    for setup, margin in zip(setups, margins, strict=True):
        reaches.append(Reach(setup.name, {axis: margin or 0}, in_runs=True))
        if margin is None:
            _probe(reaches[-1], setup, crop, [axis])
    halo = sum(reach.pixels[axis] for reach in reaches)
    if guide:
        is_pooled_by_guide = guide.is_default
    else:
        halo *= plan.method.passes
        # A plain estimate gets the default refit's halo, so that both see the same runs.
        is_pooled_by_guide = bool(setups) and not plan.method.linearizes
    if is_pooled_by_guide and blocking.guide_may_pool:
        halo += pooling.REACH
    return Tiling(plan.tile, {axis: halo}, runs={axis: length}), reaches


def _reach(setup: Setup, crop: Tile, cuts: list[str], known: int | None = None) -> Reach:
    operator = crop.operator
    if setup.denoiser is None:
        known = 0
    elif setup.is_prior(operator):
        known = operator.reach_of_undoing(setup.space)
    elif known is None and operator.is_identity:
        margin = setup.guarded(crop).margin(setup.space)
        known = None if margin is None else setup.estimator(crop).reach(margin)
    taken = [letter for letter in cuts if letter in crop.window.layout.block]
    reach = Reach(setup.name, dict.fromkeys(cuts, 0) | dict.fromkeys(taken, known or 0))
    if known is None and taken:
        _probe(reach, setup, crop, taken)
    reach.pixels = {letter: max(n, operator.reach or 0) for letter, n in reach.pixels.items()}
    return reach


def _probe(reach: Reach, setup: Setup, crop: Tile, letters: list[str]) -> None:
    for letter, profile in _measure(setup, crop, letters).items():
        reach.pixels[letter], has_ended = _end(profile)
        if not has_ended:
            reach.endless.append(letter)
        elif profile[-1] > _NEGLIGIBLE:
            reach.wraps = True


def _measure(setup: Setup, tile: Tile, cuts: list[str]) -> dict[str, np.ndarray]:
    """Disturb a slab at one end of a crop, and give the change's rms at each distance from it."""
    crop = setup.input(tile)
    xp = arrays.namespace(crop)
    estimator = setup.estimator(tile)
    forward = tile.operator.forward
    rng = np.random.default_rng(setup.seed)
    spread = arrays.rms(crop - xp.mean(crop))
    size = tile.noise.sigma or spread or arrays.rms(crop) or 1.0
    if tile.noise.sigma is None or spread < size / 2:
        crop = crop + forward(arrays.like(_WAKING * size * rng.standard_normal(crop.shape), crop))
    profiles = {}
    with collect_warnings():
        undisturbed = forward(estimator(crop))
        for letter in cuts:
            axis = list(tile.window.layout.block).index(letter)
            slab = min(_SLAB, crop.shape[axis] // 4 + 1)
            push = size * (1 + rng.standard_normal(crop.shape))
            np.moveaxis(push, axis, 0)[slab:] = 0
            change = forward(estimator(crop + arrays.like(push, crop))) - undisturbed
            lines = xp.reshape(xp.moveaxis(change / size, axis, 0), (crop.shape[axis], -1))
            profiles[letter] = arrays.to_numpy(xp.sqrt(xp.mean(lines**2, axis=1)))[slab:]
    return profiles


def _end(profile: np.ndarray) -> tuple[int, bool]:
    """Give the distance at which a change has died out, and say whether it has."""
    half = profile[: max(len(profile) // 2, 1)]
    for threshold, within in ((_EXACT, min(48, len(half) - 1)), (_NEGLIGIBLE, len(half) - 1)):
        distance = int(np.max(np.flatnonzero(half > threshold), initial=-1)) + 1
        if distance <= within:
            return distance, True
    return len(half), False
