"""A study's images, each with its reference, its regions and the estimates made elsewhere."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from clearhub import arrays, io
from clearhub.data.given_estimate import check_shape
from clearhub.errors import ClearhubError, InputError, suggest
from clearhub.io import samples
from clearhub.jobs import paths
from clearhub.jobs.config import Source
from clearhub.jobs.identity import ChangedInput
from clearhub.jobs.pairing import Partners
from clearhub.jobs.tasks import estimate_header
from clearhub.measuring.given import regions_of
from clearhub.measuring.labels import check_regions
from clearhub.studies.given_arrays import GivenArray, partner
from clearhub.studies.study import Study
from clearhub.tiling import SPACE, Layout

SAMPLE = "sample:"


@dataclass(frozen=True)
class Pixels:
    """An image in a file or in memory, or a file of labels, with its hash."""

    source: io.Header | io.Image | Path
    digest: str

    @classmethod
    def of(cls, header: io.Header) -> "Pixels":
        return cls(header, io.fingerprint(header.files))

    @property
    def files(self) -> tuple[Path, ...]:
        if isinstance(self.source, io.Image):
            return ()
        if isinstance(self.source, Path):
            return (self.source,)
        return self.source.files

    @property
    def layout(self) -> Layout:
        if isinstance(self.source, io.Header):
            return Layout(self.source.shape, self.source.axes, self.source.alpha)
        image = self.load()
        return Layout(image.data.shape, image.axes, image.alpha)

    def as_regions(self, axes: str) -> Any:
        """Give the labels or the outlines that it holds, for an image of these axes."""
        self._check_unchanged()
        return regions_of(self.source, axes)

    def _check_unchanged(self) -> None:
        if self.files and io.fingerprint(self.files) != self.digest:
            raise ChangedInput(self.files[0])

    def load(self) -> io.Image:
        """Give the pixels, unless they have changed since their hash named the cases."""
        self._check_unchanged()
        assert not isinstance(self.source, Path)
        return io.load(self.source) if isinstance(self.source, io.Header) else self.source


@dataclass(frozen=True)
class InputImage:
    """One input. A file that cannot be read has its error in place of its pixels."""

    name: str
    path: Path
    pixels: Pixels | ClearhubError
    reference: Pixels | None = None
    regions: Pixels | None = None

    @property
    def _parts(self) -> list[Pixels]:
        return [p for p in (self.pixels, self.reference, self.regions) if isinstance(p, Pixels)]

    @property
    def digests(self) -> list[str]:
        return [part.digest for part in self._parts] or [str(self.path)]

    @property
    def files(self) -> list[Path]:
        return [file for part in self._parts for file in part.files]

    def load(self) -> io.Image:
        if isinstance(self.pixels, ClearhubError):
            raise self.pixels
        image = without_alpha(self.pixels.load())
        if image.no_data is None or not (image.data == image.no_data).any():
            return image
        return replace(image, data=arrays.unmasked(np.ma.masked_equal(image.data, image.no_data)))


def without_alpha(image: io.Image) -> io.Image:
    if not image.alpha:
        return image
    if image.data.shape[-1] == 2:
        return replace(image, data=image.data[..., 0], axes=image.axes[:-1], alpha=False)
    return replace(image, data=image.data[..., :-1], alpha=False)


def find_images(source: Source, study: Study, output: Path) -> list[InputImage]:
    """Pair the inputs with their references and regions, and refuse those that do not fit."""
    images = _inputs(source, study, output)
    with source.blaming("references"):
        references = _paired(images, study.references, source.base, study, _reference)
    with source.blaming("regions"):
        place = study.regions
        if _is_one_array(place):  # It serves all inputs.
            place = place * len(images)
        regions = _paired(images, place, source.base, study, _regions, outlines=True)
    return [
        replace(image, reference=reference, regions=labels)
        for image, reference, labels in zip(images, references, regions, strict=True)
    ]


def find_estimates(
    images: list[InputImage], place: Any, base: Path, study: Study
) -> list[Pixels | None]:
    """Pair each noisy image with what was made of it elsewhere."""
    try:
        return _paired(images, place, base, study, _estimate)
    except InputError as error:
        if study.degrade is None:
            raise
        raise InputError(
            f"{error} Under degrade, estimates are made of the files that save: true writes to "
            "noisy/, and keep their names."
        ) from error


def _inputs(source: Source, study: Study, output: Path) -> list[InputImage]:
    """Give the inputs that are files, then the samples, then the arrays."""
    texts = [entry for entry in study.inputs if isinstance(entry, str)]
    given = [entry for entry in study.inputs if isinstance(entry, GivenArray)]
    sample_names = dict.fromkeys(
        text.removeprefix(SAMPLE) for text in texts if text.startswith(SAMPLE)
    )
    patterns = [text for text in texts if not text.startswith(SAMPLE)]
    files = []
    if patterns or not study.inputs:  # That refuses an empty list.
        files = source.find_inputs(patterns, output)
    # Samples and arrays get made-up paths, by which they are named and paired as files are.
    places = [*files, *(Path("/sample", name) for name in sample_names)]
    with source.blaming("inputs"):
        pixels = [*(_file(path, study) for path in files), *map(_sample, sample_names)]
        names = paths.distinct_names(places)
        images = [InputImage(*fields) for fields in zip(names, places, pixels, strict=True)]
        for number, array in enumerate(given, 1):
            name = array.name or f"array {number}"
            while name in names:
                name += "_"
            array_pixels = Pixels(array.image(study.axes), array.digest)
            images.append(InputImage(name, Path("/array", f"{name}.npy"), array_pixels))
    return images


def _is_one_array(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 1 and value[0].name is None


def _sample(name: str) -> Pixels:
    if name not in samples.SAMPLES:
        raise InputError(f"There is no sample {name!r}. {suggest(name, samples.SAMPLES)}")
    data = samples.load(name)
    return Pixels(io.Image(data, SPACE[-data.ndim :]), hashlib.sha256(data.tobytes()).hexdigest())


def _file(path: Path, study: Study) -> Pixels | InputError:
    try:
        return Pixels.of(io.inspect(path, series=study.series, axes=study.axes))
    except InputError as error:
        return error


def _paired(
    images: list[InputImage],
    place: Any,
    base: Path,
    study: Study,
    accept: Callable[[Path | GivenArray, Layout, str, Study], Pixels],
    *,
    outlines: bool = False,
) -> list[Pixels | None]:
    """Find each readable image's partner among files or arrays, and have it checked."""
    partners: list[Pixels | None] = [None] * len(images)
    if place is None:
        return partners
    files = None
    if isinstance(place, str):
        on_disk = [image.path for image in images if image.path.parent.is_dir()]
        files = Partners(paths.existing(place, base), on_disk, outlines=outlines)
    for position, image in enumerate(images):
        if not isinstance(image.pixels, Pixels):
            continue
        given: Path | GivenArray
        if files is None:
            given = partner(place, image.name, position, len(images))
        else:
            given = files.of(image.path)
        partners[position] = accept(given, image.pixels.layout, image.path.name, study)
    return partners


