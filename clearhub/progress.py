"""Progress as a fraction of known work, and a way to stop. The library itself prints nothing.

Each level knows only its own work. It reports from 0 to 1, and gives shares of that to its parts.
"""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

#: Is told the fraction that is done, and a few words on what is being done.
Listener = Callable[[float, str], None]
Part = AbstractContextManager[None]

_listener: ContextVar[Listener] = ContextVar("clearhub_progress", default=lambda *_: None)


class Cancelled(BaseException):
    """The work inside `watch` was stopped on request. Like Ctrl-C, it is no `Exception`."""


@contextmanager
def watching(listener: Listener, stop: threading.Event | None = None) -> Iterator[None]:
    """Follow the work inside. Once `stop` is set, its next report raises `Cancelled`."""
    furthest = 0.0

    def follow(fraction: float, doing: str) -> None:
        nonlocal furthest
        if stop is not None and stop.is_set():
            raise Cancelled
        furthest = max(furthest, min(fraction, 1.0))
        listener(furthest, doing)

    with listening(follow):
        yield


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(fraction: float, doing: str = "") -> None:
    """Say how much of the current part is done."""
    _listener.get()(fraction, doing)


@contextmanager
def part(start: float, end: float, name: str = "") -> Iterator[None]:
    """Let the work inside fill this stretch of the current part."""
    outer = _listener.get()

    def inner(fraction: float, doing: str) -> None:
        outer(start + fraction * (end - start), _joined(name, doing))

    inner(0, "")
    with listening(inner):
        yield
    inner(1, "")


def stages(sizes: Mapping[str, float]) -> Iterator[Part]:
    """Share the current part among named stages, by their sizes."""
    done, total = 0.0, sum(sizes.values())
    for name, size in sizes.items():
        yield part(done / total, (done + size) / total, name)
        done += size


def steps(count: int, noun: str) -> Iterator[Part]:
    """Share the current part among equal steps."""
    for n in range(count):
        yield part(n / count, (n + 1) / count, f"{noun} {n + 1} of {count}" * (count > 1))


class Tasks:
    """The current part as `count` equal tasks, of which several may run at once."""

    def __init__(self, count: int, noun: str) -> None:
        self._count, self._noun, self._outer = count, noun, _listener.get()
        self._ended, self._running = 0, dict[object, float]()
        self._doing = ""

    def update(self, task: object, fraction: float, doing: str) -> None:
        self._running[task] = fraction
        self._doing = doing if len(self._running) == 1 else ""
        self.report()

    def end(self, task: object) -> None:
        self._running.pop(task, None)
        self._ended, self._doing = self._ended + 1, ""
        self.report()

    def report(self) -> None:
        """Say where the tasks stand. While they are silent, this lets them be cancelled."""
        tally = f"{self._ended} of {self._count} {self._noun}" * (self._count > 1)
        done = self._ended + sum(self._running.values())
        self._outer(done / max(self._count, 1), _joined(tally, self._doing))


def _joined(outer: str, inner: str) -> str:
    return f"{outer}, {inner}" if outer and inner else outer or inner
