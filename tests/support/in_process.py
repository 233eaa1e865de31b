"""Jobs, studies and audits without their workers, each of which takes a second to start."""

import contextlib
from unittest import mock

from clearhub.executors import Serial


@contextlib.contextmanager
def in_process():
    """Run here what would go to a worker. It also serves as a test's decorator."""

    def serial(*_, **__):
        return Serial()

    with (
        mock.patch("clearhub.executors.Processes", serial),
        mock.patch("clearhub.jobs.batch.Processes", serial),
    ):
        yield
