"""Whether the result that lies at a task's output is the one that the task would make."""

import json
import os
from pathlib import Path

from clearhub import io
from clearhub.errors import ClearhubError, InputError
from clearhub.jobs import identity, records
from clearhub.jobs.job import Work
from clearhub.jobs.records import Record
from clearhub.jobs.tasks import Task


def stored_record(output: Path) -> Record | None:
    try:
        record = json.loads(records.record_path(output).read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    parts = ("job", "input", "sources", "output")
    whole = isinstance(record, dict) and all(isinstance(record.get(p), dict) for p in parts)
    return record if whole else None


def finished(work: Work, task: Task, *, resume: bool) -> Record | None:
    """Give the task's record if its result is up to date. Refuse to replace one unasked."""
    if isinstance(task.header, ClearhubError):
        return None
    stored = stored_record(task.output)
    if stored is not None and not os.path.lexists(task.output):
        return None  # A result moves into place last, so these are the remains of a broken run.
    existing = [file for file in task.files if os.path.lexists(file)]
    if not existing:
        return None
    change = (
        _change(work, task, task.header, stored) if stored and resume and not work.job.fresh else ""
    )
    if change is None:
        return stored
    if not (work.job.overwrite or (work.job.fresh and stored)):
        raise InputError(
            f"{existing[0]} exists{change}. Use --overwrite, or choose another output."
        )
    return None


def _change(work: Work, task: Task, header: io.Header, stored: Record) -> str | None:
    if work.is_live:
        return ""
    wanted = records.request(work, task.job, header, task.output)
    if wanted["input"]["sha256"] != stored["input"].get("sha256"):
        return ", and its input has changed"
    # A key that an older record lacks stood at its default.
    now, before = (records.defaults() | _by_content(record) for record in (wanted, stored))
    keys = (now.keys() | before.keys()) - {"inputs", "output"}
    if changed := sorted(key for key in keys if now.get(key) != before.get(key)):
        return f", and was made with other settings or files ({', '.join(changed)})"
    change = identity.what_changed(stored.get("provenance", {}), work.denoisers)
    if change:
        return f", but {change}"
    for name, digest in records.stored_files(stored).items():
        file = task.output.with_name(name)
        if not file.exists() or io.fingerprint([file]) != digest:
            return f", but {name} is not as it was written"
    return None


def _by_content(record: Record) -> Record:
    """Give a record's job with hashes for paths, so that files are compared by content."""
    text = json.dumps(record["job"])
    for name in sorted(record["sources"], key=len, reverse=True):
        text = text.replace(json.dumps(name)[1:-1], record["sources"][name])
    return json.loads(text)
