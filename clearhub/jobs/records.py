"""The record beside each result: what was asked, from what, and what came of it."""

import functools
import importlib.metadata
import json
import platform
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from clearhub import __version__
from clearhub.io import Header, fingerprint
from clearhub.jobs import paths
from clearhub.jobs.job import Work
from clearhub.registry import Denoiser
from clearhub.registry.loading import split_reference
from clearhub.result import Result

VERSION = 1
Record = dict[str, Any]

_NUMBERS = ("rho", "epsilon", "sigma", "strength", "calls")
_LIBRARIES = ("numpy", "scipy", "scikit-image")
# These say how the work is done, not what comes of it.
_INCIDENTAL = ("overwrite", "workers")


def record_path(output: Path) -> Path:
    return output.with_name(f"{output.name}.json")


def request(work: Work, header: Header, output: Path) -> Record:
    """Describe one file's refit before it is done. Its ``job`` is a job that repeats it."""
    job = {key: value for key, value in work.job if value is not None and key not in _INCIDENTAL}
    if not isinstance(job["denoiser"], str):
        job["denoiser"] = work.spec.name
    sources = sorted(set(named_files([v for k, v in job.items() if k not in ("inputs", "output")])))
    job |= {"inputs": [header.path], "output": output}
    return plain(
        {
            "version": VERSION,
            "job": job,
            "input": {
                "path": header.path,
                "sha256": fingerprint(header.files),
                "shape": header.shape,
                "dtype": str(header.dtype),
                "axes": header.axes,
            },
            "sources": {name: fingerprint([Path(name)]) for name in sources},
            "versions": _versions(work.spec),
        }
    )


def outcome(result: Result, notes: tuple[str, ...]) -> Record:
    numbers = {name: getattr(result, name) for name in _NUMBERS}
    return plain(numbers | {"warnings": [*notes, *result.warnings]})


def named_files(value: Any) -> Iterator[str]:
    """Find the code and data files that some of a job's values name."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from named_files(item)
    elif isinstance(value, str):
        yield from filter(paths.is_file, {value, (split_reference(value) or ("",))[0]})


def _versions(spec: Denoiser) -> dict[str, str]:
    versions = {"clearhub": __version__, "python": platform.python_version()}
    for library in (*_LIBRARIES, *(d for module in spec.requires for d in _providers(module))):
        versions[library] = importlib.metadata.version(library)
    return versions


@functools.cache
def _providers(module: str) -> list[str]:
    return importlib.metadata.packages_distributions().get(module, [])


def plain(value: Any) -> Any:
    """Turn `value` into what JSON holds."""
    return json.loads(json.dumps(value, default=_convert))


def _convert(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, Path) else repr(value)


def as_json(value: object) -> str:
    return json.dumps(value, indent=2) + "\n"
