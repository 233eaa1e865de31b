"""What a user says, or is told, of a detector's noise."""

import copy
import math
from dataclasses import dataclass, field

from clearhub.errors import InputError
from clearhub.validation import number


@dataclass(frozen=True, kw_only=True)
class Noise:
    """Photon and read noise: at a level x, its variance is gain·(x − offset) + read_noise².

    An image alone cannot tell offset from read noise, since it shows only
    read_noise² − gain·offset. An estimate puts all of that into one of the two and leaves the other
    at 0. The refit is the same either way.

    Parameters
    ----------
    gain : float, default 0
        The data's units for each photon. 0 is Gaussian noise.
    offset : float, default 0
        The level of darkness. Results keep it.
    read_noise : float, default 0
        The standard deviation in the dark, in the data's units.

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

    gain: float = 0.0
    offset: float = 0.0
    read_noise: float = 0.0
    sigma: float | None = field(default=None, init=False, compare=False)
    #: Whether this is the level of correlated noise at its coarser scales.
    _coarse: bool = field(default=False, init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        for name in ("gain", "offset", "read_noise"):
            try:
                value = number(getattr(self, name))
            except ValueError as error:
                raise InputError(f"The noise's {name} {error}.") from None
            if value < 0 and name != "offset":
                raise InputError(f"The noise's {name} cannot be negative, as {value:g} is.")
            object.__setattr__(self, name, value)
        object.__setattr__(self, "sigma", None if self.gain else self.read_noise)


def with_sigma(noise: Noise, sigma: float) -> Noise:
    return _with(noise, sigma=sigma)


def of_coarse_scales(noise: Noise) -> Noise:
    return _with(noise, _coarse=True)


def _with(noise: Noise, **findings: object) -> Noise:
    vars(changed := copy.copy(noise)).update(findings)
    return changed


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
