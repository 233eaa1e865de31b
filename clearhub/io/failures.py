"""Turn what the decoders raise and log into one message."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from clearhub.errors import ClearhubError, InputError, may_be_open_elsewhere

_logged: ContextVar[list[str] | None] = ContextVar("clearhub_decoder_log", default=None)


def damaged(path: Path, cause: str) -> InputError:
    """Make the error for a file that is not whole."""
    return InputError(f"{path} is truncated or damaged: {cause}. Copy or export it again.")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Keep the decoders quiet, and blame whatever they raise on the file."""
    for name in ("tifffile", "imagecodecs"):
        logging.getLogger(name).addFilter(_divert)
    token = _logged.set([])
    try:
        yield
    except ClearhubError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"{error.filename or path} does not exist. Check the path.") from error
    except PermissionError as error:
        cure = "Check its permissions."
        if may_be_open_elsewhere(error):
            cure = f"If it is open in another program, close it there. Otherwise {cure.lower()}"
        raise InputError(f"{path} may not be read. {cure}") from error
    except MemoryError as error:
        raise InputError(f"{path} does not fit in memory. Crop or split the image.") from error
    except Exception as error:  # on a corrupt file, decoders raise errors of every type
        raise InputError(
            f"{path} is damaged, or stored in a way that is not supported "
            f"({type(error).__name__}: {error}). Copy it again, or export it as a plain TIFF."
        ) from error
    finally:
        _logged.reset(token)


def logged() -> list[str]:
    """Give what the decoders have logged inside the present `reading`."""
    return _logged.get() or []


def _divert(record: logging.LogRecord) -> bool:
    # Other threads, and the caller's own use of these libraries, keep their log.
    messages = _logged.get()
    if messages is not None:
        messages.append(record.getMessage())
    return messages is None
