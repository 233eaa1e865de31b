"""The one store of results, for jobs, studies and audits.

It holds the rules that they share:

- One run at a time writes to an output.
- An input is never replaced. A file that no earlier run wrote is replaced only with `overwrite`.
- A result is reused only if the code behind it is unchanged, and its files are as they were
  written.

What a result consists of, and what its record says, is left to whoever makes it.
"""

import contextlib
import json
import os
from collections.abc import Container, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from clearhub import io
from clearhub.errors import InputError
from clearhub.jobs import identity
from clearhub.jobs.locking import writing_to
from clearhub.jobs.staging import write_text

Record = dict[str, Any]
#: The SHA-256 of each file of a result, by its path from the store's folder.
Digests = Mapping[str, str]


class ResultStore:
    """The results in one folder, for the length of one run."""

    def __init__(self, folder: Path, *, overwrite: bool) -> None:
        self.folder = folder
        self._overwrite = overwrite
        self._code_changes: dict[str, str | None] = {}

    @contextlib.contextmanager
    def locked(self, only: Path | None = None) -> Iterator[None]:
        """Keep other runs out of the folder, or `only` away from one result in it."""
        with writing_to(only or self.folder, is_folder=only is None):
            yield

    def claim(self, files: Iterable[Path], *, ours: Container[Path] = (), why: str = "") -> None:
        """Refuse to go on if one of these files exists and may not be replaced.

        `ours` are those that an earlier run is known to have written. `why` is a clause for the
        message, which says why the file cannot be reused.
        """
        for file in files:
            if not self._overwrite and file not in ours and os.path.lexists(file):
                raise InputError(f"{file} exists{why}. Use --overwrite, or choose another output.")
            io.check_replaceable([file])  # Now, and not after the work.

    def why_stale(
        self, provenance: identity.Provenance, code: identity.Code, files: Digests
    ) -> str | None:
        """Say why a stored result is not what `code` would make now, or give None if it is."""
        # Most results of a run share their provenance, so each provenance is checked once.
        key = json.dumps([provenance, [str(name) for name, _ in code]])
        if key not in self._code_changes:
            self._code_changes[key] = identity.what_changed(provenance, code)
        if self._code_changes[key]:
            return self._code_changes[key]
        for name, digest in files.items():
            if not self._is_as_written(name, digest):
                return f"{name} is not as it was written"
        return None

    def discard(self, files: Digests) -> None:
        """Delete these files of an earlier result, but keep any that the user has changed."""
        for name, digest in files.items():
            file = self.folder / name
            if file.is_file() and self._is_as_written(name, digest):
                file.unlink()

    def sweep(self, files: Iterable[Path], subfolders: Iterable[str] = ()) -> None:
        """Delete what a killed run left half written: of these files, and in our own subfolders."""
        io.remove_leftovers(*files)
        for name in subfolders:
            for leftover in (self.folder / name).glob(".*.part"):
                leftover.unlink()

    def _is_as_written(self, name: str, digest: str) -> bool:
        file = self.folder / name
        return file.exists() and io.fingerprint([file]) == digest


def protect(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    """Refuse outputs that would replace an input, under any of its names, or lie inside one."""
    protected = {_file_id(path): path for path in inputs if path.exists()}
    for file in outputs:
        for path in (file, *file.resolve().parents):  # A Zarr input is a folder.
            if path.exists() and _file_id(path) in protected:
                raise InputError(
                    f"The result {file} would replace the input {protected[_file_id(path)]}, "
                    "which is never overwritten. Choose another output."
                )


def _file_id(path: Path) -> object:
    status = path.stat()
    if status.st_ino == 0:  # Some drives give every file the number 0.
        return os.path.normcase(path.resolve())
    return status.st_dev, status.st_ino


def read_record(path: Path) -> Record | None:
    """Read a stored record. One that is missing or damaged vouches for nothing, and gives None."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def write_record(path: Path, record: Record, *, indent: int | None = 2) -> None:
    """Store a record, whole or not at all."""
    write_text(path, json.dumps(record, indent=indent) + "\n")
