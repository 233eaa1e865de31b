"""Progress as a fraction of known work, and a way to stop. The library itself prints nothing.

Each level knows only its own work. It reports from 0 to 1, and gives shares of that to its parts.
"""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

#: Is told the fraction that is done, and a few words on what is being done.
Listener = Callable[[float, str], None]
Part = AbstractContextManager[None]


@dataclass(frozen=True)
class _Stretch:
    """The share of a listener's whole that the current part fills, and that part's name."""

    listener: Listener | None = None
    start: float = 0.0
    end: float = 1.0
    name: str = ""

    def at(self, fraction: float) -> float:
        return (1 - fraction) * self.start + fraction * self.end

    def within(self, start: float, end: float, name: str) -> "_Stretch":
        return _Stretch(self.listener, self.at(start), self.at(end), _joined(self.name, name))


_UNWATCHED = _Stretch()
_current = ContextVar("clearhub_progress", default=_UNWATCHED)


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


def listening(listener: Listener) -> Part:
    return _inside(_Stretch(listener))


@contextmanager
def _inside(stretch: _Stretch) -> Iterator[None]:
    token = _current.set(stretch)
    try:
        yield
    finally:
        _current.reset(token)


def report(fraction: float, doing: str = "") -> None:
    """Say how much of the current part is done."""
    stretch = _current.get()
    if stretch.listener is not None:
        stretch.listener(stretch.at(fraction), _joined(stretch.name, doing))


@contextmanager
def part(start: float, end: float, name: str = "") -> Iterator[None]:
    """Let the work inside fill this stretch of the current part."""
    with _inside(_current.get().within(start, end, name)):
        report(0)
        yield
        report(1)


def stages(sizes: Mapping[str, float]) -> Iterator[Part]:
    """Share the current part among named stages, by their sizes."""
    total = sum(sizes.values())
    done = 0.0
    for name, size in sizes.items():
        yield part(done / total, (done + size) / total, name)
        done += size


def steps(count: int, noun: str) -> Iterator[Part]:
    """Share the current part among equal steps."""
    for n in range(count):
        name = f"{noun} {n + 1} of {count}" if count > 1 else ""
        yield part(n / count, (n + 1) / count, name)


class Tasks:
    """The current part as `count` equal tasks, of which several may run at once."""

    def __init__(self, count: int, noun: str) -> None:
        self._count = max(count, 1)
        self._noun = noun
        self._stretch = _current.get()
        self._ended = 0
        self._running: dict[object, float] = {}
        self._doing = ""

    def next_alone(self) -> Part:
        """Let the work inside be the next task, while no other one runs."""
        start = self._ended / self._count
        end = (self._ended + 1) / self._count
        return _inside(self._stretch.within(start, end, self._tally))

    def update(self, task: object, fraction: float, doing: str) -> None:
        self._running[task] = fraction
        self._doing = doing if len(self._running) == 1 else ""
        self.report()

    def end(self, task: object) -> None:
        self._running.pop(task, None)
        self._ended += 1
        self._doing = ""
        self.report()

    def report(self) -> None:
        """Say where the tasks stand. While they are silent, this lets them be cancelled."""
        done = self._ended + sum(self._running.values())
        with _inside(self._stretch):
            report(done / self._count, _joined(self._tally, self._doing))

    @property
    def _tally(self) -> str:
        return f"{self._ended} of {self._count} {self._noun}" if self._count > 1 else ""


def _joined(outer: str, inner: str) -> str:
    return f"{outer}, {inner}" if outer and inner else outer or inner
