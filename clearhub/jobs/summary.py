"""The files that tell what became of each input of a batch."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from clearhub.jobs import region_tables
from clearhub.jobs.identity import named_files
from clearhub.jobs.job import Work
from clearhub.jobs.staging import write_text
from clearhub.jobs.store import Record, ResultStore
from clearhub.jobs.tables import write_csv
from clearhub.jobs.tasks import INDEX, Task, series_columns

Status = Literal["done", "skipped", "failed", "pending"]
#: What became of one input, with its record. Only a finished one has a whole record.
Outcome = tuple[Status, Record]

NAME = "summary.csv"
VERSION = 1
_FINISHED = ("done", "skipped")
_INDEX_MARK = "<!-- clearhub index -->\n"
#: These files have no record. Their first line tells an earlier run's from the user's own.
_FIRST_LINES = {
    NAME: "input,output,status",
    region_tables.NAME: "file,(series,(series_name,)?)?label,.*version\r",
    INDEX: _INDEX_MARK,
}
NAMES = tuple(_FIRST_LINES)
_COLUMNS = ("input", "output", "status", "sigma", "strength", "rho", "calls", "warnings", "error")


def claim_summary(store: ResultStore, work: Work) -> None:
    """Refuse to replace a file that has the name of a batch's own, and is not an earlier run's."""
    store.claim(_wanted(work), ours=_of_earlier_run(work))


def _wanted(work: Work) -> list[Path]:
    names = [NAME]
    if work.job.regions:
        names.append(region_tables.NAME)
    if work.job.report:
        names.append(INDEX)
    return [work.output / name for name in names]


def _of_earlier_run(work: Work) -> set[Path]:
    files = set()
    for name, first_line in _FIRST_LINES.items():
        try:
            with (work.output / name).open("rb") as opened:
                if re.match(first_line.encode(), opened.readline(4096)):
                    files.add(work.output / name)
        except OSError:
            continue
    return files


def write_summary(work: Work, tasks: Sequence[Task], outcomes: Sequence[Outcome]) -> None:
    """Write the batch's table and, if they were asked for, its regions and its index."""
    rows = [_row(task, outcome) for task, outcome in zip(tasks, outcomes, strict=True)]
    series = series_columns(tasks) if work.job.series == "all" else []
    write_csv(work.output / NAME, [*_COLUMNS, *series, "version"], rows)
    for file in _of_earlier_run(work).difference(_wanted(work)):
        file.unlink()  # It would pass for this run's.
    if work.job.regions:
        finished = [
            task for task, row in zip(tasks, rows, strict=True) if row["status"] in _FINISHED
        ]
        region_tables.join_regions(work.output, finished, tasks)
    if work.job.report:
        _write_index(work, tasks, rows)


def _row(task: Task, outcome: Outcome) -> Record:
    status, record = outcome
    return {
        **record,
        **record["input"],
        "input": record["input"]["path"],
        "output": record.get("output", {}).get("path"),
        "series": task.job.series,
        "series_name": task.series_name,
        "status": status,
        "version": VERSION,
    }


def _write_index(work: Work, tasks: Sequence[Task], rows: Sequence[Record]) -> None:
    from clearhub.reports.index import render

    entries = []
    for task, row in zip(tasks, rows, strict=True):
        page = task.page.name if row["status"] in _FINISHED else ""
        entries.append((_without_partners_folders(row, task), page))
    # The index looks for each of these in every row, so they are only those that all rows share.
    shared = sorted(set(named_files([value for key, value in work.job if key != "inputs"])))
    index = render(work.output.absolute().name, entries, shared)
    write_text(work.output / INDEX, _INDEX_MARK + index)


def _without_partners_folders(row: Record, task: Task) -> Record:
    """Leave only the names of a task's own labels, guess, estimate and mask in its messages."""
    from clearhub.pages.words import without_folders

    files = task.partner_files
    return row | {
        "error": without_folders(row.get("error", ""), files),
        "warnings": [without_folders(message, files) for message in row.get("warnings", [])],
    }
