"""The numbers of a `Result`: of one channel, and of one whose colours were refitted apart."""

import math
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from clearhub.noise import Noise
from clearhub.noise.description import with_sigma
from clearhub.pipeline.preparation import Prepared


@dataclass(frozen=True)
class Numbers:
    """`Result` explains these. `choices` holds the rest of what the record tells."""

    rho: float | None
    epsilon: float | None
    sigma: float | None
    noise: Noise | tuple[Noise, ...] | None
    strength: float | None
    sure: Any
    calls: int
    frame_sigmas: tuple[float, ...] | None
    choices: dict[str, Any]


def noise_of(prepared: Prepared) -> Noise | tuple[Noise, ...] | None:
    """Give a channel's noise, with its maps: none, one, or one for each colour."""
    data = prepared.data
    setup = prepared.setup
    mapped = data.plan.mapped_noise(data.channel.number or 0)
    if mapped is not None:
        return with_sigma(mapped, setup.noise.sigma or 0)
    if len(setup.noises) > 1:
        return tuple(setup.noises)
    return setup.noises[0] if setup.noises else None


def frame_sigmas(prepared: Prepared) -> tuple[float, ...] | None:
    """Give each frame's σ, as the rms over its slices, if they differ."""
    noise = prepared.setup.noise
    lengths = prepared.data.plan.layout.lengths
    if not noise.planes:
        return None
    frames, slices = (range(lengths.get(letter, 1)) for letter in "TZ")
    found = tuple(_rms([noise.on([(t, z)], None).sigma or 0 for z in slices]) for t in frames)
    return found if len(set(found)) > 1 else None


def of_all_colours(colours: list[Numbers], used: list[Numbers]) -> Numbers:
    """Give a channel's numbers from those of its `colours`, of which the `used` are not blank.

    They have the types that they have for a photograph, so that a program need not ask which it is.
    """
    steps = [each.epsilon for each in used if each.epsilon is not None]
    noises = {each.noise for each in used}
    curves = tuple(each.sure for each in colours)
    choices = {key: _if_shared([each.choices[key] for each in used]) for key in used[0].choices}
    choices["colours"] = [_for_record(each) for each in colours]
    return Numbers(
        rho=_mean([each.rho for each in used]),
        epsilon=max(steps, key=abs, default=None),
        sigma=_shared_sigma([each.sigma for each in used]),
        noise=noises.pop() if len(noises) == 1 else tuple(c.noise or Noise() for c in colours),  # type: ignore[misc]
        strength=_mean([each.strength for each in used]),
        sure=curves if any(curves) else None,
        calls=sum(each.calls for each in colours),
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
    return _rms(known) if len(set(known)) > 1 else _mean(sigmas)


def _shared_frame_sigmas(colours: list[Numbers]) -> tuple[float, ...] | None:
    frames = max(len(each.frame_sigmas or ()) for each in colours)
    sigmas = [each.frame_sigmas or (each.sigma or 0,) * frames for each in colours]
    return tuple(_rms(list(frame)) for frame in zip(*sigmas, strict=True)) or None


def _rms(values: list[float]) -> float:
    return math.hypot(*values) / math.sqrt(len(values))
