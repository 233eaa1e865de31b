"""Exceptions, and the wording that their messages share."""

import difflib
import sys
from collections.abc import Iterable

Key = tuple[str | int, ...]
_WINDOWS_PATH = 260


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


def may_be_open_elsewhere(error: BaseException) -> bool:
    """Windows denies access to a file that another program holds, and seldom says that is why."""
    return sys.platform == "win32" and isinstance(error, PermissionError)


def unwritable(path: object, error: BaseException) -> OutputError:
    if sys.platform == "win32" and len(str(getattr(error, "filename", ""))) >= _WINDOWS_PATH:
        return OutputError(
            f"{path} could not be written. With its temporary files, its path may be too long for "
            f"Windows, which allows {_WINDOWS_PATH} characters. Choose a shorter folder or name."
        )
    if may_be_open_elsewhere(error):
        return OutputError(
            f"{path} could not be written. If it is open in another program, such as Excel or "
            "Fiji, close it there and run again. Otherwise check that it may be written to."
        )
    return OutputError(
        f"{path} could not be written: {getattr(error, 'strerror', None) or error}. "
        "Check that its folder exists, may be written to and has room."
    )


class ClearhubWarning(UserWarning):
    """A result exists, but there is reason to distrust it.

    Attributes
    ----------
    kind : str
        What it is about, in a word or two that stay the same in every release.
    """

    kind = "denoiser"


def suggest(word: object, choices: Iterable[str]) -> str:
    """Name the nearest choice to a mistyped word, or else list them all."""
    known = sorted(choices)
    nearest = difflib.get_close_matches(str(word).lower(), known, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(known)}." if known else "There are none."


def describe(error: BaseException) -> str:
    """Put an exception in one phrase: ours speak for themselves, others need their type."""
    if isinstance(error, ClearhubError):
        return str(error)
    return f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
