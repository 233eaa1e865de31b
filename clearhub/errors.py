"""Exceptions, warnings, and the wording that their messages share."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

Key = tuple[str | int, ...]


class ClearhubError(Exception):
    """The base of every error that clearhub raises."""


class InputError(ClearhubError, ValueError):
    """The call, the data or a file is at fault. The command line exits with 2."""


class FieldError(InputError):
    """A request's key is at fault. A reader of files can turn `key` into a line."""

    def __init__(self, message: str, key: Key = ()) -> None:
        super().__init__(message)
        self.key = key


class DenoiserError(ClearhubError, RuntimeError):
    """A denoiser failed, or returned something unusable. The command line exits with 1."""


class OutputError(ClearhubError, OSError):
    """A result could not be stored. The command line exits with 1."""


class ClearhubWarning(UserWarning):
    """A result exists, but there is reason to distrust it."""


_collected: ContextVar[list[str] | None] = ContextVar("clearhub_warnings", default=None)


def warn(message: str) -> None:
    """Report a doubt about a result, from inside a denoiser.

    During a refit the message joins ``Result.warnings`` and the record, from any thread or worker
    process that clearhub started. Elsewhere it is raised at once as a `ClearhubWarning`.

    Parameters
    ----------
    message : str
        What is doubtful, and the cure.
    """
    collected = _collected.get()
    if collected is None:
        warnings.warn(message, ClearhubWarning, stacklevel=_callers_level())
    elif message not in collected:
        collected.append(message)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather what `warn` is told. Unlike `warnings.catch_warnings`, this is safe in threads."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def _callers_level() -> int:
    """Find the stack level of the first frame outside this package."""
    import inspect

    package = Path(__file__).parent
    here = inspect.currentframe()
    frame: FrameType | None = here.f_back if here else None
    level = 1
    while frame is not None and package in Path(frame.f_code.co_filename).parents:
        frame, level = frame.f_back, level + 1
    return level


def suggest(word: object, choices: Iterable[str]) -> str:
    """Name the nearest choice to a mistyped word, or else list them all."""
    known = sorted(choices)
    nearest = difflib.get_close_matches(str(word).lower(), known, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(known)}." if known else "There are none."


def install_hint(extra: str) -> str:
    """Give the command that installs one of clearhub's extras."""
    return f'pip install "clearhub[{extra}]"'


def describe(error: BaseException) -> str:
    """Put an exception in one phrase: ours speak for themselves, others need their type."""
    if isinstance(error, ClearhubError):
        return str(error)
    return f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
