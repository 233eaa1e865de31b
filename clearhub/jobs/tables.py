"""CSV files that a spreadsheet cannot mistake for programs."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from clearhub.jobs.staging import write_text


def as_text(value: Any) -> Any:
    if isinstance(value, list | tuple):
        value = "; ".join("" if item is None else str(item) for item in value)
    is_formula = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
    return f"'{value}" if is_formula else value


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write a table. Text that would start a formula gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows([as_text(row.get(column)) for column in columns] for row in rows)
    write_text(path, text.getvalue())
