"""The methods paragraph of a run, and its references."""

import json
import math
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

from clearhub.pages.words import clipped, counted, plain
from clearhub.registry import Denoiser
from clearhub.reports import papers
from clearhub.reports.recorded import Record, RecordedChannel

#: So many sentences may tell how the channels differ in one matter.
_MOST_VARIANTS = 8
#: A smaller factor would be written as 1.
_NOTABLE = 1.05
_PLANES = {"T": "frames", "Z": "slices"}
_SOURCES = {
    "given": "given",
    "estimated": "estimated from the data",
    "corrected": "estimated from the floor of the data's spectrum",
}
_SOLVERS = {
    "splitting": ("half-quadratic splitting", papers.SPLITTING),
    "richardson-lucy": ("accelerated Richardson–Lucy iterations", papers.RICHARDSON, papers.LUCY),
}
_OPERATORS = {
    "blur": "deconvolved",
    "downsample": "reconstructed on a finer grid",
    "mask": "filled in where it was masked",
    "matrix": "reconstructed through a matrix",
    "operator": "reconstructed through an operator of the user's",
}
_JACOBIANS = {
    "exact": "exact",
    "forward": "taken by finite differences",
    "two-sided": "taken by finite differences",
    "secant": "replaced by a secant",
}


def paragraph(
    channels: list[RecordedChannel], denoisers: list[Denoiser], guide: Denoiser | None
) -> tuple[str, list[str]]:
    """Give the text, and the references in the order of their numbers.

    `denoisers` has one for each channel.
    """
    writer = _Writer(channels[0].record, denoisers, guide)
    matters = (
        *(writer.unchanged, writer.noise, writer.flaws, writer.uneven_noise, writer.operator),
        *(writer.estimate, writer.misfit, writer.scale, writer.refit, writer.numbers_of_refit),
        *(writer.steps_of_guide, writer.jacobian, writer.error_bars),
    )
    sentences = [f"the data was processed with clearhub {writer.record['versions']['clearhub']}"]
    sentences += _by_channel(writer.colours, channels, every=True)
    parts = [part for channel in channels for part in channel.parts]
    for matter in matters:
        sentences += _by_channel(matter, parts, every=matter == writer.unchanged)
    sentences += filter(None, (writer.tiles(parts), writer.regions(), writer.rounding()))
    return " ".join(f"{each[0].upper()}{each[1:]}." for each in sentences), writer.references


def _by_channel(
    matter: Callable[[RecordedChannel], str], channels: list[RecordedChannel], *, every: bool
) -> list[str]:
    """Say once what holds for all channels, and else say for which ones it does."""
    said: dict[str, list[RecordedChannel]] = {}
    for channel in channels if every else (each for each in channels if not each["unchanged"]):
        said.setdefault(matter(channel), []).append(channel)
    if len(said) == 1:
        return [*filter(None, said)]
    sentences = [
        f"in {_listed([each.title for each in own])}, {text}" for text, own in said.items() if text
    ]
    rest = ["the record has this for the other channels"] * (len(sentences) > _MOST_VARIANTS)
    return sentences[:_MOST_VARIANTS] + rest


def _listed(items: list[str]) -> str:
    if len(items) > _MOST_VARIANTS:
        items = [*items[: _MOST_VARIANTS - 1], f"{len(items) - _MOST_VARIANTS + 1} more"]
    return " and ".join(filter(None, (", ".join(items[:-1]), items[-1])))


def _as_given(value: Any) -> str:
    """Write a job's value, with files by their names alone."""
    if isinstance(value, dict):
        return clipped(", ".join(f"{key} {_as_given(each)}" for key, each in value.items()), 400)
    if isinstance(value, list):
        return clipped(" ".join(map(_as_given, value)), 400)
    return clipped(
        PurePath(value).name or value if isinstance(value, str) else json.dumps(value), 400
    )


def noise_in_words(noise: Record) -> str:
    if not noise["gain"]:
        return f"Gaussian noise of standard deviation {plain(noise['sigma'], 4)}"
    gain, offset, read_noise = (plain(noise[k], 4) for k in ("gain", "offset", "read_noise"))
    terms = f"gain {gain}, offset {offset}, read noise {read_noise}"
    return f"Poisson–Gaussian noise ({terms}{'; medians of its maps' * ('maps' in noise)})"


