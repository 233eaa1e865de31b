"""Where tasks run: here, in worker processes, or on a Dask cluster."""

from clearhub.executors.base import Executor, Serial, in_order
from clearhub.executors.cluster import Cluster, current_client
from clearhub.executors.processes import Processes


def _cluster(workers: int | None, scheduler: str | None) -> Executor | None:
    """Use the `scheduler`, or else the user's own client, unless they have asked for `workers`."""
    if scheduler:
        return Cluster(scheduler)
    if workers is not None:
        return None
    client = current_client()
    return None if client is None else Cluster(client)


def for_blocks(
    workers: int | None, scheduler: str | None, *, threaded: bool, preload: str
) -> Executor:
    """Choose the executor of one image's blocks. A `threaded` denoiser uses `workers` by itself."""
    cluster = _cluster(workers, scheduler)
    if cluster is not None:
        return cluster
    count = workers or 1
    if threaded or count == 1:
        return Serial()
    return Processes(count, preload=preload)


def for_files(workers: int | None, scheduler: str | None, *, live: bool) -> Executor:
    """Choose an executor in which a crash costs one task.

    A script's own, `live` function stays in the script's process, with all that it refers to,
    unless workers are asked for.
    """
    cluster = _cluster(workers, scheduler)
    if cluster is not None:
        return cluster
    count = workers or 1
    if live and count == 1:
        return Serial()
    return Processes(count)
