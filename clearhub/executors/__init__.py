"""Where tasks run: here, or in worker processes."""

from clearhub.executors.base import Crash, Executor, Serial
from clearhub.executors.processes import Processes

__all__ = ["Crash", "Executor", "Processes", "Serial"]
