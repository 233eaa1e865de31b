"""Python files and modules that a user names."""

import hashlib
import importlib
import sys
import threading
from pathlib import Path
from types import ModuleType

from clearhub.errors import InputError, describe, suggest

_lock = threading.RLock()
_loaded: dict[Path, tuple[bytes, ModuleType]] = {}


def split_reference(reference: str) -> tuple[str, str] | None:
    """Split ``file.py:function`` or ``package.module:function``; None for a plain name."""
    source, colon, attribute = reference.rpartition(":")
    return (source, attribute) if colon and source else None


def load_source(source: str) -> ModuleType:
    """Import a ``.py`` file or a module by its dotted name."""
    try:
        if source.endswith(".py"):
            return _load_file(Path(source).expanduser().resolve())
        return importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise InputError(f"Cannot load {source}: {describe(error)}") from error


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
    if not path.is_file():
        raise InputError(f"there is no file {path}.")
    return run_file(path, path.read_bytes())


def loaded_files() -> dict[str, tuple[Path, bytes]]:
    """Give the path and the text of every file that was loaded, by its module's name."""
    return {module.__name__: (path, text) for path, (text, module) in _loaded.items()}


def run_file(path: Path, text: bytes) -> ModuleType:
    """Run a file once for each version of its text, so that an edit always takes effect."""
    with _lock:
        if path in _loaded and _loaded[path][0] == text:
            return _loaded[path][1]
        # Named after the whole path: two folders may each have a filters.py.
        name = f"_clearhub_file_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        # Its neighbours can be imported, as from a script, but they hide nothing installed.
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        exec(compile(text, str(path), "exec"), vars(module))
        _loaded[path] = text, module
        return module
