"""The refit of one file, from its pixels to its stored result."""

import contextlib
import math
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from clearhub import io, progress
from clearhub.arrays import as_real_array
from clearhub.errors import ClearhubError, DenoiserError, InputError
from clearhub.io.image import AnyImage
from clearhub.jobs import identity, needs, records, unfinished
from clearhub.jobs.grids import on_other_grid
from clearhub.jobs.job import PAIRED, Job, Work
from clearhub.jobs.region_tables import write_regions
from clearhub.jobs.resuming import stored_record
from clearhub.jobs.rounding import Rounding, dark_levels
from clearhub.jobs.staging import staging, write_text
from clearhub.jobs.store import Record, write_record
from clearhub.jobs.tasks import (
    INDEX,
    Task,
    estimate_header,
    estimate_path,
    fields_path,
    figure_path,
    regions_path,
    std_path,
)
from clearhub.measuring.given import regions_of
from clearhub.noise import NoiseModel, stored
from clearhub.notices import Notice, as_notice, worded
from clearhub.operators.description import read_array
from clearhub.plan import Plan
from clearhub.result import Result
from clearhub.stages import process
from clearhub.tiling.windows import LARGEST_BLOCK


def execute(work: Work, task: Task) -> Record:
    """Refit one input, store the result with its record, and return the record."""
    with work.unpacked() as unpacked:
        return _execute(unpacked, task)


def _execute(work: Work, task: Task) -> Record:
    if isinstance(task.header, ClearhubError):
        raise task.header
    job = task.job
    replaced = stored_record(task.output)
    named = identity.named_files(
        [getattr(job, key) for key in (*PAIRED, "operator", "sigma", "noise")]
    )
    planned = work.plan(job, task.header).tiled_to_fit()
    needs.check_disk(job, planned, task.header, task.output)
    with staging(task.output) as stage, contextlib.ExitStack() as until_written:
        with (
            identity.unchanged([*task.header.files, *map(Path, named)]),
            tempfile.TemporaryDirectory(dir=stage) as scratch,
            progress.part(0, 1, task.input.name),
        ):
            # It may have been saved again since the job was checked.
            header = job.header(task.input)
            record = records.request(work, job, header, task.output)
            noises = work.earlier.noises_of(record["input"]) if work.earlier else ()
            staged = stage / task.output.name
            kept = None
            if needs.is_streamed(planned, header):
                kept = until_written.enter_context(unfinished.workshop(work, record, task.output))
            outcome, shown = _refit(work, task, header, staged, (Path(scratch), kept), noises)
            record |= outcome
            if work.earlier:
                record["warnings"] += work.earlier.notices(record["input"])
            record["warning_kinds"] = [as_notice(message).kind for message in record["warnings"]]
            record["warnings"] = [worded(message, work.flags) for message in record["warnings"]]
            record["provenance"] = identity.provenance(work.denoisers)
            if job.report:
                from clearhub.reports.page import render

                index = INDEX if task.in_folder else None
                write_text(stage / task.page.name, render(record, *shown, index=index))
            if job.figure:
                from clearhub.reports.figure import draw

                draw(figure_path(staged), record, *shown)
            del shown  # It may hold files of the scratch folder open.
        record["output"] = records.describe_output(task.output, stage)
        write_record(records.record_path(staged), record)
    unfinished.discard(task.output)  # An earlier request may have been for tiles.
    if replaced:
        _discard_companions(work, task, replaced, record)
    return record


def opened(
    work: Work, job: Job, header: io.Header, scratch: Path, *, whole: bool = False
) -> tuple[AnyImage, Plan]:
    """Plan an input's work and fetch its pixels. Large ones stay on disk, unless needed `whole`."""
    try:
        named = {}
        if job.regions:
            named["regions"] = regions_of(job.regions, header.axes)
        if job.guess:
            named["guess"] = as_real_array(read_array(job.guess), "The guess")
        if job.estimate:
            named["estimate"] = _estimate(job, header, scratch, whole=whole)
        plan = work.plan(job, header, **named).tiled_to_fit()
    except InputError as error:
        raise InputError(f"{header.path}: {error}") from error
    if needs.is_streamed(plan, header) and not whole:
        return io.stream(header, scratch), replace(plan, scratch=scratch)
    return io.load(header), plan


