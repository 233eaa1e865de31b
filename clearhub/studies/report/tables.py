"""The contents of the page's tables and lists."""

import math
import re
from typing import Any, NamedTuple

from clearhub.pages.words import clipped, value_text
from clearhub.studies.criteria import PSNR
from clearhub.studies.ranking import Ranking
from clearhub.studies.results import Row, StudyResults, setting, settings_of

#: One enormous message must not crowd out the pictures.
_MESSAGE_LENGTH = 400
_REGION_LINES = 2000


class Problem(NamedTuple):
    message: str
    is_failure: bool

    @property
    def label(self) -> str:
        return "Failed" if self.is_failure else "Warning"


def problems(rows: list[Row]) -> list[tuple[Problem, list[Row]]]:
    """Group the cases by their problems: failures first, then the most frequent.

    Warnings that differ only in their numbers are one, and the first stands for all.
    """
    groups: dict[Problem, tuple[Problem, list[Row]]] = {}
    for row in rows:
        for problem in _problems(row):
            key = problem
            if not problem.is_failure:
                key = problem._replace(message=re.sub(r"-?\d[\d.e+-]*", "", problem.message))
            _, members = groups.setdefault(key, (problem, []))
            members.append(row)
    return sorted(groups.values(), key=lambda group: (not group[0].is_failure, -len(group[1])))


def trades(ranking: Ranking) -> list[dict[str, Any]]:
    """Give each refit beside its own denoiser's plain estimate."""
    return [
        {"refit": refit, "plain": plain, "gap": refit.gap_to(plain, PSNR)}
        for refit, plain in ranking.refits
    ]


def cases(study: StudyResults) -> dict[str, Any]:
    """Give every case as JSON data, so that the browser lays out only the rows in view."""
    rows = study.rows
    # A measure has a fixed number of decimals, or None for four significant digits.
    measures = [
        ("psnr", f"{study.psnr}, dB", 2),
        ("ssim", "SSIM", 4),
        ("contrast", "Contrast", 3),
        ("recovery", "Recovery", 3),
        *((name, name, None) for name in study.metrics),
        ("sigma", "σ", None),
        ("bias", "Bias (rms)", None),
        ("variance", "Variance", None),
        ("rho", "ρ", 3),
        ("calls", "Calls", 0),
        ("seconds", "Seconds", 3),
        ("start_seconds", "Start, s", 2),
        ("data_range", "Data range", None),
    ]
    measures = [
        measure for measure in measures if any(row.get(measure[0]) is not None for row in rows)
    ]
    names = ["image", "condition", "denoiser", "method", "parameter"]
    columns: list[dict[str, Any]] = [
        *({"key": key, "title": key.capitalize(), "numeric": False} for key in names),
        {"key": "value", "title": "Value", "numeric": True},
        *(
            {"key": key, "title": title, "numeric": True, "decimals": decimals}
            for key, title, decimals in measures
        ),
        {"key": "notes", "title": "Notes", "numeric": False},
    ]
    # Cells refer to their notes by index, because many cases share one long message.
    notes: dict[str, int] = {}
    cells = []
    for row in rows:
        note = " ".join(f"{problem.label}: {problem.message}" for problem in _problems(row))
        values = {**row, "notes": notes.setdefault(note, len(notes))}
        settings = settings_of(row)
        if row["value"] is None:
            values["parameter"] = None
        elif len(settings) == 2:
            values["value"] = "; ".join(map(value_text, settings.values()))
        cells.append([_cell(values.get(column["key"])) for column in columns])
    return {
        "columns": columns,
        "rows": cells,
        "notes": list(notes),
        "settings": list(map(setting, rows)),
    }


def regions(rows: list[Row], rankings: dict[str, Ranking]) -> dict[str, Any]:
    """Give the region means of each entry's best setting, and count the other cases' means."""
    best = [
        row for ranking in rankings.values() for entry in ranking.entries for row in entry.best.rows
    ]
    lines = [(row, region) for row in best for region in row["regions"]][:_REGION_LINES]
    return {"lines": lines, "more": sum(len(row["regions"] or ()) for row in rows) - len(lines)}


def _problems(row: Row) -> list[Problem]:
    listed = []
    if row["error"]:
        listed.append(Problem(clipped(row["error"], _MESSAGE_LENGTH), is_failure=True))
    for message in dict.fromkeys(row["warnings"] or ()):
        is_failed_metric = message in row.get("failed", ())
        listed.append(Problem(clipped(message, _MESSAGE_LENGTH), is_failed_metric))
    return listed


def _cell(value: Any) -> float | str | None:
    """Make a value fit for JSON, which has no infinity."""
    if value is None or type(value) is int:
        return value
    if not isinstance(value, float):
        return value_text(value)
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    return None if math.isnan(value) else float(f"{value:.8g}")
