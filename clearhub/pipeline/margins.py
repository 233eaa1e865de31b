"""How far a denoiser reaches: as it declares, or measured."""

import math

import numpy as np

from clearhub import arrays
from clearhub.notices import Notice, collect_warnings, warn
from clearhub.pipeline.loading import Loader, Tile
from clearhub.pipeline.planning import ELSEWHERE
from clearhub.pipeline.setup import Setup
from clearhub.tiling.crops import middle_crop
from clearhub.tiling.layout import Channel
from clearhub.tiling.windows import Tiling

_PROBE_PIXELS = {1: 1024, 2: 256**2, 3: 96**3}
_SLAB, _UNMEASURED = 8, 32
# A change below these shares of the noise has ended: exactly, or for all practical purposes.
_EXACT, _NEGLIGIBLE = 1e-9, 2e-3


def choose_tiling(loader: Loader, channel: Channel, setup: Setup) -> tuple[Tiling, int]:
    """Fit the halo to the method's passes of the denoiser, and count the calls that took."""
    plan, space = loader.plan, len(channel.layout.space)
    cuts = Tiling(plan.tile).cuts(channel.layout)
    if not cuts:
        return Tiling(), 0
    crop = loader.tile(middle_crop(channel, _PROBE_PIXELS[space]), setup.noise)
    reach, calls = _reach(setup, crop, cuts)
    period, least = setup.spec.period, max(setup.spec.min_size, 2)
    if setup.method.guide_for(setup.spec) is None:
        # A plain estimate gets a refit's halo, so that both see the same tiles.
        halo = {letter: max(setup.method.passes, 2) * reach[letter] for letter in cuts}
    else:
        guide = setup.of_guide(setup.method, crop)
        further = _reach(guide, crop, cuts)[0]
        halo = {letter: reach[letter] + further[letter] + setup.method.reach for letter in cuts}
        period, least = math.lcm(period, guide.spec.period), max(least, guide.spec.min_size)
    # Whole multiples of 8 keep a block transform's or a U-Net's grid, if the tile's side is one.
    return Tiling(plan.tile, {a: -(-n // 8) * 8 for a, n in halo.items()}, period, least), calls


def _reach(setup: Setup, crop: Tile, cuts: list[str]) -> tuple[dict[str, int], int]:
    space, operator = len(crop.window.layout.space), crop.operator
    if setup.is_prior(crop) or (setup.is_default_guide and not operator.pixelwise):
        # Deblurring has no end, but what comes from further away is far below the noise.
        return dict.fromkeys(cuts, max(32 if space < 3 else 12, 2 * (operator.reach or 0))), 0
    trusted = operator.for_denoiser is None or setup.spec is ELSEWHERE
    declared = setup.estimator(crop).margin(min(space, setup.spec.ndim or 3)) if trusted else None
    if declared is None and (setup.spec.ndim or 3) < space:  # A guide that goes slice by slice.
        declared = _UNMEASURED
    measured, calls = _measure(setup, crop, cuts) if declared is None else ({}, 0)
    least = max(declared or 0, operator.reach or 0)
    return {letter: max(measured.get(letter, 0), least) for letter in cuts}, calls


def _measure(setup: Setup, tile: Tile, cuts: list[str]) -> tuple[dict[str, int], int]:
    """Disturb a slab at one end of a crop, and see how far from it the result changes."""
    crop, estimator = tile.stabilised(tile.data), setup.estimator(tile)
    forward, xp, profiles = tile.operator.forward, arrays.namespace(crop), {}
    rng = np.random.default_rng(setup.settings.seed)
    spread = arrays.rms(crop - xp.mean(crop))
    size = tile.noise.sigma or spread or arrays.rms(crop) or 1.0
    if tile.noise.sigma is None or spread < size / 2:
        # Padding would not wake a denoiser up, so make sure that there is noise.
        crop = crop + forward(arrays.like(0.3 * size * rng.standard_normal(crop.shape), crop))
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
    return {a: _end(profile, setup.spec.name) for a, profile in profiles.items()}, estimator.calls


def _end(profile: np.ndarray, name: str) -> int:
    """Give the distance at which a change has died out."""
    half = profile[: max(len(profile) // 2, 1)]
    for threshold, within in ((_EXACT, min(48, len(half) - 1)), (_NEGLIGIBLE, len(half) - 1)):
        distance = int(np.max(np.flatnonzero(half > threshold), initial=-1)) + 1
        if distance <= within:
            if profile[-1] > _NEGLIGIBLE:
                cause = (
                    f"{name!r} wraps around the image's edges, which a tile cannot do. So the "
                    "result differs from the untiled one along the image's border."
                )
                warn(Notice("tiles", cause))
            return distance
    cause = (
        f"{name!r} reaches further than {len(half)} pixels, so tiles may differ from the whole "
        "image and show seams."
    )
    warn(Notice("tiles", cause, "Leave `tile` out, or declare the denoiser's margin."))
    return len(half)
