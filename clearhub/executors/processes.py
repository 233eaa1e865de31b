"""Worker processes, of which one may die without the others.

In the standard library's pools and in loky's, one crash fails every running task. The former's
workers also outlive a killed parent, and run the user's main script again.
"""

import queue
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from clearhub import progress
from clearhub.executors.base import Call, Crash, K
from clearhub.executors.parcels import pack, unpack
from clearhub.process_groups import GRACE_SECONDS
from clearhub.worker import (
    POLL_SECONDS,
    Inbox,
    Message,
    Worker,
    crash_in_words,
    spare,
)

#: A worker that has grown by this many bytes since its first task is leaking.
_LEAK = 2**28
#: How Python, GPU libraries, C and C++ report that a resource has run out. Those errors share no
#: class, and only their text crosses the pipe.
_EXHAUSTED = re.compile(
    "MemoryError|out of memory|Cannot allocate|bad_alloc|Too many open files|can't start new thread"
)


class Processes:
    """Up to `count` fresh interpreters, started when needed, or at once to `preload` a module."""

    def __init__(self, count: int, *, preload: str = "") -> None:
        self._count = count
        self._inbox: Inbox = queue.SimpleQueue()
        self._idle: list[Worker] = []
        if preload:
            self._idle = [self._start(preload) for _ in range(count)]
        #: Each busy worker's key and parcel.
        self._busy: dict[Worker, tuple[Any, bytes]] = {}

    def map(
        self, function: Callable[..., Any], calls: Iterable[Call[K]], tasks: progress.Tasks
    ) -> Iterator[tuple[K, Any]]:
        for key, arguments in calls:
            parcel = pack((function, arguments))
            ended = []
            if len(self._busy) == self._count:
                ended.append(self._next_outcome(tasks))
            worker = self._idle.pop() if self._idle else self._start()
            self._give(worker, key, parcel)
            yield from ended  # Only now, so that no worker waits while the caller stores a result.
        while self._busy:
            yield self._next_outcome(tasks)

    def _start(self, preload: str = "") -> Worker:
        if self._count > 1:  # Several share the cores, so each gets one thread.
            worker = Worker(threads=1, preload=preload)
        elif spare:
            worker = spare.pop()
        else:
            worker = Worker(preload=preload)
        worker.report_to(self._inbox)
        return worker

    def _give(self, worker: Worker, key: Any, parcel: bytes) -> None:
        self._busy[worker] = key, parcel
        worker.send(parcel)

    def _next_outcome(self, tasks: progress.Tasks) -> tuple[Any, Any]:
        while True:
            try:
                worker, message, value = self._inbox.get(timeout=POLL_SECONDS)
            except queue.Empty:
                tasks.report()
                self._end_the_dead()
                continue
            if worker not in self._busy:
                if worker in self._idle and message is Message.DIED:
                    self._idle.remove(worker)
                    worker.end()
            elif message is Message.PROGRESS:
                tasks.update(worker, *value)
            else:
                ended = self._conclude(worker, value, died=message is Message.DIED)
                if ended is not None:
                    tasks.end(worker)
                    return ended

    def _end_the_dead(self) -> None:
        """Kill what dead workers have forked: it would keep their pipes open."""
        for worker in self._busy:
            if worker.process.poll() is not None:
                worker.end()

    def _conclude(self, worker: Worker, reply: Any, *, died: bool) -> tuple[Any, Any] | None:
        """Give a task's key and outcome, unless it gets a second try."""
        key, parcel = self._busy[worker]
        was_used = worker.baseline_memory is not None
        if died:
            status = worker.end(time.monotonic() + GRACE_SECONDS)
            outcome = Crash(crash_in_words(status))
        else:
            outcome = unpack(reply)
        exhausted = _is_exhausted(outcome)
        if died or exhausted or _is_leaking(worker):
            worker.end()
        else:
            self._idle.append(worker)
        del self._busy[worker]
        if exhausted and was_used:  # What earlier tasks left behind is not this one's fault.
            self._give(self._start(), key, parcel)
            return None
        return key, outcome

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


def _is_exhausted(outcome: Any) -> bool:
    """Say whether a task ran out of memory or of files. A dict has an outcome for each part."""
    parts = outcome.values() if isinstance(outcome, dict) else [outcome]
    failures = [str(part) for part in parts if isinstance(part, Exception | str)]
    return any(_EXHAUSTED.search(failure) for failure in failures)


def _is_leaking(worker: Worker) -> bool:
    import psutil

    try:
        process = psutil.Process(worker.process.pid)
        # On Windows an environment's python.exe only starts the real one.
        launched = process.children() if sys.platform == "win32" else []
        memory = sum(each.memory_info().rss for each in (process, *launched))
    except psutil.Error:
        return True
    worker.baseline_memory = worker.baseline_memory or memory
    return memory > worker.baseline_memory + _LEAK
