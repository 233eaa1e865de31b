"""The table of what became of each input of a batch."""

import os
from collections.abc import Sequence
from pathlib import Path

from clearhub.errors import InputError
from clearhub.jobs.records import Record
from clearhub.jobs.tables import has_columns, write_csv

NAME, VERSION = "summary.csv", 1
_COLUMNS = ("input", "output", "status", "sigma", "strength", "rho", "calls", "warnings", "error")


def check_summary(folder: Path) -> None:
    """Refuse to replace a file of this name that is not an earlier run's summary."""
    if os.path.lexists(folder / NAME) and not has_columns(folder / NAME, _COLUMNS[:3]):
        raise InputError(f"{folder / NAME} exists. Use --overwrite, or choose another output.")


def write_summary(folder: Path, outcomes: Sequence[tuple[str, Record]]) -> None:
    rows = [
        record
        | {"input": record["input"]["path"], "output": record.get("output", {}).get("path")}
        | {"status": status, "version": VERSION}
        for status, record in outcomes
    ]
    write_csv(folder / NAME, [*_COLUMNS, "version"], rows)
