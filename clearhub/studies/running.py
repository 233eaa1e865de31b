"""Running a study: only the cases that are not stored yet, then the tables and the report."""

import contextlib
import logging
import os
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from clearhub import __version__, progress
from clearhub.errors import OutputError, describe
from clearhub.executors import for_files
from clearhub.jobs import identity, records
from clearhub.jobs.config import Config, open_config
from clearhub.jobs.staging import write_text
from clearhub.jobs.store import Record, ResultStore, protect, read_record, write_record
from clearhub.notices import Notice, warn
from clearhub.studies.cases import VERSION, Case, CaseGroup
from clearhub.studies.design import Design, design
from clearhub.studies.experiment import Run, run_group
from clearhub.studies.names import IMAGES, NOISY
from clearhub.studies.ranking import rank
from clearhub.studies.report import csv_tables, latex
from clearhub.studies.report.facts import facts, noise_model
from clearhub.studies.results import COLUMNS, DETAILS, Row, StudyResults
from clearhub.studies.store import StoredCases

REPORT = "report.html"
_RECORD = "study.json"
_LATEX = "results.tex"
_TABULAR = "tabular.tex"
_CASES = "cases"
#: What a study has written if its record does not list its files.
_ALWAYS_WRITTEN = (_RECORD, csv_tables.TABLE, csv_tables.REGIONS, REPORT)
#: The share of the progress that comes before the report.
_COMPUTING = 0.95


@dataclass(frozen=True)
class Finished:
    results: StudyResults
    reused: int

    @property
    def rows(self) -> list[Row]:
        return [{k: v for k, v in row.items() if k not in DETAILS} for row in self.results.rows]

    @property
    def failures(self) -> list[str]:
        rows = self.results.rows
        messages = []
        errors = [row["error"] for row in rows if row["error"]]
        if errors:
            messages.append(f"{len(errors)} of {len(rows)} cases failed. The first: {errors[0]}")
        cells = [message for row in rows for message in row.get("failed", ())]
        if cells:
            messages.append(f"{len(cells)} cell(s) of your metrics failed. The first: {cells[0]}")
        return messages


