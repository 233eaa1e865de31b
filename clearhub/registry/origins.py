"""Where a named denoiser comes from: its file, its packages, and the files that it has loaded."""

import ast
import functools
import importlib.metadata
import sys
from contextlib import suppress
from pathlib import Path

from clearhub.registry import discovery, footprint, loading
from clearhub.registry.spec import Denoiser

#: More modules than this are a library, and its version stands for them.
_SMALL_PACKAGE = 60


def is_callers_own(denoiser: object) -> bool:
    """Say whether a denoiser exists only in the calling program, and not in a file or a package."""
    if not isinstance(denoiser, str):
        return True
    source, _ = loading.split_reference(denoiser) or ("", "")
    if source in sys.modules:
        return source == "__main__" or not getattr(sys.modules[source], "__file__", None)
    return discovery.is_a_scripts(denoiser)


def is_built_in(denoiser: object) -> bool:
    return isinstance(denoiser, str) and discovery.provider(denoiser)[1] == "clearhub"


def _module(name: str) -> str | None:
    """Name the module in which the user or a package has defined this denoiser."""
    if is_built_in(name):
        return None
    module, source = discovery.provider(name)[0], (loading.split_reference(name) or ("",))[0]
    return module or (loading.module_name(source) if source else None)


def home(name: str) -> Path | None:
    file = getattr(sys.modules.get(_module(name) or ""), "__file__", None)
    return Path(file) if file else None


def packages(name: str, spec: Denoiser) -> set[str]:
    """Name the distributions that a denoiser consists of, but for clearhub itself."""
    found = {each for module in spec.requires for each in providers(module)}
    module, distribution = _module(name), discovery.provider(name)[1]
    if distribution is None and module and module not in loading.loaded_files():
        found.update(providers(module.partition(".")[0]))
    return (found | {distribution or "clearhub"}) - {"clearhub"}


def libraries(name: object, spec: Denoiser) -> set[str]:
    """Name its distributions, and those that the file which defines it imports, even lazily."""
    found = set(providers("torch")) if spec._weights else set()
    if not isinstance(name, str):
        return found | packages("", spec)
    modules = []
    with suppress(OSError, SyntaxError, ValueError):
        for node in ast.walk(ast.parse(file.read_bytes() if (file := home(name)) else b"")):
            if isinstance(node, ast.Import):
                modules += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                modules.append(node.module)
    found.update(each for module in modules for each in providers(module.partition(".")[0]))
    return found | packages(name, spec)


@functools.cache
def _distributions() -> dict[str, list[str]]:
    return dict(importlib.metadata.packages_distributions())


def providers(module: str) -> list[str]:
    return _distributions().get(module, [])


def files_behind(name: str, spec: Denoiser) -> footprint.Files:
    """Give the user's files that this process has read for a denoiser."""
    if (module := _module(name)) is None:
        return footprint.of([spec.name])
    # The user's denoisers may share a helper, which reads its weights only for the first of them.
    files = footprint.of(owner for owner in footprint.owners() if not is_built_in(owner))
    top = module.partition(".")[0]
    if module not in loading.loaded_files():  # An installed plugin may be edited in its place.
        for folder in getattr(sys.modules.get(top), "__path__", ()):
            files |= footprint.in_package(Path(folder))
        parts = [m for key, m in list(sys.modules.items()) if key.partition(".")[0] == top]
        for part in parts if len(parts) <= _SMALL_PACKAGE else []:
            if (file := getattr(part, "__file__", None)) and (mark := footprint.stamp(file)):
                files.setdefault(file, mark)
    return files
