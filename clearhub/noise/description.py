"""What a user says, or is told, of a detector's noise."""

import copy
import dataclasses
import functools
import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clearhub import arrays
from clearhub.errors import InputError
from clearhub.noise.correlation import Correlation, checked_correlation
from clearhub.validation import brief, is_sequence, number

#: The numbers of a camera. Each may be a map.
PARTS = ("gain", "offset", "read_noise")
#: All that may be a map.
MAPS = (*PARTS, "field")
#: The parts that white and photon noise lack, each with the value that says so.
_FURTHER_PARTS = {
    "field": None,
    "correlation": None,
    "stripes": None,
    "tails": 0.0,
    "rician": False,
}
#: Beyond these tails, a few pixels would hold nearly all of the variance.
LONGEST_TAILS = 1.0

#: A frame and a slice.
Plane = tuple[int, int]


@dataclass(frozen=True, kw_only=True, eq=False)
class Noise:
    """A detector's noise. At a level x, its variance is field²·(gain·(x − offset) + read_noise²).

    An image alone cannot tell offset from read noise, since it shows only
    read_noise² − gain·offset. An estimate puts all of that into one of the two and leaves the other
    at 0. The refit is the same either way.

    Each of the three may be a map with a frame's shape, as from an sCMOS camera's calibration.
    Results stay in the camera's counts.

    A noise that was estimated holds all that was found. Given back, it gives the same result.

    Parameters
    ----------
    gain : float or array, default 0
        The data's units for each photon. 0 is Gaussian noise.
    offset : float or array, default 0
        The level of darkness. Results keep it.
    read_noise : float or array, default 0
        The standard deviation in the dark, in the data's units.
    field : array, optional
        A map with a frame's shape. It multiplies the standard deviation at each place, as a
        flat-field correction or a coil does.
    correlation : array, optional
        The correlation between pixels at small lags, with its centre of 1 at ``n // 2``. A third
        axis, in front, is that of the frames, or of the slices if there is one frame. The other
        numbers stay those of one pixel.
    stripes : (float, float), optional
        The standard deviation of an offset that each row has, and of one that each column has.
        They are evened out.
    tails : float, default 0
        For noise with more outliers than a Gaussian's: the standard deviation of log σ from pixel
        to pixel, up to 1.
    rician : bool, default False
        Whether the data is the magnitude of a complex signal, whose parts each have the
        `read_noise`. Results are then the signal without the noise's floor.

    Attributes
    ----------
    sigma : float or None
        The noise's rms over the image from which it was estimated or to which it was applied,
        without any stripes. Without an image it is known only if there is no gain.

    Examples
    --------
    >>> import clearhub
    >>> clearhub.Noise(read_noise=3).sigma
    3.0
    """

    gain: Any = 0.0
    offset: Any = 0.0
    read_noise: Any = 0.0
    field: Any = None
    correlation: Any = None
    stripes: tuple[float, float] | None = None
    tails: float = 0.0
    rician: bool = False
    sigma: float | None = dataclasses.field(default=None, init=False)
    #: If it was found to differ between planes: each plane's noise, or None for the usual one.
    _planes: Mapping[Plane, "Noise | None"] = dataclasses.field(
        default_factory=dict, init=False, repr=False
    )

    def __post_init__(self) -> None:
        checked = {name: _part(name, getattr(self, name)) for name in PARTS}
        checked["field"] = _field(self.field)
        checked["correlation"] = _correlation(self.correlation)
        checked["stripes"] = _stripes(self.stripes)
        checked["tails"] = _tails(self.tails)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if not isinstance(self.rician, bool):
            raise InputError(f"The noise's rician is True or False, not {brief(self.rician)}.")
        if np.ndim(self.gain) and self.gain.min() == 0:
            raise InputError(
                "The noise's gain map holds 0. Give such pixels any gain, and mark them as missing."
            )
        if self.rician and (has_maps(self) or self.gain or self.offset):
            raise InputError(
                "Rician noise has one read_noise, and no gain or offset. If it differs from place "
                "to place, give its field."
            )
        if not has_maps(self) and not self.gain:
            object.__setattr__(self, "sigma", self.read_noise * self._field_rms)

    @functools.cached_property
    def _field_rms(self) -> float:
        return 1.0 if self.field is None else arrays.rms(self.field)

    @functools.cached_property
    def _map_hashes(self) -> dict[str, str]:
        return {
            name: hashlib.sha256(image.data).hexdigest() for name, image in maps_of(self).items()
        }

    @functools.cached_property
    def _identity(self) -> tuple[Any, ...]:
        keys = as_keys(self)
        for name, image in maps_of(self).items():
            keys[name] = (image.shape, self._map_hashes[name])
        if self.correlation is not None:
            keys["correlation"] = (self.correlation.shape, self.correlation.tobytes())
        return tuple(keys.items())

    @functools.cached_property
    def _typical(self) -> "Noise":
        medians: dict[str, Any] = {name: float(np.median(getattr(self, name))) for name in PARTS}
        return replace(self, **medians)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Noise):
            return False
        return self._identity == other._identity and self._planes == other._planes

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        shown = []
        for name, value in (as_keys(self) | {"sigma": self.sigma}).items():
            text = f"<array of {value.shape}>" if isinstance(value, np.ndarray) else repr(value)
            shown.append(f"{name}={text}")
        return f"Noise({', '.join(shown)})"


