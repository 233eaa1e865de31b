"""Whether what a refit removed looks like the correlated noise that was estimated.

Only that estimate can exceed the floor of the spectrum, and so only it can take structure for
noise. Structure always adds to what is removed, so a crude denoiser leaves these checks silent:
each asks for a place where too little was. See `tests/noise/test_harm.py`.
"""

import math

import numpy as np

from clearhub import arrays
from clearhub.arrays.averages import cell_means
from clearhub.data.sampling import host_planes, neighbouring_planes
from clearhub.diagnosis.evidence import Evidence
from clearhub.noise.differences import COPY, repeating
from clearhub.noise.models import FEW_PHOTONS
from clearhub.noise.patches import without_flat_areas
from clearhub.notices import Notice
from clearhub.pipeline import Prepared
from clearhub.tiling import Window

#: The correlation between planes from which on something repeats.
_REPEATS = 0.6
#: The rms is taken in cells of this side. It is uneven if the upper tenth has so many times that
#: of the lower quarter.
_CELL, _UNEVEN = 4, 4.0
#: Noise may exceed the data's spread by this factor, since it is only estimated.
_OF_SPREAD = 1.3


def unlike_noise(case: Evidence) -> str | None:
    """Say how what was removed differs from noise, if it does."""
    data, noise, pixel = case.data, case.setup.noise, case.prepared.reading.pixel_sigma
    if pixel is None or data.plan.settings.operator is not None or not noise.sigma:
        return None
    if data.plan.recorded_noises:  # The run that estimated it has made this check.
        return None
    if pixel > _OF_SPREAD * math.sqrt(data.summary.variance):
        return "would exceed all that varies in the data"
    for one, other in neighbouring_planes(data.channel, 1):
        a, b = (_removed(case, Window.without_halo(data.channel.layout, at)) for at in (one, other))
        own = np.sqrt(np.nanmean((a - b) ** 2) / 2) if not np.isnan(a - b).all() else np.inf
        if _REPEATS < repeating(a, b) < COPY and own < pixel / 2:
            return "repeats from plane to plane"
    if noise.photons(data.summary.mean) < FEW_PHOTONS:
        return None
    power = cell_means(_removed(case, data.crop(256**2)) ** 2, (1, _CELL, _CELL))
    if (power := power[~np.isnan(power)]).size:
        low, high = np.sqrt(np.quantile(power, [0.25, 0.9]))
        if high > _UNEVEN * low and low < pixel / _UNEVEN:
            return "follows the image's structure"
    return None


def corrected_noise(flaw: str, before: Prepared, after: Prepared) -> Notice:
    return Notice(
        "corrected-noise",
        f"The image seemed to have correlated noise (sigma {before.setup.noise.sigma:.3g}), but "
        f"what that removed {flaw}, so it is structure. The result was made again with sigma "
        f"{after.setup.noise.sigma:.3g}, and some noise may be left.",
        "If you know the noise, give `sigma` or `noise`.",
    )


def _removed(case: Evidence, window: Window) -> np.ndarray:
    """Give the planes of what was removed, on the scale of even noise."""
    tile = case.data.on_host.tile(window, case.setup.noise)
    result = case.images(tile)[1]
    scale, xp = tile.noise.scale(result), arrays.namespace(result)
    removed = (tile.data - result) / (tile.noise.relative * (1 if scale is None else scale))
    if tile.usable is not None:
        removed = xp.where(tile.usable, removed, removed * math.nan)
    axes = window.layout.letters(window.index)
    # The noise was not read where the data is flat, and nothing can be removed there.
    flat = np.isnan([without_flat_areas(plane) for plane in host_planes(tile.data, axes)])
    return np.where(flat, np.nan, np.array(host_planes(removed, axes), np.float64))
