"""The methods paragraph of a run, and its references."""

import json
import math
from collections.abc import Callable, Iterator
from typing import Any

from clearhub.guides import Guide
from clearhub.noise.correlation import Correlation
from clearhub.operators import point_spread
from clearhub.pages.words import capitalised, clipped, counted, file_name, joined, plain
from clearhub.registry import Denoiser
from clearhub.reports import papers
from clearhub.reports.recorded import Record, RecordedChannel

#: So many sentences may tell how the channels differ on one topic.
_MOST_VARIANTS = 8
#: A smaller factor would be written as 1.
_NOTABLE = 1.05
_PLANES = {"T": "frames", "Z": "slices"}
_SOURCES = {
    "given": "given",
    "estimated": "estimated from the data",
    "corrected": "estimated from the floor of the data's spectrum",
}
_HANDLING = {
    ("map", "given"): "the denoiser was given the map",
    ("map", "evened"): "the image's detail was divided by the map for the denoiser, and back",
    ("spectrum", "given"): "the denoiser was given the spectrum",
    ("spectrum", "passes"): "the denoiser met the spectrum in three passes, at falling levels",
    ("spectrum", "white"): "the denoiser took it for white noise of its level at coarse scales",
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
    channels: list[RecordedChannel], denoisers: list[Denoiser | None], guide: Guide | None
) -> tuple[str, list[str]]:
    """Give the text, and the references in the order of their numbers.

    `denoisers` has one for each channel.
    """
    writer = _Writer(channels[0].record, denoisers, guide)
    topics = (
        writer.noise,
        writer.flaws,
        writer.uneven_noise,
        writer.map_and_spectrum,
        writer.operator,
        writer.estimate,
        writer.misfit,
        writer.scale,
        writer.output_units,
        writer.refit,
        writer.numbers_of_refit,
        writer.steps_of_guide,
        writer.jacobian,
        writer.error_bars,
    )
    sentences = [f"the data was processed with clearhub {writer.record['versions']['clearhub']}"]
    sentences += _by_channel(writer.colours, channels)
    parts = [part for channel in channels for part in channel.parts]
    sentences += _by_channel(writer.unchanged, parts)
    changed = [part for part in parts if not part["unchanged"]]
    for topic in topics:
        sentences += _by_channel(topic, changed)
    sentences += filter(None, (writer.tiles(parts), writer.regions(), writer.rounding()))
    return " ".join(f"{capitalised(sentence)}." for sentence in sentences), writer.references


def _by_channel(
    topic: Callable[[RecordedChannel], str], channels: list[RecordedChannel]
) -> list[str]:
    """Say once what holds for all channels, and else say for which ones it does."""
    titles: dict[str, list[str]] = {}
    for channel in channels:
        titles.setdefault(topic(channel), []).append(channel.title)
    if len(titles) == 1:
        return [text for text in titles if text]
    sentences = [f"in {_listed(names)}, {text}" for text, names in titles.items() if text]
    if len(sentences) > _MOST_VARIANTS:
        return [*sentences[:_MOST_VARIANTS], "the record has this for the other channels"]
    return sentences


def _listed(items: list[str]) -> str:
    if len(items) > _MOST_VARIANTS:
        items = [*items[: _MOST_VARIANTS - 1], f"{len(items) - _MOST_VARIANTS + 1} more"]
    return joined(", ".join(items[:-1]), items[-1], by=" and ")


def _as_given(value: Any) -> str:
    """Write a job's value, with files by their names alone."""
    if isinstance(value, dict):
        text = ", ".join(f"{key} {_as_given(item)}" for key, item in value.items())
    elif isinstance(value, list):
        text = " ".join(map(_as_given, value))
    elif isinstance(value, str):
        text = file_name(value)
    else:
        text = json.dumps(value)
    return clipped(text, 400)


