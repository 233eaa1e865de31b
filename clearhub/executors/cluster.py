"""Tasks on a Dask cluster, which runs them again if their worker is lost."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from clearhub import progress
from clearhub.errors import InputError, describe, install_hint
from clearhub.executors.base import Call, Crash, K
from clearhub.executors.parcels import pack, run_parcel

_CONNECT_SECONDS, _POLL_SECONDS = 10, 0.01
# A worker's threads take turns, because a denoiser need not be safe in threads.
_turn = threading.Lock()


def _run_alone(parcel: bytes) -> Any:
    with _turn:
        return run_parcel(parcel)


def current_client() -> Any:
    """Give the user's Dask client, if there is one and this is not one of its workers."""
    distributed = sys.modules.get("distributed")
    if distributed is None or _turn.locked():
        return None
    try:
        distributed.get_worker()
    except ValueError:
        try:
            return distributed.default_client()
        except ValueError:
            pass
    return None


class Cluster:
    """The user's client, or one of our own for the scheduler at an address."""

    def __init__(self, client_or_address: Any) -> None:
        self._own = isinstance(client_or_address, str)
        self._client = _connect(client_or_address) if self._own else client_or_address
        self._running: dict[Any, Any] = {}

    def map(
        self, function: Callable[..., Any], calls: Iterable[Call[K]], tasks: progress.Tasks
    ) -> Iterator[tuple[K, Any]]:
        import dask
        from distributed import as_completed

        ended, window = (
            as_completed(loop=self._client.loop),
            2 * max(len(self._client.nthreads()), 1),
        )
        for key, arguments in calls:
            # The data travels in the task itself: scattered data would be lost with its worker.
            with dask.config.set({"distributed.admin.large-graph-warning-threshold": "4 GB"}):
                future = self._client.submit(_run_alone, pack((function, arguments)), pure=False)
            self._running[future] = key
            ended.add(future)
            if len(self._running) >= window:
                yield self._next_outcome(ended, tasks)
        while self._running:
            yield self._next_outcome(ended, tasks)

    def _next_outcome(self, ended: Any, tasks: progress.Tasks) -> tuple[Any, Any]:
        while not ended.has_ready():
            tasks.report()
            time.sleep(_POLL_SECONDS)
        future = next(ended)
        tasks.end(future)
        try:
            result = future.result()
        except Exception as error:
            result = Crash(f"The cluster could not finish the task: {describe(error)}")
        return self._running.pop(future), result

    def close(self) -> None:
        if self._running:
            self._client.cancel(list(self._running))
        if self._own:
            self._client.close()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(f"A scheduler needs Dask: {install_hint('dask')}") from error
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise InputError(f"No Dask scheduler answers at {address}: {describe(error)}") from error
