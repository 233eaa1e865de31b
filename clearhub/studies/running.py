"""Running a study: only the cases that are not stored yet, then the table and the report."""

import contextlib
import json
import logging
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from clearhub import progress
from clearhub.errors import InputError, OutputError, describe
from clearhub.executors import for_files
from clearhub.jobs import identity, paths, records
from clearhub.jobs.config import Config, open_config
from clearhub.jobs.locking import writing_to
from clearhub.jobs.staging import write_text
from clearhub.jobs.tables import write_csv
from clearhub.notices import Notice, warn
from clearhub.studies import metrics
from clearhub.studies.design import VERSION, CaseGroup, Design, design
from clearhub.studies.experiment import run_group
from clearhub.studies.ranking import Row
from clearhub.studies.results import StudyResults
from clearhub.studies.store import Store

COLUMNS = (
    *("image", "condition", "sigma", "denoiser", "strength", "parameter", "value", "method"),
    *("psnr", "psnr_from", "ssim", "contrast", "mse", "bias", "variance", "data_range"),
    *("rho", "calls", "seconds", "warnings", "error", "case", "version"),
)
_REGION_COLUMNS = (*COLUMNS[:8], "label", "reference", "raw", "mean", "version")
_RECORD, _TABLE, _REGIONS, _REPORT = "study.json", "results.csv", "regions.csv", "report.html"


