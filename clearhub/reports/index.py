"""A batch as one HTML page: what failed, what was warned of, and then the rest."""

from collections import Counter
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any
from urllib.parse import quote

from clearhub import pages
from clearhub.io.series import with_series
from clearhub.pages.words import clipped, plain, without_folders
from clearhub.reports.recorded import Record

#: These keep the page under 10 MB, also where every sign must be escaped.
_MOST_ROWS, _MOST_TEXT = 2000, 1_000_000
_ORDER = "failed", "warned", "pending", "done"


def render(title: str, rows: Sequence[tuple[Record, str]], files: Sequence[str] = ()) -> str:
    """Give the page of the summary's rows, each with the name of its own page if it has one.

    The job names these `files`.
    """
    entries = [_entry(row, page, files) for row, page in rows]
    entries.sort(key=lambda entry: _ORDER.index(entry["state"]))
    counts, shown, text = Counter(entry["state"] for entry in entries), [], 0
    for entry in entries[:_MOST_ROWS]:
        if (text := text + len(repr(entry))) <= _MOST_TEXT:
            shown.append(entry)
    template = pages.templates("clearhub.reports").get_template("index.html")
    return template.render(title=title, entries=shown, counts=counts, total=len(entries))


def _entry(row: Record, page: str, files: Sequence[str]) -> dict[str, Any]:
    state = "done" if row["status"] == "skipped" else row["status"]
    messages = [row["error"]] if state == "failed" else row.get("warnings", [])
    files = [row["input"], *files]
    recorded = sigma if isinstance(sigma := row.get("sigma"), list) else [sigma]
    sigmas = [float(each) for each in recorded if each is not None]
    sigmas, between = ([min(sigmas), max(sigmas)], " to ") if sigmas[3:] else (sigmas, " / ")
    return {
        "state": "warned" if state == "done" and messages else state,
        "name": with_series(PurePath(row["input"]).name, row["series"], row.get("series_name")),
        "link": quote(page, errors="surrogateescape"),
        "messages": [clipped(without_folders(each, files), 1000) for each in messages[:8]],
        "shape": " × ".join(map(str, row["shape"])) + f" ({row['axes']})" if page else "",
        "denoiser": without_folders(row.get("denoiser") or "", files),
        "noise": between.join(plain(each, 3) for each in sigmas),
    }
