"""Running a study: only the cases that are not stored yet, then the table and the report."""

import contextlib
import json
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from clearhub import progress
from clearhub.errors import InputError, OutputError, describe
from clearhub.executors import for_files
from clearhub.jobs import paths, records
from clearhub.jobs.config import Config, open_config
from clearhub.jobs.staging import write_text
from clearhub.jobs.tables import write_csv
from clearhub.notices import warn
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
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[Row]:
    """Run a study, and write its ``results.csv`` and ``report.html``.

    Cases that an earlier run has finished are not computed again. A study that names Python files
    or commands is a program: run only those that you trust.

    Parameters
    ----------
    config : path or mapping
        A YAML file, or the same keys as a mapping.
    output, overwrite, workers, scheduler : optional
        These win over the study's own keys.

    Returns
    -------
    list of dict
        The rows of ``results.csv``. A case that failed has its ``error``, and is also counted in
        one `ClearhubWarning`.
    """
    overrides = {
        "output": output,
        "overwrite": overwrite,
        "workers": workers,
        "scheduler": scheduler,
    }
    rows = run_study(design(open_config(config, overrides)))
    if message := describe_failures(rows):
        warn(message)
    return rows


def describe_failures(rows: list[Row]) -> str | None:
    errors = [row["error"] for row in rows if row["error"]]
    return f"{len(errors)} of {len(rows)} cases failed. The first: {errors[0]}" if errors else None


def run_study(plan: Design) -> list[Row]:
    from clearhub.studies.report import render

    store = _open(plan)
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
        _facts(plan, rows),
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
    calls = ((group, (group, study, store, plan.flags)) for group in pending)
    denoisers = [entry.name for entry in study.denoisers]
    denoisers += [entry.guide for entry in study.methods if entry.guide is not None]
    with contextlib.closing(for_files(study.workers, study.scheduler, denoisers)) as executor:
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
