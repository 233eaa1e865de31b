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
#: The text and the module of each file that has been run.
_loaded: dict[Path, tuple[bytes, ModuleType]] = {}
#: Those of them that must run again, whatever their text.
_stale: set[Path] = set()


def split_reference(reference: str) -> tuple[str, str] | None:
    """Split ``file.py:function`` or ``package.module:function``; None for a plain name."""
    source, colon, attribute = reference.rpartition(":")
    is_path = "/" in attribute or "\\" in attribute  # As after a drive's letter, or in an address.
    return (source, attribute) if colon and source and not is_path else None


def load_source(source: str) -> ModuleType:
    """Import a ``.py`` file or a module by its dotted name."""
    forget_if_edited()
    try:
        if source.endswith(".py"):
            return _load_file(Path(source).expanduser().resolve())
        with footprint.importing():
            return importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise InputError(f"Cannot load {source}: {describe(error)}") from error


def forget_if_edited() -> None:
    """Once a file that the user's code has loaded is edited, have all that code run afresh."""
    # An installed plugin is loaded once for each process.
    owners = [
        owner
        for owner in footprint.owners()
        if owner == footprint.SOURCES or not owner.startswith("<")
    ]
    files = footprint.of(owners)
    if all(footprint.stamp(name) == mark for name, mark in files.items()):
        return
    with _lock:
        for name, module in list(sys.modules.items()):
            if isinstance(module, ModuleType) and footprint.file_of(module) in files:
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
    target: object = load_source(source)
    for part in attribute.split("."):
        if not hasattr(target, part):
            functions = [
                name
                for name, member in vars(target).items()
                if callable(member) and not name.startswith("_")
            ]
            raise InputError(f"{source} has no function {attribute!r}. {suggest(part, functions)}")
        target = getattr(target, part)
    return target


def _load_file(path: Path) -> ModuleType:
    if path.is_file():
        return run_file(path, path.read_bytes())
    if path in _loaded and not path.parent.is_dir():  # Its text was sent from another machine.
        text, _ = _loaded[path]
        return run_file(path, text)
    raise InputError(f"there is no file {path}.")


def loaded_files() -> dict[str, tuple[Path, bytes]]:
    """Give the path and the text of every file that was loaded, by its module's name."""
    return {module.__name__: (path, text) for path, (text, module) in _loaded.items()}


def run_file(path: Path, text: bytes) -> ModuleType:
    """Run a file once for each version of its text, so that an edit always takes effect."""
    with _lock:
        if path in _loaded and path not in _stale:
            loaded_text, module = _loaded[path]
            if loaded_text == text:
                return module
        module = ModuleType(module_name(str(path)))
        module.__file__ = str(path)
        sys.modules[module.__name__] = module
        # Its neighbours can be imported, as from a script, but they hide nothing installed.
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        with footprint.importing(text, path):
            exec(compile(text, str(path), "exec"), vars(module))
        _stale.discard(path)
        _loaded[path] = text, module
        return module
