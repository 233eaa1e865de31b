"""Warnings: what they are about, who collects them, and how their cure is worded for its reader."""

import inspect
import re
import warnings
from collections.abc import Container, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Self, TypeAlias

from clearhub.errors import ClearhubWarning
from clearhub.switches import Switch

#: The keywords that the reader can give as flags; the others are YAML keys. None is Python.
Flags: TypeAlias = Container[str] | None

_KEYWORD = re.compile(r"`(`?)(\w+)(?:=([^`]+))?`\1")


class Notice(str):
    """A warning's text as Python's users read it, which also knows its kind and its cure.

    `cure` names keywords in backticks, as in ``"Use `rho=1`."``, or in two pairs if Python's
    readers are to see one. A user's own text belongs in `cause`, which is never reworded.
    """

    kind: str
    cause: str
    cure: str

    def __new__(cls, kind: str, cause: str, cure: str = "") -> Self:
        """Put the cause and the cure together."""
        self = super().__new__(cls, _worded(cause, cure, None))
        self.kind = kind
        self.cause = cause
        self.cure = cure
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Notice, (self.kind, self.cause, self.cure)

    def about(self, subject: str) -> "Notice":
        """Give this notice with the part of the data that it concerns in front."""
        return Notice(self.kind, f"{subject}: {self.cause}", self.cure)


def as_notice(message: str) -> Notice:
    """Accept a notice, or the bare text of a denoiser's own warning."""
    return message if isinstance(message, Notice) else Notice("denoiser", message)


def worded(message: str, flags: Flags) -> str:
    """Give a warning as a plain string, with its cure as its reader would type it."""
    notice = as_notice(message)
    return _worded(notice.cause, notice.cure, flags)


def _worded(cause: str, cure: str, flags: Flags) -> str:
    def typed(match: re.Match[str]) -> str:
        _, key, value = match.groups()
        if flags is None:
            return match[0][1:-1]
        name = f"--{key.replace('_', '-')}" if key in flags else key
        if value is None or (value == "True" and key in flags):
            return name
        value = re.sub(r"^\w+\((.*)\)$", r"{\1}", value).replace("=", ": ").replace('"', "")
        if key not in flags:
            return f"{name}: {value.replace('True', 'true')}"
        return f'{name} "{value}"' if " " in value else f"{name} {value}"

    return f"{cause} {_KEYWORD.sub(typed, cure)}" if cure else str(cause)


_collected: ContextVar[list[Notice] | None] = ContextVar("clearhub_warnings", default=None)


def warn(message: str) -> None:
    """Give a reason to distrust a result, from inside a denoiser.

    During a refit the message joins ``Result.warnings`` and the record, from any thread or worker
    process that clearhub started. Elsewhere it is raised at once as a `ClearhubWarning`.

    Parameters
    ----------
    message : str
        What is wrong, and the cure.
    """
    collected = _collected.get()
    if collected is None:
        warning = ClearhubWarning(str(message))
        warning.kind = as_notice(message).kind
        warnings.warn(warning, stacklevel=_callers_level())
    elif message not in collected:
        collected.append(as_notice(message))


def retract(*kinds: str) -> None:
    """Take back the collected warnings of these kinds, once their true cause has been found."""
    collected = _collected.get()
    if collected is not None:
        collected[:] = [notice for notice in collected if notice.kind not in kinds]


@contextmanager
def collect_warnings() -> Iterator[list[Notice]]:
    """Gather what `warn` is told. Unlike `warnings.catch_warnings`, this is safe in threads."""
    collected: list[Notice] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def _relay(undo: ExitStack) -> None:
    def show(message: Any, category: type[Warning], *where: Any) -> None:
        if _collected.get() is None or not issubclass(category, UserWarning | RuntimeWarning):
            otherwise(message, category, *where)
        else:
            warn(str(message))

    undo.enter_context(warnings.catch_warnings())
    for category in (UserWarning, RuntimeWarning):
        warnings.simplefilter("always", category)
    otherwise = warnings.showwarning
    warnings.showwarning = show  # type: ignore[assignment]


#: Inside this, what is given to `warnings.warn` is collected as if `warn` had been told.
python_warnings_too = Switch(_relay)


def _callers_level() -> int:
    """Find the stack level of the first frame outside this package."""
    package = Path(__file__).parent
    here = inspect.currentframe()
    frame = here.f_back if here else None
    level = 1
    while frame is not None and package in Path(frame.f_code.co_filename).parents:
        frame = frame.f_back
        level += 1
    return level
