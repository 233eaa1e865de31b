"""What a record holds of its run, as far as repeating that run needs it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from clearhub import __version__
from clearhub.errors import InputError, describe
from clearhub.noise import Noise, NoiseModel
from clearhub.noise.description import PARTS, as_correlated, with_sigma
from clearhub.noise.model import Law, Plane, law_of
from clearhub.notices import Notice
from clearhub.validation import positive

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

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> "EarlierRun":
        try:
            release = record.get("versions", {}).get("clearhub")
            return cls(dict(record["input"]), release, _estimated_noises(record))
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


def _estimated_noises(record: Mapping[str, Any]) -> tuple[tuple[NoiseModel, ...], ...]:
    job = record["job"]
    is_given = job.get("sigma") is not None or not isinstance(job.get("noise"), str | None)
    if is_given or record.get("noise") is None:
        return ()
    lengths = dict(zip(record["input"]["axes"], record["input"]["shape"], strict=True))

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
        channels.append(_recorded_noise(noise, choices))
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


def _recorded_noise(noise: Any, choices: Mapping[str, Any]) -> tuple[NoiseModel, ...]:
    """Give a channel's model, or each colour's if those were kept apart."""
    if choices.get("colours"):
        return tuple(_model(colour["noise"], colour) for colour in choices["colours"])
    return (_model(noise, choices),)


def _model(noise: Any, choices: Mapping[str, Any]) -> NoiseModel:
    pixel_sigma = choices.get("correlated_sigma")
    noises = _noises(noise)
    if pixel_sigma is not None:
        noises = [as_correlated(colour_noise) for colour_noise in noises]
    planes: dict[Plane, Law] = {}
    for group in choices.get("own_noise", ()):
        planes |= dict.fromkeys(map(tuple, group["planes"]), law_of(_noises(group["noise"])))
    return replace(
        NoiseModel.of(noises),
        planes=planes,
        source="corrected" if choices.get("noise_source") == "corrected" else "estimated",
        doubts=frozenset(choices.get("noise_doubts", ())),
        pixel_sigma=pixel_sigma,
    )


def _noises(stored: Any) -> list[Noise]:
    """Read no noise, one, or one for each colour."""
    if stored is None:
        return []
    noises = []
    for numbers in stored if isinstance(stored, list) else [stored]:
        noise = Noise(**{name: numbers[name] for name in PARTS})
        if noise.gain:
            noise = with_sigma(noise, positive(numbers["sigma"]))
        noises.append(noise)
    return noises