def compare(
    config: Config,
    *,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool | None = None,
    fresh: bool | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[Row]:
    """Run a study, and write its ``results.csv`` and ``report.html``.

    A finished case is reused if nothing behind it has changed. A study that names Python files or
    commands is a program: run only those that you trust.

    Parameters
    ----------
    config : path or mapping
        A YAML file, or the same keys as a mapping.
    output, overwrite, fresh, workers, scheduler : optional
        These win over the study's own keys. `fresh` reuses nothing.

    Returns
    -------
    list of dict
        The rows of ``results.csv``. A case that failed has its ``error``, and is also counted in
        one `ClearhubWarning`.
    """
    overrides = {
        "output": output,
        "overwrite": overwrite,
        "fresh": fresh,
        "workers": workers,
        "scheduler": scheduler,
    }
    rows, reused, note = run_study(design(open_config(config, overrides)))
    logging.getLogger("clearhub").info("Reused %d of %d cases.", reused, len(rows))
    for message in filter(None, [note, describe_failures(rows)]):
        warn(message)
    return rows


def describe_failures(rows: list[Row]) -> str | None:
    errors = [row["error"] for row in rows if row["error"]]
    return f"{len(errors)} of {len(rows)} cases failed. The first: {errors[0]}" if errors else None


def run_study(plan: Design) -> tuple[list[Row], int, Notice | None]:
    """Give the rows, how many were reused, and a note if some are from another version."""
    with writing_to(plan.output, is_folder=True):
        versions = _reusable(plan, store := _open(plan))
        return (
            _complete(plan, store, len(versions)),
            len(versions),
            identity.other_versions(versions, "case"),
        )


def _reusable(plan: Design, store: Store) -> list[str]:
    """Drop the stored cases that cannot be shown to hold. Give the others' versions of clearhub."""
    versions, changes = [], dict[str, str | None]()
    for group in plan.groups:
        for key, case in group.cases.items():
            if (columns := store.columns(key)) is None:
                continue
            made, denoisers = columns.get("provenance"), group.denoisers(case)
            # Most cases share their provenance, so each is checked once.
            kind = json.dumps([made, [str(name) for name, _ in denoisers]])
            unusable = plan.study.fresh or group.is_live(case)
            if not unusable and kind not in changes:
                changes[kind] = identity.what_changed(made, denoisers)
            if unusable or changes[kind]:
                store.discard(key)
            else:
                versions.append(str(made.get("clearhub")) if isinstance(made, dict) else "0.1.0")
    return versions


def _complete(plan: Design, store: Store, reused: int) -> list[Row]:
    from clearhub.studies.report import render

    with progress.part(0, 0.95):
        errors = _compute(plan, store)
    progress.report(0.95, "writing the report")
    rows = [row for group in plan.groups for row in _rows(group, plan, store, errors)]
    write_csv(plan.output / _TABLE, COLUMNS, rows)
    if plan.study.regions or (plan.output / _REGIONS).exists():
        regions = (row | region for row in rows for region in row["regions"])
        write_csv(plan.output / _REGIONS, _REGION_COLUMNS, regions)
    scenes = {case: group.scene for group in plan.groups for case in group.cases}
    results = StudyResults(
        plan.study.title,
        rows,
        _is_estimated(plan),
        [*_facts(plan, rows), ("Reused", f"{reused} of {len(rows)} cases, from earlier runs")],
        lambda row: store.scene(scenes[row["case"]]),
        lambda row: store.picture(row["case"]),
    )
    write_text(plan.output / _REPORT, render(results))
    progress.report(1)
    return rows


def _is_estimated(plan: Design) -> bool:
    return plan.study.degrade is None and plan.study.references is None


def _open(plan: Design) -> Store:
    """Claim the output folder. An earlier run of a study may be added to; other files may not."""
    files = [plan.output / name for name in (_RECORD, _TABLE, _REGIONS, _REPORT)]
    paths.protect([file for image in plan.images for file in image.files], files)
    try:
        ours = "study" in json.loads(files[0].read_bytes())
    except (OSError, ValueError, TypeError):
        ours = False
    existing = [file for file in files if os.path.lexists(file)]
    if existing and not ours and not plan.study.overwrite:
        raise InputError(f"{existing[0]} exists. Use --overwrite, or choose another output.")
    record = {
        "version": VERSION,
        "study": plan.study.model_dump(exclude_none=True),
        "inputs": {image.name: image.digests[0] for image in plan.images},
        "versions": records.versions(*(group.point.spec for group in plan.groups)),
    }
    write_text(files[0], records.as_json(records.plain(record)))
    (plan.output / "cases").mkdir(exist_ok=True)
    for leftover in (plan.output / "cases").glob(".*.part"):
        leftover.unlink()
    return Store(plan.output / "cases")


def _compute(plan: Design, store: Store) -> dict[str, str]:
    """Compute the cases that are missing, and give the errors of those that fail."""
    study, errors, claimed = plan.study, dict[str, str](), set[str]()
    pending = []
    for group in plan.groups:
        missing = {
            c: m for c, m in group.cases.items() if c not in claimed and not store.columns(c)
        }
        claimed.update(missing)
        pending += [replace(group, cases=missing)] if missing else []
    live = any(group.is_live(case) for group in pending for case in group.cases.values())
    # The lists hold every denoiser, and a worker needs only its own.
    bare = study.model_copy(update={"denoisers": [], "methods": []})
    calls = ((group, (group.packed(), bare, store, plan.flags, plan.plugins)) for group in pending)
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
    point, noise = group.point, group.condition.noise
    for key, case in group.cases.items():
        row: dict[str, Any] = dict.fromkeys(COLUMNS) | {"warnings": [], "regions": []}
        row["sigma"] = noise.sigma if noise else None
        row |= store.columns(key) or {"error": errors.get(key, "Its stored result is missing.")}
        row.pop("provenance", None)
        yield row | {
            "image": group.image.name,
            "condition": group.condition.title,
            "denoiser": point.label,
            "strength": point.strength,
            "parameter": point.parameter,
            "value": records.plain(point.value),
            "method": case.title,
            "psnr_from": "SURE estimate" if _is_estimated(plan) else "reference",
            "case": key,
            "version": VERSION,
        }


def _facts(plan: Design, rows: list[Row]) -> list[tuple[str, str]]:
    study = plan.study
    ranges = sorted({row["data_range"] for row in rows if not row["error"]})
    clipping = "results are clipped to it" if study.clip else "nothing is clipped"
    versions = records.versions(*(group.point.spec for group in plan.groups))
    return [
        ("Data range", f"{', '.join(f'{value:g}' for value in ranges[:12])}; {clipping}"),
        ("SSIM", "Gaussian weights of σ = 1.5, population covariance"),
        (
            "Contrast",
            "⟨Hx, Hr⟩ / ⟨Hr, Hr⟩ for the reference r, where H subtracts a Gaussian blur of "
            f"{metrics.DETAIL_STD:g} pixels",
        ),
        ("Repeats", f"{study.repeats}, from seed {study.seed}; every denoiser sees the same noise"),
        ("Versions", ", ".join(f"{name} {version}" for name, version in versions.items())),
    ]
