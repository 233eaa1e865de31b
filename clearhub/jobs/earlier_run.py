"""What a record holds of its run, as far as repeating that run needs it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from clearhub import __version__
from clearhub.errors import InputError, describe
from clearhub.noise import Noise, NoiseModel
from clearhub.noise.description import Plane, with_planes, with_sigma
from clearhub.noise.stored import Fields, from_summary, read_fields
from clearhub.notices import Notice
from clearhub.registry.spec import USUAL_REFIT_STRENGTH
from clearhub.tiling import Layout
from clearhub.validation import one_or_more

_OTHER_INPUT = Notice(
    "input-changed",
    "The input has changed since the record was made, so this is not the recorded result.",
    "To repeat that, restore the input.",
)


@dataclass(frozen=True)
class EarlierRun:
    #: The record's description of its input.
    input: Mapping[str, Any]
    #: The version of clearhub that made it.
    release: str | None
    #: The noise that it estimated for each channel. It is empty if that was given, or not needed.
    noises: tuple[tuple[NoiseModel, ...], ...]
    #: The refit strength that it took for each channel, if the denoiser declares none.
    strengths: tuple[float, ...]

    @classmethod
    def of(cls, record: Mapping[str, Any], folder: Path) -> "EarlierRun":
        """Read a record that lies in this folder."""
        try:
            release = record.get("versions", {}).get("clearhub")
            noises = _estimated_noises(record, folder)
            return cls(dict(record["input"]), release, noises, found_strengths(record))
        except (InputError, ValueError, TypeError, LookupError, AttributeError) as error:
            raise InputError(
                f"The record's input or noise cannot be read ({describe(error)}). To run its job "
                "afresh, keep only the key 'job' in it."
            ) from error

    def noises_of(self, now: Mapping[str, Any]) -> tuple[tuple[NoiseModel, ...], ...]:
        """Give its noises, if the input that is described `now` is the very one that it had."""
        is_same_file = self.input.get("sha256") == now["sha256"]
        keys = self.input.keys() & {"series", "shape", "axes"}
        is_same_image = all(self.input[key] == now[key] for key in keys)
        return self.noises if is_same_file and is_same_image else ()

    def notices(self, now: Mapping[str, Any]) -> list[Notice]:
        """Say why a repeat on that input may differ from this run."""
        notices = []
        if self.input.get("sha256") not in (None, now["sha256"]):
            notices.append(_OTHER_INPUT)
        if self.release not in (None, __version__):
            cause = (
                f"The record was made by clearhub {self.release}, and this is {__version__}, so "
                "the result may differ from the recorded one."
            )
            if self.noises_of(now):
                cause += " It has the recorded noise."
            notices.append(Notice("version", cause, "For the very same, run it with that release."))
        return notices


def found_strengths(record: Mapping[str, Any]) -> tuple[float, ...]:
    """Give each channel's refit strength: none if no channel's was sought, as in a blank image."""
    strengths = []
    for channel in record.get("choices") or [{}]:
        parts = channel.get("colours") or [channel]
        found = [part.get("refit_strength", USUAL_REFIT_STRENGTH) for part in parts]
        strengths.append(fmean(filter(None, found)) if any(found) else None)
    return tuple(found or USUAL_REFIT_STRENGTH for found in strengths) if any(strengths) else ()


def _estimated_noises(
    record: Mapping[str, Any], folder: Path
) -> tuple[tuple[NoiseModel, ...], ...]:
    job = record["job"]
    is_given = job.get("sigma") is not None or not isinstance(job.get("noise"), str | None)
    if is_given or record.get("noise") is None:
        return ()
    layout = Layout(tuple(record["input"]["shape"]), record["input"]["axes"])
    lengths = layout.lengths
    fields = read_fields(record, folder)

    def of_channel(key: str, channel: int) -> Any:
        value = record.get(key)
        return value[channel] if "C" in lengths and value is not None else value

    channels = []
    for channel in range(lengths.get("C", 1)):
        noise = of_channel("noise", channel)
        if "choices" in record:
            choices = record["choices"][channel]
        else:
            sigmas = of_channel("frame_sigmas", channel) or []
            choices = {"own_noise": _of_frames(noise, sigmas, lengths.get("Z", 1))}
        channels.append(_recorded_noise(noise, choices, layout, fields))
    return tuple(channels)


def _of_frames(usual: Mapping[str, Any], sigmas: list[float], slices: int) -> list[dict[str, Any]]:
    """Give ``own_noise`` for a record that has only each frame's σ."""
    frames = []
    for frame, sigma in enumerate(sigmas):
        ratio = sigma / usual["sigma"]
        scaled = {"gain": usual["gain"] * ratio**2, "read_noise": usual["read_noise"] * ratio}
        planes = [(frame, z) for z in range(slices)]
        frames.append({"planes": planes, "noise": {**usual, **scaled, "sigma": sigma}})
    return frames


def _recorded_noise(
    noise: Any, choices: Mapping[str, Any], layout: Layout, fields: Fields
) -> tuple[NoiseModel, ...]:
    """Give a channel's model, or each colour's if those were kept apart."""
    if choices.get("colours"):
        return tuple(
            _model(colour["noise"], colour, layout, fields) for colour in choices["colours"]
        )
    return (_model(noise, choices, layout, fields),)


def _model(numbers: Any, choices: Mapping[str, Any], layout: Layout, fields: Fields) -> NoiseModel:
    if numbers is None:
        return NoiseModel()
    pixel_share = 1.0
    if choices.get("correlated_sigma"):
        pixel_share = (choices["correlated_sigma"] / one_or_more(numbers)[0]["sigma"]) ** 2

    def noises_in(stored: Any) -> list[Noise]:
        return [
            _at_one_pixel(from_summary(one, fields), pixel_share) for one in one_or_more(stored)
        ]

    noises = noises_in(numbers)
    planes: dict[Plane, Noise | None] = {}
    for group in choices.get("own_noise", ()):
        planes |= dict.fromkeys(map(tuple, group["planes"]), noises_in(group["noise"])[0])
    if planes:
        noises[0] = with_planes(noises[0], dict.fromkeys(layout.all_planes()) | planes)
    return replace(
        NoiseModel.of(noises),
        source="corrected" if choices.get("noise_source") == "corrected" else "estimated",
        doubts=frozenset(choices.get("noise_doubts", ())),
    )


def _at_one_pixel(coarse: Noise, share: float) -> Noise:
    """Migrate a correlated noise that a record has by its coarse scales, and a pixel's share of it.

    It gets the Gaussian correlation whose sum, the power at coarse scales, is 1 / share.
    """
    if share >= 1:
        return coarse
    lags = np.arange(-12, 13)
    widths = np.geomspace(0.2, 4, 200)
    profiles = np.exp(-((lags / widths[:, None]) ** 2) / 2)
    profile = profiles[np.argmin(np.abs(profiles.sum(axis=1) ** 2 * share - 1))]
    profile = profile[profile > 1e-4]
    noise = replace(
        coarse,
        gain=coarse.gain * share,
        read_noise=coarse.read_noise * share**0.5,
        correlation=np.outer(profile, profile),
    )
    return with_sigma(noise, (coarse.sigma or 0) * share**0.5)
