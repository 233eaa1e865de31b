"""One writer for a folder. The system drops the lock of a run that is killed."""

import contextlib
import errno
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

from clearhub.errors import InputError, unwritable
from clearhub.notices import Notice, warn

_OF_FOLDER = ".clearhub.lock"
#: What some network drives answer.
_NO_LOCKS = (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS)


@contextlib.contextmanager
def writing_to(output: Path, *, is_folder: bool) -> Iterator[None]:
    """Hold a folder, or one result in it, so that runs with other single results may go on."""
    folder = output if is_folder else output.parent
    made = [each for each in (folder, *folder.parents) if not each.exists()]
    own = f".clearhub.{hashlib.sha256(os.fsencode(output.name.casefold())).hexdigest()[:12]}.lock"
    try:
        with _held(folder / (_OF_FOLDER if is_folder else own), output) as is_locked:
            if not is_locked:
                cause = f"{folder} is not locked, because its drive has no locks."
                warn(Notice("not-locked", cause, "Let only one run write there at a time."))
            # Each takes its own lock before it looks at the other's, so one of them gives way.
            for other in list(folder.glob(".clearhub.*.lock" if is_folder else _OF_FOLDER)):
                with _held(other, folder):
                    pass
            yield
    finally:
        with contextlib.suppress(OSError):
            for each in made:
                each.rmdir()


@contextlib.contextmanager
def _held(path: Path, what: Path) -> Iterator[bool]:
    """Hold a lock, and say whether the drive has such."""
    import filelock

    lock = filelock.FileLock(path, blocking=False)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"Another run is writing to {what}. Wait for it to end, or choose another output."
        ) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise unwritable(what, error) from error
    try:
        yield lock.is_locked
    finally:
        # While it is held: filelock does not accept a lock on a file that has lost its name.
        with contextlib.suppress(OSError):
            path.unlink()
        lock.release()