def _frozen(values: Any, name: str) -> np.ndarray:
    own = np.array(arrays.to_numpy(arrays.finite_float(values, f"The noise's {name}")), order="C")
    own.flags.writeable = False
    return own


def _number(name: str, value: Any) -> float:
    try:
        return number(value)
    except ValueError as error:
        raise InputError(f"The noise's {name} {error}.") from None


def _part(name: str, value: Any) -> Any:
    if is_sequence(value):
        value = _frozen(value, name)
        if value.ndim < 2:
            raise InputError(f"The noise's {name} must be a number, or a map with a frame's shape.")
    else:
        value = _number(name, value)
    if np.min(value) < 0 and name != "offset":
        raise InputError(f"The noise's {name} cannot be negative, as {np.min(value):g} is.")
    return value


def _field(value: Any, name: str = "field") -> np.ndarray | None:
    if value is None:
        return None
    if not is_sequence(value):
        raise InputError(f"The noise's {name} is a map with a frame's shape, not {brief(value)}.")
    field = _frozen(value, name)
    if field.min() <= 0:
        raise InputError(
            f"The noise's {name} must be positive, but {np.count_nonzero(field <= 0)} of its "
            "values are zero or negative. Where there is no data, give any positive value, and "
            "mark those pixels as missing."
        )
    return field


def _correlation(value: Any) -> np.ndarray | None:
    if value is None:
        return None
    if not is_sequence(value):
        raise InputError(
            "The noise's correlation is an array of small lags with 1 at its centre, such as "
            f"[[0.3, 1, 0.3]] along the rows, not {brief(value)}."
        )
    lags = checked_correlation(_frozen(value, "correlation").astype(np.float64))
    return _frozen(lags, "correlation") if Correlation.of(lags) else None


def _stripes(value: Any) -> tuple[float, float] | None:
    if value is None:
        return None
    sizes = [_number("stripes", size) for size in value] if is_sequence(value) else []
    if len(sizes) != 2 or min(sizes) < 0:
        raise InputError(
            "The noise's stripes are two standard deviations, of the rows' offsets and of the "
            f"columns', not {brief(value)}."
        )
    return (sizes[0], sizes[1]) if any(sizes) else None


def _tails(value: Any) -> float:
    tails = _number("tails", value)
    if not 0 <= tails <= LONGEST_TAILS:
        raise InputError(f"The noise's tails run from 0 to {LONGEST_TAILS:g}, not {tails:g}.")
    return tails


def of_sigma(sigma: Any) -> Noise:
    """Give the white Gaussian noise of a standard deviation, or of a map of those."""
    if not is_sequence(sigma):
        return Noise(read_noise=sigma)
    return Noise(read_noise=1.0, field=_field(sigma, "sigma map"))


def maps_of(noise: Noise) -> dict[str, np.ndarray]:
    return {name: getattr(noise, name) for name in MAPS if np.ndim(getattr(noise, name))}


