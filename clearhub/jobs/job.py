"""A job: the settings of a refit, with the files to apply them to."""

import importlib.util
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, WithJsonSchema

from clearhub.errors import FieldError, InputError, install_hint
from clearhub.io import WRITABLE_SUFFIXES
from clearhub.jobs import paths
from clearhub.jobs.config import (
    OverwriteKey,
    PathList,
    PluginsKey,
    RegionsKey,
    SeriesKey,
    Source,
    Version,
)
from clearhub.notices import Flags
from clearhub.pipeline.planning import check_request
from clearhub.registry import Denoiser, resolve
from clearhub.settings import Settings
from clearhub.validation import Flag, PathText

_PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg")


class Job(Settings):
    """A clearhub job. Its other keys are the keywords of clearhub.refit."""

    version: Version = 1
    inputs: PathList
    denoiser: Annotated[
        Any,
        WithJsonSchema({"type": "string"}),
        Flag("NAME", "A name, or file.py:function.", ("-d", "--denoiser")),
    ]
    output: Annotated[
        PathText, Flag("OUT", "A .tif, .npy or .zarr file, or a folder.", ("-o", "--output"))
    ]
    guess: Annotated[
        PathText | None, Flag("FILE", "A guess of the noiseless data, to linearize at.")
    ] = None
    regions: RegionsKey = None
    dtype: Annotated[
        Literal["float", "same"], Flag("float|same", "same rounds and clips to the input's type.")
    ] = "float"
    series: SeriesKey = None
    plugins: PluginsKey = Field(default_factory=list)
    overwrite: OverwriteKey = False

    def for_file(self, **images: Any) -> Settings:
        """Give the settings for an image that was read with this job's axes, and its `images`."""
        own = {key: getattr(self, key) for key in Settings.model_fields}
        return Settings.model_construct(**own | {"axes": None, "channel_axis": None} | images)


@dataclass(frozen=True)
class Work:
    """A job whose paths are absolute, whose inputs exist and whose denoiser is known."""

    job: Job
    spec: Denoiser
    inputs: list[Path]
    output: Path
    flags: Flags

    @property
    def to_folder(self) -> bool:
        return self.output.suffix.lower() not in WRITABLE_SUFFIXES


def prepare(source: Source) -> Work:
    """Check all of a job that does not need its images."""
    with source.blaming():
        if "denoisers" in source.values:
            hint = "A job has one 'denoiser'. To run a study, use `clearhub compare`."
            raise FieldError(f"There is no key 'denoisers'. {hint}", ("denoisers",))
        job = Job.parse(source.values)
    anchored: dict[str, Any] = {"plugins": source.load_plugins(job.plugins)}
    anchored["params"] = paths.anchor_params(job.params, source.base)
    with source.blaming("operator"):
        anchored["operator"] = paths.anchor_operator(job.operator, source.base)
    for key in ("guess", "regions"):
        if getattr(job, key) is not None:
            with source.blaming(key):
                anchored[key] = str(paths.existing(getattr(job, key), source.base))
    with source.blaming("denoiser"):
        if isinstance(job.denoiser, str):
            anchored["denoiser"] = paths.anchor_source(job.denoiser, source.base)
        job = job.model_copy(update=anchored)
        spec = resolve(job.denoiser, job.params)
    with source.blaming():
        check_request(spec, job)
    with source.blaming("output"):
        output = paths.absolute(job.output, source.base)
    work = Work(job, spec, source.find_inputs(job.inputs, output), output, source.flags)
    with source.blaming("output"):
        _check_output(work)
    return work


def _check_output(work: Work) -> None:
    output = work.output
    if output.suffix.lower() in _PICTURE_SUFFIXES and not output.is_dir():
        raise InputError(
            f"Results are floats, which {output.suffix} cannot hold. "
            "End the output in .tif, .npy or .zarr, or name a folder."
        )
    if output.suffix.lower() == ".zarr" and importlib.util.find_spec("zarr") is None:
        raise InputError(f"Zarr stores need an extra: {install_hint('zarr')}")
    paths.check_writable(output if work.to_folder else output.parent)
