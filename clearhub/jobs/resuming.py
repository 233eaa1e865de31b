"""Whether the result that lies at a task's output is the one that the task would make."""

import json
import os
from pathlib import Path

from clearhub import io
from clearhub.errors import ClearhubError
from clearhub.jobs import records
from clearhub.jobs.job import Work
from clearhub.jobs.store import Record, ResultStore, read_record
from clearhub.jobs.tasks import Task

_RECORD_PARTS = ("job", "input", "sources", "output")


def stored_record(output: Path) -> Record | None:
    """Give the record beside a result, if it has all its parts."""
    record = read_record(records.record_path(output))
    if record and all(isinstance(record.get(part), dict) for part in _RECORD_PARTS):
        return record
    return None


def finished(store: ResultStore, work: Work, task: Task, *, resume: bool) -> Record | None:
    """Give the task's record if its result is up to date. Otherwise claim its files."""
    if isinstance(task.header, ClearhubError):
        return None
    stored = stored_record(task.output)
    if stored is None:
        store.claim(task.files)
        return None
    if not os.path.lexists(task.output):
        return None  # A result moves into place last, so these are the remains of a broken run.
    if work.job.fresh:
        store.claim(task.files, ours=task.files)
        return None
    if not resume or work.is_live:
        store.claim(task.files)
        return None
    change = _change(store, work, task, task.header, stored)
    if change is None:
        return stored
    store.claim(task.files, why=change)
    return None


def _change(
    store: ResultStore, work: Work, task: Task, header: io.Header, stored: Record
) -> str | None:
    """Give a clause that says what has changed since the result was stored, or None."""
    wanted = records.request(work, task.job, header, task.output)
    if wanted["input"]["sha256"] != stored["input"].get("sha256"):
        return ", and its input has changed"

    # A key that an older record lacks stood at its default.
    now = records.defaults() | _by_content(wanted)
    before = records.defaults() | _by_content(stored)
    keys = (now.keys() | before.keys()) - {"inputs", "output"}
    changed = sorted(key for key in keys if now.get(key) != before.get(key))
    if changed:
        return f", and was made with other settings or files ({', '.join(changed)})"

    provenance = stored.get("provenance", {})
    reason = store.why_stale(provenance, work.denoisers, records.stored_files(stored))
    return f", but {reason}" if reason else None


def _by_content(record: Record) -> Record:
    """Give a record's job with hashes for paths, so that files are compared by content."""
    text = json.dumps(record["job"])
    for name in sorted(record["sources"], key=len, reverse=True):
        text = text.replace(json.dumps(name)[1:-1], record["sources"][name])
    return json.loads(text)
