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
_MOST_ROWS = 2000
_MOST_TEXT = 1_000_000
_ORDER = "failed", "warned", "pending", "done"


def render(title: str, rows: Sequence[tuple[Record, str]], files: Sequence[str] = ()) -> str:
    """Give the page of the summary's rows, each with the name of its own page if it has one.

    The job names these `files`.
    """
    entries = [_entry(row, page, files) for row, page in rows]
    entries.sort(key=lambda entry: _ORDER.index(entry["state"]))
    counts = Counter(entry["state"] for entry in entries)
    shown = []
    characters = 0
    for entry in entries[:_MOST_ROWS]:
        characters += len(repr(entry))
        if characters > _MOST_TEXT:
            break
        shown.append(entry)
    template = pages.templates("clearhub.reports").get_template("index.html")
    return template.render(title=title, entries=shown, counts=counts, total=len(entries))


def _entry(row: Record, page: str, files: Sequence[str]) -> dict[str, Any]:
    state = "done" if row["status"] == "skipped" else row["status"]
    messages = [row["error"]] if state == "failed" else row.get("warnings", [])
    if state == "done" and messages:
        state = "warned"
    files = [row["input"], *files]
    shape = ""
    if page:
        shape = f"{' × '.join(map(str, row['shape']))} ({row['axes']})"
    return {
        "state": state,
        "name": with_series(PurePath(row["input"]).name, row["series"], row.get("series_name")),
        "link": quote(page, errors="surrogateescape"),
        "messages": [clipped(without_folders(message, files), 1000) for message in messages[:8]],
        "shape": shape,
        "denoiser": without_folders(row.get("denoiser") or "", files),
        "noise": _noise_text(row.get("sigma")),
    }


def _noise_text(recorded: Any) -> str:
    """Write each channel's σ, or their range if there are more than three."""
    if not isinstance(recorded, list):
        recorded = [recorded]
    sigmas = [float(sigma) for sigma in recorded if sigma is not None]
    if len(sigmas) > 3:
        return f"{plain(min(sigmas), 3)} to {plain(max(sigmas), 3)}"
    return " / ".join(plain(sigma, 3) for sigma in sigmas)