def _reference(given: Path | GivenArray, layout: Layout, name: str, study: Study) -> Pixels:
    if isinstance(given, Path):
        pixels = Pixels.of(io.inspect(given, series=study.series, axes=study.axes))
    else:
        pixels = Pixels(io.Image(given.data, layout.axes, alpha=layout.alpha), given.digest)
    shape = pixels.layout.shape
    if shape != layout.shape:
        what = f"The reference {given}" if isinstance(given, Path) else "The reference"
        raise InputError(f"{what} has the shape {shape}, but {name} has {layout.shape}.")
    return pixels


def _regions(given: Path | GivenArray, layout: Layout, name: str, study: Study) -> Pixels:
    if isinstance(given, Path):
        pixels = Pixels(given, io.fingerprint([given]))
    else:
        pixels = Pixels(io.Image(given.data, ""), given.digest)
    check_regions(pixels.as_regions(layout.axes), layout)
    return pixels


def _estimate(given: Path | GivenArray, layout: Layout, name: str, study: Study) -> Pixels:
    if isinstance(given, Path):
        pixels = Pixels.of(estimate_header(given, study, layout.axes))
    else:
        pixels = Pixels(io.Image(given.data, layout.axes), given.digest)
    try:
        check_shape(pixels.layout.shape, layout)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    return pixels
