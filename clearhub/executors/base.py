"""What every executor offers."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, TypeVar

from clearhub.errors import DenoiserError

K = TypeVar("K")
#: A key that stays with the caller, and the arguments of the function.
Call = tuple[K, tuple[Any, ...]]


class Crash(DenoiserError):
    """The process that ran a task died."""


class Executor(Protocol):
    def map(
        self, function: Callable[..., Any], calls: Iterable[Call[K]]
    ) -> Iterator[tuple[K, Any]]:
        """Yield each key with its result, or with its exception, as the calls end.

        `calls` is drawn on only as workers fall free, so it may load its data lazily.
        """

    def close(self) -> None:
        """End the workers, and whatever they are doing."""


class Serial:
    """Runs each task in the caller's thread."""

    def map(
        self, function: Callable[..., Any], calls: Iterable[Call[K]]
    ) -> Iterator[tuple[K, Any]]:
        for key, arguments in calls:
            yield key, attempt(function, arguments)

    def close(self) -> None:
        pass


def attempt(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        return error
