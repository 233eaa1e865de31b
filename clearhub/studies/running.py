"""Running a study: only the cases that are not stored yet, then the tables and the report."""

import contextlib
import json
import logging
import os
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from clearhub import __version__, io, progress
from clearhub.errors import InputError, OutputError, describe
from clearhub.executors import for_files
from clearhub.jobs import identity, paths, records
from clearhub.jobs.config import Config, open_config
from clearhub.jobs.locking import writing_to
from clearhub.jobs.staging import write_text
from clearhub.notices import Notice, warn
from clearhub.studies.cases import VERSION, Case, CaseGroup
from clearhub.studies.design import IMAGES, Design, design
from clearhub.studies.experiment import Run, run_group
from clearhub.studies.ranking import rank
from clearhub.studies.report import csv_tables, latex
from clearhub.studies.report.facts import facts, noise_model
from clearhub.studies.results import COLUMNS, DETAILS, Row, StudyResults
from clearhub.studies.store import Store

_RECORD, _LATEX, _TABULAR, REPORT = "study.json", "results.tex", "tabular.tex", "report.html"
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
        rows, found = self.results.rows, []
        if errors := [row["error"] for row in rows if row["error"]]:
            found.append(f"{len(errors)} of {len(rows)} cases failed. The first: {errors[0]}")
        if cells := [message for row in rows for message in row.get("failed", ())]:
            found.append(f"{len(cells)} cell(s) of your metrics failed. The first: {cells[0]}")
        return found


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
        The rows of ``results.csv``. A case that failed has its ``error``, and is also counted in
        one `ClearhubWarning`.
    """
    overrides = {key: value for key, value in locals().items() if key != "config"}
    done = run_study(design(open_config(config, overrides)))
    logging.getLogger("clearhub").info("Reused %d of %d cases.", done.reused, len(done.rows))
    for failure in done.failures:
        warn(Notice("failed", failure))
    return done.rows


def run_study(plan: Design) -> Finished:
    with writing_to(plan.output, is_folder=True):
        reused = _reusable(plan, store := _open(plan))
        with progress.part(0, _COMPUTING):
            errors = _compute(plan, store)
        progress.report(_COMPUTING, "writing the report")
        rows = [row for group in plan.groups for row in _rows(group, plan, store, errors)]
        _note_what_was_loaded(plan, rows)
        results = _publish(plan, store, rows, reused)
    progress.report(1)
    return Finished(results, reused)


def _note_what_was_loaded(plan: Design, rows: list[Row]) -> None:
    """Add to the record the hashes that only the work has shown: of code, files and modules."""
    record, modules = json.loads((plan.output / _RECORD).read_bytes()), dict[str, Any]()
    for row in rows:
        made = row.get("provenance") or {}
        record["sources"] |= made.get("homes", {}) | made.get("loaded", {})
        for name, digest in made.get("modules", {}).items():
            modules.setdefault(row["denoiser"], {})[name] = digest
    write_text(plan.output / _RECORD, records.as_json(record | {"modules": modules}))


def _reusable(plan: Design, store: Store) -> int:
    """Drop the stored cases that cannot be shown to hold, and count the others.

    Those of another release are dropped too, or one table would compare the work of two.
    """
    count = 0
    changes: dict[str, str | None] = {}
    for group in plan.groups:
        for key, case in group.cases.items():
            if (columns := store.columns(key)) is None:
                continue
            made = columns.get("provenance", {})
            denoisers = group.code(case)
            # Most cases share their provenance, so each is checked once.
            kind = json.dumps([made, [str(name) for name, _ in denoisers]])
            unusable = plan.study.fresh or group.is_live(case) or not _is_whole(plan, case, columns)
            unusable = unusable or made.get("clearhub") != __version__
            if not unusable and kind not in changes:
                changes[kind] = identity.what_changed(made, denoisers)
            if unusable or changes[kind]:
                store.discard(key)
            else:
                count += 1
    return count


def _is_whole(plan: Design, case: Case, columns: dict[str, Any]) -> bool:
    """Say whether a stored case has all its metrics, and its saved image as it was written."""
    if case.file is None or columns.get("failed"):
        return not columns.get("failed")
    file = plan.output / case.file
    return file.is_file() and io.fingerprint([file]) == columns.get("saved")


def _publish(plan: Design, store: Store, rows: list[Row], reused: int) -> StudyResults:
    from clearhub.studies.report.page import render

    study, metrics = plan.study, tuple(metric.column for metric in plan.groups[0].metrics)
    measures = [*["recovery"] * study.audit, *metrics]
    csv_tables.write_tables(plan.output, rows, measures, regions=study.regions is not None)
    scenes = {case: group.scene for group in plan.groups for case in group.cases}
    results = StudyResults(
        study.title,
        rows,
        study.is_estimated,
        facts(plan, rows, reused),
        lambda row: store.scene(scenes[row["case"]]),
        lambda row: store.picture(row["case"]),
        metrics,
        noise_model(plan, rows),
    )
    document, tabular = latex.render(results, rank(rows), plan.output.name)
    write_text(plan.output / _LATEX, document)
    write_text(plan.output / _TABULAR, tabular)
    write_text(plan.output / REPORT, render(results))
    return results


def _open(plan: Design) -> Store:
    """Claim the output folder. An earlier run of a study may be added to; other files may not."""
    names = [_RECORD, csv_tables.TABLE, csv_tables.REGIONS, REPORT, csv_tables.REPEATS, _LATEX]
    names.append(_TABULAR)
    names += [case.file for group in plan.groups for case in group.cases.values() if case.file]
    files = [plan.output / name for name in names]
    inputs = [file for image in plan.images for file in image.files]
    inputs += [file for group in plan.groups if group.estimate for file in group.estimate.files]
    paths.protect(inputs, files)
    try:
        earlier = json.loads(files[0].read_bytes())
        # A study always writes the first four. Others may be the user's own, unless it lists them.
        ours = {*earlier.get("files", names[:4])} if "study" in earlier else set()
    except (OSError, ValueError, TypeError, AttributeError):
        ours = set()
    for name, file in zip(names, files, strict=True):
        if os.path.lexists(file) and name not in ours and not plan.study.overwrite:
            raise InputError(f"{file} exists. Use --overwrite, or choose another output.")
    record = {
        "version": VERSION,
        "study": plan.study.model_dump(exclude_none=True),
        "inputs": {image.name: image.digests[0] for image in plan.images},
        "versions": plan.versions,
        "sources": identity.hashes(
            [[group.point.params for group in plan.groups], plan.plugins.sources]
        ),
        "files": sorted({*names, *ours}),
    }
    write_text(files[0], records.as_json(records.plain(record)))
    (plan.output / "cases").mkdir(exist_ok=True)
    for folder in ("cases", IMAGES):
        for leftover in (plan.output / folder).glob(".*.part"):
            leftover.unlink()
    return Store(plan.output / "cases")


def _compute(plan: Design, store: Store) -> dict[str, str]:
    """Compute the cases that are missing, and give the errors of those that fail."""
    study, errors, pending = plan.study, dict[str, str](), []
    for group in plan.groups:
        missing = {key: case for key, case in group.cases.items() if not store.columns(key)}
        pending += [replace(group, cases=missing)] if missing else []
        for file in filter(None, (case.file for case in missing.values())):
            (plan.output / file).unlink(missing_ok=True)  # Or it would stand in for a failure.
    live = any(group.is_live(case) for group in pending for case in group.cases.values())
    # These hold every denoiser and array, and a worker needs only its own.
    bare: dict[str, Any] = {
        key: [] for key in ("inputs", "denoisers", "methods", "metrics", "regions")
    }
    bare["references"] = study.references and ""
    run = Run(study.model_copy(update=bare), store, plan.flags, plan.plugins, uuid.uuid4().hex)
    calls = ((group, (group.packed(), run)) for group in pending)
    with contextlib.closing(for_files(study.workers, study.scheduler, live=live)) as executor:
        for group, outcome in executor.map(
            run_group, calls, progress.Tasks(len(pending), "estimates")
        ):
            if isinstance(outcome, OutputError):
                raise outcome
            failed = isinstance(outcome, Exception)
            errors.update(dict.fromkeys(group.cases, describe(outcome)) if failed else outcome)
    return errors


def _rows(group: CaseGroup, plan: Design, store: Store, errors: dict[str, str]) -> Iterator[Row]:
    study, point, noise = plan.study, group.point, group.condition.noise
    columns = [*COLUMNS, *["recovery"] * study.audit, *(metric.column for metric in group.metrics)]
    for key, case in group.cases.items():
        row: dict[str, Any] = dict.fromkeys(columns) | {"warnings": [], "regions": []}
        row["sigma"] = noise.sigma if noise else None
        if stored := store.columns(key):
            row |= stored
        else:
            row["error"] = errors.get(key, "Its stored result is missing.")
        row |= {"file": case.file if stored else None} if study.save else {}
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