def noise_in_words(noise: Record) -> str:
    if not noise["gain"]:
        kind = "Rician" if noise.get("rician") else "Gaussian"
        return f"{kind} noise of standard deviation {plain(noise['sigma'], 4)}"
    gain, offset, read_noise = (plain(noise[k], 4) for k in ("gain", "offset", "read_noise"))
    terms = f"gain {gain}, offset {offset}, read noise {read_noise}"
    if "maps" in noise:
        terms += "; medians of its maps"
    return f"Poisson–Gaussian noise ({terms})"


def _further_parts(channel: RecordedChannel) -> Iterator[str]:
    """State what a channel's noise has beyond its law."""
    noise = channel.noises[0]
    if "field" in noise:
        least, most = noise["field"]
        yield f"it had a map, by which σ varied {plain(most / least, 2)}-fold across the field"
    if channel.correlation is not None:
        correlation = Correlation(channel.correlation)
        neighbours = []
        for letter, name in (
            ("X", "along the rows"),
            ("Y", "across them"),
            ("T", "between planes"),
        ):
            along = correlation.along("TYX", letter)
            if along:
                neighbours.append(f"{along.lags[len(along.lags) // 2 + 1]:.2f} {name}")
        of_neighbours = (
            f", with neighbours correlated by {_listed(neighbours)}" if neighbours else ""
        )
        yield f"it had a power spectrum{of_neighbours}"
    if "tails" in noise:
        yield f"it had long tails, as if log σ varied by {plain(noise['tails'], 2)} between pixels"
    for size, line in zip(noise.get("stripes", (0, 0)), ("row", "column"), strict=True):
        if size:
            yield f"each {line} had an offset of {plain(size, 3)} rms, which was subtracted"


