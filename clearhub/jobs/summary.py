"""The files that tell what became of each input of a batch."""

import os
import re
from collections.abc import Sequence
from itertools import compress
from pathlib import Path

from clearhub.errors import InputError
from clearhub.jobs import region_tables
from clearhub.jobs.identity import named_files
from clearhub.jobs.job import Work
from clearhub.jobs.records import Record
from clearhub.jobs.staging import write_text
from clearhub.jobs.tables import write_csv
from clearhub.jobs.tasks import INDEX, Task, series_columns

NAME, VERSION = "summary.csv", 1
_INDEX_MARK = "<!-- clearhub index -->\n"
_FIRST_LINES = {
    NAME: "input,output,status",
    region_tables.NAME: "file,(series,(series_name,)?)?label,.*version\r",
    INDEX: _INDEX_MARK,
}
NAMES = tuple(_FIRST_LINES)
_COLUMNS = ("input", "output", "status", "sigma", "strength", "rho", "calls", "warnings", "error")


def check_summary(work: Work) -> None:
    """Refuse to replace a file that has the name of a batch's own, and is not an earlier run's."""
    for name in _wanted(work):
        if os.path.lexists(file := work.output / name) and not _is_ours(file):
            raise InputError(f"{file} exists. Use --overwrite, or choose another output.")


def _wanted(work: Work) -> list[str]:
    return list(compress(NAMES, (True, work.job.regions, work.job.report)))


def _is_ours(file: Path) -> bool:
    try:
        with file.open("rb") as opened:
            return bool(re.match(_FIRST_LINES[file.name].encode(), opened.readline(4096)))
    except OSError:
        return False


def write_summary(
    work: Work, tasks: Sequence[Task], outcomes: Sequence[tuple[str, Record]]
) -> None:
    """Write the batch's table and, if they were asked for, its regions and its index."""
    rows = [
        record
        | record["input"]
        | {"input": record["input"]["path"], "output": record.get("output", {}).get("path")}
        | {"series": task.job.series, "series_name": task.series_name}
        | {"status": status, "version": VERSION}
        for task, (status, record) in zip(tasks, outcomes, strict=True)
    ]
    series = series_columns(tasks) if work.job.series == "all" else []
    write_csv(work.output / NAME, [*_COLUMNS, *series, "version"], rows)
    for name in {*NAMES} - {*_wanted(work)}:  # An earlier run's would pass for this one's.
        if _is_ours(file := work.output / name):
            file.unlink()
    is_finished = [status in ("done", "skipped") for status, _ in outcomes]
    if work.job.regions:
        region_tables.join_regions(work.output, list(compress(tasks, is_finished)), tasks)
    if work.job.report:
        from clearhub.reports.index import render

        pages = (task.page.name * own for task, own in zip(tasks, is_finished, strict=True))
        named = [[value for key, value in task.job if key != "inputs"] for task in tasks]
        files = sorted(set(named_files(named)))
        page = render(work.output.absolute().name, list(zip(rows, pages, strict=True)), files)
        write_text(work.output / INDEX, _INDEX_MARK + page)
