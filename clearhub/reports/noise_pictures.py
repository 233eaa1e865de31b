"""The noise's map and its power spectrum, as pictures."""

import math
from typing import Any

import numpy as np

from clearhub.noise.correlation import Correlation
from clearhub.pages.png import png
from clearhub.pages.words import capitalised, joined, plain
from clearhub.reports.pictures import ViewValues

#: The longest side of a map's picture, and the side of a spectrum's.
_MAP_SIDE = 192
_SPECTRUM_SIDE = 65


def noise_pictures(planes: ViewValues) -> list[dict[str, Any]]:
    """Give a picture of each of the two that this part's noise has."""
    part = planes.view.part
    if not part.channel.noises:
        return []
    pictures = []
    if planes.field is not None:
        field = planes.field[..., :1]
        step = math.ceil(max(field.shape) / _MAP_SIDE)
        shown = field[::step, ::step] if field.ndim == 3 else field[::step]
        aspect = shown.shape[0] / shown.shape[1] if field.ndim == 3 else 0.6
        title = joined(part.title, "the noise's map: its σ at each place, over the usual one")
        pictures.append(_picture(title, shown / np.sqrt(np.mean(field**2)), aspect))
    lags = part.channel.correlation
    if lags is not None:
        correlation = Correlation(lags)
        in_plane = correlation.along("TYX", "YX")
        if in_plane:
            title = "the noise's power spectrum in a plane, with coarse detail in the middle"
            pictures.append(_spectrum(joined(part.title, title), in_plane, 1.0))
        between = correlation.along("TYX", "-T")
        if between:
            title = "the noise's power spectrum from plane to plane, with slow change in the middle"
            pictures.append(_spectrum(joined(part.title, title), between, 0.25))
    return pictures


def _spectrum(title: str, correlation: Correlation, aspect: float) -> dict[str, Any]:
    shape = (_SPECTRUM_SIDE, _SPECTRUM_SIDE)
    power = np.fft.fftshift(np.broadcast_to(correlation.power(shape), shape))
    return _picture(title, power[..., None], aspect)


def _picture(title: str, values: np.ndarray, aspect: float) -> dict[str, Any]:
    """Show values of which 1 is the usual one, from black at 0."""
    most = float(values.max())
    return {
        "title": capitalised(title),
        "png": png(values, 0.0, most),
        "ends": ["0", f"{plain(most, 2)} ×"],
        "aspect": float(np.clip(aspect, 1 / 8, 2)),
    }
