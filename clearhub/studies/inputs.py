"""A study's images, and the seeded noise that every denoiser sees alike."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from clearhub import arrays, io
from clearhub.errors import ClearhubError, InputError, suggest
from clearhub.io import samples
from clearhub.jobs import paths
from clearhub.jobs.config import Source
from clearhub.jobs.identity import ChangedInput
from clearhub.jobs.pairing import Partners
from clearhub.noise import Noise
from clearhub.operators import Mask
from clearhub.operators.description import read_array
from clearhub.pipeline.regions import label_axes
from clearhub.studies.study import Study
from clearhub.tiling.layout import SPACE

SAMPLE = "sample:"


@dataclass(frozen=True)
class InputImage:
    """One input. A file that cannot be read has its error in place of a header."""

    name: str
    source: io.Header | ClearhubError | str
    #: The hashes of its pixels, its reference and its regions.
    digests: tuple[str, ...]
    reference: io.Header | None = None
    regions: Path | None = None

    @property
    def files(self) -> list[Path]:
        headers = [each for each in (self.source, self.reference) if isinstance(each, io.Header)]
        return [
            *(file for header in headers for file in header.files),
            *filter(None, [self.regions]),
        ]

    def check_digests(self) -> None:
        """Refuse files that have changed since their hashes named the cases."""
        headers = [each for each in (self.source, self.reference) if isinstance(each, io.Header)]
        for files in [
            *(header.files for header in headers),
            *([[self.regions]] if self.regions else []),
        ]:
            if io.fingerprint(files) not in self.digests:
                raise ChangedInput(files[0])

    def load(self) -> io.Image:
        if isinstance(self.source, ClearhubError):
            raise self.source
        if isinstance(self.source, io.Header):
            image = without_alpha(io.load(self.source))
            if image.no_data is None or not (image.data == image.no_data).any():
                return image
            return replace(
                image, data=arrays.unmasked(np.ma.masked_equal(image.data, image.no_data))
            )
        data = samples.load(self.source)
        return io.Image(data, SPACE[-data.ndim :])


def without_alpha(image: io.Image) -> io.Image:
    if not image.alpha:
        return image
    if image.data.shape[-1] == 2:
        return replace(image, data=image.data[..., 0], axes=image.axes[:-1], alpha=False)
    return replace(image, data=image.data[..., :-1], alpha=False)


def find_images(source: Source, study: Study, output: Path) -> list[InputImage]:
    """Pair the inputs with their references and regions, and refuse those that do not fit."""
    named = [text.removeprefix(SAMPLE) for text in study.inputs if text.startswith(SAMPLE)]
    patterns = [text for text in study.inputs if not text.startswith(SAMPLE)]
    files = source.find_inputs(patterns, output) if patterns or not named else []
    names = paths.distinct_names(
        [*files, *(Path("/sample", name) for name in dict.fromkeys(named))]
    )
    images, partners = [], {}
    for key in ("references", "regions"):
        if (place := getattr(study, key)) is not None:
            with source.blaming(key):
                partners[key] = Partners(paths.existing(place, source.base), files)
    origins: list[Path | str] = [*files, *dict.fromkeys(named)]
    for name, origin in zip(names, origins, strict=True):
        with source.blaming("inputs"):
            image = _sample(name, origin) if isinstance(origin, str) else _file(name, origin, study)
        if not isinstance(image.source, ClearhubError):
            image = _paired(image, Path(origin), source, study, partners)
        images.append(image)
    return images


def _sample(name: str, sample: str) -> InputImage:
    if sample not in samples.SAMPLES:
        raise InputError(f"There is no sample {sample!r}. {suggest(sample, samples.SAMPLES)}")
    return InputImage(name, sample, (hashlib.sha256(samples.load(sample).tobytes()).hexdigest(),))


def _file(name: str, path: Path, study: Study) -> InputImage:
    try:
        header = io.inspect(path, series=study.series, axes=study.axes)
    except InputError as error:
        return InputImage(name, error, (str(path),))
    return InputImage(name, header, (io.fingerprint(header.files),))


def _paired(
    image: InputImage, path: Path, source: Source, study: Study, partners: dict[str, Partners]
) -> InputImage:
    own = image.source if isinstance(image.source, io.Header) else image.load()
    shape = own.shape if isinstance(own, io.Header) else own.data.shape
    if study.references is not None:
        with source.blaming("references"):
            file = partners["references"].of(path)
            header = io.inspect(file, series=study.series, axes=study.axes)
            if header.shape != shape:
                raise InputError(
                    f"The reference {file} has the shape {header.shape}, "
                    f"but {path.name} has {shape}."
                )
        image = replace(
            image, reference=header, digests=(*image.digests, io.fingerprint(header.files))
        )
    if study.regions is not None:
        with source.blaming("regions"):
            file = partners["regions"].of(path)
            label_axes(read_array(str(file)).shape, shape, own.axes)
        image = replace(image, regions=file, digests=(*image.digests, io.fingerprint([file])))
    return image


@dataclass(frozen=True)
class Condition:
    """What is done to a clean image. Inputs that are noisy already have no `noise` here."""

    noise: Noise | None = None
    operator: Any = None

    @property
    def title(self) -> str:
        if self.noise is None:
            return "as recorded"
        noise = self.noise
        parts = [f"σ = {noise.read_noise:g}"]
        if noise.gain:
            terms = {"gain": noise.gain, "offset": noise.offset, "read noise": noise.read_noise}
            parts = [f"{name} {value:g}" for name, value in terms.items() if value]
        if self.operator is not None:
            parts.append(_describe(self.operator))
        return ", ".join(parts)

    def operator_for(self, image: io.Image, key: list[int]) -> Any:
        """Give the operator. A random mask is the image's own, and the same in every repeat."""
        options = self.operator.get("mask", {}) if isinstance(self.operator, Mapping) else {}
        if "missing" not in options:
            return self.operator
        space = [
            n for letter, n in zip(image.axes, image.data.shape, strict=True) if letter in SPACE
        ]
        ranks = np.random.default_rng([*key, 0]).permutation(math.prod(space))
        return Mask(ranks.reshape(space) >= options["missing"] * ranks.size)

    def add_noise(self, clean: np.ndarray, key: list[int], repeat: int) -> np.ndarray:
        assert self.noise is not None
        noise, rng = self.noise, np.random.default_rng([*key, 1, repeat])
        read = noise.read_noise * rng.standard_normal(clean.shape)
        if not noise.gain:
            return clean + read
        if clean.min() < noise.offset - 1e-6 * noise.gain:
            raise InputError(
                f"The clean image falls to {clean.min():g}, below the noise's offset "
                f"({noise.offset:g}), where there are no photons. Lower the offset."
            )
        photons = rng.poisson(np.maximum(clean - noise.offset, 0) / noise.gain)
        return noise.gain * photons + noise.offset + read


def _describe(operator: Any) -> str:
    if not isinstance(operator, Mapping):
        return type(operator).__name__.lower()
    [(kind, options)] = operator.items()
    if "missing" in options:
        return f"{100 * options['missing']:g} % missing"
    return f"blur of {options['std']:g} px" if "std" in options else kind
