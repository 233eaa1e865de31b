"""Where a named denoiser comes from: its file, its packages, and the files that it has loaded."""

import ast
import functools
import importlib.metadata
import sys
from contextlib import suppress
from pathlib import Path

from clearhub.registry import discovery, footprint, loading
from clearhub.registry.interpreter import is_remote
from clearhub.registry.spec import Denoiser

#: More modules than this are a library, and its version stands for them.
_SMALL_PACKAGE = 60


def is_callers_own(denoiser: object) -> bool:
    """Say whether a denoiser exists only in the calling program, and not in a file or a package."""
    if not isinstance(denoiser, str):
        return True
    source = _source(denoiser)
    if source in sys.modules:
        return source == "__main__" or not getattr(sys.modules[source], "__file__", None)
    return discovery.is_a_scripts(denoiser)


def is_built_in(denoiser: object) -> bool:
    return isinstance(denoiser, str) and discovery.provider(denoiser)[1] == "clearhub"


def _source(name: str) -> str:
    """Give the file or the module in ``source:function``. That of a plain name is empty."""
    source, _ = loading.split_reference(name) or ("", "")
    return source


def _module(name: str) -> str | None:
    """Name the module in which the user or a package has defined this denoiser."""
    if is_built_in(name):
        return None
    plugin_module, _ = discovery.provider(name)
    if plugin_module:
        return plugin_module
    source = _source(name)
    return loading.module_name(source) if source else None


def _top_level(module: str) -> str:
    return module.partition(".")[0]


def home(name: str) -> Path | None:
    file = getattr(sys.modules.get(_module(name) or ""), "__file__", None)
    return Path(file) if file else None


def packages(name: str, spec: Denoiser) -> set[str]:
    """Name the distributions that a denoiser consists of, but for clearhub itself."""
    distributions: set[str] = set()
    if is_remote(spec):  # The files that it has loaded name those of its own environment.
        return distributions
    for required in spec.requires:
        distributions.update(providers(required))
    module = _module(name)
    _, plugin_distribution = discovery.provider(name)
    if plugin_distribution:
        distributions.add(plugin_distribution)
    elif module and module not in loading.loaded_files():
        distributions.update(providers(_top_level(module)))
    return distributions - {"clearhub"}


def libraries(name: object, spec: Denoiser) -> set[str]:
    """Name its distributions, and those that the file which defines it imports, even lazily."""
    # A module of torch's own classes is defined in no file of the user's.
    may_be_a_module = spec.weights_hash is not None and "torch" in sys.modules
    distributions = set(providers("torch")) if may_be_a_module else set()
    if not isinstance(name, str):
        return distributions | packages("", spec)
    file = home(name)
    if file:
        for module in _imported_by(file):
            distributions.update(providers(_top_level(module)))
    return distributions | packages(name, spec)


def _imported_by(file: Path) -> list[str]:
    """Name the modules in a file's absolute imports: none, if it cannot be read as Python."""
    modules = []
    with suppress(OSError, SyntaxError, ValueError):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                modules += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                modules.append(node.module)
    return modules


@functools.cache
def _distributions() -> dict[str, list[str]]:
    return dict(importlib.metadata.packages_distributions())


def providers(module: str) -> list[str]:
    return _distributions().get(module, [])


def files_behind(name: str, spec: Denoiser) -> footprint.Files:
    """Give the user's files that this process has read for a denoiser."""
    module = _module(name)
    if module is None:
        return footprint.of([spec.name])
    # The user's denoisers may share a helper, which reads its weights only for the first of them.
    files = footprint.of(owner for owner in footprint.owners() if not is_built_in(owner))
    if module in loading.loaded_files():
        return files
    # An installed plugin may be edited in its place.
    package = _top_level(module)
    for folder in getattr(sys.modules.get(package), "__path__", ()):
        files |= footprint.in_package(Path(folder))
    for file, stamp in _sources_if_small(package).items():
        files.setdefault(file, stamp)
    return files


def _sources_if_small(package: str) -> footprint.Files:
    """Give the files of a package's loaded modules, unless it is a whole library."""
    modules = [module for name, module in list(sys.modules.items()) if _top_level(name) == package]
    if len(modules) > _SMALL_PACKAGE:
        return {}
    sources = {}
    for module in modules:
        file = getattr(module, "__file__", None)
        if not file:
            continue
        stamp = footprint.stamp(file)
        if stamp:
            sources[file] = stamp
    return sources
