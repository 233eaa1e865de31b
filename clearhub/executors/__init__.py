"""Where tasks run: here, in worker processes, or on a Dask cluster."""

from clearhub.executors.base import Executor, Serial, in_order
from clearhub.executors.cluster import Cluster, current_client
from clearhub.executors.processes import Processes


def _cluster(workers: int | None, scheduler: str | None) -> Executor | None:
    place = scheduler or (current_client() if workers is None else None)
    return None if place is None else Cluster(place)


def for_blocks(
    workers: int | None, scheduler: str | None, *, threaded: bool, preload: str
) -> Executor:
    """Choose the executor of one image's blocks. A `threaded` denoiser uses `workers` by itself."""
    if cluster := _cluster(workers, scheduler):
        return cluster
    return Serial() if threaded or (workers or 1) == 1 else Processes(workers or 1, preload=preload)


def for_files(workers: int | None, scheduler: str | None, *, live: bool) -> Executor:
    """Choose an executor in which a crash costs one task.

    A script's own, `live` function stays in the script's process, with all that it refers to,
    unless workers are asked for.
    """
    if cluster := _cluster(workers, scheduler):
        return cluster
    if (workers or 1) == 1 and live:
        return Serial()
    return Processes(workers or 1)
