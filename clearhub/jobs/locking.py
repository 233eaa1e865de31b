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
_OF_RESULT = ".clearhub.{}.lock"
#: What some network drives answer.
_NO_LOCKS = (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS)


@contextlib.contextmanager
def writing_to(output: Path, *, is_folder: bool) -> Iterator[None]:
    """Hold a folder, or one result in it, so that runs with other single results may go on."""
    folder = output if is_folder else output.parent
    new_folders = [path for path in (folder, *folder.parents) if not path.exists()]
    if is_folder:
        lock_name = _OF_FOLDER
        rivals = _OF_RESULT.format("*")
    else:
        digest = hashlib.sha256(os.fsencode(output.name.casefold())).hexdigest()
        lock_name = _OF_RESULT.format(digest[:12])
        rivals = _OF_FOLDER
    try:
        with _held(folder / lock_name, output) as is_locked:
            if not is_locked:
                cause = f"{folder} is not locked, because its drive has no locks."
                warn(Notice("not-locked", cause, "Let only one run write there at a time."))
            # Each takes its own lock before it looks at the other's, so one of them gives way.
            for rival in list(folder.glob(rivals)):
                with _held(rival, folder):
                    pass
            yield
    finally:
        with contextlib.suppress(OSError):
            for path in new_folders:
                path.rmdir()  # It fails unless the folder has stayed empty.


@contextlib.contextmanager
def _held(path: Path, what: Path) -> Iterator[bool]:
    """Hold a lock. Yield False if the drive has no locks."""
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
        # Deleting it while it is held is safe: filelock refuses a lock on a deleted file.
        with contextlib.suppress(OSError):
            path.unlink()
        lock.release()