def has_maps(noise: Noise) -> bool:
    """Say whether it is a camera's whose pixels each have their own numbers."""
    return any(np.ndim(getattr(noise, name)) for name in PARTS)


def have_same_parts(one: Noise, other: Noise) -> bool:
    """Say whether two noises differ in no more than a camera's numbers."""
    return one._identity[len(PARTS) :] == other._identity[len(PARTS) :]


def typical(noise: Noise) -> Noise:
    """Give the noise of a camera's median pixel."""
    return with_sigma(noise._typical, noise.sigma) if has_maps(noise) else noise


def without_field(noise: Noise) -> Noise:
    """Give the noise of a place where the field has its rms."""
    if noise.field is None:
        return noise
    rms = noise._field_rms
    even = replace(noise, field=None, gain=noise.gain * rms**2, read_noise=noise.read_noise * rms)
    return with_sigma(even, noise.sigma)


def as_keys(noise: Noise) -> dict[str, Any]:
    """Give the keywords that make this noise, without the parts that it lacks."""
    keys = {name: getattr(noise, name) for name in PARTS}
    for name, absent in _FURTHER_PARTS.items():
        value = getattr(noise, name)
        if np.ndim(value) or value != absent:
            keys[name] = value
    return keys


def summarised(noise: Noise) -> dict[str, Any]:
    """Describe a noise without its maps: those by their hashes, and their median or range."""
    numbers = as_keys(typical(noise))
    if noise.field is not None:
        numbers["field"] = [float(noise.field.min()), float(noise.field.max())]
    if noise.correlation is not None:
        numbers["correlation"] = noise.correlation.tolist()
    numbers["sigma"] = noise.sigma
    if maps_of(noise):
        numbers["maps"] = dict(noise._map_hashes)
    return numbers


def in_words(numbers: dict[str, Any]) -> str:
    """Describe a noise that was `summarised`."""
    if not numbers["gain"] and not numbers["sigma"]:
        return "no noise"
    if numbers["gain"]:
        shown = (name for name in PARTS if abs(numbers[name]) > 1e-6 * numbers["gain"])
        terms = ", ".join(f"{name} {numbers[name]:.4g}" for name in shown)
        words = [f"photon noise (poisson-gaussian: {terms})"]
    else:
        kind = "rician" if numbers.get("rician") else "gaussian"
        words = [f"{kind} noise of σ = {numbers['sigma']:.4g}"]
    if "field" in numbers:
        least, most = numbers["field"]
        words.append(f"uneven by a factor of {most / least:.2g}")
    if "correlation" in numbers:
        words.append("correlated")
    if "tails" in numbers:
        words.append("with long tails")
    if "stripes" in numbers:
        words.append("with stripes")
    return ", ".join(words)


def scaled(noise: Noise, factor: float) -> Noise:
    """Give a noise without a camera's maps so many times its standard deviation."""
    stronger = replace(noise, gain=noise.gain * factor**2, read_noise=noise.read_noise * factor)
    return with_sigma(stronger, noise.sigma and noise.sigma * factor)


def with_sigma(noise: Noise, sigma: float | None) -> Noise:
    changed = copy.copy(noise)
    object.__setattr__(changed, "sigma", sigma)
    return changed


def with_planes(noise: Noise, planes: Mapping[Plane, Noise | None]) -> Noise:
    changed = copy.copy(noise)
    object.__setattr__(changed, "_planes", dict(planes))
    return changed


def over_image(noise: Noise, mean: float) -> Noise:
    """Give `noise` its rms over an image of this `mean`."""
    usual = typical(noise)
    variance = usual.gain * (mean - usual.offset) + usual.read_noise**2
    if variance <= 0 and usual.gain:
        raise InputError(
            f"The data's mean ({mean:g}) is not above the noise's offset ({usual.offset:g}), which "
            "leaves no photons. Has the offset been subtracted already?"
        )
    if not (usual.gain or has_maps(noise)):
        return noise
    return with_sigma(noise, math.sqrt(variance) * noise._field_rms)


def from_line(gain: float, intercept: float) -> Noise:
    """Describe the variance ``gain * x + intercept``."""
    if intercept < 0:
        return Noise(gain=gain, offset=-intercept / gain)
    return Noise(gain=gain, read_noise=math.sqrt(intercept))
