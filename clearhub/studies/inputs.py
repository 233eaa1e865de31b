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
        return (self.source,) if isinstance(self.source, Path) else self.source.files

    @property
    def layout(self) -> Layout:
        own = self.source if isinstance(self.source, io.Header) else self.load()
        shape = own.shape if isinstance(own, io.Header) else own.data.shape
        return Layout(shape, own.axes, own.alpha)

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
    texts = [each for each in study.inputs if isinstance(each, str)]
    given = [each for each in study.inputs if isinstance(each, GivenArray)]
    named = dict.fromkeys(text.removeprefix(SAMPLE) for text in texts if text.startswith(SAMPLE))
    patterns = [text for text in texts if not text.startswith(SAMPLE)]
    files = source.find_inputs(patterns, output) if patterns or not (named or given) else []
    places = [*files, *(Path("/sample", name) for name in named)]
    with source.blaming("inputs"):
        pixels = [*(_file(path, study) for path in files), *map(_sample, named)]
        names = paths.distinct_names(places)
        images = [InputImage(*each) for each in zip(names, places, pixels, strict=True)]
        for number, array in enumerate(given, 1):
            name = array.name or f"array {number}"
            own = Pixels(array.image(study.axes), array.digest)
            while name in names:
                name += "_"
            images.append(InputImage(name, Path("/array", f"{name}.npy"), own))
    with source.blaming("references"):
        references = _paired(images, study.references, source.base, study, _reference)
    with source.blaming("regions"):
        shared = study.regions * len(images) if _is_one_array(study.regions) else study.regions
        regions = _paired(images, shared, source.base, study, _regions)
    return [
        replace(image, reference=reference, regions=labels)
        for image, reference, labels in zip(images, references, regions, strict=True)
    ]


def find_estimates(
    images: list[InputImage], place: Any, base: Path, study: Study
) -> list[Pixels | None]:
    return _paired(images, place, base, study, _estimate)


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
) -> list[Pixels | None]:
    """Find each readable image's partner among files or arrays, and have it checked."""
    found: list[Pixels | None] = [None] * len(images)
    if isinstance(place, str):
        on_disk = [image.path for image in images if image.path.parent.is_dir()]
        files = Partners(paths.existing(place, base), on_disk, outlines=accept is _regions)
    for n, image in enumerate(images if place is not None else []):
        if isinstance(image.pixels, Pixels):
            is_file = isinstance(place, str)
            own = files.of(image.path) if is_file else partner(place, image.name, n, len(images))
            found[n] = accept(own, image.pixels.layout, image.path.name, study)
    return found


def _reference(own: Path | GivenArray, layout: Layout, name: str, study: Study) -> Pixels:
    if isinstance(own, Path):
        found = Pixels.of(io.inspect(own, series=study.series, axes=study.axes))
    else:
        found = Pixels(io.Image(own.data, layout.axes, alpha=layout.alpha), own.digest)
    if (shape := found.layout.shape) != layout.shape:
        what = f"The reference {own}" if isinstance(own, Path) else "The reference"
        raise InputError(f"{what} has the shape {shape}, but {name} has {layout.shape}.")
    return found


def _regions(own: Path | GivenArray, layout: Layout, name: str, study: Study) -> Pixels:
    if isinstance(own, Path):
        found = Pixels(own, io.fingerprint([own]))
    else:
        found = Pixels(io.Image(own.data, ""), own.digest)
    check_regions(found.as_regions(layout.axes), layout)
    return found


def _estimate(own: Path | GivenArray, layout: Layout, name: str, study: Study) -> Pixels:
    if isinstance(own, Path):
        found = Pixels.of(estimate_header(own, study, layout.axes))
    else:
        found = Pixels(io.Image(own.data, layout.axes), own.digest)
    try:
        check_shape(found.layout.shape, layout)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    return found
