"""The hidden folder in which a large result is put together. It outlasts a run that is stopped."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

from clearhub import io
from clearhub.jobs import identity, records
from clearhub.jobs.job import Work
from clearhub.jobs.store import Record, read_record, write_record
from clearhub.pipeline import journal

VERSION = 1


@contextlib.contextmanager
def workshop(work: Work, request: Record, output: Path) -> Iterator[Path]:
    """Yield the folder. It holds what an earlier run left, if that had the same request and code.

    It is deleted when the work ends, or fails. After Ctrl-C or a kill it stays.
    """
    folder = io.unfinished_beside(output)
    behind = records.plain(
        {"version": VERSION, "request": request, "code": identity.provenance(work.denoisers)}
    )
    is_same = read_record(folder / "behind.json") == behind
    if work.job.fresh or work.is_live or not is_same:
        discard(output)
    try:
        write_record(folder / "behind.json", behind)
        yield folder
    except BaseException as error:
        if isinstance(error, Exception) or not (folder / journal.NAME).exists():
            discard(output)
        raise
    discard(output)


def discard(output: Path) -> None:
    shutil.rmtree(io.unfinished_beside(output), ignore_errors=True)
