"""Python files and modules that a user names."""

import hashlib
import importlib
import sys
import threading
from pathlib import Path
from types import ModuleType

from clearhub.errors import InputError, describe, suggest
from clearhub.registry import footprint

_lock = threading.RLock()
_stale: set[Path] = set()
_loaded: dict[Path, tuple[bytes, ModuleType]] = {}


def split_reference(reference: str) -> tuple[str, str] | None:
    """Split ``file.py:function`` or ``package.module:function``; None for a plain name."""
    source, colon, attribute = reference.rpartition(":")
    return (source, attribute) if colon and source else None


def load_source(source: str) -> ModuleType:
    """Import a ``.py`` file or a module by its dotted name."""
    _forget_if_edited()
    try:
        if source.endswith(".py"):
            return _load_file(Path(source).expanduser().resolve())
        with footprint.importing():
            return importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise InputError(f"Cannot load {source}: {describe(error)}") from error


def _forget_if_edited() -> None:
    """Once a file that the user's code has loaded is edited, have all that code run afresh."""
    # An installed plugin is loaded once for each process.
    owners = [o for o in footprint.owners() if o == footprint.SOURCES or not o.startswith("<")]
    files = footprint.of(owners)
    if all(footprint.stamp(name) == mark for name, mark in files.items()):
        return
    with _lock:
        for name, module in list(sys.modules.items()):
            if vars(module).get("__file__") in files if isinstance(module, ModuleType) else False:
                del sys.modules[name]
        _stale.update(_loaded)
        footprint.forget(owners)


def module_name(source: str) -> str:
    """Give the name under which `load_source` keeps a module."""
    if not source.endswith(".py"):
        return source
    # Named after the whole path: two folders may each have a filters.py.
    path = Path(source).expanduser().resolve()
    return f"_clearhub_file_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"


def load_attribute(source: str, attribute: str) -> object:
    """Find what ``source:attribute`` names."""
    found: object = load_source(source)
    for part in attribute.split("."):
        if not hasattr(found, part):
            names = [k for k, v in vars(found).items() if callable(v) and not k.startswith("_")]
            raise InputError(f"{source} has no function {attribute!r}. {suggest(part, names)}")
        found = getattr(found, part)
    return found


def _load_file(path: Path) -> ModuleType:
    if path in _loaded and not path.is_file() and not path.parent.is_dir():  # It was sent here.
        return run_file(path, _loaded[path][0])
    if not path.is_file():
        raise InputError(f"there is no file {path}.")
    return run_file(path, path.read_bytes())


def loaded_files() -> dict[str, tuple[Path, bytes]]:
    """Give the path and the text of every file that was loaded, by its module's name."""
    return {module.__name__: (path, text) for path, (text, module) in _loaded.items()}


def run_file(path: Path, text: bytes) -> ModuleType:
    """Run a file once for each version of its text, so that an edit always takes effect."""
    with _lock:
        if path in _loaded and _loaded[path][0] == text and path not in _stale:
            return _loaded[path][1]
        name = module_name(str(path))
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        # Its neighbours can be imported, as from a script, but they hide nothing installed.
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        with footprint.importing(text, path):
            exec(compile(text, str(path), "exec"), vars(module))
        _stale.discard(path)
        _loaded[path] = text, module
        return module
