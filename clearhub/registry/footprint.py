"""The user's own files that denoisers have loaded in this process: helpers, weights and programs.

Jobs and studies need them, to know when a stored result is out of date. So they `start` Python's
audit hook, which reports every file that Python code opens and can never be removed. Installed
libraries are left out, since their versions stand for them. What compiled code opens is not seen.
"""

import functools
import importlib.util
import os
import re
import shutil
import site
import stat
import sys
import sysconfig
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from clearhub.switches import Switch, set_until_undone

#: What tells that a file has been written again.
Stamp = tuple[int, ...]
#: Each file's name as it was opened, which may be relative, with its stamp at the first reading.
Files = dict[str, Stamp]

#: The owner of what the user's plugin files and modules load while they are imported.
SOURCES = "<sources>"
#: Folders that hold the machine's state, and no package's data.
_MACHINE = ("/proc", "/sys", "/dev", "/etc")
#: Folders that hold none of the user's own files.
_SYSTEM = (*_MACHINE, "/usr/lib", "/usr/share", "/lib")
#: The suffixes of numba's cache.
_CACHES = (".nbi", ".nbc")
#: A name in quotes, in a Python file's text.
_QUOTED = re.compile(rb"""["']([^"'\n]+)["']""")
#: Python itself runs these, when a library asks it about the system.
_PROBES = ("ldconfig", "uname")

#: What each owner has read. An owner is a denoiser's name, or one in angle brackets.
_read: dict[str, Files] = {}
#: Data files inside installed packages. Only those of a plugin's own package count.
_in_packages: Files = {}
_written: set[str] = set()
#: The owners that are being watched. What is read now belongs to the last.
_owners: list[str] = []
_started = threading.Event()
# Python would trust cached bytecode after an edit within the same second.
_without_bytecode = Switch(lambda undo: set_until_undone(undo, sys, "dont_write_bytecode", True))


def stamp(path: str | Path) -> Stamp | None:
    try:
        status = os.stat(path)  # noqa: PTH116
    except (OSError, ValueError):
        return None
    if not stat.S_ISREG(status.st_mode):
        return None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def start() -> None:
    """Have this process note what denoisers read, from now on."""
    if not _started.is_set():
        _libraries()  # Finding them may open files, so it must not happen inside the hook.
        sys.addaudithook(_audit)
        _started.set()
        # What has been loaded so far may have read more than was seen, so it counts as edited.
        _read[SOURCES] = dict.fromkeys(_read.get(SOURCES, ()), ())


def watching(owner: str) -> AbstractContextManager[None]:
    """Note the files that any thread reads inside, if a job or a study has asked for that."""
    return _owned_by(owner) if _started.is_set() else nullcontext()


@contextmanager
def importing(text: bytes = b"", *files: Path) -> Iterator[None]:
    """Watch the user's code load. Without the hook, take its modules and the files it names."""
    modules_before = set(sys.modules)
    with _owned_by(SOURCES):
        yield
        if not _started.is_set():
            quoted = [os.fsdecode(name) for name in _QUOTED.findall(text)]
            beside = [file.parent / name for file in files for name in quoted]
            imported = [file_of(sys.modules[name]) for name in sys.modules.keys() - modules_before]
            for path in (*files, *quoted, *beside, *imported):
                _note(path)


def file_of(module: object) -> str | None:
    """Give a module's file. Asking for its attribute might make a lazy module load."""
    return getattr(module, "__dict__", {}).get("__file__")


@contextmanager
def _owned_by(owner: str) -> Iterator[None]:
    _owners.append(owner)
    try:
        with _without_bytecode:
            yield
    finally:
        _owners.remove(owner)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if not _owners or event not in ("open", "subprocess.Popen"):
        return
    with suppress(Exception):  # An error here would be the denoiser's own.
        if event == "subprocess.Popen":
            _note_command(executable=arguments[0], command=arguments[1])
        else:
            _note_opening(path=arguments[0], flags=arguments[2])


def note(paths: Iterable[str]) -> None:
    """Add what another interpreter has read to the files of the owner that is being watched."""
    for path in paths if _owners else ():
        _note(path)


def _note_command(executable: Any, command: Any) -> None:
    """Note a program that is run, and those of its arguments that are files."""
    words = [] if isinstance(command, str | bytes) else list(command)
    program = shutil.which(executable or words[0])
    if Path(program or "").name not in _PROBES:
        for word in [program, *words[1:]]:
            _note(word)


def _note_opening(path: Any, flags: int) -> None:
    is_written_anew = flags & (os.O_WRONLY | os.O_RDWR) and flags & (os.O_CREAT | os.O_TRUNC)
    if is_written_anew:
        _written.add(os.path.abspath(os.fsdecode(path)))  # noqa: PTH100
    else:
        _note(path)


def _note(path: Any) -> None:
    if not isinstance(path, str | bytes | os.PathLike):
        return
    name = os.fsdecode(path)
    if name.endswith(".pyc"):
        with suppress(ValueError):
            name = importlib.util.source_from_cache(name)
    files = _read.setdefault(_owners[-1], {})
    if is_library(name):
        if name.endswith(".py") or name.startswith(_MACHINE):
            return
        files = _in_packages
    if name in files or name.endswith(_CACHES):
        return
    first_stamp = stamp(name)
    if first_stamp:
        files[name] = first_stamp


@functools.cache
def _libraries() -> list[str]:
    folders = [sysconfig.get_path(key) for key in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), *_SYSTEM]
    folders.append(str(Path(__file__).parents[1]))
    return [os.path.join(folder, "") for folder in folders]  # noqa: PTH118


def count_as_library(folder: Path) -> None:
    if not is_library(str(folder / "_")):
        _libraries().append(os.path.join(folder, ""))  # noqa: PTH118


def is_library(path: str) -> bool:
    return os.path.abspath(path).startswith(tuple(_libraries()))  # noqa: PTH100


def owners() -> list[str]:
    return list(_read)


def of(chosen: Iterable[str]) -> Files:
    """Give what these owners have read. Files that they wrote, or that are gone, were scratch."""
    for files in _read.values():
        for name in list(files):
            if stamp(name) is None:
                files.pop(name, None)
    read: Files = {}
    for owner in chosen:
        read.update(_read.get(owner, {}))
    return {name: mark for name, mark in read.items() if os.path.abspath(name) not in _written}  # noqa: PTH100


def in_package(folder: Path) -> Files:
    return {name: mark for name, mark in list(_in_packages.items()) if folder in Path(name).parents}


def everything() -> dict[str, Files]:
    return {owner: of([owner]) for owner in owners()}


def merge(read_in_worker: Mapping[str, Files]) -> None:
    """Add what was read in a worker."""
    if not _started.is_set():
        return
    for owner, files in read_in_worker.items():
        _read[owner] = files | _read.get(owner, {})


def forget(chosen: Iterable[str]) -> None:
    for owner in list(chosen):
        _read.pop(owner, None)
