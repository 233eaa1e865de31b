"""One noise for many files of one camera, as ``clearhub noise`` finds and stores it."""

import json
import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np

from clearhub import __version__, io, keys, progress
from clearhub.data import Channel
from clearhub.data.noise_choice import measure_noise, with_correlation_between
from clearhub.data.sampling import host_planes, sample_run
from clearhub.data.survey import survey
from clearhub.diagnosis.noise import of_doubts
from clearhub.errors import InputError
from clearhub.jobs import config, paths
from clearhub.jobs.staging import staging, write_text
from clearhub.jobs.store import protect
from clearhub.noise import Noise, between_planes, stored
from clearhub.noise.cameras import unlike_images
from clearhub.noise.description import summarised, without_field
from clearhub.notices import Notice
from clearhub.planning import make_plan
from clearhub.settings import NoiseSettings
from clearhub.tiling.windows import LARGEST_BLOCK, spread_planes
from clearhub.validation import Flag, PathText, Request

#: So many files are looked at, spread over all that were named.
_MOST_FILES = 32
#: So many of their planes give the noise.
_PLANES = 12
#: The side of the middle of a frame that is taken. A larger frame gets no field.
_LARGEST_SIDE = 2048
#: The side of the crop on which files are compared.
_COMPARED_SIDE = 512


class NoiseJob(Request):
    inputs: config.PathList
    output: Annotated[PathText, Flag("FILE", "The .json file to write.", ("-o", "--output"))]
    noise: Annotated[
        Literal["auto", "gaussian", "poisson-gaussian", "rician"],
        Flag("KIND", "auto (the default), gaussian, poisson-gaussian or rician."),
    ] = "auto"
    missing: Annotated[keys.Missing, Flag("V", "A value that marks pixels without data.")] = None
    axes: keys.AxesKey = None
    series: config.SeriesKey = None
    overwrite: config.OverwriteKey = False


@dataclass(frozen=True)
class _Sample:
    """What is kept of one channel of one file."""

    #: Of the shape (planes, colours, Y, X), with NaN where there is no noise.
    planes: np.ndarray
    is_whole_frame: bool
    #: A crop in planes that follow each other.
    run: np.ndarray


def write_noise_file(source: config.Source) -> tuple[Path, list[Noise], list[Notice]]:
    """Give the file, each channel's noise, and any warnings."""
    job = NoiseJob.parse(source.values)
    output = paths.absolute(job.output, source.base)
    fields_file = output.with_name(output.stem + stored.FIELDS_ENDING)
    inputs = source.find_inputs(job.inputs, output)
    _check_output(job, output, fields_file, inputs)

    chosen = inputs[:: math.ceil(len(inputs) / _MOST_FILES)]
    files = []
    for path, part in zip(chosen, progress.steps(len(chosen), "file"), strict=True):
        with part:
            files.append(_samples(job, path, math.ceil(_PLANES / len(chosen))))
    _check_alike(chosen, files)
    noises = []
    notices = []
    for number, samples in enumerate(zip(*files, strict=True)):
        about = f" in channel {number}" if len(files[0]) > 1 else ""
        _check_one_camera(chosen, samples, about)
        noise, doubts = _noise_of(samples, job.noise, about)
        noises.append(noise)
        notices += [doubt.about(f"Channel {number}") if about else doubt for doubt in doubts]

    fields = stored.fields_of(noises)
    document: dict[str, Any] = {
        "version": stored.VERSION,
        "channels": [summarised(noise) for noise in noises],
        stored.FIELDS_KEY: fields_file.name if fields else None,
        "inputs": [path.name for path in chosen],
        "clearhub": __version__,
    }
    with staging(output) as stage:
        if fields:
            stored.write_fields(stage / fields_file.name, fields)
        write_text(stage / output.name, json.dumps(document, indent=1) + "\n")
    return output, noises, notices


def _check_output(job: NoiseJob, output: Path, fields_file: Path, inputs: list[Path]) -> None:
    if output.suffix.lower() != ".json":
        raise InputError(f"A noise file ends in .json, and {output.name} does not.")
    protect(set(inputs), [output, fields_file])
    paths.check_writable(output.parent)
    for file in (output, fields_file):
        if file.exists() and not job.overwrite:
            raise InputError(f"{file} exists already. To replace it, give --overwrite.")


