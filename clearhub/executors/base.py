"""What every executor offers."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, TypeVar

from clearhub import progress
from clearhub.errors import DenoiserError

K = TypeVar("K")
#: A key that stays with the caller, and the arguments of the function.
Call = tuple[K, tuple[Any, ...]]


class Crash(DenoiserError):
    """The process that ran a task died."""


class Executor(Protocol):
    def map(
        self, function: Callable[..., Any], calls: Iterable[Call[K]], tasks: progress.Tasks
    ) -> Iterator[tuple[K, Any]]:
        """Yield each key with its result, or with its exception, as the calls end.

        `calls` is drawn on only as workers fall free, so it may load its data lazily. `tasks` is
        told of their progress.
        """

    def close(self) -> None:
        """End the workers, and whatever they are doing."""


class Serial:
    """Runs each task in the caller's thread."""

    def map(
        self, function: Callable[..., Any], calls: Iterable[Call[K]], tasks: progress.Tasks
    ) -> Iterator[tuple[K, Any]]:
        for key, arguments in calls:
            try:
                with tasks.next_alone():
                    outcome = function(*arguments)
            except Exception as error:
                outcome = error
            tasks.end(self)
            yield key, outcome

    def close(self) -> None:
        pass


def in_order(
    executor: Executor,
    function: Callable[..., Any],
    calls: Iterable[tuple[Any, ...]],
    tasks: progress.Tasks,
) -> Iterator[Any]:
    """Yield the results in the calls' own order, so that sums do not depend on the workers."""
    if isinstance(executor, Serial):  # A plain loop gives a denoiser's error a short traceback.
        for arguments in calls:
            with tasks.next_alone():
                result = function(*arguments)
            tasks.end(executor)
            yield result
            del result  # Or it would stay in memory while the next is made.
        return
    waiting = {}
    next_number = 0
    for number, result in executor.map(function, enumerate(calls), tasks):
        if isinstance(result, Exception):
            raise result
        waiting[number] = result
        while next_number in waiting:
            yield waiting.pop(next_number)
            next_number += 1
