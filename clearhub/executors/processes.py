"""Worker processes, of which one may die without the others.

The standard library's pools would not do: one crash breaks the whole pool, their workers outlive a
killed parent, and they run the user's main script again.
"""

import _thread
import contextlib
import importlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

from clearhub import progress
from clearhub.executors.base import Call, Crash, K
from clearhub.executors.parcels import pack, run_parcel

_GRACE_SECONDS, _POLL_SECONDS = 2.0, 0.2
# Until it serves, Ctrl-C ends it without a traceback.
_START = (
    "import pickle, signal, sys; signal.signal(signal.SIGINT, signal.SIG_DFL); "
    "sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from clearhub.executors.processes import serve; serve()"
)
# A fresh process hands every large temporary back to the system and then faults it in again, which
# can double the time of a NumPy denoiser. These are glibc's settings; others ignore them.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
Inbox = queue.SimpleQueue[tuple["_Worker", str, Any]]


class _Worker:
    def __init__(self, inbox: Inbox, threads: int | None, preload: str = "") -> None:
        limits = {"NUMBA_NUM_THREADS": str(threads)} if threads else {}
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, *filter(None, [preload])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_KEEP_MEMORY | dict(os.environ) | limits,
        )
        self.send(sys.path)
        threading.Thread(target=self._listen, args=(inbox,), daemon=True).start()

    def send(self, message: object) -> None:
        assert self.process.stdin is not None
        with contextlib.suppress(OSError):  # The listener tells of its death.
            _write(self.process.stdin, message)

    def _listen(self, inbox: Inbox) -> None:
        assert self.process.stdout is not None
        with self.process.stdout as stream, contextlib.suppress(Exception):
            while True:
                kind, value = pickle.load(stream)
                inbox.put((self, kind, value))
        inbox.put((self, "died", None))

    def dismiss(self) -> None:
        assert self.process.stdin is not None
        with contextlib.suppress(OSError):
            self.process.stdin.close()

    def wait(self) -> int:
        self.dismiss()
        try:
            return self.process.wait(_GRACE_SECONDS + 1)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()


class Processes:
    """Up to `count` fresh interpreters, started when needed, or at once to `preload` a module."""

    def __init__(self, count: int, *, preload: str = "") -> None:
        self._count = count
        self._inbox: Inbox = queue.SimpleQueue()
        self._idle = [
            _Worker(self._inbox, self._threads(), preload) for _ in range(count if preload else 0)
        ]
        self._busy: dict[_Worker, Any] = {}

    def map(
        self, function: Callable[..., Any], calls: Iterable[Call[K]], tasks: progress.Tasks
    ) -> Iterator[tuple[K, Any]]:
        for key, arguments in calls:
            parcel, ended = pack((function, arguments)), []
            if len(self._busy) == self._count:
                ended.append(self._next_outcome(tasks))
            worker = self._idle.pop() if self._idle else _Worker(self._inbox, self._threads())
            self._busy[worker] = key
            worker.send(parcel)
            yield from ended  # Only now, so that no worker waits while the caller stores a result.
        while self._busy:
            yield self._next_outcome(tasks)

    def _threads(self) -> int | None:
        return 1 if self._count > 1 else None

    def _next_outcome(self, tasks: progress.Tasks) -> tuple[Any, Any]:
        while True:
            try:
                worker, kind, value = self._inbox.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                tasks.report()
                continue
            if kind == "progress":
                tasks.update(worker, *value)
            elif kind == "done":
                tasks.end(worker)
                self._idle.append(worker)
                return self._busy.pop(worker), value
            elif worker in self._busy:
                tasks.end(worker)
                return self._busy.pop(worker), _crash(worker.wait())
            else:
                self._idle.remove(worker)
                worker.wait()

    def close(self) -> None:
        workers = [*self._idle, *self._busy]
        for worker in workers:
            worker.dismiss()
        for worker in workers:
            worker.wait()


def _crash(status: int) -> Crash:
    names = {-number.value: number.name for number in signal.Signals}
    cause = names.get(status, f"exit status {status}")
    hint = " It may have run out of memory." if cause == "SIGKILL" else ""
    return Crash(f"The denoiser's process crashed ({cause}).{hint}")


def _write(stream: IO[bytes], message: object) -> None:
    pickle.dump(message, stream, pickle.HIGHEST_PROTOCOL)
    stream.flush()


def serve() -> None:
    """Be a worker: run the parcels that arrive on standard input, until it closes."""
    for module in sys.argv[1:]:
        importlib.import_module(module)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # Replies move to a descriptor that no denoiser prints to.
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    parcels: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(requests, parcels), daemon=True).start()
    forwarding = progress.listening(lambda *report: _write(replies, ("progress", report)))
    with contextlib.suppress(KeyboardInterrupt, OSError), forwarding:
        while (parcel := parcels.get()) is not None:
            outcome = run_parcel(parcel)
            sys.stdout.flush()
            _write(replies, ("done", outcome))
    os._exit(0)


def _receive(requests: IO[bytes], parcels: "queue.SimpleQueue[bytes | None]") -> None:
    with contextlib.suppress(Exception):
        while True:
            parcels.put(pickle.load(requests))
    # The parent is gone or done. Let the task clear up after itself, but do not outstay it.
    parcels.put(None)
    _thread.interrupt_main()
    time.sleep(_GRACE_SECONDS)
    os._exit(1)
