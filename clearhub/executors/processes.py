"""Worker processes, of which one may die without the others.

In the standard library's pools and in loky's, one crash fails every running task. The former's
workers also outlive a killed parent, and run the user's main script again.
"""

import queue
import re
import signal
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from clearhub import progress
from clearhub.executors.base import Call, Crash, K
from clearhub.executors.parcels import pack, unpack
from clearhub.worker import GRACE_SECONDS, Inbox, Worker, spare

_POLL_SECONDS = 0.2
#: A worker that has grown by this many bytes since its first task is leaking.
_LEAK = 2**28
_EXHAUSTED = re.compile("MemoryError|out of memory|Cannot allocate|bad_alloc|Too many open files")


class Processes:
    """Up to `count` fresh interpreters, started when needed, or at once to `preload` a module."""

    def __init__(self, count: int, *, preload: str = "") -> None:
        self._count = count
        self._inbox: Inbox = queue.SimpleQueue()
        self._idle = [self._start(preload) for _ in range(count if preload else 0)]
        self._busy: dict[Worker, tuple[Any, bytes]] = {}

    def map(
        self, function: Callable[..., Any], calls: Iterable[Call[K]], tasks: progress.Tasks
    ) -> Iterator[tuple[K, Any]]:
        for key, arguments in calls:
            parcel, ended = pack((function, arguments)), []
            if len(self._busy) == self._count:
                ended.append(self._next_outcome(tasks))
            self._give(self._idle.pop() if self._idle else self._start(), key, parcel)
            yield from ended  # Only now, so that no worker waits while the caller stores a result.
        while self._busy:
            yield self._next_outcome(tasks)

    def _start(self, preload: str = "") -> Worker:
        alone = self._count == 1
        worker = spare.pop() if spare and alone else Worker(None if alone else 1, preload)
        worker.report_to(self._inbox)
        return worker

    def _give(self, worker: Worker, key: Any, parcel: bytes) -> None:
        self._busy[worker] = key, parcel
        worker.send(parcel)

    def _next_outcome(self, tasks: progress.Tasks) -> tuple[Any, Any]:
        while True:
            try:
                worker, kind, value = self._inbox.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                tasks.report()
                # A child that it forked would keep a dead worker's pipe open.
                for dead in [each for each in self._busy if each.process.poll() is not None]:
                    dead.end()
                continue
            if worker not in self._busy:
                if worker in self._idle and kind == "died":
                    self._idle.remove(worker)
                    worker.end()
            elif kind == "progress":
                tasks.update(worker, *value)
            elif (outcome := self._conclude(worker, kind, value)) is not None:
                tasks.end(worker)
                return outcome

    def _conclude(self, worker: Worker, kind: str, value: Any) -> tuple[Any, Any] | None:
        """Give a task's key and outcome, unless it gets a second try."""
        was_used, (key, parcel) = worker.settled is not None, self._busy[worker]
        if kind == "died":
            value = _crash(worker.end(time.monotonic() + GRACE_SECONDS))
        else:
            value = unpack(value)
        errors = value.values() if isinstance(value, dict) else [value]
        exhausted = any(_EXHAUSTED.search(str(e)) for e in errors if isinstance(e, Exception | str))
        if kind == "died" or exhausted or _is_leaking(worker):
            worker.end()
        else:
            self._idle.append(worker)
        del self._busy[worker]
        if exhausted and was_used:  # What earlier tasks left behind is not this one's fault.
            self._give(self._start(), key, parcel)
            return None
        return key, value

    def close(self) -> None:
        workers = [*self._idle, *self._busy]
        try:
            for worker in workers:
                worker.dismiss()
            deadline = time.monotonic() + GRACE_SECONDS
            for worker in workers:
                worker.end(deadline)
        except BaseException:  # A second Ctrl-C.
            for worker in workers:
                worker.end()
            raise


def _is_leaking(worker: Worker) -> bool:
    import psutil

    try:
        memory = psutil.Process(worker.process.pid).memory_info().rss
    except psutil.Error:
        return True
    worker.settled = worker.settled or memory
    return memory > worker.settled + _LEAK


def _crash(status: int) -> Crash:
    names = {-number.value: number.name for number in signal.Signals}
    cause = names.get(status, f"exit status {status}")
    hint = " It may have run out of memory." if cause == "SIGKILL" else ""
    return Crash(f"The denoiser's process crashed ({cause}).{hint}")
