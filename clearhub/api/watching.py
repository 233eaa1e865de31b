"""Following a call from a program with a window."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from clearhub import progress
from clearhub.notices import collect_warnings


@contextmanager
def watch(
    on_progress: Callable[[float, str], None] | None = None, stop: threading.Event | None = None
) -> Iterator[Sequence[str]]:
    """Follow the calls that this thread makes inside the block, and collect their warnings.

    Parameters
    ----------
    on_progress : callable, optional
        Is told the fraction that is done, and a few words on what is being done.
    stop : threading.Event, optional
        Once it is set, the work raises `Cancelled` at its next step. A denoiser's own call is not
        interrupted.

    Yields
    ------
    list of str
        It gains each warning, which is then not raised. That is safe in threads.

    Examples
    --------
    >>> import numpy as np, clearhub
    >>> fractions = []
    >>> with clearhub.watch(lambda fraction, doing: fractions.append(fraction)) as warnings:
    ...     x = clearhub.denoise(np.arange(9.0), lambda y: y / 2)
    >>> fractions[-1], warnings
    (1.0, [])
    """
    with progress.watching(on_progress or (lambda *_: None), stop), collect_warnings() as warnings:
        yield warnings
