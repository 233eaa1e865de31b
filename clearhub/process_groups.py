"""A program and all that it starts, which end together, and at the latest when this process does.

A process that is killed can clear up nothing, so something outside it must: on Windows a job
object, and elsewhere a small watchdog. Nothing heavy is imported here.
"""

import contextlib
import os
import signal
import subprocess
import sys
from typing import Any

#: How long a program that was asked to end may take to clear up.
GRACE_SECONDS = 2.0

if sys.platform == "win32":
    import ctypes
    from ctypes import wintypes

    _CREATE_SUSPENDED = 0x4
    _EXTENDED_LIMITS = 9
    _KILL_ON_JOB_CLOSE = 0x2000

    class _Limits(ctypes.Structure):
        """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only the flags are set."""

        _fields_ = (
            ("time_limits", ctypes.c_int64 * 2),
            ("flags", wintypes.DWORD),
            ("working_set", ctypes.c_size_t * 2),
            ("processes", wintypes.DWORD),
            ("affinity", ctypes.c_size_t),
            ("priorities", wintypes.DWORD * 2),
            ("counters", ctypes.c_uint64 * 6),
            ("memory", ctypes.c_size_t * 4),
        )

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel.CreateJobObjectW.restype = wintypes.HANDLE

    class _Keeper:
        """A job object. The system kills all in it when its handle closes, as at our exit."""

        # Suspended, so that it starts nothing before it is in the job.
        OPTIONS: Any = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | _CREATE_SUSPENDED}  # noqa: RUF012

        def __init__(self, process: "subprocess.Popen[bytes]") -> None:
            self._job = wintypes.HANDLE(_kernel.CreateJobObjectW(None, None))
            member = wintypes.HANDLE(int(process._handle))  # type: ignore[attr-defined]
            limits = _Limits(flags=_KILL_ON_JOB_CLOSE)
            is_set = _kernel.SetInformationJobObject(
                self._job, _EXTENDED_LIMITS, ctypes.byref(limits), ctypes.sizeof(limits)
            )
            if not (is_set and _kernel.AssignProcessToJobObject(self._job, member)):
                raise ctypes.WinError(ctypes.get_last_error())
            ctypes.WinDLL("ntdll").NtResumeProcess(member)

        def interrupt(self) -> None:
            """Do nothing: Windows has no signal for that. A worker sees its pipe close."""

        def kill(self) -> None:
            _kernel.TerminateJobObject(self._job, 1)
            _kernel.CloseHandle(self._job)

else:
    _WATCHDOG = f"""import os, signal, sys, time
os.read(0, 1)
os.killpg(int(sys.argv[1]), signal.SIGINT)
time.sleep({GRACE_SECONDS})
os.killpg(int(sys.argv[1]), signal.SIGKILL)"""

    class _Keeper:
        """A session, and a watchdog that ends it when its own pipe from us closes."""

        OPTIONS: Any = {"start_new_session": True}  # noqa: RUF012

        def __init__(self, process: "subprocess.Popen[bytes]") -> None:
            self._group = process.pid
            self._watchdog = subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _WATCHDOG, str(process.pid)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )

        def interrupt(self) -> None:
            with contextlib.suppress(OSError):
                os.killpg(self._group, signal.SIGINT)

        def kill(self) -> None:
            with contextlib.suppress(OSError):
                os.killpg(self._group, signal.SIGKILL)
            self._watchdog.kill()
            self._watchdog.communicate()


class ProcessGroup:
    """A program that runs with an empty standard input. The `options` are those of `Popen`."""

    def __init__(self, command: list[str], **options: Any) -> None:
        self.process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, **options, **_Keeper.OPTIONS
        )
        self._keeper: _Keeper | None = None
        try:
            self._keeper = _Keeper(self.process)
        except BaseException:
            self.kill()
            raise

    def interrupt(self) -> None:
        """Ask all to end, as Ctrl-C would."""
        if self._keeper:
            self._keeper.interrupt()

    def kill(self) -> int:
        """End all that is left, and give the program's exit status."""
        keeper = self._keeper
        self._keeper = None
        if keeper:
            keeper.kill()
        self.process.kill()
        return self.process.wait()
