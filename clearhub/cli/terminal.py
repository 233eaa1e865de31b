"""What a command shows while it works, and what it keeps off standard output."""

import contextlib
import functools
import io
import json
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import click

from clearhub import progress
from clearhub.errors import ClearhubWarning

#: The time that is left follows from the pace of so many seconds. A run of frames takes a minute.
_PACE_SECONDS = 600


def write_utf8() -> None:
    """Write files and pipes in UTF-8, unless the user has chosen. Windows' code page has no σ."""
    if os.environ.get("PYTHONIOENCODING"):
        return
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.isatty():
            stream.reconfigure(encoding="utf-8", errors=stream.errors)


@contextlib.contextmanager
def working(*, quiet_stdout: bool = False) -> Iterator[None]:
    """Show progress on a terminal. With `quiet_stdout`, what denoisers print goes to stderr."""
    with contextlib.ExitStack() as stack:
        if quiet_stdout:
            stack.enter_context(_stdout_to_stderr())
        if sys.stderr.isatty():
            stack.enter_context(_bar())
        stack.enter_context(warnings.catch_warnings(action="always", category=ClearhubWarning))
        warnings.showwarning = functools.partial(_show, warnings.showwarning)
        yield


def _show(otherwise: Callable[..., None], message: Warning | str, *rest: Any) -> None:
    """Print one of our own warnings without its place in the code."""
    if isinstance(message, ClearhubWarning):
        say(f"Warning: {message}", err=True)
    else:
        otherwise(message, *rest)


@contextlib.contextmanager
def _bar() -> Iterator[None]:
    from rich import progress as rich
    from rich.console import Console

    display = rich.Progress(
        rich.BarColumn(20),
        rich.TaskProgressColumn(),
        rich.TimeElapsedColumn(),
        rich.TextColumn("left:"),
        rich.TimeRemainingColumn(),
        rich.TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
        speed_estimate_period=_PACE_SECONDS,
        redirect_stdout=sys.stdout.isatty(),
    )
    line = display.add_task("starting", total=1)
    shown_at = 0.0

    def show(fraction: float, doing: str) -> None:
        nonlocal shown_at
        # The bar remembers only so many updates, and those must span more than a tile.
        is_due = time.monotonic() - shown_at > 0.5
        display.update(line, completed=fraction if is_due else None, description=doing)
        shown_at = time.monotonic() if is_due else shown_at

    with display, progress.watching(show):
        yield


@contextlib.contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    # The descriptor too: compiled code and worker processes do not go through sys.stdout.
    sys.stdout.flush()
    python_stdout = sys.stdout
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        python_stdout.flush()
        _flush_c_streams()
        os.dup2(saved, 1)
        os.close(saved)


def _flush_c_streams() -> None:
    import ctypes

    with contextlib.suppress(OSError, TypeError, AttributeError):
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)


def say(text: str, *, err: bool = False) -> None:
    """Print a line. The stream is looked up now, since the progress bar may have replaced it."""
    stream = sys.stderr if err else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def say_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2))