def _samples(job: NoiseJob, path: Path, planes: int) -> list[_Sample]:
    header = io.inspect(path, series=job.series, axes=job.axes)
    with tempfile.TemporaryDirectory() as scratch:
        is_large = math.prod(header.shape) > LARGEST_BLOCK
        image = io.stream(header, Path(scratch)) if is_large else io.load(header)
        try:
            plan = make_plan(None, NoiseSettings.of(missing=job.missing), header.shape, header)
            return [_sample(channel, planes) for channel in survey(image.data, plan)]
        except InputError as error:
            raise InputError(f"{path}: {error}") from error


def _sample(channel: Channel, most: int) -> _Sample:
    layout = channel.layout
    lengths = {letter: layout.lengths[letter] for letter in layout.stack_axes[1:].strip("-")}
    planes = {}
    for index in spread_planes(channel.blocks, most):
        for letter, length in lengths.items():
            start = max(length - _LARGEST_SIDE, 0) // 2
            index = layout.at(index, letter, slice(start, start + min(length, _LARGEST_SIDE)))
        [place] = layout.planes(index)
        planes[place] = host_planes(channel.usable(index), layout.letters(index))
    is_whole_frame = max(lengths.values()) <= _LARGEST_SIDE
    run = sample_run(channel, between_planes.MOST_PLANES)
    return _Sample(np.array([*planes.values()]), is_whole_frame, run)


def _check_alike(inputs: Sequence[Path], files: Sequence[list[_Sample]]) -> None:
    def kind(samples: list[_Sample]) -> str:
        colours = samples[0].planes.shape[1]
        return f"{len(samples)} channel(s)" + (f" of {colours} colours" if colours > 1 else "")

    for path, samples in zip(inputs, files, strict=True):
        if kind(samples) != kind(files[0]):
            raise InputError(
                f"These files are not all from one camera: {inputs[0].name} has {kind(files[0])}, "
                f"and {path.name} has {kind(samples)}. Give each camera's files by themselves."
            )


def _check_one_camera(inputs: Sequence[Path], samples: Sequence[_Sample], about: str) -> None:
    side = (_COMPARED_SIDE, _COMPARED_SIDE)
    unlike = unlike_images([list(_middle(sample.planes[0], side)) for sample in samples])
    if unlike:
        quietest, noisiest, ratio = unlike
        raise InputError(
            f"These files are not all from one camera with one setting: at the same brightness, "
            f"{inputs[noisiest].name} has {ratio:.2g} times the noise of {inputs[quietest].name}"
            f"{about}. Give each camera's files by themselves."
        )


def _middle(planes: np.ndarray, sides: Sequence[int]) -> np.ndarray:
    top, left = (max(n - side, 0) // 2 for n, side in zip(planes.shape[-2:], sides, strict=True))
    return planes[..., top : top + sides[0], left : left + sides[1]]


def _noise_of(samples: Sequence[_Sample], kind: str, about: str) -> tuple[Noise, list[Notice]]:
    """Measure the files' planes as the frames of one movie."""
    shapes = {sample.planes.shape[-2:] for sample in samples}
    sides = np.min([*shapes], axis=0).tolist()
    movie = np.concatenate([_middle(sample.planes, sides) for sample in samples])
    movie = movie if movie.shape[1] > 1 else movie[:, 0]
    axes = "TSYX" if movie.ndim == 4 else "TYX"
    [channel] = survey(movie, make_plan(None, NoiseSettings.of(axes=axes), movie.shape))
    model = measure_noise(channel, kind, are_unrelated=True)
    [noise] = model.told
    if not noise.sigma:
        raise InputError(f"No noise was found in these files{about}.")
    if len(shapes) > 1 or not samples[0].is_whole_frame:
        noise = without_field(noise)
    if kind != "gaussian":
        noise = with_correlation_between(noise, samples[len(samples) // 2].run)
    return noise, list(of_doubts(replace(channel, noise=model)))
