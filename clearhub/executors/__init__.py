"""Where tasks run: here, or in worker processes."""

from collections.abc import Iterable

from clearhub.executors.base import Crash, Executor, Serial
from clearhub.executors.processes import Processes
from clearhub.registry import is_callers_own

__all__ = ["Crash", "Executor", "Processes", "Serial", "isolating"]


def isolating(workers: int | None, denoisers: Iterable[object]) -> Executor:
    """Choose an executor in which a crash costs one task.

    A script's own function stays in the script's process, with all that it refers to, unless
    `workers` are asked for.
    """
    if (workers or 1) == 1 and any(map(is_callers_own, denoisers)):
        return Serial()
    return Processes(workers or 1)
