"""Threads for work that releases the GIL.

Their tasks write to separate places, so the bits do not depend on their number. Unlike numba's own
threads, they are safe to nest and to fork.
"""

import contextlib
import functools
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

#: So many tasks for each thread are handed over at once.
_AHEAD = 4
_own = threading.local()
_LIMITING = threading.Lock()
_limits: list[Any] = []


def thread_count(workers: int | None) -> int:
    """Give `workers`, or else the cores that this process may use (or NUMBA_NUM_THREADS).

    A task in one of these threads has that one only, since the others are busy.
    """
    if getattr(_own, "is_in_pool", False):
        return 1
    # Asking numba would load it, which takes longer than a small image's work.
    return workers or int(os.environ.get("NUMBA_NUM_THREADS") or _usable_cores())


def _usable_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    mark = functools.partial(setattr, _own, "is_in_pool", True)
    return ThreadPoolExecutor(threads, "clearhub", mark)


@contextlib.contextmanager
def without_threads_of_blas() -> Iterator[None]:
    """Keep BLAS to one thread. Its others spin between calls, on the cores that ours need."""
    import threadpoolctl

    with _LIMITING:
        _limits.append(threadpoolctl.threadpool_limits(1, "blas"))
    try:
        yield
    finally:
        with _LIMITING:  # Whichever thread ends last puts back what the first one found.
            _limits.pop().restore_original_limits()


def each_in_threads(
    function: Callable[[T], R], tasks: Iterable[T], workers: int | None
) -> Iterator[R]:
    """Give the results in order, each as soon as it is there."""
    tasks = list(tasks)
    threads = thread_count(workers)
    if threads == 1 or len(tasks) < 2:
        yield from map(function, tasks)
        return
    pool = _pool(threads, os.getpid())
    begun: deque[Future[R]] = deque()
    try:
        for task in tasks:
            begun.append(pool.submit(function, task))
            if len(begun) > _AHEAD * threads:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
    finally:
        for future in begun:
            future.cancel()


def in_threads(function: Callable[[T], R], tasks: Iterable[T], workers: int | None) -> list[R]:
    return list(each_in_threads(function, tasks, workers))
