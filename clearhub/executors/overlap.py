"""Reading and writing in a thread, while a GPU computes."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

K = TypeVar("K")
T = TypeVar("T")


def ahead(read: Callable[[K], T], keys: Iterable[K]) -> Iterator[T]:
    """Yield what is read for each key, and read the next while the caller works on it."""
    with ThreadPoolExecutor(1, "clearhub-reading") as thread:
        waiting: list[Future[T]] = []
        for key in keys:
            waiting.append(thread.submit(read, key))
            if len(waiting) > 1:
                yield waiting.pop(0).result()
        for last in waiting:
            yield last.result()


class Behind:
    """Does one write at a time, while the caller goes on."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "clearhub-writing")
        self._pending: Future[Any] | None = None

    def start(self, write: Callable[..., Any], *arguments: Any) -> None:
        self.wait()
        self._pending = self._thread.submit(write, *arguments)

    def wait(self) -> None:
        """Let the last write end, and raise its error."""
        pending = self._pending
        self._pending = None
        if pending is not None:
            pending.result()
