"""A job: the settings of a refit, with the files to apply them to."""

import importlib.util
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from clearhub.errors import FieldError, InputError
from clearhub.io import Header, formats, inspect
from clearhub.io.zarr_read import NO_ZARR
from clearhub.jobs import config, identity, paths
from clearhub.jobs.earlier_run import EarlierRun
from clearhub.jobs.store import ResultStore
from clearhub.methods.base import Method, Plain, Refit
from clearhub.notices import Flags
from clearhub.plan import Plan
from clearhub.planning import check_request, make_plan, named_denoiser
from clearhub.registry import Denoiser
from clearhub.registry.interpreter import is_remote
from clearhub.registry.naming import source_of
from clearhub.settings import Settings
from clearhub.validation import Flag, PathText

#: The keys that name a file for each input.
PAIRED = ("guess", "regions", "estimate", "missing")
_PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg")


class Job(Settings):
    """A clearhub job. Its other keys are the keywords of clearhub.refit."""

    family: ClassVar[tuple[type[Method], ...]] = (Refit, Plain)

    version: config.Version = 1
    inputs: config.PathList
    output: Annotated[
        PathText,
        Flag(
            "OUT",
            "A folder, or a .tif, .ome.tif, .npy, .zarr, .mrc or .nii file.",
            ("-o", "--output"),
        ),
    ]
    guess: Annotated[
        PathText | None, Flag("FILE", "A guess of the noiseless data, to linearize at.")
    ] = None
    estimate: Annotated[
        PathText | None,
        Flag("FILE", "In place of a denoiser, what other software made: a file, or a folder."),
    ] = None
    save_estimate: Annotated[
        bool, Flag("", "Also write the plain estimate, as NAME.estimate.tif.", form="switch")
    ] = False
    regions: Annotated[PathText | None, config.REGIONS_FLAG] = None
    report: Annotated[
        bool, Flag("", "Also write NAME.html: what was removed, and the methods.", form="switch")
    ] = False
    figure: Annotated[
        bool, Flag("", "Also write NAME.figure.png, for a talk or a paper.", form="switch")
    ] = False
    dtype: Annotated[
        Literal["float", "same"], Flag("float|same", "same rounds and clips to the input's type.")
    ] = "float"
    series: config.EverySeriesKey = None
    plugins: config.PluginsKey = Field(default_factory=list)
    overwrite: config.OverwriteKey = False
    fresh: config.FreshKey = False

    @property
    def paired(self) -> dict[str, str]:
        """The file or folder that each of the `PAIRED` keys names, if it names one."""
        return {key: getattr(self, key) for key in PAIRED if isinstance(getattr(self, key), str)}

    def header(self, path: Path) -> Header:
        assert not isinstance(self.series, str)
        return inspect(path, series=self.series, axes=self.axes, channel_axis=self.channel_axis)

    def for_file(self, **images: Any) -> Settings:
        """Give the settings for an image that was read with this job's axes, and its `images`."""
        values = {key: getattr(self, key) for key in Settings.model_fields}
        return Settings.model_construct(**values | {"axes": None, "channel_axis": None} | images)


