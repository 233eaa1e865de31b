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
_PLAIN = (str, int, float, np.ndarray, np.generic, os.PathLike, Noise, type(None))


def is_live(denoisers: Iterable[object], values: Any = None) -> bool:
    """Say whether a request holds an object of the calling program, which no record can hold."""
    return any(map(origins.is_callers_own, denoisers)) or not _is_plain(values)


def _is_plain(value: Any) -> bool:
    if isinstance(value, Mapping | list | tuple):
        return all(map(_is_plain, value.values() if isinstance(value, Mapping) else value))
    return isinstance(value, _PLAIN)


def named_files(value: Any) -> Iterator[str]:
    """Find the code and data files that some of a request's values name."""
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from named_files(item)
    elif isinstance(value, str):
        yield from filter(paths.is_file, {value, (loading.split_reference(value) or ("",))[0]})
        yield from (
            [value]
            if value.endswith(".zarr") and Path(value).is_absolute() and Path(value).is_dir()
            else []
        )


def hashes(value: Any) -> dict[str, str]:
    """Give the hash of each file that `value` names."""
    return {name: _digest(name) for name in sorted(set(named_files(value)))}


def digest_of(files: Sequence[Path]) -> str:
    """Give an input's hash. One file is read once for all its series."""
    return _digest(str(files[0])) if len(files) == 1 else io.fingerprint(files)


def _digest(name: str) -> str:
    mark = footprint.stamp(name)
    return io.fingerprint([Path(name)]) if mark is None else _digest_at(Path(name).absolute(), mark)


@functools.lru_cache(4096)
def _digest_at(path: Path, _: footprint.Stamp) -> str:
    # A batch's weights would otherwise be read again for each of its files.
    return io.fingerprint([path])


@contextmanager
def unchanged(files: Sequence[Path]) -> Iterator[None]:
    """Fail if one of these files is written during the work, whatever else that may have caused."""

    def stamps() -> list[Any]:
        return [[footprint.stamp(f) for f in (file, *sorted(file.rglob("*")))] for file in files]

    def check() -> None:
        for file, then, now in zip(files, before, stamps(), strict=True):
            # A change of owner or a new link touches the last part of a stamp only.
            if [mark and mark[:2] for mark in then] != [mark and mark[:2] for mark in now]:
                raise ChangedInput(file)

    before = stamps()
    try:
        yield
    except Exception:
        check()
        raise
    check()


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
        # An earlier call of the same program may have loaded the one that offers a name.
        offering = (m for m, installed in map(discovery.provider, names) if m and not installed)
        sources = (*sources, *(str(loaded[m][0]) if m in loaded else m for m in offering))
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


def provenance(denoisers: Sequence[tuple[object, Denoiser]]) -> Provenance:
    """Say what lies behind a result that these denoisers, by name and spec, have just made here."""
    files: footprint.Files = {}
    for name, spec in denoisers:
        files |= {} if is_live([name]) else origins.files_behind(str(name), spec)
    # What was edited after it had been read is not what the result was made with.
    loaded = {
        n: _digest(n) if footprint.stamp(n) == mark else "" for n, mark in sorted(files.items())
    }
    live = is_live(name for name, _ in denoisers)
    found: Provenance = {"live": True} if live else _origins(denoisers)
    if modules := {spec.name: spec._weights() for _, spec in denoisers if spec._weights}:
        found["modules"] = modules
    return {"clearhub": __version__, **found, "loaded": loaded}


def _origins(denoisers: Sequence[tuple[object, Denoiser]]) -> Provenance:
    packages = {name for each in denoisers for name in origins.packages(str(each[0]), each[1])}
    homes = (origins.home(str(name)) for name, _ in denoisers)
    return {
        "packages": {name: importlib.metadata.version(name) for name in sorted(packages)},
        "homes": {str(home): _digest(str(home)) for home in homes if home and home.is_file()},
    }


def what_changed(stored: Provenance, denoisers: Sequence[tuple[object, Denoiser]]) -> str | None:
    """Name what is no longer as a result's provenance has it."""
    if stored.get("live"):
        return "it was made by an object of a Python program"
    now = _origins(denoisers)
    for name in sorted(now["packages"].keys() | stored.get("packages", {}).keys()):
        if (then := stored.get("packages", {}).get(name)) != now["packages"].get(name):
            return f"the version of {name} has changed from {then} to {now['packages'].get(name)}"
    homes, loaded = stored.get("homes", {}), stored.get("loaded", {})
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
    if not (others := [str(version) for version in versions if version != __version__]):
        return None
    return Notice(
        "version",
        f"{len(others)} reused result(s) were made by clearhub {', '.join(sorted(set(others)))}, "
        f"and this is {__version__}. They are kept.",
        "To make them again, use --fresh (in Python and YAML: fresh).",
    )
