"""A denoiser in another Python environment, whose process starts once and then stays.

Appose does much the same, but must be installed in that environment, and replies on the standard
output, where a denoiser's prints get in its way. So this uses the pipes of our own workers.
"""

import atexit
import contextlib
import inspect
import os
import queue
import shutil
import threading
import time
import weakref
from pathlib import Path
from typing import Any

from clearhub import progress
from clearhub.errors import DenoiserError, InputError, describe
from clearhub.process_groups import GRACE_SECONDS
from clearhub.registry import footprint, guest
from clearhub.registry.spec import Denoiser
from clearhub.worker import POLL_SECONDS, Child, Inbox, Message, crash_in_words

#: Runs the guest by its path. The working folder is not to hide what is installed there.
_START = """import runpy, sys
sys.path[:] = filter(None, sys.path)
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")"""
#: So many bytes of what a process printed last are shown when it crashes.
_LAST_WORDS = 2000
_DEFAULTS = {"missing": inspect.Parameter.empty, "none": None, "some": ...}


class _Failure(Exception):
    """An exception in the other interpreter, in its own words."""


class _Process:
    """One interpreter, which serves one file or module."""

    def __init__(self, python: str, source: str) -> None:
        self.lock = threading.Lock()
        #: The functions that it has made, and that nobody here holds any more.
        self.unused: list[int] = []
        self._files: dict[str, footprint.Stamp | None] = {}
        self._printed = b""
        self._inbox: Inbox = queue.SimpleQueue()
        environment = dict(os.environ)
        environment.pop("PYTHONHOME", None)
        # As if its environment were active, for the programs and libraries that lie there.
        home = Path(python).parent
        folders = [home, home / "Library" / "bin"] if os.name == "nt" else [home]
        environment["PATH"] = os.pathsep.join([*map(str, folders), environment.get("PATH", "")])
        printed, their_output = os.pipe()
        self._relay = threading.Thread(target=self._pass_on, args=(printed,), daemon=True)
        self._relay.start()
        command = [python, "-u", "-c", _START, guest.__file__, source]
        try:
            self._child = Child(command, environment, their_output)
        except OSError as error:
            raise InputError(f"The interpreter {python} cannot be started: {error}.") from error
        finally:
            os.close(their_output)
        self._child.report_to(self._inbox)

    def _pass_on(self, printed: int) -> None:
        """Show what it prints on our standard error, and keep the end of that."""
        with os.fdopen(printed, "rb", buffering=0) as stream:
            while text := stream.read(2**16):
                self._printed = (self._printed + text)[-_LAST_WORDS:]
                with contextlib.suppress(OSError):
                    os.write(2, text)

    @property
    def is_alive(self) -> bool:
        return self._child.process.poll() is None

    @property
    def is_outdated(self) -> bool:
        """Whether a file that it has read has been edited since."""
        return any(footprint.stamp(name) != stamp for name, stamp in self._files.items())

    def ask(self, *request: Any, report: Any = None) -> Any:
        try:
            parcel = guest.encoded(request)
        except Exception as error:
            raise InputError(
                f"The denoiser's params cannot be sent to another interpreter: {describe(error)}. "
                "Give numbers, text, lists and arrays."
            ) from error
        with self.lock:
            try:
                self._child.send(parcel)
                value, failure, files = guest.decoded(self._reply(report))
            except BaseException:  # Its reply would be taken for that of the next request.
                self.end()
                raise
        for name in files:
            if name not in self._files and not footprint.is_library(name):
                self._files[name] = footprint.stamp(name)
        footprint.note(files)
        if failure:
            raise _Failure(failure)
        return value

    def _reply(self, report: Any) -> bytes:
        while True:
            try:
                _, message, value = self._inbox.get(timeout=POLL_SECONDS)
            except queue.Empty:
                progress.report(0)  # So that a call that hangs can be cancelled.
                if not self.is_alive:  # What it has forked would keep its pipe open.
                    self._child.end()
                continue
            if message is Message.DONE:
                return value
            if message is Message.DIED:
                raise DenoiserError(self._crash())
            report(value)

    def _crash(self) -> str:
        status = self._child.end(time.monotonic() + GRACE_SECONDS)
        self._relay.join(POLL_SECONDS)
        said = self._printed.decode(errors="replace").strip()
        return crash_in_words(status) + (f" It printed:\n{said}" if said else "")

    def end(self) -> None:
        self._child.dismiss()
        self._child.end(time.monotonic() + GRACE_SECONDS)