class _Writer:
    """Each topic's sentence, without its capital. It is empty where nothing is to be said."""

    def __init__(
        self, record: Record, denoisers: list[Denoiser | None], guide: Guide | None
    ) -> None:
        self.record = record
        self.job = record["job"]
        self.references: list[str] = []
        self._denoisers = denoisers
        self._guide = guide

    def _cite(self, *cited: str) -> str:
        self.references += [paper for paper in cited if paper not in self.references]
        numbers = [str(self.references.index(paper) + 1) for paper in cited]
        return f"[{', '.join(numbers)}]"

    def _named(self, spec: Denoiser) -> str:
        name = f"“{clipped(_as_given(spec.name), 200)}”"
        if spec.citation is None:
            return f"the denoiser {name}"
        words, reference = spec.citation
        return f"{words} {self._cite(reference)} (the denoiser {name})"

    def colours(self, channel: RecordedChannel) -> str:
        return "the colours were processed separately" if channel["colours"] else ""

    def unchanged(self, channel: RecordedChannel) -> str:
        return "no noise was found, so the data was left unchanged" if channel["unchanged"] else ""

    def noise(self, channel: RecordedChannel) -> str:
        if not channel.noises:
            return ""
        kinds = _listed([noise_in_words(noise) for noise in channel.noises])
        text = f"the noise was {_SOURCES[channel['noise_source']]}, as {kinds}"
        if len(channel.noises) > 1:
            text += " in the colours"
        text += "".join(f"; {part}" for part in _further_parts(channel))
        planes = sum(len(group["planes"]) for group in channel["own_noise"])
        if planes:
            text += f"; {counted(planes, 'plane')} had a noise level estimated apart"
        return text

    def flaws(self, channel: RecordedChannel) -> str:
        parts = []
        missing = channel["missing_pixels"]
        if missing and channel["operator"] != "mask":
            parts.append(f"{counted(missing, 'value')} without data stayed out of the result")
        if channel["flat_areas"]:
            parts.append("flat areas without noise, such as padding or saturation, were set aside")
        if channel["hot_pixels"]:
            done = "replaced by their neighbours' mean" if self.job["hot_pixels"] else "kept"
            parts.append(f"hot or dead pixels ({channel['hot_pixels']:,}) were {done}")
        return "; ".join(parts)

    def uneven_noise(self, channel: RecordedChannel) -> str:
        if not channel["uneven_noise"] or channel["solver"] == "richardson-lucy":
            return ""
        if channel["uneven_noise"] == "weighted":
            return "each pixel was weighted by its own noise"
        if not any(noise["gain"] for noise in channel.noises):
            return "the colours were scaled to equal noise, and back" if channel.noises[1:] else ""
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

    def map_and_spectrum(self, channel: RecordedChannel) -> str:
        parts = [_HANDLING[key, channel[key]] for key in ("map", "spectrum") if channel[key]]
        if channel.noises and channel.noises[0].get("rician"):
            parts.append("the noise's floor was removed from the result by inverting Rice's mean")
        return "; ".join(parts)

    def operator(self, channel: RecordedChannel) -> str:
        kind = channel["operator"]
        if not kind:
            # In a deconvolution, only transmitted light has no operator.
            return "the transmitted light was only denoised" if "optics" in self.record else ""
        all_optics = self.record.get("optics") or [None]
        optics = all_optics[channel.number] if len(all_optics) > 1 else all_optics[0]
        if not optics:
            given = self.job.get("operator")
            if isinstance(given, list):
                given = given[channel.number]
            keys = f" ({_as_given(given[kind])})" if isinstance(given, dict) else ""
            return joined(f"the image was {_OPERATORS[kind]}{keys}", self._psf(channel), by="; ")
        terms = [
            f"numerical aperture {optics['na']:g}",
            f"emission at {plain(1000 * optics['wavelength'], 4)} nm",
            f"immersion index {optics['immersion']:g}",
        ]
        if "pinhole" in optics:
            terms.append(f"pinhole {optics['pinhole']:g} Airy units")
        terms.append(f"voxel {' × '.join(plain(side, 4) for side in optics['spacing'])} µm")
        return (
            f"the image was deconvolved with a {optics['microscope']} point spread function from "
            f"scalar diffraction theory ({', '.join(terms)})"
        )

    def _psf(self, channel: RecordedChannel) -> str:
        each = self.record.get("psf") or [None]
        steps = each[channel.number] if len(each) > 1 else each[0]
        return f"its point spread function was {point_spread.in_words(steps)}" if steps else ""

    def estimate(self, channel: RecordedChannel) -> str:
        spec = self._denoisers[channel.number]
        if spec is None:
            text = "a denoised image from other software served as the estimate"
            if channel["estimate_rescaled"]:
                text += ", after a gain and an offset had brought it to the data's units"
            return text
        text = "the estimate came from "
        if channel["solver"]:
            name, *references = _SOLVERS[channel["solver"]]
            text += f"{name} {self._cite(*references)}, whose prior was "
        text += self._named(spec)
        if channel["strength"] is not None:
            text += f" at strength {plain(channel['strength'], 3)}"
        if channel["sure"]:
            text += f", chosen by Monte Carlo SURE {self._cite(papers.SURE)}"
        if spec.fit:
            text += ", fitted to each channel's own data"
        if self.job["params"]:
            text += f", with {_as_given(self.job['params'])}"
        return text + self._planes_in_words(channel)

    def _planes_in_words(self, channel: RecordedChannel) -> str:
        """Say which frames and slices the denoiser took together."""
        lengths = dict(
            zip(self.record["input"]["axes"], self.record["input"]["shape"], strict=True)
        )
        pooled = channel["denoiser_pools"]
        apart = [
            planes
            for letter, planes in _PLANES.items()
            if lengths.get(letter, 1) > 1 and letter not in (pooled, *channel["denoiser_axes"])
        ]
        text = ""
        if pooled:
            text += f", across neighbouring {_PLANES[pooled]}"
        if set("ZYX") <= set(channel["denoiser_axes"]):
            text += ", in three dimensions"
        if apart:
            text += f", on the {_listed(apart)} one by one"
        return text

    def misfit(self, channel: RecordedChannel) -> str:
        factor = math.sqrt(channel["misfit"] or 1)
        if factor < _NOTABLE:
            return ""
        return (
            "since the point spread function did not explain the data to within its noise, the "
            f"noise was taken to be {plain(factor, 2)} times larger"
        )

    def scale(self, channel: RecordedChannel) -> str:
        scale = channel["scale"]
        if scale is None:
            return ""
        if scale == "z-score":
            return "the denoiser saw the values less their mean, over their standard deviation"
        if scale != "auto":
            return f"the denoiser saw the values divided by {scale:g}"
        text = "the denoiser saw the values brought into the range from 0 to 1"
        if channel["noise_seen"]:
            text += f", with the noise at {255 * channel['noise_seen']:.0f}/255"
        return text

    def output_units(self, channel: RecordedChannel) -> str:
        if not channel["output_line"]:
            return ""
        return "a gain and an offset brought the denoiser's output to the data's units"

    def refit(self, channel: RecordedChannel) -> str:
        method = self.record["method"]
        floor = channel["floor"]
        floored = "" if floor is None else f"values were kept at or above {plain(floor, 4)}"
        if method == "plain":
            return joined("no refit was applied", floored, by="; ")
        clear = f"CLEAR {self._cite(papers.CLEAR)}"
        text = "the contrast that the estimate had lost was restored by "
        if method == "guided":
            text += f"clearhub's guided refit, an extension of {clear} that takes the Jacobian "
            text += f"from {self._guide_in_words()}"
        else:
            text += f"the {method} refit of {clear}"
        if "rho" in self.job:
            text += f", with ρ fixed at {self.job['rho']:g}"
        if "guess" in self.job:
            text += ", starting from a given guess"
        return joined(text, floored, by="; ")

    def _guide_in_words(self) -> str:
        assert self._guide is not None
        spec = self._guide.denoiser.spec
        if not self._guide.is_default or spec.citation is None:
            return self._named(spec)
        words, reference = spec.citation
        return f"{words} {self._cite(reference)}"

    def numbers_of_refit(self, channel: RecordedChannel) -> str:
        if self.record["method"] == "covariant" and "rho" not in self.job:
            return f"the fitted ρ was {plain(channel['rho'], 3)}"
        strength = channel["guide_strength"]
        if strength is None:
            return ""
        pooled = channel["guide_pools"]
        means = f", first on means of several {_PLANES[pooled]}" if pooled else ""
        return f"this guide ran at strength {plain(strength, 3)}{means}"

    def steps_of_guide(self, channel: RecordedChannel) -> str:
        sentences = []
        for step in self._guide.steps if self._guide else ():
            if not step.acts_under(channel["operator"]):
                continue
            if channel["guide_pools"] and not (step.on_means or step.on_pooled):
                continue
            citation = f" {self._cite(step.reference)}" if step.reference else ""
            sentences.append(step.sentence + citation)
        return "; ".join(sentences)

    def jacobian(self, channel: RecordedChannel) -> str:
        kind = channel["jacobian"]
        has_default_guide = self.record["method"] == "guided" and "guide" not in self.job
        if not kind or (has_default_guide and kind == "exact"):
            return ""
        return f"the Jacobian was {_JACOBIANS[kind]}"

    def error_bars(self, channel: RecordedChannel) -> str:
        repeats = channel["repeats"]
        if not repeats:
            return ""
        return (
            f"the result's error bars are its spread over {repeats} repeats with simulated noise "
            f"(seed {self.job['seed']}), and leave out bias"
        )

    def tiles(self, channels: list[RecordedChannel]) -> str:
        if all(channel["halo"] is None for channel in channels):
            return ""
        return "the data was processed in overlapping parts"

    def regions(self) -> str:
        rows = self.record["regions"]
        if not rows:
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