class _Writer:
    """Each matter's sentence, without its capital. It is empty where nothing is to be said."""

    def __init__(self, record: Record, denoisers: list[Denoiser], guide: Denoiser | None) -> None:
        self.record, self.job, self.references = record, record["job"], list[str]()
        self._denoisers = denoisers
        self._guide = guide

    def _cite(self, *references: str) -> str:
        self.references += [each for each in references if each not in self.references]
        return f"[{', '.join(str(self.references.index(each) + 1) for each in references)}]"

    def _named(self, spec: Denoiser) -> str:
        name = f"“{clipped(_as_given(spec.name), 200)}”"
        if spec._paper is None:
            return f"the denoiser {name}"
        return f"{spec._paper[0]} {self._cite(spec._paper[1])} (clearhub's {name})"

    def colours(self, channel: RecordedChannel) -> str:
        return "the colours were processed separately" if channel["colours"] else ""

    def unchanged(self, channel: RecordedChannel) -> str:
        return "no noise was found, so the data was left unchanged" * channel["unchanged"]

    def noise(self, channel: RecordedChannel) -> str:
        if not channel.noises:
            return ""
        kinds = _listed([noise_in_words(each) for each in channel.noises])
        text = f"the noise was {_SOURCES[channel['noise_source']]}, as {kinds}"
        text += " in the colours" * (len(channel.noises) > 1)
        if sigma := channel["correlated_sigma"]:
            text += "; it is correlated, so that is its level at coarse scales"
            text += f", and {plain(sigma, 4)} is one pixel's"
        if count := sum(len(each["planes"]) for each in channel["own_noise"]):
            text += f"; {counted(count, 'plane')} had a noise level estimated apart"
        return text

    def flaws(self, channel: RecordedChannel) -> str:
        parts = []
        if (count := channel["missing_pixels"]) and channel["operator"] != "mask":
            parts.append(f"{counted(count, 'value')} without data stayed out of the result")
        if channel["flat_areas"]:
            parts.append("flat areas without noise, such as padding or saturation, were set aside")
        if count := channel["hot_pixels"]:
            done = "replaced by their neighbours' mean" if self.job["hot_pixels"] else "kept"
            parts.append(f"hot or dead pixels ({count:,}) were {done}")
        return "; ".join(parts)

    def uneven_noise(self, channel: RecordedChannel) -> str:
        if not channel["uneven_noise"] or channel["solver"] == "richardson-lucy":
            return ""
        if channel["uneven_noise"] == "weighted":
            return "each pixel was weighted by its own noise"
        if not any(noise["gain"] for noise in channel.noises):
            return "the colours were scaled to equal noise, and back"
        stabilised = "the noise was stabilised by the generalised Anscombe transform"
        if channel["data_as_it_is"]:
            return (
                f"the denoiser was given the data as it was; for the guide, {stabilised} "
                f"{self._cite(papers.ANSCOMBE)}"
            )
        return (
            f"{stabilised}, and the result was brought back by the closed-form approximation of "
            f"its exact unbiased inverse {self._cite(papers.ANSCOMBE)}"
        )

    def operator(self, channel: RecordedChannel) -> str:
        if not (kind := channel["operator"]):
            # In a deconvolution, only transmitted light has no operator.
            return "the transmitted light was only denoised" if "optics" in self.record else ""
        each = self.record.get("optics") or [None]
        if not (optics := each[channel.number if each[1:] else 0]):
            given = self.job.get("operator")
            given = given[channel.number] if isinstance(given, list) else given
            keys = f" ({_as_given(given[kind])})" if isinstance(given, dict) else ""
            return f"the image was {_OPERATORS[kind]}{keys}"
        terms = [
            f"numerical aperture {optics['na']:g}",
            f"emission at {plain(1000 * optics['wavelength'], 4)} nm",
            f"immersion index {optics['immersion']:g}",
            *([f"pinhole {optics['pinhole']:g} Airy units"] if "pinhole" in optics else []),
            f"voxel {' × '.join(plain(side, 4) for side in optics['spacing'])} µm",
        ]
        return (
            f"the image was deconvolved with a {optics['microscope']} point spread function from "
            f"scalar diffraction theory ({', '.join(terms)})"
        )

    def estimate(self, channel: RecordedChannel) -> str:
        if self.record["denoiser"] is None:
            rescaled = ", after a gain and an offset had brought it to the data's units"
            return "a denoised image from other software served as the estimate" + (
                rescaled * channel["estimate_rescaled"]
            )
        if solver := channel["solver"]:
            name, *references = _SOLVERS[solver]
            text = f"the estimate came from {name} {self._cite(*references)}, whose prior was "
        else:
            text = "the estimate came from "
        text += self._named(self._denoisers[channel.number])
        if (strength := channel["strength"]) is not None:
            text += f" at strength {plain(strength, 3)}"
        if channel["sure"]:
            text += f", chosen by Monte Carlo SURE {self._cite(papers.SURE)}"
        if params := self.job["params"]:
            text += f", with {_as_given(params)}"
        axes = self.record["input"]["axes"]
        lengths = dict(zip(axes, self.record["input"]["shape"], strict=True))
        pooled = channel["denoiser_pools"]
        apart = [
            planes
            for letter, planes in _PLANES.items()
            if lengths.get(letter, 1) > 1 and letter not in (pooled, *channel["denoiser_axes"])
        ]
        text += f", across neighbouring {_PLANES[pooled]}" if pooled else ""
        text += ", in three dimensions" * ({*"ZYX"} <= {*channel["denoiser_axes"]})
        return text + (f", on the {_listed(apart)} one by one" if apart else "")

    def misfit(self, channel: RecordedChannel) -> str:
        if (factor := math.sqrt(channel["misfit"] or 1)) < _NOTABLE:
            return ""
        return (
            "since the point spread function did not explain the data to within its noise, the "
            f"noise was taken to be {plain(factor, 2)} times larger"
        )

    def scale(self, channel: RecordedChannel) -> str:
        if (scale := channel["scale"]) is None:
            return ""
        if scale != "auto":
            return f"the denoiser saw the values divided by {scale:g}"
        seen = channel["noise_seen"]
        return "the denoiser saw the values brought into the range from 0 to 1" + (
            f", with the noise at {255 * seen:.0f}/255" if seen else ""
        )

    def refit(self, channel: RecordedChannel) -> str:
        method, floor = self.record["method"], channel["floor"]
        floored = "" if floor is None else f"values were kept at or above {plain(floor, 4)}"
        if method == "plain":
            return "; ".join(filter(None, ("no refit was applied", floored)))
        clear = f"CLEAR {self._cite(papers.CLEAR)}"
        text = "the contrast that the estimate had lost was restored by "
        if method == "guided":
            text += f"clearhub's guided refit, an extension of {clear} that takes the Jacobian "
            text += f"from {self._guide_in_words()}"
        else:
            text += f"the {method} refit of {clear}"
        if "rho" in self.job:
            text += f", with ρ fixed at {self.job['rho']:g}"
        text += ", starting from a given guess" * ("guess" in self.job)
        return "; ".join(filter(None, (text, floored)))

    def _guide_in_words(self) -> str:
        assert self._guide is not None
        if "guide" in self.job or self._guide._paper is None:
            return self._named(self._guide)
        return f"{self._guide._paper[0]} {self._cite(self._guide._paper[1])}"

    def numbers_of_refit(self, channel: RecordedChannel) -> str:
        if self.record["method"] == "covariant" and "rho" not in self.job:
            return f"the fitted ρ was {plain(channel['rho'], 3)}"
        if (strength := channel["guide_strength"]) is None:
            return ""
        pooled = channel["guide_pools"]
        means = f", first on means of several {_PLANES[pooled]}" if pooled else ""
        return f"this guide ran at strength {plain(strength, 3)}{means}"

    def steps_of_guide(self, channel: RecordedChannel) -> str:
        if self.record["method"] != "guided" or "guide" in self.job:
            return ""
        steps = [
            "where the correction was no more than noise, it was replaced by a local linear fit "
            f"to the estimate {self._cite(papers.GUIDED_FILTER)}",
            "narrow spots were restored by matched filters"
            * (channel["operator"] in (None, "mask")),
            "the residual's local mean was added, to keep the total light"
            * (channel["operator"] != "matrix"),
        ]
        return "; ".join(filter(None, steps))

    def jacobian(self, channel: RecordedChannel) -> str:
        how = channel["jacobian"]
        is_named = self.record["method"] != "guided" or "guide" in self.job
        return f"the Jacobian was {_JACOBIANS[how]}" if how and (is_named or how != "exact") else ""

    def error_bars(self, channel: RecordedChannel) -> str:
        if not (repeats := channel["repeats"]):
            return ""
        return (
            f"the result's error bars are its spread over {repeats} repeats with simulated noise "
            f"(seed {self.job['seed']}), and leave out bias"
        )

    def tiles(self, channels: list[RecordedChannel]) -> str:
        return "the data was processed in overlapping parts" * any(
            each["halo"] is not None for each in channels
        )

    def regions(self) -> str:
        if not (rows := self.record["regions"]):
            return ""
        source = "outlines drawn in ImageJ" if "name" in rows[0] else "a label image"
        return f"mean intensities were measured in {counted(len(rows), 'region')}, from {source}"

    def rounding(self) -> str:
        if self.job["dtype"] != "same":
            return ""
        clips = counted(self.record["clipped"], "value")
        text = f"the result was stored as {self.record['input']['dtype']}, which clipped {clips}"
        if self.record["rounded_at_random"]:
            text += "; it was rounded at random, so as to keep its light"
        return text
