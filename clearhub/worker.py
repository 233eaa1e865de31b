"""A worker process: both ends of its pipes.

It imports nothing heavy, so that the command line can start one before it loads anything itself.
"""

import _thread
import contextlib
import enum
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import IO, Any

from clearhub import progress
from clearhub.process_groups import GRACE_SECONDS, ProcessGroup

#: How long a silent worker is waited for, before it is looked at.
POLL_SECONDS = 0.2
# The pipes are not the standard streams. A denoiser may read those or print to them, and on
# Windows a thread that waits on standard input blocks the import of SciPy.
_START = """import os, pickle, signal, sys
signal.signal(signal.SIGINT, signal.SIG_DFL)
ends = [int(word) for word in sys.argv[-2:]]
if os.name == "nt":
    import msvcrt
    ends = [msvcrt.open_osfhandle(end, 0) for end in ends]
for end in ends:
    os.set_inheritable(end, False)
requests = open(ends[0], "rb")
replies = open(ends[1], "wb")
sys.path[:] = pickle.load(requests)
import gc, importlib
gc.disable()
from clearhub.executors.parcels import run_parcel
from clearhub.worker import serve
for module in sys.argv[1:-2]:
    importlib.import_module(module)
gc.freeze()
gc.enable()
serve(requests, replies, run_parcel)"""
# A fresh process hands every large temporary back to the system and then faults it in again, which
# can double the time of a NumPy denoiser. These are glibc's settings; others ignore them.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
# On Windows, a denoiser that prints σ into a file would else fail.
_ANY_TEXT = {"PYTHONIOENCODING": "utf-8"}


class Message(enum.Enum):
    """What is heard of a worker."""

    #: It comes with the arguments of a report.
    PROGRESS = "progress"
    #: It comes with the reply to a parcel.
    DONE = "done"
    #: The worker's pipe has closed.
    DIED = "died"


Inbox = queue.SimpleQueue[tuple[Any, Message, Any]]


class Child:
    """An interpreter, in a process group of its own with all that it starts.

    Its `command` gets two more arguments: the pipes of its requests and of its replies. What it
    prints goes to `output`.
    """

    def __init__(self, command: list[str], environment: dict[str, str], output: int = 2) -> None:
        their_requests, requests = os.pipe()
        replies, their_replies = os.pipe()
        ends, options = _inheritance(their_requests, their_replies)
        try:
            self._group = ProcessGroup(
                [*command, *map(str, ends)],
                stdout=output,
                stderr=subprocess.STDOUT,
                env=_KEEP_MEMORY | _ANY_TEXT | environment,
                **options,
            )
        except OSError:
            os.close(requests)
            os.close(replies)
            raise
        finally:
            os.close(their_requests)
            os.close(their_replies)
        self._requests = os.fdopen(requests, "wb")
        self._replies = os.fdopen(replies, "rb")
        self.process = self._group.process

    def report_to(self, inbox: Inbox) -> None:
        def listen() -> None:
            with self._replies as stream, contextlib.suppress(Exception):
                while True:
                    message, value = pickle.load(stream)
                    inbox.put((self, Message(message), value))
            inbox.put((self, Message.DIED, None))

        threading.Thread(target=listen, daemon=True).start()

    def send(self, message: object) -> None:
        with contextlib.suppress(OSError):  # The listener tells of its death.
            _write(self._requests, message)

    def dismiss(self) -> None:
        """Ask it to end, as Ctrl-C would."""
        self._group.interrupt()
        with contextlib.suppress(OSError):
            self._requests.close()

    def end(self, deadline: float = 0.0) -> int:
        """Wait until the monotonic `deadline`, then kill whatever is left. Give its exit status."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(max(deadline - time.monotonic(), 0))
        status = self._group.kill()
        with contextlib.suppress(OSError):
            self._requests.close()
        return status


class Worker(Child):
    """A fresh copy of this interpreter, which runs parcels."""

    def __init__(self, threads: int | None = None, preload: str = "") -> None:
        command = [sys.executable, "-P", "-c", _START]
        if preload:
            command.append(preload)
        environment = dict(os.environ)
        if threads:
            environment["NUMBA_NUM_THREADS"] = str(threads)
        super().__init__(command, environment)
        #: Its memory after its first task, in bytes.
        self.baseline_memory: int | None = None
        self.send(sys.path)


def crash_in_words(status: int) -> str:
    """Say how a denoiser's process has ended."""
    names = {-number.value: number.name for number in signal.Signals if number}
    # Windows tells of a crash by a status from 0xC0000000 on, which people know in that form.
    cause = names.get(status, f"exit status {hex(status) if status >= 0xC000_0000 else status}")
    hint = " It may have run out of memory." if cause == "SIGKILL" else ""
    return f"The denoiser's process crashed ({cause}).{hint}"


#: A worker that was started ahead of its pool.
spare: list[Worker] = []


@contextlib.contextmanager
def head_start(preload: str) -> Iterator[None]:
    """Start the first worker now, so that it loads while this process does."""
    spare.append(Worker(preload=preload))
    try:
        yield
    finally:
        while spare:
            unused = spare.pop()
            unused.report_to(queue.SimpleQueue())  # The listener closes its pipe.
            unused.end()


def _inheritance(*descriptors: int) -> tuple[list[int], dict[str, Any]]:
    """Give the numbers by which a child knows these pipe ends, and the options that pass them."""
    if sys.platform != "win32":
        return list(descriptors), {"pass_fds": descriptors}
    import msvcrt

    handles = [msvcrt.get_osfhandle(descriptor) for descriptor in descriptors]
    for handle in handles:
        os.set_handle_inheritable(handle, True)
    startup = subprocess.STARTUPINFO(lpAttributeList={"handle_list": handles})
    return handles, {"startupinfo": startup}


def _write(stream: IO[bytes], message: object) -> None:
    pickle.dump(message, stream, 5)
    stream.flush()


def serve(requests: IO[bytes], replies: IO[bytes], run_parcel: Callable[[bytes], Any]) -> None:
    """Be a worker: run the parcels that arrive, until their pipe closes."""
    parcels: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(requests, parcels), daemon=True).start()
    forwarding = progress.listening(lambda *report: _write(replies, (Message.PROGRESS, report)))
    with contextlib.suppress(KeyboardInterrupt, OSError), forwarding:
        signal.signal(signal.SIGINT, _interrupt_once)
        for parcel in iter(parcels.get, None):
            outcome = run_parcel(parcel)
            sys.stdout.flush()
            _write(replies, (Message.DONE, outcome))
    os._exit(0)


def _interrupt_once(*_: object) -> None:
    signal.signal(signal.SIGINT, lambda *_: None)  # So that the task can clear up after itself.
    raise KeyboardInterrupt


def _receive(requests: IO[bytes], parcels: "queue.SimpleQueue[bytes | None]") -> None:
    with contextlib.suppress(Exception):
        while True:
            parcels.put(pickle.load(requests))
    # The parent is gone or done. Give the task some time to clear up after itself, and then exit.
    parcels.put(None)
    _thread.interrupt_main()
    time.sleep(GRACE_SECONDS)
    os._exit(1)
