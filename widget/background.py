"""Work in another thread, which the window's own thread looks in on."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any

import clearhub

# A cancelled denoiser first ends its call, and it need not be safe in threads.
_one_at_a_time = threading.Lock()


class Task:
    def __init__(self, work: Callable[[], Any]) -> None:
        self.outcome: Future[Any] = Future()
        self.stop = threading.Event()
        self.progress = (0.0, "")
        self.warnings: list[str] = []
        # A daemon, so that a denoiser that hangs does not keep napari from closing.
        threading.Thread(target=self._run, args=[work], daemon=True, name="clearhub").start()

    def _run(self, work: Callable[[], Any]) -> None:
        notes: Sequence[str] = ()
        try:
            with _one_at_a_time, clearhub.watch(self._follow, self.stop) as notes:
                value = None if self.stop.is_set() else work()
        except BaseException as error:
            self.warnings += notes
            self.outcome.set_exception(error)
        else:
            self.warnings += notes
            self.outcome.set_result(value)

    def _follow(self, fraction: float, doing: str) -> None:
        self.progress = fraction, doing
