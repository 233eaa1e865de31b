"""What a command shows while it works, and what it keeps off standard output."""

import contextlib
import json
import os
import sys
from collections.abc import Iterator

import click

from clearhub import progress

_LEVELS = ("done", "item", "block", "call")


@contextlib.contextmanager
def working(*, quiet_stdout: bool = False) -> Iterator[None]:
    """Show progress on a terminal. With `quiet_stdout`, what denoisers print goes to stderr."""
    with contextlib.ExitStack() as stack:
        if quiet_stdout:
            stack.enter_context(_stdout_to_stderr())
        if sys.stderr.isatty():
            stack.enter_context(_spinner())
        yield


@contextlib.contextmanager
def _spinner() -> Iterator[None]:
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    display = Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()
    )
    line = display.add_task("starting")
    state = dict.fromkeys(_LEVELS, "")

    def show(news: dict[str, str]) -> None:
        for level, text in news.items():
            state.update(dict.fromkeys(_LEVELS[_LEVELS.index(level) :], ""), **{level: text})
        display.update(line, description=", ".join(filter(None, state.values())))

    with display, progress.listening(show):
        yield


@contextlib.contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    # The descriptor too: compiled code and worker processes do not go through sys.stdout.
    sys.stdout.flush()
    saved, python_stdout = os.dup(1), sys.stdout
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
        ctypes.CDLL(None).fflush(None)


def say(text: str, *, err: bool = False) -> None:
    """Print a line. The stream is looked up now, since the spinner may have replaced it."""
    stream = sys.stderr if err else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def say_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2))
