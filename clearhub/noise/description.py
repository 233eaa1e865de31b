"""What a user says, or is told, of a detector's noise."""

import copy
import functools
import hashlib
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from clearhub import arrays
from clearhub.errors import InputError
from clearhub.validation import is_sequence, number

PARTS = ("gain", "offset", "read_noise")


@dataclass(frozen=True, kw_only=True, eq=False)
class Noise:
    """Photon and read noise: at a level x, its variance is gain·(x − offset) + read_noise².

    An image alone cannot tell offset from read noise, since it shows only
    read_noise² − gain·offset. An estimate puts all of that into one of the two and leaves the other
    at 0. The refit is the same either way.

    Each may be a map with a frame's shape, as from an sCMOS camera's calibration. Results stay in
    the camera's counts.

    Parameters
    ----------
    gain : float or array, default 0
        The data's units for each photon. 0 is Gaussian noise.
    offset : float or array, default 0
        The level of darkness. Results keep it.
    read_noise : float or array, default 0
        The standard deviation in the dark, in the data's units.
    correlated : bool, default False
        Whether neighbouring pixels share noise, as after resampling. The numbers are then those of
        the white noise that is as strong at coarse scales.

    Attributes
    ----------
    sigma : float or None
        The noise's rms over the image from which it was estimated or to which it was applied.
        Without an image it is known for Gaussian noise only.

    Examples
    --------
    >>> import clearhub
    >>> clearhub.Noise(read_noise=3).sigma
    3.0
    """

    gain: Any = 0.0
    offset: Any = 0.0
    read_noise: Any = 0.0
    correlated: bool = False
    sigma: float | None = field(default=None, init=False, compare=False)

    def __post_init__(self) -> None:
        for name in PARTS:
            object.__setattr__(self, name, _part(name, getattr(self, name)))
        if not isinstance(self.correlated, bool):
            raise InputError(f"The noise's correlated is True or False, not {self.correlated!r}.")
        if np.ndim(self.gain) and self.gain.min() == 0:
            raise InputError(
                "The noise's gain map holds 0. Give such pixels any gain, and mark them as missing."
            )
        is_white = not has_maps(self) and not self.gain
        object.__setattr__(self, "sigma", self.read_noise if is_white else None)

    @functools.cached_property
    def _map_hashes(self) -> dict[str, str]:
        maps = [name for name in PARTS if np.ndim(getattr(self, name))]
        return {name: hashlib.sha256(getattr(self, name)).hexdigest() for name in maps}

    @functools.cached_property
    def _identity(self) -> tuple[Any, ...]:
        parts = []
        for name in PARTS:
            part = getattr(self, name)
            parts.append((part.shape, self._map_hashes[name]) if np.ndim(part) else part)
        return (*parts, self.correlated)

    @functools.cached_property
    def _typical(self) -> "Noise":
        medians = {name: float(np.median(getattr(self, name))) for name in PARTS}
        return Noise(**medians, correlated=self.correlated)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Noise) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)


def _part(name: str, value: Any) -> Any:
    if is_sequence(value):
        value = np.array(
            arrays.to_numpy(arrays.finite_float(value, f"The noise's {name}")), order="C"
        )
        if value.ndim < 2:
            raise InputError(f"The noise's {name} must be a number, or a map with a frame's shape.")
        value.flags.writeable = False
    else:
        try:
            value = number(value)
        except ValueError as error:
            raise InputError(f"The noise's {name} {error}.") from None
    if np.min(value) < 0 and name != "offset":
        raise InputError(f"The noise's {name} cannot be negative, as {np.min(value):g} is.")
    return value


def has_maps(noise: Noise) -> bool:
    return any(np.ndim(getattr(noise, name)) for name in PARTS)


def typical(noise: Noise) -> Noise:
    """Give the noise of the median pixel."""
    return noise._typical if has_maps(noise) else noise


def as_keys(noise: Noise) -> dict[str, Any]:
    """Give the keywords that make this noise, without a `correlated` that is not set."""
    keys = {name: getattr(noise, name) for name in PARTS}
    if noise.correlated:
        keys["correlated"] = True
    return keys


def summarised(noise: Noise) -> dict[str, Any]:
    """Describe a noise in a few numbers: a map by its median, and by its hash under ``maps``."""
    numbers = as_keys(typical(noise))
    numbers["sigma"] = noise.sigma
    if has_maps(noise):
        numbers["maps"] = dict(noise._map_hashes)
    return numbers


def in_words(numbers: dict[str, Any]) -> str:
    """Describe a noise that was `summarised`."""
    if not numbers["gain"] and not numbers["sigma"]:
        return "no noise"
    if not numbers["gain"]:
        return f"gaussian noise of {numbers['sigma']:.4g}"
    shown = (name for name in PARTS if abs(numbers[name]) > 1e-6 * numbers["gain"])
    terms = ", ".join(f"{name} {numbers[name]:.4g}" for name in shown)
    return f"photon noise (poisson-gaussian: {terms})"


def with_sigma(noise: Noise, sigma: float | None) -> Noise:
    changed = copy.copy(noise)
    object.__setattr__(changed, "sigma", sigma)
    return changed


def as_correlated(noise: Noise) -> Noise:
    return with_sigma(replace(noise, correlated=True), noise.sigma)


def over_image(noise: Noise, mean: float) -> Noise:
    """Give `noise` its rms over an image of this `mean`."""
    variance = noise.gain * (mean - noise.offset) + noise.read_noise**2
    if variance <= 0 and noise.gain:
        raise InputError(
            f"The data's mean ({mean:g}) is not above the noise's offset ({noise.offset:g}), which "
            "leaves no photons. Has the offset been subtracted already?"
        )
    return with_sigma(noise, math.sqrt(variance)) if noise.gain else noise


def from_line(gain: float, intercept: float) -> Noise:
    """Describe the variance ``gain * x + intercept``."""
    if intercept < 0:
        return Noise(gain=gain, offset=-intercept / gain)
    return Noise(gain=gain, read_noise=math.sqrt(intercept))
