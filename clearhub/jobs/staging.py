"""Publishing the files of one result together."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from clearhub import io
from clearhub.errors import ClearhubError, InputError, may_be_open_elsewhere, unwritable


@contextlib.contextmanager
def staging(main: Path) -> Iterator[Path]:
    """Yield a hidden folder. On success its files move beside `main`, which itself moves last.

    So a result that exists is whole and has its record. A failure leaves nothing, not even the
    folders that were made for it.
    """
    new_folders = [folder for folder in main.parents if not folder.exists()]
    stage = io.temporary_beside(main)
    published: list[Path] = []  # To be taken back if the rest fails.
    try:
        stage.mkdir(parents=True)
        yield stage
        io.check_replaceable(main.with_name(file.name) for file in stage.iterdir())
        for file in sorted(stage.iterdir(), key=lambda file: file.name == main.name):
            target = main.with_name(file.name)
            if target.is_dir() and not (file.is_dir() and io.is_zarr(target)):
                raise InputError(f"{target} is a folder, which a result never replaces.")
            is_new = not target.exists()
            io.move_over(file, target)
            if is_new:
                published.append(target)
        published.clear()
    except OSError as error:
        cause = error.__cause__ if isinstance(error, ClearhubError) else error
        if cause and may_be_open_elsewhere(cause) and cause is not error:
            raise  # It names the very file.
        raise unwritable(main, cause or error) from error
    finally:
        # Once `main` has moved the result is whole, even if Ctrl-C came a moment later.
        if published and not os.path.lexists(stage / main.name) and os.path.lexists(main):
            published.clear()
        shutil.rmtree(stage, ignore_errors=True)
        with contextlib.suppress(OSError):
            for file in published:
                file.unlink()
            for folder in new_folders:
                folder.rmdir()


def write_text(path: Path, text: str) -> None:
    with io.atomic(path) as temporary:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_text(text, encoding="utf-8", errors="replace", newline="")
