"""Is a stored result still the one that would be made now? One answer for jobs and studies.

What was asked for is compared by content. What then turned out to lie behind the result, its
*provenance*, is stored with it and checked before it is reused.
"""

import functools
import importlib.metadata
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from clearhub import __version__, io
from clearhub.errors import ClearhubError, InputError
from clearhub.jobs import paths
from clearhub.noise import Noise
from clearhub.notices import Notice
from clearhub.registry import Denoiser, discovery, footprint, loading, origins

Provenance = dict[str, Any]
#: The denoisers, guides and metrics behind a result: each as the request names it, with its spec.
Code = Sequence[tuple[object, Denoiser]]
_PLAIN = (str, int, float, np.ndarray, np.generic, os.PathLike, Noise, type(None))


def is_live(denoisers: Iterable[object], values: Any = None) -> bool:
    """Say whether a request holds an object of the calling program, which no record can hold."""
    return any(map(origins.is_callers_own, denoisers)) or not _is_plain(values)


def _is_plain(value: Any) -> bool:
    if isinstance(value, Mapping):
        return all(map(_is_plain, value.values()))
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return isinstance(value, _PLAIN)


def named_files(value: Any) -> Iterator[str]:
    """Find the code and data files that some of a request's values name."""
    if isinstance(value, dict):
        yield from named_files(list(value.values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from named_files(item)
    elif isinstance(value, str):
        if paths.is_file(value):
            yield value
        reference = loading.split_reference(value)  # As in file.py:function.
        if reference and paths.is_file(reference[0]):
            yield reference[0]
        if value.endswith(".zarr") and Path(value).is_absolute() and Path(value).is_dir():
            yield value


def hashes(value: Any) -> dict[str, str]:
    """Give the hash of each file that `value` names."""
    return {name: _digest(name) for name in sorted(set(named_files(value)))}


def digest_of(files: Sequence[Path]) -> str:
    """Give an input's hash. One file is read once for all its series."""
    if len(files) == 1:
        return _digest(str(files[0]))
    return io.fingerprint(files)


def _digest(name: str) -> str:
    stamp = footprint.stamp(name)
    if stamp is None:
        return io.fingerprint([Path(name)])
    return _digest_at(Path(name).absolute(), stamp)


@functools.lru_cache(4096)
def _digest_at(path: Path, _: footprint.Stamp) -> str:
    # A batch's weights would otherwise be read again for each of its files.
    return io.fingerprint([path])


@contextmanager
def unchanged(files: Sequence[Path]) -> Iterator[None]:
    """Fail if one of these files is written during the work, whatever else that may have caused."""
    before = [_stamps(file) for file in files]

    def check() -> None:
        for file, stamps in zip(files, before, strict=True):
            if _stamps(file) != stamps:
                raise ChangedInput(file)

    try:
        yield
    except Exception:
        check()
        raise
    check()


def _stamps(file: Path) -> list[Any]:
    """Give what a write would change of a file, or of each file in a folder."""
    stamps = [footprint.stamp(path) for path in (file, *sorted(file.rglob("*")))]
    # A change of owner or a new link touches the last part of a stamp only.
    return [stamp and stamp[:2] for stamp in stamps]


class ChangedInput(ClearhubError):
    def __str__(self) -> str:
        return f"{self.args[0]} changed while it was being used. Run again once it is complete."


@dataclass(frozen=True)
class Plugins:
    """The plugins of a request, as a worker loads them afresh, so that it sees what they load."""

    sources: tuple[str, ...]
    #: The text of each file, for a cluster's worker that does not have it.
    texts: Mapping[Path, bytes]

    @classmethod
    def of(cls, sources: Iterable[str], denoisers: Iterable[object]) -> "Plugins":
        names = [str(name) for name in denoisers if not is_live([name])]
        loaded = loading.loaded_files()
        sources = list(sources)
        # An earlier call of the same program may have loaded the plugin that offers a name.
        for module, is_installed in map(discovery.provider, names):
            if module and not is_installed:
                sources.append(str(loaded[module][0]) if module in loaded else module)
        files = {Path(name).resolve() for name in named_files([*sources, *names])}
        texts = {path: text for path, text in loaded.values() if path in files}
        return cls(tuple(dict.fromkeys(sources)), texts)

    @contextmanager
    def loaded(self) -> Iterator[None]:
        for path, text in self.texts.items():
            if not path.is_file():
                loading.run_file(path, text)
        discovery.load_plugins(self.sources)
        with discovery.only_files(map(str, self.texts)):
            yield


def provenance(denoisers: Code) -> Provenance:
    """Say what lies behind a result that these denoisers, by name and spec, have just made here."""
    files: footprint.Files = {}
    for name, spec in denoisers:
        if not is_live([name]):
            files |= origins.files_behind(str(name), spec)
    loaded = {}
    for file, stamp_when_read in sorted(files.items()):
        # A file that was edited after it was read gets no hash, so the result is never reused.
        is_unedited = footprint.stamp(file) == stamp_when_read
        loaded[file] = _digest(file) if is_unedited else ""

    behind: Provenance = {"clearhub": __version__}
    if is_live(name for name, _ in denoisers):
        behind["live"] = True
    else:
        behind |= _origins(denoisers)
    modules = {spec.name: spec.weights_hash() for _, spec in denoisers if spec.weights_hash}
    if modules:
        behind["modules"] = modules
    behind["loaded"] = loaded
    return behind


def _origins(denoisers: Code) -> Provenance:
    """Give the version of each package, and the hash of each file, that defines these denoisers."""
    packages = {
        package for name, spec in denoisers for package in origins.packages(str(name), spec)
    }
    homes = (origins.home(str(name)) for name, _ in denoisers)
    return {
        "packages": {name: importlib.metadata.version(name) for name in sorted(packages)},
        "homes": {str(home): _digest(str(home)) for home in homes if home and home.is_file()},
    }


def what_changed(stored: Provenance, denoisers: Code) -> str | None:
    """Name what is no longer as a result's provenance has it."""
    if stored.get("live"):
        return "it was made by an object of a Python program"
    now = _origins(denoisers)
    packages = stored.get("packages", {})
    for name in sorted(now["packages"].keys() | packages.keys()):
        old_version = packages.get(name)
        new_version = now["packages"].get(name)
        if old_version != new_version:
            return f"the version of {name} has changed from {old_version} to {new_version}"
    homes = stored.get("homes", {})
    loaded = stored.get("loaded", {})
    if sorted(homes.values()) != sorted(now["homes"].values()):
        return f"{', '.join(now['homes'] or homes)} has changed"
    if loaded and homes.keys() != now["homes"].keys():
        return "its denoiser has moved, and may now load other files"
    for name, digest in loaded.items():
        with suppress(InputError):
            if _digest(name) == digest:
                continue
        return f"{name}, which its denoiser loaded, has changed"
    return None


def other_versions(versions: Iterable[object]) -> Notice | None:
    """Note that some of what was reused is from another clearhub."""
    others = [str(version) for version in versions if version != __version__]
    if not others:
        return None
    return Notice(
        "version",
        f"{len(others)} reused result(s) were made by clearhub {', '.join(sorted(set(others)))}, "
        f"and this is {__version__}. They are kept.",
        "To make them again, use --fresh (in Python and YAML: fresh).",
    )
