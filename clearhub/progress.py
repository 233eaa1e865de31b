"""News of long work, for whoever listens. The library itself prints nothing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[dict[str, str]], None]
_listener: ContextVar[Listener | None] = ContextVar("clearhub_progress", default=None)


def report(**news: str) -> None:
    """Say where the work stands, by level: ``done``, ``item`` (a file), ``block``, ``call``."""
    if listener := _listener.get():
        listener(news)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
