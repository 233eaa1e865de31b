"""The contents of the page's tables and lists."""

import math
import re
from typing import Any

from clearhub.pages.words import value_text
from clearhub.studies.intervals import paired_gap
from clearhub.studies.ranking import Ranking
from clearhub.studies.results import Row, StudyResults, setting, settings_of

#: One enormous message must not crowd out the pictures.
_MESSAGE_LENGTH = 400
_REGION_LINES = 2000


def problems(rows: list[Row]) -> list[tuple[str, str, list[Row]]]:
    """Group the cases by kind and message: failures first, then the most frequent.

    Warnings that differ only in their numbers are one, and the first stands for all.
    """
    groups: dict[tuple[str, str], tuple[str, str, list[Row]]] = {}
    for row in rows:
        for kind, message in _problems(row):
            key = kind, message if kind == "Failed" else re.sub(r"-?\d[\d.e+-]*", "", message)
            groups.setdefault(key, (kind, message, []))[2].append(row)
    found = groups.values()
    return sorted(found, key=lambda group: (group[0] != "Failed", -len(group[2])))


def trades(ranking: Ranking) -> list[dict[str, Any]]:
    """Give each refit beside its own denoiser's plain estimate."""
    return [
        {"refit": refit, "plain": plain, "gap": paired_gap(refit.best.rows, plain.best.rows)}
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
        ("data_range", "Data range", None),
    ]
    measures = [measure for measure in measures if any(r.get(measure[0]) is not None for r in rows)]
    names = ["image", "condition", "denoiser", "method", "parameter"]
    columns: list[dict[str, Any]] = [
        *({"key": key, "title": key.capitalize(), "numeric": False} for key in names),
        {"key": "value", "title": "Value", "numeric": True},
        *({"key": k, "title": title, "numeric": True, "decimals": d} for k, title, d in measures),
        {"key": "notes", "title": "Notes", "numeric": False},
    ]
    # Cells refer to their notes by index, because many cases share one long message.
    notes: dict[str, int] = {}
    cells = []
    for row in rows:
        note = " ".join(f"{kind}: {message}" for kind, message in _problems(row))
        values = {**row, "notes": notes.setdefault(note, len(notes))}
        if row["value"] is None:
            values["parameter"] = None
        elif len(pair := settings_of(row)) == 2:
            values["value"] = "; ".join(map(value_text, pair.values()))
        cells.append([_cell(values.get(column["key"])) for column in columns])
    return {
        "columns": columns,
        "rows": cells,
        "notes": list(notes),
        "settings": list(map(setting, rows)),
    }


def regions(rows: list[Row], rankings: dict[str, Ranking]) -> dict[str, Any]:
    """Give the region means of each entry's best setting, and count the other cases' means."""
    best = [row for own in rankings.values() for entry in own.entries for row in entry.best.rows]
    lines = [(row, region) for row in best for region in row["regions"]][:_REGION_LINES]
    return {"lines": lines, "more": sum(len(row["regions"] or ()) for row in rows) - len(lines)}


def _problems(row: Row) -> list[tuple[str, str]]:
    found = [("Failed", row["error"])] if row["error"] else []
    for message in dict.fromkeys(row["warnings"] or ()):
        found.append(("Failed" if message in row.get("failed", ()) else "Warning", message))
    return [
        (kind, text if len(text) <= _MESSAGE_LENGTH else text[:_MESSAGE_LENGTH] + "…")
        for kind, text in found
    ]


def _cell(value: Any) -> float | str | None:
    """Make a value fit for JSON, which has no infinity."""
    if value is None or type(value) is int:
        return value
    if not isinstance(value, float):
        return value_text(value)
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    return None if math.isnan(value) else float(f"{value:.8g}")
