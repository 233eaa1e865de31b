"""Files and folders that appear whole or not at all."""

import hashlib
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from clearhub.errors import ClearhubError, unwritable

#: A longer name, in bytes, gives way to its hash in a temporary's. That leaves room for our
#: additions within the usual 255, and on Windows within the 260 of a whole path.
_LONGEST_NAME = 16 if sys.platform == "win32" else 200
_HASH_DIGITS = 16 if sys.platform == "win32" else 64
_DELETE = 0x10000  # Windows' number for that right


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a free name beside `path`. What is made there becomes `path` if the block succeeds."""
    target = Path(path)
    temporary = temporary_beside(target)
    try:
        yield temporary
        for item in (*temporary.rglob("*"), temporary):
            _sync(item)
        move_over(temporary, target)
        _sync(target.parent)
    except ClearhubError:
        raise
    except OSError as error:
        raise unwritable(target, error) from error
    finally:
        _remove(temporary)


def remove_leftovers(*paths: str | os.PathLike[str]) -> None:
    """Delete the temporaries that a killed process left while it was writing these paths."""
    prefixes = {(Path(path).parent, _prefix(Path(path))) for path in paths}
    for folder in {folder for folder, _ in prefixes}:
        with suppress(OSError):
            for sibling in folder.iterdir():
                match = re.fullmatch(r"(?s)(.*)[0-9a-f]{12}\.part", sibling.name)
                if match and (folder, match[1]) in prefixes:
                    _remove(sibling)


def _prefix(target: Path) -> str:
    name = os.fsencode(target.name)
    if len(name) > _LONGEST_NAME:
        return f".{hashlib.sha256(name).hexdigest()[:_HASH_DIGITS]}."
    return f".{target.name}."


def temporary_beside(target: Path) -> Path:
    """Make up a hidden name that `remove_leftovers` knows."""
    return target.parent / f"{_prefix(target)}{os.urandom(6).hex()}.part"


def unfinished_beside(target: Path) -> Path:
    """Give the hidden name of what is kept for a later run to finish `target`."""
    return target.parent / f"{_prefix(target)}unfinished"


def _sync(path: Path) -> None:
    try:
        descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        if not path.is_dir():  # Windows and some network file systems cannot sync a folder
            raise


def check_replaceable(paths: Iterable[Path]) -> None:
    """Refuse files that another program holds open. Only Windows cannot replace those."""
    if sys.platform != "win32":
        return
    import _winapi

    for path in filter(Path.is_file, paths):
        try:
            # This asks for the right to delete it, and deletes nothing.
            handle = _winapi.CreateFile(str(path), _DELETE, 0, 0, _winapi.OPEN_EXISTING, 0, 0)
        except OSError as error:
            raise unwritable(path, error) from error
        _winapi.CloseHandle(handle)


def move_over(temporary: Path, target: Path) -> None:
    """Rename a file or a folder, in place of whatever is at `target`."""
    if not (temporary.is_dir() and os.path.lexists(target)):
        temporary.replace(target)
        return
    # A folder cannot be renamed over anything, so the old one steps aside first.
    old = temporary_beside(target)
    try:
        target.rename(old)
        temporary.rename(target)
    finally:
        if os.path.lexists(target):
            _remove(old)
        else:
            old.rename(target)


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