def _refit(
    work: Work,
    task: Task,
    header: io.Header,
    staged: Path,
    folders: tuple[Path, Path | None],
    recorded_noises: tuple[tuple[NoiseModel, ...], ...],
) -> tuple[Record, tuple[Any, Plan, Result, AnyImage]]:
    """Store the result. Give its part of the record, and what a page shows.

    The `folders` are one for this run alone, and one that is kept if the run is stopped.
    """
    job = task.job
    scratch, kept = folders
    # Reading puts colour last, and a bare array could not say so.
    colour = _moved_colour(job, header) if staged.suffix.lower() == ".npy" else None
    image, plan = opened(work, job, header, scratch, whole=colour is not None)
    plan = replace(plan, noise=replace(plan.noise, recorded=recorded_noises))
    if plan.scratch and kept:
        plan = replace(plan, scratch=kept, can_resume=not work.is_live)
    y = image.data
    try:
        result = process(y, plan)
    except (InputError, DenoiserError) as error:
        raise type(error)(f"{task.input}: {error}") from error
    layout = plan.image_of(y)
    if layout != plan.layout:
        image = on_other_grid(image, result.refit, plan, layout)
    outcome = records.outcome(result, plan, job.method)
    refit = result.refit
    warnings = [*image.notes, *result.warnings]
    estimate = result.estimate
    missing = next(iter(plan.missing_values), None)
    image = replace(image, no_data=None)
    if job.dtype == "same":
        darkness = dark_levels(result, layout)
        rounding = Rounding(layout, header.dtype, missing, job.seed, darkness)
        refit = rounding.of(refit)
        outcome["rounded_at_random"] = refit.is_random
        if job.save_estimate:
            estimate = rounding.of(estimate)
        if header.no_data is not None:
            image = replace(image, no_data=refit.missing)
        outcome["clipped"] = refit.count_clipped()
        if outcome["clipped"]:
            warnings.append(_clipping_notice(outcome["clipped"], header))
    _write(staged, refit, image, colour)
    if job.save_estimate:
        _write(estimate_path(staged), estimate, image, colour)
    if result.std is not None:
        _write(std_path(staged), result.std, replace(image, alpha=False, no_data=None), colour)
    fields = {} if plan.noise.given else stored.fields_of(result.noise)
    if fields:
        stored.write_fields(fields_path(staged), fields)
        outcome[stored.FIELDS_KEY] = fields_path(staged).name
    if result.regions is not None:
        write_regions(regions_path(staged), result.regions, image)
    return outcome | {"warnings": warnings}, (y, plan, result, image)


def _clipping_notice(count: int, header: io.Header) -> Notice:
    cause = f"{count} values were clipped to fit {header.dtype}, which biases means over them."
    return Notice("clipped", cause, "Leave `dtype` out to keep them.")


def _estimate(job: Job, data: io.Header, scratch: Path, *, whole: bool) -> Any:
    header = estimate_header(Path(job.estimate or ""), job, data.axes)
    if math.prod(header.shape) <= LARGEST_BLOCK or whole:
        return io.load(header).data
    folder = scratch / "given"
    folder.mkdir()
    return io.stream(header, folder).data


def _moved_colour(job: Job, header: io.Header) -> int | None:
    """Give the position that the job named for the colour axis, unless that is the last."""
    colour = job.axes.find("S") if job.axes else job.channel_axis
    ndim = len(header.shape)
    if colour is None or "S" not in header.axes or colour % ndim == ndim - 1:
        return None
    return colour


def _write(path: Path, data: Any, image: AnyImage, colour: int | None) -> None:
    if colour is not None and "S" in image.axes:
        io.write(path, np.moveaxis(data[(slice(None),) * data.ndim], -1, colour))
    else:
        io.write(path, data, like=image)


def _discard_companions(work: Work, task: Task, replaced: Record, record: Record) -> None:
    """Remove what went with a result that has been replaced, or it would pass for the new one's."""
    output = task.output
    companions = [task.page, figure_path(output)]
    companions += [path(output) for path in (std_path, estimate_path, regions_path, fields_path)]
    unwanted = {file.name for file in companions} - records.stored_files(record).keys()
    earlier_files = records.stored_files(replaced)
    work.open_store().discard(
        {name: earlier_files[name] for name in unwanted & earlier_files.keys()}
    )