#: By the process that has started them, their interpreter and their source.
_processes: dict[tuple[int, str, str], _Process] = {}
_starting = threading.Lock()


def _process(python: str, source: str, *, is_new_work: bool = False) -> _Process:
    """Give the one that runs. For new work it is started afresh if its files have been edited."""
    key = (os.getpid(), python, source)
    with _starting:
        process = _processes.pop(key, None)
        if process and (not process.is_alive or (is_new_work and process.is_outdated)):
            with process.lock:
                process.end()
            process = None
        _processes[key] = process or _Process(python, source)
        return _processes[key]


@atexit.register
def end_all() -> None:
    """End the interpreters that this process has started. A later call starts its own again."""
    for key in [key for key in _processes if key[0] == os.getpid()]:
        _processes.pop(key).end()


class RemoteFunction:
    """A function in another interpreter, with its signature. A named one can go to a worker."""

    def __init__(self, python: str, source: str, description: dict[str, Any]) -> None:
        self.python = python
        self._source = source
        self._key = description["key"]
        self.__signature__ = inspect.Signature(
            [
                inspect.Parameter(name, kind, default=_DEFAULTS[default])
                for name, kind, default in description["parameters"]
            ]
        )
        #: The process in which it lives, if another function has made it.
        self._maker: _Process | None = None

    @classmethod
    def load(cls, python: str, source: str, attribute: str) -> "RemoteFunction":
        """Find what ``source:attribute`` names in that interpreter."""
        python = _interpreter(python)
        if source.endswith(".py"):
            source = str(Path(source).expanduser().resolve())
            if not Path(source).is_file():
                raise InputError(f"Cannot load {source}: there is no such file.")
        process = _process(python, source, is_new_work=True)
        try:
            with footprint.watching(footprint.SOURCES):
                function = cls(python, source, process.ask("describe", attribute))
        except (_Failure, DenoiserError) as error:
            process.end()  # What is missing may be installed before the next try.
            cure = "\nIs that Python 3.8 or later?" if isinstance(error, DenoiserError) else ""
            if "No module named" in str(error):
                cure = ". Install it in that environment."
            raise InputError(f"{python} cannot load {source}:{attribute}. {error}{cure}") from None
        if "operator" in function.__signature__.parameters:
            raise InputError(
                f"{source}:{attribute} takes an operator, which cannot be sent to another "
                "interpreter. Leave python out, or give a plain denoiser as the prior."
            )
        return function

    def __call__(self, y: Any, /, **keywords: Any) -> Any:
        process = self._maker or _process(self.python, self._source)
        report = keywords.get("report_progress")
        if report:
            keywords["report_progress"] = None
        unused = [process.unused.pop() for _ in range(len(process.unused))]
        try:
            output = process.ask("call", self._key, y, keywords, unused, report=report)
        except _Failure as failure:
            name = self._key if self._maker is None else "The trained function"
            raise DenoiserError(f"In {self.python}, {name} raised {failure}") from None
        if not isinstance(output, dict):
            return output
        made = RemoteFunction(self.python, self._source, output)
        made._maker = process
        weakref.finalize(made, process.unused.append, output["key"])
        return made


def is_remote(spec: Denoiser | None) -> bool:
    """Say whether it runs in another interpreter, and so needs no worker to shield the caller."""
    return spec is not None and isinstance(spec.function, RemoteFunction)


def _interpreter(python: str) -> str:
    """Give its absolute path. A link stays one, since an environment is known by it."""
    path = Path(python).expanduser()
    found = shutil.which(path if python.startswith("~") else python)
    if found:
        return str(Path(found).absolute())
    hint = "is a folder" if path.is_dir() else "does not exist, or may not be run"
    raise InputError(
        f"The interpreter {python} {hint}. Give the path of an environment's python, such as "
        "ENV/bin/python. In that environment, `import sys; print(sys.executable)` shows it."
    )
