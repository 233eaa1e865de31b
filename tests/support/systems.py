"""What differs between Windows and the others."""

import signal
import sys

import pytest

IS_WINDOWS = sys.platform == "win32"
#: What ends a process at once. On Windows that is TerminateProcess, which SIGTERM stands for.
KILL = signal.SIGTERM if IS_WINDOWS else signal.SIGKILL


def not_on_windows(reason):
    return pytest.mark.skipif(IS_WINDOWS, reason=f"Windows: {reason}")


only_on_windows = pytest.mark.skipif(not IS_WINDOWS, reason="it is about Windows")


def posix_signal(name):
    """Give a test's parameter: a signal that one process can send to another."""
    reason = not_on_windows(f"a process cannot be sent {name}")
    return pytest.param(getattr(signal, name, None), id=name, marks=reason)
