"""A digest of an input's content, to tell whether it has changed."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

from clearhub.errors import InputError


def fingerprint(files: Iterable[Path]) -> str:
    """Give the SHA-256 of files and folders. For one file it is what ``sha256sum`` prints."""
    try:
        digests = [_digest(path) for path in files]
    except OSError as error:
        raise InputError(
            f"{error.filename} cannot be read: {error.strerror}. Check the path."
        ) from error
    if len(digests) == 1:
        return digests[0]
    return hashlib.sha256("".join(digests).encode()).hexdigest()


def _digest(path: Path) -> str:
    if not path.is_dir():
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    # Names count inside a folder: a Zarr chunk's name is its place in the image.
    digest = hashlib.sha256()
    for name in sorted(item.name for item in path.iterdir()):
        digest.update(os.fsencode(name) + b"\0" + _digest(path / name).encode())
    return digest.hexdigest()
