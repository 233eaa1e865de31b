"""The record beside each result: what was asked, from what, and what came of it."""

import importlib.metadata
import json
import platform
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from clearhub import __version__
from clearhub.io import Header, fingerprint
from clearhub.io.ome_channels import TRANSMITTED
from clearhub.jobs import identity
from clearhub.jobs.job import Job, Work
from clearhub.jobs.store import Record
from clearhub.measuring.regions import compacted
from clearhub.noise import Noise
from clearhub.noise.description import as_keys, summarised
from clearhub.operators.optics import described
from clearhub.plan import Plan
from clearhub.registry import Denoiser
from clearhub.registry.naming import source_of
from clearhub.registry.origins import libraries
from clearhub.result import Result

VERSION = 1

#: What a record takes over from the `Result`.
_OUTCOME = (
    "denoiser",
    "rho",
    "epsilon",
    "sigma",
    "frame_sigmas",
    "noise",
    "strength",
    "calls",
    "regions",
)
#: The most means of regions that a record holds.
_MOST_MEANS = 5000
_LIBRARIES = ("numpy", "scipy", "scikit-image", "numba")
# These say how the work is done, not what comes of it.
_INCIDENTAL = ("overwrite", "fresh", "workers", "scheduler")


def record_path(output: Path) -> Path:
    return output.with_name(f"{output.name}.json")


def request(work: Work, job: Job, header: Header, output: Path) -> Record:
    """Describe one file's refit before it is done. Its ``job`` is a job that repeats it."""
    keys = {key: value for key, value in job if value is not None and key not in _INCIDENTAL}
    for key, spec in (("denoiser", work.spec), ("guide", work.guide)):
        is_object = key in keys and not isinstance(source_of(keys[key]), str)
        if is_object and isinstance(spec, Denoiser):
            keys[key] = spec.name
    # Environments share their interpreter's file, so that is told apart by its path.
    named = [value for key, value in keys.items() if key not in ("inputs", "output", "python")]
    return plain(
        {
            "version": VERSION,
            "job": keys | {"inputs": [header.path], "output": output},
            "input": {
                "path": header.path,
                "sha256": identity.digest_of(header.files),
                "series": job.series,
                "series_name": header.series_name,
                "shape": header.shape,
                "dtype": str(header.dtype),
                "axes": header.axes,
            },
            "sources": identity.hashes(named),
            "versions": versions(work.denoisers),
        },
        _asked,
    )


def defaults() -> Record:
    """Give the default of each key of a job that has one."""
    fields = Job.model_fields.items()
    optional = {key: field for key, field in fields if not field.is_required()}
    return {key: field.get_default(call_default_factory=True) for key, field in optional.items()}


def outcome(result: Result, plan: Plan, method: str) -> Record:
    """Describe what came of a refit."""
    record = {name: getattr(result, name) for name in _OUTCOME}
    record["method"] = method
    record["guide"] = plan.guide and plan.guide.name
    axes = plan.layout.axes
    choices = result._choices if "C" in axes else [result._choices]
    filtered = _filtered_axes(choices, axes)
    record["sure"] = _curves(result.sure)
    record["filtered"] = {
        "axes": filtered,
        "z": _z_treatment(axes, filtered),
        "tile": plan.tile,
        "spacing": plan.spacing if plan.denoiser and plan.denoiser.wants("spacing") else None,
    }
    optics = [_optics(plan.of_channel(channel)) for channel in range(len(plan.all_operators))]
    if any(optics):
        record["optics"] = optics
    preparations = [operator.preparation for operator in plan.all_operators]
    if any(preparations):
        record["psf"] = [steps and steps.recorded() for steps in preparations]
    record["choices"] = choices
    record["regions"] = result.regions and _regions(compacted(result.regions, axes))
    return plain(record)


def _regions(rows: list[Record]) -> list[Record]:
    """Give a small table whole. Of a large one only the names stay, and the CSV has the rest."""
    if sum(np.size(row["refit"]) for row in rows) <= _MOST_MEANS:
        return rows
    return [{key: row[key] for key in ("label", "name") if key in row} for row in rows]


def _z_treatment(axes: str, filtered: str) -> str | None:
    if "Z" not in axes:
        return None
    return "3-D" if "Z" in filtered else "slice by slice"


def _optics(plan: Plan) -> Record | None:
    """Give the keys of one channel's computed PSF, or say that it was only denoised."""
    if plan.is_transmitted:
        denoiser = plan.denoiser.name if plan.denoiser else None
        return {"microscope": TRANSMITTED, "deconvolved": False, "denoiser": denoiser}
    return plan.operator._optics and described(*plan.operator._optics)


def _filtered_axes(choices: Iterable[Record], axes: str) -> str:
    """Name the axes that the denoiser took at once in any channel, the one that it pooled too."""
    taken = set[str]()
    for channel in choices:
        for part in channel["colours"] or [channel]:
            taken |= {*part["denoiser_axes"], part["denoiser_pools"]}
    return "".join(letter for letter in axes if letter in taken)


def _curves(sure: Any) -> Any:
    """Give a curve of SURE, or a list of those for channels or colours."""
    if isinstance(sure, tuple):
        return [_curves(curve) for curve in sure]
    return sure and [{"strength": strength, "risk": risk} for strength, risk in sure]


def describe_output(output: Path, stage: Path) -> Record:
    digests = {file.name: fingerprint([file]) for file in sorted(stage.iterdir())}
    return {"path": str(output), "sha256": digests[output.name], "files": digests}


def stored_files(record: Record) -> dict[str, str]:
    """Give the name and the hash of each file that a record vouches for."""
    return record["output"].get("files", {})


def versions(denoisers: Iterable[tuple[object, Denoiser]]) -> dict[str, str]:
    """Give the versions of clearhub, and of the libraries and plugins behind these denoisers."""
    declared = {library for name, spec in denoisers for library in libraries(name, spec)}
    names = [*_LIBRARIES, *sorted(declared - {"clearhub"})]
    installed = {name: importlib.metadata.version(name) for name in names}
    return {"clearhub": __version__, "python": platform.python_version(), **installed}


def _convert(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Noise):
        return summarised(value)
    return str(value) if isinstance(value, Path) else repr(value)


def _asked(value: object) -> object:
    if isinstance(value, Noise):  # Its sigma is an outcome.
        return as_keys(value)
    return _convert(value)


def plain(value: Any, convert: Callable[[object], object] = _convert) -> Any:
    """Turn `value` into what JSON holds."""
    return json.loads(json.dumps(value, default=convert))
