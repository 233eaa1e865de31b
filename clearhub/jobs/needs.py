"""The disk, the memory and the time that one input's refit needs."""

import functools
import math
import shutil
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from clearhub import arrays, io, progress
from clearhub.errors import ClearhubError, InputError
from clearhub.jobs.job import Job, Work
from clearhub.notices import collect_warnings
from clearhub.plan import Plan
from clearhub.planning import make_plan
from clearhub.stages import process
from clearhub.tiling import SPACE
from clearhub.tiling.blocking import RUN
from clearhub.tiling.windows import LARGEST_BLOCK

# Fitted to the resident memory of the default refit of frames, movies and stacks.
#: The bytes of the interpreter with its libraries.
_AT_REST = 0.3e9
#: The copies of the part in work, of one plane of it, and of data that is not streamed.
_OF_A_PART = 20
_OF_A_PLANE = 40
_OF_THE_WHOLE = 5
#: A tile's or a run's work over that of its core, for each axis that is cut.
_WITH_HALO = {"T": 1.5, "Z": 1.4, "Y": 1.15, "X": 1.15}
#: The sides of the noise on which the work is timed: in a plane, and otherwise.
_TIMED_SIDE = {True: 384, False: 128}
_TIMED_PLANES = 16


@dataclass(frozen=True)
class Needs:
    disk_bytes: int
    memory_bytes: int
    #: None where only the user's own code could tell.
    seconds: float | None


def is_streamed(plan: Plan, header: io.Header) -> bool:
    return bool(plan.tile) or math.prod(header.shape) > LARGEST_BLOCK


def disk_bytes(job: Job, plan: Plan, header: io.Header) -> int:
    """Give what the results take, with the images from which a large one is put together."""
    values = math.prod(plan.image.shape if plan.image else header.shape)
    as_floats = values * _float_bytes(header)
    stored = values * header.dtype.itemsize if job.dtype == "same" else as_floats
    spread = as_floats * bool(job.resamples)
    results = stored * (1 + job.save_estimate) + spread
    if not is_streamed(plan, header):
        return results
    return results + spread + as_floats * (1 if job.method == "plain" else 3)


def check_disk(job: Job, plan: Plan, header: io.Header, output: Path) -> None:
    """Refuse work for which the output's disk has no room."""
    folder = next(folder for folder in output.absolute().parents if folder.exists())
    kept = sum(_allocated(file) for file in io.unfinished_beside(output).glob("*"))
    needed = disk_bytes(job, plan, header) - kept
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"{output} needs {in_bytes(needed)} of disk while it is made, and {folder} has "
            f"{in_bytes(free)} free. Make room, or choose an output on another disk."
        )


def _allocated(file: Path) -> int:
    """Give the room that a file has taken. One that is partly written may have holes."""
    status = file.stat()
    return min(status.st_size, 512 * getattr(status, "st_blocks", status.st_size))


def _float_bytes(header: io.Header) -> int:
    return arrays.as_float(np.zeros(1, header.dtype)).itemsize


def of_input(work: Work, job: Job, header: io.Header) -> Needs:
    plan = work.plan(job, header).tiled_to_fit()
    lengths = plan.layout.lengths
    part = {
        letter: min(n, plan.tile or n) if letter in SPACE else n
        for letter, n in plan.layout.block.items()
    }
    pooled = plan.blocking.joining_axis
    if pooled:
        part[pooled] = min(lengths[pooled], plan.blocking.run_length(RUN))
    halos = math.prod(_WITH_HALO[letter] for letter, n in part.items() if n < lengths[letter])
    values = math.prod(header.shape)
    held = _OF_A_PART * halos * math.prod(part.values())
    held += _OF_A_PLANE * math.prod(n for letter, n in part.items() if letter in "YXS")
    held += 0 if is_streamed(plan, header) else _OF_THE_WHOLE * values
    speed = _seconds_for_a_value(work, job, plan)
    return Needs(
        disk_bytes=disk_bytes(job, plan, header),
        memory_bytes=round(_AT_REST + held * _float_bytes(header)),
        seconds=speed and speed * values * halos * (1 + plan.repeats),
    )


def _seconds_for_a_value(work: Work, job: Job, plan: Plan) -> float | None:
    """Time our own denoiser on a little noise. A stranger's code is not run."""
    if plan.is_stranger or job.guide is not None or not plan.operator.is_identity:
        return None
    pooled = plan.blocking.axis
    shape = {}
    for letter, length in plan.layout.lengths.items():
        if letter in "YX":
            shape[letter] = min(length, _TIMED_SIDE[pooled is None])
        elif letter == pooled or letter in plan.layout.block:
            shape[letter] = min(length, _TIMED_PLANES)
    unrelated = dict.fromkeys(["regions", "guess", "estimate", "missing", "noise", "resamples"])
    own = {"axes": "".join(shape), "channel_axis": None, "sigma": 1.0, "tile": None}
    settings = job.for_file().model_copy(update=unrelated | own | {"scheduler": None})
    try:
        trial = make_plan(work.spec, settings, tuple(shape.values()))
        return _timed(_ByName(trial, repr((settings.model_dump(), shape))))
    except ClearhubError:
        return None


@dataclass(frozen=True)
class _ByName:
    """A plan that is compared by a text, so that the inputs of a job share one timing."""

    plan: Plan = field(compare=False)
    name: str


@functools.lru_cache(8)
def _timed(trial: _ByName) -> float:
    y = np.random.default_rng(0).standard_normal(trial.plan.layout.shape, np.float32)
    with collect_warnings(), progress.part(0, 0, "timing a sample"):
        process(y, trial.plan)  # The first run loads the kernels.
        start = time.perf_counter()
        process(y, trial.plan)
    return (time.perf_counter() - start) / y.size


def in_bytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{math.ceil(count / 1e6)} MB"


def in_time(seconds: float) -> str:
    if seconds >= 5400:
        return f"{seconds / 3600:.1f} hours"
    return f"{seconds / 60:.0f} minutes" if seconds >= 90 else f"{math.ceil(seconds)} s"
