"""Tasks on a Dask cluster, which runs them again if their worker is lost."""

import concurrent.futures
import contextlib
import functools
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from clearhub import progress
from clearhub.errors import ClearhubError, InputError, describe
from clearhub.executors.base import Call, Crash, K
from clearhub.executors.parcels import pack, run_parcel, unpack

#: How long a scheduler may take to accept a connection.
_CONNECT_SECONDS = 10
#: How often running tasks are looked at.
_POLL_SECONDS = 0.01
#: How often the scheduler is asked for its workers.
_PULSE_SECONDS = 1
#: A scheduler without workers is reported after this. A worker that restarts is back sooner.
_IDLE_SECONDS = 4
#: A scheduler that has not answered for so long is lost.
_SILENT_SECONDS = 30
#: How long closing the connection may take.
_CLOSE_SECONDS = 3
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


class SchedulerLost(ClearhubError):
    """The cluster is gone. That ends the run, and is no failure of one task."""


class Cluster:
    """The user's client, or one of our own for the scheduler at an address.

    Any call of a client may block for good once its scheduler is gone, so each is made in a thread
    that can be left behind.
    """

    def __init__(self, client_or_address: Any) -> None:
        self._owns_client = isinstance(client_or_address, str)
        self._client = _connect(client_or_address) if self._owns_client else client_or_address
        self._address = getattr(self._client.scheduler, "address", "its address")
        #: Each future's key and parcel.
        self._running: dict[Any, tuple[Any, bytes]] = {}
        self._last_heard = time.monotonic()
        self._closed = threading.Event()
        threading.Thread(target=self._listen, daemon=True).start()

    def map(
        self, function: Callable[..., Any], calls: Iterable[Call[K]], tasks: progress.Tasks
    ) -> Iterator[tuple[K, Any]]:
        workers = len(self._await(self._client.nthreads, tasks))
        at_once = 2 * max(workers, 1)
        parcels = ((key, pack((function, arguments))) for key, arguments in calls)
        # Dask blames all tasks of a worker that dies, so those get another turn, one at a time.
        suspects = []
        for key, parcel, result in self._outcomes(parcels, at_once, tasks):
            if isinstance(result, Crash):
                suspects.append((key, parcel))
            else:
                tasks.end(key)
                yield key, result
        for key, _, result in self._outcomes(suspects, 1, tasks):
            tasks.end(key)
            yield key, result

    def _outcomes(
        self, parcels: Iterable[tuple[Any, bytes]], at_once: int, tasks: progress.Tasks
    ) -> Iterator[tuple[Any, bytes, Any]]:
        for key, parcel in parcels:
            future = self._await(functools.partial(self._submit, parcel), tasks)
            self._running[future] = key, parcel
            del future  # Dask frees a result only once nothing refers to its future.
            if len(self._running) >= at_once:
                yield self._next_outcome(tasks)
        while self._running:
            yield self._next_outcome(tasks)

    def _submit(self, parcel: bytes) -> Any:
        import dask

        # The data travels in the task itself: scattered data would be lost with its worker.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "4 GB"}):
            return self._client.submit(_run_alone, parcel, pure=False)

    def _next_outcome(self, tasks: progress.Tasks) -> tuple[Any, bytes, Any]:
        future = self._next_done(tasks)
        if future.status == "cancelled":
            raise self._lost()
        result = self._await(functools.partial(_result, future), tasks)
        if isinstance(result, Crash):  # Is that the task's fault, or the cluster's?
            self._await(self._client.nthreads, tasks)
        key, parcel = self._running.pop(future)
        return key, parcel, result

    def _next_done(self, tasks: progress.Tasks) -> Any:
        while True:
            for future in self._running:
                if future.done():
                    return future
            self._check(tasks)
            time.sleep(_POLL_SECONDS)

    def _listen(self) -> None:
        """Note whenever the scheduler answers, and warn if it stays without workers."""
        idle_seconds = 0
        while not self._closed.wait(_PULSE_SECONDS):
            with contextlib.suppress(BaseException):
                has_workers = bool(self._client.nthreads())
                self._last_heard = time.monotonic()
                idle_seconds = 0 if has_workers else idle_seconds + _PULSE_SECONDS
                if idle_seconds == _IDLE_SECONDS:
                    logging.getLogger("clearhub").warning(
                        "The Dask scheduler at %s has no workers. Waiting for one to join.",
                        self._address,
                    )

    def _check(self, tasks: progress.Tasks) -> None:
        """Let a listener cancel, and raise if the scheduler is gone."""
        tasks.report()
        is_silent = time.monotonic() > self._last_heard + _SILENT_SECONDS
        if is_silent or self._client.status in ("closing", "closed"):
            raise self._lost()

    def _await(self, call: Callable[[], Any], tasks: progress.Tasks) -> Any:
        pending = _in_thread(call)
        while not concurrent.futures.wait([pending], 10 * _POLL_SECONDS).done:
            self._check(tasks)
        error = pending.exception()
        if error is not None:
            raise self._lost() from error
        return pending.result()

    def _lost(self) -> SchedulerLost:
        return SchedulerLost(
            f"The connection to the Dask scheduler at {self._address} was lost. Finished results "
            "are kept: start a scheduler, and run again to go on."
        )

    def close(self) -> None:
        def leave() -> None:
            with contextlib.suppress(Exception):
                if self._running:
                    self._client.cancel(list(self._running))
            if self._owns_client:
                self._client.close(timeout=_CLOSE_SECONDS)

        self._closed.set()
        concurrent.futures.wait([_in_thread(leave)], _CLOSE_SECONDS)


def _result(future: Any) -> Any:
    try:
        return unpack(future.result())
    except Exception as error:
        return Crash(f"The cluster could not finish the task: {describe(error)}")


def _in_thread(call: Callable[[], Any]) -> "concurrent.futures.Future[Any]":
    """Make a call in a daemon thread. Python would wait for a pool's threads at its exit."""
    pending: concurrent.futures.Future[Any] = concurrent.futures.Future()

    def run() -> None:
        try:
            pending.set_result(call())
        except BaseException as error:
            pending.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return pending


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            'A scheduler needs Dask: pip install "dask[array,distributed]"  '
            '# or, in a clone: pip install ".[dask]"'
        ) from error
    try:
        connect = functools.partial(Client, address, timeout=_CONNECT_SECONDS, set_as_default=False)
        return _in_thread(connect).result(2 * _CONNECT_SECONDS + 1)
    except Exception as error:
        raise InputError(f"No Dask scheduler answers at {address}: {describe(error)}") from error
