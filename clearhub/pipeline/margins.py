"""How far a denoiser reaches: as it declares, or measured."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from clearhub import arrays
from clearhub.data import Tile
from clearhub.guides import pooling
from clearhub.notices import collect_warnings
from clearhub.pipeline.preparation import Prepared
from clearhub.pipeline.runs import as_run
from clearhub.pipeline.setup import Setup
from clearhub.planning import ELSEWHERE
from clearhub.tiling import Tiling
from clearhub.tiling.windows import RUN, run_length

_PROBE_PIXELS = {1: 1024, 2: 256**2, 3: 96**3}
_SLAB = 8
# A change below these shares of the noise has ended: exactly, or for all practical purposes.
_EXACT, _NEGLIGIBLE = 1e-9, 2e-3
#: Padding would not wake a denoiser up, so a flat crop gets this share of the noise.
_WAKING = 0.3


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


def choose_tiling(prepared: Prepared) -> tuple[Tiling, list[Reach]]:
    """Fit the halo to the method's passes. Also give the denoiser's reach, and its guide's."""
    setup, own = prepared.setup, prepared.data.plan.layout
    tiling, in_runs = _runs(prepared)
    if not (cuts := [letter for letter in tiling.cuts(own) if letter not in tiling.runs]):
        return tiling, in_runs
    space, guide = len(own.space), setup.guide
    crop = prepared.crop(_PROBE_PIXELS[space], _SLAB)
    reaches, specs = [_reach(setup, crop, cuts)], [setup.spec]
    # A plain estimate gets a refit's halo, so that both see the same tiles.
    halo = {a: max(setup.method.passes, 2) * n for a, n in reaches[0].pixels.items()}
    if guide:
        known = guide.margin(crop.operator, space)
        reaches.append(_reach(setup.of_guide(guide, crop), crop, cuts, known))
        specs.append(guide.denoiser)
        chained = {a: sum(reach.pixels[a] for reach in reaches) + guide.reach for a in cuts}
        halo = {a: max(n, guide.sees * (a != "Z")) for a, n in chained.items()}
    period, least = math.lcm(*(s.period for s in specs)), max(2, *(s.min_size for s in specs))
    # Whole multiples of 8 keep a block transform's or a U-Net's grid, if the tile's side is one.
    halo = {a: -(-n // 8) * 8 for a, n in halo.items()} | {**tiling.halo}
    return replace(tiling, halo=halo, period=period, least=least), [*reaches, *in_runs]


def _runs(prepared: Prepared) -> tuple[Tiling, list[Reach]]:
    """Cut the axis that blocks were joined along, if there is one, into runs with a halo."""
    setup, plan, letter = prepared.setup, prepared.data.plan, prepared.setup.pooled
    layout = prepared.batches().layout
    if layout == plan.layout:
        return Tiling(plan.tile), []
    crop, guide = prepared.crop(64**2, RUN), setup.guide
    if guide and guide.denoiser.time:
        window = as_run(prepared.data.crop(64**2), prepared.blocks(setup.method), RUN)
        crop = prepared.data.tile(window, setup.noise)
    setups = [
        each for each in (setup, guide and setup.of_guide(guide, crop)) if each and each.run_axis
    ]
    margins = [each.denoiser(crop).run_margin() for each in setups]
    # One that does not say how far it reaches gets all that fits.
    longest = math.inf if None in margins else max([RUN, *(each.spec._run for each in setups)])
    length, reaches = run_length(plan.layout, plan.tile, longest), []
    if layout.lengths[letter] <= length + 2 * sum(filter(None, margins)):
        return Tiling(plan.tile), []
    for each, margin in zip(setups, margins, strict=True):
        reaches.append(Reach(each.spec.name, {letter: margin or 0}, in_runs=True))
        if margin is None:
            _probe(reaches[-1], each, crop, [letter])
    halo = sum(reach.pixels[letter] for reach in reaches)
    if guide is None:
        halo *= setup.method.passes
    # A plain estimate gets the default refit's halo, so that both see the same runs.
    if plan.settings.pool and (guide.pools if guide else setups and not setup.method.linearizes):
        halo += pooling.REACH
    return Tiling(plan.tile, {letter: halo}, runs={letter: length}), reaches


def _reach(setup: Setup, crop: Tile, cuts: list[str], known: int | None = None) -> Reach:
    operator, space = crop.operator, setup.space
    if setup.is_prior(crop.operator):
        known = operator.reach_of_undoing(space)
    elif known is None and (operator.for_denoiser is None or setup.spec is ELSEWHERE):
        known = setup.denoiser(crop).margin(space)
    taken = [letter for letter in cuts if letter in crop.window.layout.block]
    reach = Reach(setup.spec.name, dict.fromkeys(cuts, 0) | dict.fromkeys(taken, known or 0))
    if known is None and taken:
        _probe(reach, setup, crop, taken)
    reach.pixels = {a: max(n, operator.reach or 0) for a, n in reach.pixels.items()}
    return reach


def _probe(reach: Reach, setup: Setup, crop: Tile, letters: list[str]) -> None:
    profiles = _measure(setup, crop, letters)
    for letter, profile in profiles.items():
        reach.pixels[letter], ended = _end(profile)
        reach.wraps |= ended and bool(profile[-1] > _NEGLIGIBLE)
        reach.endless += [letter] * (not ended)


def _measure(setup: Setup, tile: Tile, cuts: list[str]) -> dict[str, np.ndarray]:
    """Disturb a slab at one end of a crop, and see how far from it the result changes."""
    crop = setup.input(tile)
    estimator = setup.estimator(tile)
    forward, xp, profiles = tile.operator.forward, arrays.namespace(crop), {}
    rng = np.random.default_rng(setup.settings.seed)
    spread = arrays.rms(crop - xp.mean(crop))
    size = tile.noise.sigma or spread or arrays.rms(crop) or 1.0
    if tile.noise.sigma is None or spread < size / 2:
        crop = crop + forward(arrays.like(_WAKING * size * rng.standard_normal(crop.shape), crop))
    with collect_warnings():
        base = forward(estimator(crop))
        for letter in cuts:
            axis = list(tile.window.layout.block).index(letter)
            slab = min(_SLAB, crop.shape[axis] // 4 + 1)
            push = size * (1 + rng.standard_normal(crop.shape))
            np.moveaxis(push, axis, 0)[slab:] = 0
            change = forward(estimator(crop + arrays.like(push, crop))) - base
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
