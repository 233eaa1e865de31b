"""The numbers of a channel whose colours were refitted apart."""

from statistics import fmean
from typing import Any

from clearhub.noise import Noise
from clearhub.pipeline.numbers import Numbers, rms


def of_all_colours(colours: list[Numbers], used: list[Numbers]) -> Numbers:
    """Give a channel's numbers from those of its `colours`, of which the `used` are not blank.

    They have the types that they have for a photograph, so that a program need not ask which it is.
    """
    steps = [colour.epsilon for colour in used if colour.epsilon is not None]
    curves = tuple(colour.sure for colour in colours)
    choices = {key: _if_shared([colour.choices[key] for colour in used]) for key in used[0].choices}
    choices["colours"] = [_for_record(colour) for colour in colours]
    return Numbers(
        rho=_mean([colour.rho for colour in used]),
        epsilon=max(steps, key=abs, default=None),
        sigma=_shared_sigma([colour.sigma for colour in used]),
        noise=_shared_noise(colours, used),
        strength=_mean([colour.strength for colour in used]),
        sure=curves if any(curves) else None,
        calls=sum(colour.calls for colour in colours),
        frame_sigmas=_shared_frame_sigmas(used),
        choices=choices,
    )


def _for_record(colour: Numbers) -> dict[str, Any]:
    names = ("rho", "epsilon", "sigma", "noise", "strength")
    choices = {key: value for key, value in colour.choices.items() if key != "colours"}
    return {name: getattr(colour, name) for name in names} | choices


def _if_shared(values: list[Any]) -> Any:
    return values[0] if all(value == values[0] for value in values) else None


def _mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    if not known:
        return None
    return known[0] if len(set(known)) == 1 else fmean(known)


def _shared_sigma(sigmas: list[float | None]) -> float | None:
    known = [sigma for sigma in sigmas if sigma is not None]
    return rms(known) if len(set(known)) > 1 else _mean(sigmas)


def _shared_frame_sigmas(colours: list[Numbers]) -> tuple[float, ...] | None:
    frames = max(len(colour.frame_sigmas or ()) for colour in colours)
    sigmas = [colour.frame_sigmas or (colour.sigma or 0,) * frames for colour in colours]
    return tuple(rms(list(frame)) for frame in zip(*sigmas, strict=True)) or None


def _shared_noise(colours: list[Numbers], used: list[Numbers]) -> Any:
    """Give the one noise of all colours that are used, or else each colour's."""
    if all(colour.noise == used[0].noise for colour in used):
        return used[0].noise
    return tuple(colour.noise or Noise() for colour in colours)
