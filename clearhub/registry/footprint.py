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
_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/usr/lib", "/usr/share", "/lib")
_CACHES = (".nbi", ".nbc")
#: Python itself runs these, when a library asks it about the system.
_PROBES = ("ldconfig", "uname")

_read: dict[str, Files] = {}
#: Data files inside installed packages. Only those of a plugin's own package count.
_in_packages: Files = {}
_written: set[str] = set()
_owners: list[str] = []
_started: list[bool] = []
# Python would trust cached bytecode after an edit within the same second.
_without_bytecode = Switch(lambda undo: set_until_undone(undo, sys, "dont_write_bytecode", True))


def stamp(path: str | Path) -> Stamp | None:
    try:
        status = os.stat(path)  # noqa: PTH116
    except (OSError, ValueError):
        return None
    is_file = stat.S_ISREG(status.st_mode)
    return (status.st_size, status.st_mtime_ns, status.st_ctime_ns) if is_file else None


def start() -> None:
    """Have this process note what denoisers read, from now on."""
    if not _started:
        _libraries()
        sys.addaudithook(_audit)
        _started.append(True)
        # What has been loaded so far may have read more than was seen, so it counts as edited.
        _read[SOURCES] = dict.fromkeys(_read.get(SOURCES, ()), ())


def watching(owner: str) -> AbstractContextManager[None]:
    """Note the files that any thread reads inside, if a job or a study has asked for that."""
    return _owned_by(owner) if _started else nullcontext()


@contextmanager
def importing(text: bytes = b"", *own: Path) -> Iterator[None]:
    """Watch the user's code load. Without the hook, take its modules and the files it names."""
    before = set(sys.modules)
    with _owned_by(SOURCES):
        yield
        if not _started:
            names = [os.fsdecode(name) for name in re.findall(rb"""["']([^"'\n]+)["']""", text)]
            modules = (
                getattr(sys.modules[name], "__dict__", {}) for name in sys.modules.keys() - before
            )
            beside = (file.parent / name for file in own for name in names)
            for path in (*own, *names, *beside, *(module.get("__file__") for module in modules)):
                _note(path)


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
            words = [] if isinstance(arguments[1], str | bytes) else list(arguments[1])
            program = shutil.which(arguments[0] or words[0])
            for word in [] if Path(program or "").name in _PROBES else [program, *words[1:]]:
                _note(word)
        elif arguments[2] & (os.O_WRONLY | os.O_RDWR) and arguments[2] & (os.O_CREAT | os.O_TRUNC):
            _written.add(os.path.abspath(os.fsdecode(arguments[0])))  # noqa: PTH100
        else:
            _note(arguments[0])


def _note(path: Any) -> None:
    if not isinstance(path, str | bytes | os.PathLike):
        return
    name = os.fsdecode(path)
    if name.endswith(".pyc"):
        with suppress(ValueError):
            name = importlib.util.source_from_cache(name)
    files = _read.setdefault(_owners[-1], {})
    if is_library(name):
        files = {} if name.endswith(".py") or name.startswith(_SYSTEM[:4]) else _in_packages
    if name not in files and not name.endswith(_CACHES) and (found := stamp(name)):
        files[name] = found


@functools.cache
def _libraries() -> list[str]:
    folders = [sysconfig.get_path(key) for key in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), *_SYSTEM]
    return [os.path.join(folder, "") for folder in (*folders, str(Path(__file__).parents[1]))]  # noqa: PTH118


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
        for name in [name for name in list(files) if stamp(name) is None]:
            files.pop(name, None)
    found = {name: mark for owner in chosen for name, mark in list(_read.get(owner, {}).items())}
    return {name: mark for name, mark in found.items() if os.path.abspath(name) not in _written}  # noqa: PTH100


def in_package(folder: Path) -> Files:
    return {name: mark for name, mark in list(_in_packages.items()) if folder in Path(name).parents}


def everything() -> dict[str, Files]:
    return {owner: of([owner]) for owner in owners()}


def merge(found: Mapping[str, Files]) -> None:
    """Add what was read in a worker."""
    for owner, files in found.items() if _started else ():
        _read[owner] = files | _read.get(owner, {})


def forget(chosen: Iterable[str]) -> None:
    for owner in list(chosen):
        _read.pop(owner, None)