def compare(
    config: Config,
    *,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool | None = None,
    fresh: bool | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[Row]:
    """Run a study, and write its tables and its ``report.html``.

    A finished case is reused if nothing behind it has changed. A study that names Python files or
    commands is a program: run only those that you trust.

    Parameters
    ----------
    config : path or mapping
        A YAML file, or the same keys as a mapping. There, images may also be arrays.
    output, overwrite, fresh, workers, scheduler : optional
        These win over the study's own keys. `fresh` reuses nothing.

    Returns
    -------
    list of dict
        The rows of ``results.csv``, without those of ``controls.csv``. A case that failed has its
        ``error``, and is also counted in one `ClearhubWarning`.
    """
    overrides = {
        "output": output,
        "overwrite": overwrite,
        "fresh": fresh,
        "workers": workers,
        "scheduler": scheduler,
    }
    done = run_study(design(open_config(config, overrides)))
    logging.getLogger("clearhub").info("Reused %d of %d cases.", done.reused, len(done.rows))
    for failure in done.failures:
        warn(Notice("failed", failure))
    return done.rows


def run_study(plan: Design) -> Finished:
    """Compute the cases that are not stored yet, and write the tables and the report."""
    store = ResultStore(plan.output, overwrite=plan.study.overwrite)
    cases = StoredCases(plan.output / _CASES)
    with store.locked():
        record = _describe(plan, _claim(plan, store))
        write_record(plan.output / _RECORD, record)
        cases.folder.mkdir(exist_ok=True)
        reused = _discard_stale_cases(plan, store, cases)
        with progress.part(0, _COMPUTING):
            errors = _compute(plan, cases)
        progress.report(_COMPUTING, "writing the report")
        rows = [row for group in plan.groups for row in _rows(group, plan, cases, errors)]
        controls = [row for group in plan.controls for row in _rows(group, plan, cases, errors)]
        controls = [row | {"control": row["denoiser"]} for row in controls]
        write_record(plan.output / _RECORD, _with_what_was_loaded(record, rows))
        results = _publish(plan, cases, rows, controls, reused)
    progress.report(1)
    return Finished(results, reused)


def _claim(plan: Design, store: ResultStore) -> list[str]:
    """Claim the study's files. Give their names, with those that earlier runs have written."""
    names = [*_ALWAYS_WRITTEN, csv_tables.REPEATS, csv_tables.CONTROLS, _LATEX, _TABULAR]
    names += [case.file for group in plan.groups for case in group.cases.values() if case.file]
    names += [name for group in plan.controls for name in group.noisy_files]
    files = [plan.output / name for name in names]
    inputs = {file for group in plan.groups for file in group.input_files}
    protect(inputs, files)
    earlier_names = _written_earlier(plan.output)
    store.claim(files, ours={plan.output / name for name in earlier_names})
    store.sweep(files, subfolders=(_CASES, IMAGES, NOISY))
    return sorted({*names, *earlier_names})


def _written_earlier(folder: Path) -> list[str]:
    """Name the files that earlier runs of a study have written. Any others are the user's own."""
    record = read_record(folder / _RECORD)
    if record is None or "study" not in record:
        return []
    names = record.get("files", _ALWAYS_WRITTEN)
    if not isinstance(names, list | tuple):
        return []
    return [name for name in names if isinstance(name, str)]


def _describe(plan: Design, files: list[str]) -> Record:
    """Give the study's record, as far as it is known before the work."""
    params = [group.point.params for group in plan.groups]
    return records.plain(
        {
            "version": VERSION,
            "study": plan.study.model_dump(exclude_none=True),
            "inputs": {image.name: image.digests[0] for image in plan.images},
            "versions": plan.versions,
            "sources": identity.hashes([params, plan.plugins.sources]),
            "files": files,
        }
    )


def _with_what_was_loaded(record: Record, rows: list[Row]) -> Record:
    """Add to the record the hashes that only the work has shown: of code, files and modules."""
    sources = dict(record["sources"])
    modules: dict[str, dict[str, str]] = {}
    for row in rows:
        provenance = row.get("provenance") or {}
        sources |= provenance.get("homes", {})
        sources |= provenance.get("loaded", {})
        for name, digest in provenance.get("modules", {}).items():
            modules.setdefault(row["denoiser"], {})[name] = digest
    return record | {"sources": sources, "modules": modules}


def _discard_stale_cases(plan: Design, store: ResultStore, cases: StoredCases) -> int:
    """Drop the stored cases that cannot be shown to hold, and count the others but the controls."""
    reused = 0
    for group in (*plan.groups, *plan.controls):
        for key, case in group.cases.items():
            columns = cases.columns(key)
            if columns is None:
                continue
            if not plan.study.fresh and _is_reusable(store, group, case, columns):
                reused += not group.point.is_control
            else:
                cases.discard(key)
    return reused


def _is_reusable(store: ResultStore, group: CaseGroup, case: Case, columns: Record) -> bool:
    if group.is_live(case) or columns.get("failed"):
        return False
    provenance = columns.get("provenance", {})
    if provenance.get("clearhub") != __version__:
        return False  # One table would compare the work of two releases.
    saved = columns.get("saved")
    names = [case.file] if case.file else group.noisy_files
    files = {name: saved.get(name, "") if isinstance(saved, dict) else "" for name in names}
    return store.why_stale(provenance, group.code(case), files) is None


def _compute(plan: Design, cases: StoredCases) -> dict[str, str]:
    """Compute the cases that are missing, and give the errors of those that fail."""
    study = plan.study
    pending = []
    for group in (*plan.groups, *plan.controls):
        missing = {key: case for key, case in group.cases.items() if not cases.columns(key)}
        if missing:
            pending.append(replace(group, cases=missing))
            # If a case fails this time, its old image must not stand in.
            for file in filter(None, [*group.noisy_files, *(c.file for c in missing.values())]):
                (plan.output / file).unlink(missing_ok=True)

    # These keys hold every denoiser and array, and a worker needs only its own.
    emptied: dict[str, Any] = {
        key: [] for key in ("inputs", "denoisers", "methods", "metrics", "regions")
    }
    emptied["references"] = study.references and ""  # Whether there are any still counts.
    run = Run(study.model_copy(update=emptied), cases, plan.flags, plan.plugins, uuid.uuid4().hex)
    calls = ((group, (group.packed(), run)) for group in pending)
    tasks = progress.Tasks(len(pending), "estimates")
    # Controls go where the others do, but need no worker of their own.
    theirs = [group for group in pending if not group.point.is_control]
    live = not theirs or any(g.is_live(case) for g in theirs for case in g.cases.values())

    errors: dict[str, str] = {}
    with contextlib.closing(for_files(study.workers, study.scheduler, live=live)) as executor:
        for group, outcome in executor.map(run_group, calls, tasks):
            if isinstance(outcome, OutputError):
                raise outcome
            if isinstance(outcome, Exception):
                errors |= dict.fromkeys(group.cases, describe(outcome))
            else:
                errors |= outcome
    return errors


def _publish(
    plan: Design, cases: StoredCases, rows: list[Row], controls: list[Row], reused: int
) -> StudyResults:
    from clearhub.studies.report.page import render

    study = plan.study
    measures = _extra_measures(plan)
    csv_tables.write_tables(plan.output, rows, measures, regions=study.regions is not None)
    csv_tables.write_controls(plan.output, controls, measures)
    scenes = {key: group.scene for group in (*plan.groups, *plan.controls) for key in group.cases}
    results = StudyResults(
        title=study.title,
        rows=rows,
        estimated=study.is_estimated,
        facts=facts(plan, rows, controls, reused),
        scene=lambda row: cases.scene(scenes[row["case"]]),
        picture=lambda row: cases.picture(row["case"]),
        metrics=tuple(metric.column for metric in plan.groups[0].metrics),
        noise=noise_model(plan, rows),
        controls=controls,
        criterion=plan.criterion,
    )
    document, tabular = latex.render(results, rank(results), plan.output.name)
    write_text(plan.output / _LATEX, document)
    write_text(plan.output / _TABULAR, tabular)
    write_text(plan.output / REPORT, render(results))
    return results


def _extra_measures(plan: Design) -> list[str]:
    """Name the columns that this study has besides the usual ones."""
    metrics = [metric.column for metric in plan.groups[0].metrics]
    return ["recovery", *metrics] if plan.study.audit else metrics


def _rows(
    group: CaseGroup, plan: Design, cases: StoredCases, errors: dict[str, str]
) -> Iterator[Row]:
    study = plan.study
    point = group.point
    noise = group.condition.noise
    columns = [*COLUMNS, *_extra_measures(plan)]
    for key, case in group.cases.items():
        row: dict[str, Any] = dict.fromkeys(columns) | {"warnings": [], "regions": []}
        row["sigma"] = noise.sigma if noise else None
        stored = cases.columns(key)
        if stored:
            row |= stored
        else:
            row["error"] = errors.get(key, "Its stored result is missing.")
        if study.save and not point.is_control:
            row["file"] = case.file if stored else None
        yield row | {
            "image": group.image.name,
            "condition": group.condition.title,
            "denoiser": point.label,
            "strength": row["strength"] if point.strength == "auto" else point.strength,
            "parameter": point.parameter,
            "value": records.plain(point.value),
            "method": case.title,
            "kind": case.entry.name,
            "psnr_from": "SURE estimate" if study.is_estimated else "reference",
            "case": key,
            "version": VERSION,
        }