@dataclass(frozen=True)
class Work:
    """A job whose paths are absolute, whose inputs exist and whose denoiser is known."""

    job: Job
    #: None leaves the choice to each input's shape.
    spec: Denoiser | None
    guide: Any
    inputs: list[Path]
    output: Path
    flags: Flags
    #: The run that is to be repeated, if the job is a record's.
    earlier: EarlierRun | None = None
    #: The refit strength of each channel, once the job's first result has settled that.
    found_strengths: tuple[float, ...] = ()
    #: Set in place of `spec` and `guide` on the way to a worker.
    plugins: identity.Plugins | None = None

    def plan(self, job: Job, header: Header, **images: Any) -> Plan:
        """Plan the work on one input."""
        plan = make_plan(self.spec, job.for_file(guide=self.guide, **images), header.shape, header)
        return replace(plan, found_strengths=self.found_strengths)

    @property
    def denoisers(self) -> list[tuple[Any, Denoiser]]:
        """The denoiser and the guide as the job names them, each with what that stands for."""
        pairs = [(source_of(self.job.denoiser), self.spec), (self.job.guide, self.guide)]
        return [
            (name, spec) for name, spec in pairs if name is not None and isinstance(spec, Denoiser)
        ]

    @property
    def is_live(self) -> bool:
        names = [name for name, _ in self.denoisers]
        return identity.is_live(names, [self.job.params, self.job.operator])

    @property
    def stays_here(self) -> bool:
        """Whether it needs no worker: its denoiser is the caller's own, or has its own process."""
        return self.is_live or is_remote(self.spec)

    def packed(self) -> "Work":
        """Give this work for a worker. Denoisers go by name, if they have one."""
        if self.is_live:
            return replace(self, inputs=[])
        plugins = identity.Plugins.of(self.job.plugins, [name for name, _ in self.denoisers])
        return replace(self, inputs=[], spec=None, guide=None, plugins=plugins)

    @contextmanager
    def unpacked(self) -> Iterator["Work"]:
        if self.plugins is None:
            yield self
            return
        with self.plugins.loaded():
            guide = getattr(self.job.make_method().resolved(), "guide", None)
            yield replace(self, spec=named_denoiser(self.job), guide=guide, plugins=None)

    @property
    def to_folder(self) -> bool:
        return not formats.names_a_file(self.output)

    def open_store(self) -> ResultStore:
        folder = self.output if self.to_folder else self.output.parent
        return ResultStore(folder, overwrite=self.job.overwrite)


def prepare(source: config.Source, model: type[Job] = Job) -> Work:
    """Check all of a job that does not need its images."""
    with source.blaming():
        if "denoisers" in source.values:
            hint = "A job has one 'denoiser'. To run a study, use `clearhub compare`."
            raise FieldError(f"There is no key 'denoisers'. {hint}", ("denoisers",))
        job = model.parse(source.values)
        if job.save_estimate and job.method == "plain":
            raise FieldError(
                "A plain result is the estimate. Leave save_estimate out.", ("save_estimate",)
            )
    job = _anchored(job, source)
    with source.blaming("denoiser"):
        spec = named_denoiser(job)
    job = job.suited_to(spec)
    with source.blaming():
        method = job.make_method().resolved()
        if spec is not None or job.estimate is not None:
            check_request(spec, job, method)
    with source.blaming("output"):
        output = paths.absolute(job.output, source.base)
    inputs = source.find_inputs(job.inputs, output)
    work = Work(
        job, spec, getattr(method, "guide", None), inputs, output, source.flags, source.earlier
    )
    if source.earlier:
        work = replace(work, found_strengths=source.earlier.strengths)
    with source.blaming("output"):
        _check_output(work)
    return work


def _anchored(job: Job, source: config.Source) -> Job:
    """Load the job's plugins, and make absolute the paths in all keys but inputs and output."""
    anchored: dict[str, Any] = {"plugins": source.load_plugins(job.plugins)}
    anchored["params"] = paths.anchor_params(job.params, source.base)
    with source.blaming("operator"):
        anchored["operator"] = paths.anchor_operator(job.operator, source.base)
    for key in ("sigma", "noise"):
        with source.blaming(key):
            anchored[key] = paths.anchor_noise(getattr(job, key), source.base)
    for key, place in job.paired.items():
        with source.blaming(key):
            anchored[key] = str(paths.existing(place, source.base))
    for key in ("denoiser", "guide"):
        with source.blaming(key):
            anchored[key] = paths.anchor_denoiser(getattr(job, key), source.base)
    with source.blaming("python"):
        anchored["python"] = paths.anchor_program(job.python, source.base)
    return job.model_copy(update=anchored)


def _check_output(work: Work) -> None:
    output = work.output
    if output.suffix.lower() in _PICTURE_SUFFIXES and not output.is_dir():
        raise InputError(
            f"Results are floats, which {output.suffix} cannot hold. "
            "End the output in .tif, .npy or .zarr, or name a folder."
        )
    if output.suffix.lower() == ".zarr" and importlib.util.find_spec("zarr") is None:
        raise InputError(NO_ZARR)
    if not work.to_folder:
        formats.writer_for(output)
    paths.check_writable(output if work.to_folder else output.parent)
