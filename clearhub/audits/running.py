"""Auditing a file: from the request to ``audit.csv`` and ``audit.html``."""

import contextlib
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from clearhub import io, progress
from clearhub.audits.answer import answer, invented, titles
from clearhub.audits.findings import MEASURES, Audit, ChannelAudit, run_audit
from clearhub.errors import ClearhubError, InputError
from clearhub.jobs import config, identity, records
from clearhub.jobs.batch import lone_executor
from clearhub.jobs.config import Source
from clearhub.jobs.execution import opened
from clearhub.jobs.job import Job, Work, prepare
from clearhub.jobs.staging import staging, write_text
from clearhub.jobs.store import protect
from clearhub.jobs.tables import write_csv
from clearhub.jobs.tasks import inspect_all
from clearhub.methods.base import Refit
from clearhub.noise.description import in_words, summarised
from clearhub.notices import worded
from clearhub.pages.words import counted, without_folders
from clearhub.registry.naming import source_of
from clearhub.settings import AuditSettings
from clearhub.tiling.layout import colour_name
from clearhub.validation import Flag, PathText

VERSION = 2
TABLE = "audit.csv"
PAGE = "audit.html"


class AuditJob(Job, AuditSettings):
    family = (Refit,)

    output: Annotated[
        PathText, Flag("DIR", "The folder for audit.csv and audit.html.", ("-o", "--output"))
    ]
    estimate: Annotated[PathText | None, Flag("FILE", "Refused: it cannot be run again.")] = None
    series: config.SeriesKey = None


@dataclass(frozen=True)
class Outcome:
    rows: list[dict[str, Any]]
    #: The answer, as lines for a terminal.
    lines: list[str]
    warnings: list[str]
    page: Path


def audit_file(source: Source) -> Outcome:
    work = prepare(source, AuditJob)
    inspected = inspect_all(work)
    if len(inspected) > 1:
        raise InputError(f"An audit takes one image, and this names {len(inspected)}. Choose one.")
    [(_, header, job)] = inspected
    if isinstance(header, ClearhubError):
        raise header
    if not work.to_folder or work.output.suffix.lower() in (".html", ".csv"):
        raise InputError(f"An audit writes {TABLE} and {PAGE}, so its output is a folder.")
    files = [work.output / name for name in (TABLE, PAGE)]
    protect(header.files, files)
    store = work.open_store()
    with store.locked():
        store.claim(files)
        store.sweep(files)
        with contextlib.closing(lone_executor(work)) as executor:
            call = None, (work.packed(), job, header.path)
            [(_, outcome)] = executor.map(_execute, [call], progress.Tasks(1, "files"))
        if isinstance(outcome, Exception):
            raise outcome
    return outcome


def _execute(packed: Work, job: AuditJob, path: Path) -> Outcome:
    from clearhub.audits.page import render

    header = job.header(path)
    files = [str(path), *identity.named_files([value for _, value in job])]
    with packed.unpacked() as work, staging(work.output / PAGE) as stage:
        if work.spec is not None:  # The page shows this name throughout.
            named = replace(work.spec, name=without_folders(work.spec.name, files))
            work = replace(work, spec=named)
        with identity.unchanged(header.files), tempfile.TemporaryDirectory(dir=stage) as scratch:
            image, plan = opened(work, job, header, Path(scratch))
            audit = run_audit(image.data, plan, job, alone=True)
        unit = "counts" if header.dtype.kind in "iu" else "data units"
        warnings = [worded(message, work.flags) for message in (*header.notes, *audit.warnings)]
        headings = [_heading(channel, header) for channel in audit.channels]
        channels = list(zip(headings, audit.channels, strict=True))
        rows = list(_rows(audit, header))
        write_csv(stage / TABLE, list(rows[0]), rows)
        facts = _facts(audit, headings, job, header)
        facts = [(title, without_folders(text, files)) for title, text in facts]
        shown = [without_folders(message, files) for message in warnings]
        write_text(stage / PAGE, render(path.name, channels, unit, shown, facts))
    lines = [line for heading, channel in channels for line in _lines(heading, channel, unit)]
    return Outcome(audit.rows(MEASURES), lines, warnings, work.output / PAGE)


def _lines(heading: str, channel: ChannelAudit, unit: str) -> Iterator[str]:
    if channel.inventions is None:
        return
    for which, title in titles(channel).items():
        yield f"{heading}. {title}:" if heading else f"{title}:"
        yield f"  {invented(channel.inventions, which, unit)}"
        for shape, recoveries in channel.recoveries.items():
            yield from (f"  {sentence}" for sentence in answer(shape, recoveries, which, unit))


def _heading(channel: ChannelAudit, header: io.Header) -> str:
    parts = []
    if channel.number is not None:
        name = f" ({header.channel_names[channel.number]})" if header.channel_names else ""
        parts.append(f"channel {channel.number}{name}")
    if channel.colour is not None:
        colours = header.shape[header.axes.index("S")] - header.alpha
        parts.append(colour_name(channel.colour, colours))
    heading = ", ".join(parts)
    return heading[:1].upper() + heading[1:]


def _rows(audit: Audit, header: io.Header) -> Iterator[dict[str, Any]]:
    has_colours = any(channel.colour is not None for channel in audit.channels)
    for channel in audit.channels:
        where: dict[str, Any] = {}
        if channel.number is not None:
            where["channel"] = channel.number
        if channel.number is not None and header.channel_names:
            where["channel_name"] = header.channel_names[channel.number]
        if has_colours:
            where["colour"] = channel.colour
        for shape, n, kind in audit.kinds():
            numbers = channel.numbers(shape, n)
            yield kind | {name: numbers[name] for name in MEASURES} | where | {"version": VERSION}


def _facts(
    audit: Audit, headings: list[str], job: AuditJob, header: io.Header
) -> list[tuple[str, str]]:
    audited = next(channel for channel in audit.channels if channel.recoveries)
    assert audited.setup.denoiser is not None
    spec = audited.setup.denoiser.spec
    denoiser = spec.name
    if job.params:
        params = ", ".join(f"{name} = {value}" for name, value in job.params.items())
        denoiser += f" ({params})"
    refit = job.method
    if job.guide:
        refit += f", with the guide {job.guide}"
    facts = [
        ("Data", f"{header.path.name}: {header.axes}, {' × '.join(map(str, header.shape))}"),
        ("Denoiser", denoiser),
        ("Refit", refit),
    ]
    if "T" in header.axes:
        facts.append(("Each object lasts", counted(job.frames, "frame")))
    for heading, channel in zip(headings, audit.channels, strict=True):
        setup = channel.setup
        parts = [in_words(summarised(noise)) for noise in channel.noise.told]
        if setup.strength:
            parts.append(f"strength {setup.strength:.3g}")
        if channel.recoveries:
            parts.append(f"ρ = {channel.rho:.3g}")
        facts.append((heading or "Settings", "; ".join(parts)))
    versions = records.versions([(source_of(job.denoiser), spec)])
    listed = ", ".join(f"{name} {version}" for name, version in versions.items())
    return [*facts, ("Seed", str(job.seed)), ("Versions", listed)]
