"""An Octave or MATLAB function, named by its ``.m`` file. One Octave serves all calls."""

import contextlib
import functools
import hashlib
import importlib.util
import inspect
import keyword
import os
import re
import shutil
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import clearhub
from clearhub import DenoiserError, InputError

from ._support import extra

_COMMENT = re.compile(r"(?ms)^\s*[%#]\{\s*$.*?^\s*[%#]\}\s*$|[%#][^\n]*|\.\.\.[^\n]*\n")
_HEADER = re.compile(r"\s*function\b[^=(]*=\s*\w+\s*\(([^)]*)\)")
#: Octave would otherwise leave a file of its variables behind when it is ended.
_NO_DUMPS = "crash_dumps_octave_core(false);"

_lock = threading.Lock()
#: Octave's working folder, with the hash of its functions.
_entered: dict[Path, str] = {}


class _Function:
    """Takes the image, and the function's other `arguments` by their names."""

    def __init__(self, file: Path, arguments: list[str]) -> None:
        self._file = file
        self._arguments = arguments
        parameter = inspect.Parameter
        named = [parameter(name, parameter.KEYWORD_ONLY, default=...) for name in arguments]
        self.__signature__ = inspect.Signature([parameter("_", parameter.POSITIONAL_ONLY), *named])

    def __call__(self, y: np.ndarray, /, **given: Any) -> Any:
        passed = self._arguments[: max(map(self._arguments.index, given), default=-1) + 1]
        for name in passed:
            if name not in given:
                raise InputError(
                    f"{self._file.name} needs its argument {name!r}. Give it in params."
                )
        with _lock:
            x = _call(self._file, y.astype(np.float64), *(given[name] for name in passed))
        # Octave has no 1-D arrays, and drops axes of length 1 at the end.
        is_alike = isinstance(x, np.ndarray) and x.squeeze().shape == y.squeeze().shape
        return x.reshape(y.shape) if is_alike else x


def _call(file: Path, *arguments: Any) -> Any:
    session = _session()
    import oct2py

    try:
        _enter(session, file.parent)
        return session.feval(file.stem, *arguments, nout=1, stream_handler=_show)
    except BaseException as error:
        # After an interrupt, a reply that comes late would be taken for the next call's.
        _entered.clear()
        _session.cache_clear()
        with contextlib.suppress(Exception):
            session.exit()
        if isinstance(error, oct2py.Oct2PyError):
            raise DenoiserError(f"{file} failed in Octave. {str(error).strip()}") from None
        raise


@functools.cache
def _session() -> Any:
    import oct2py

    # Importing it has started one, and a second would take another second.
    session = oct2py.octave
    try:
        session.eval(_NO_DUMPS)
    except oct2py.Oct2PyError:
        session.restart()
        session.eval(_NO_DUMPS)
    return session


def _enter(session: Any, folder: Path) -> None:
    """Have Octave read a folder's functions afresh, unless they are the ones that it has.

    Reading them here also tells a job that its results depend on them.
    """
    texts = (file.read_bytes() for file in sorted(folder.glob("*.m")))
    digest = hashlib.sha256(b"\0".join(texts)).hexdigest()
    if _entered != {folder: digest}:
        # On the path alone, they would be hidden by any namesakes in the working folder.
        session.eval('warning("off", "Octave:shadowed-function");')
        session.feval("cd", str(folder), nout=0, stream_handler=_show)
        session.eval('clear("-functions");')
        _entered.clear()
        _entered[folder] = digest


def _show(line: str) -> None:
    os.write(2, f"{line}\n".encode())


def _arguments(file: Path) -> list[str]:
    """Name those after the image."""
    header = _HEADER.match(_COMMENT.sub(" ", file.read_text("utf-8-sig", "replace")))
    names = [word.partition("=")[0].strip() for word in header[1].split(",")] if header else [""]
    if not names[0]:
        raise InputError(
            f"{file} must begin with a function of the image, such as "
            f"`function x = {file.stem}(y, sigma)`."
        )
    return [name for name in names[1:] if name != "varargin"]


@clearhub.hookimpl
def clearhub_adapt(function: object, params: Mapping[str, Any]) -> clearhub.Denoiser | None:
    if not isinstance(function, Path) or function.suffix != ".m":
        return None
    if importlib.util.find_spec("oct2py") is None:
        raise InputError(f"An Octave function needs oct2py: {extra('octave', 'oct2py')}")
    programs = [os.environ.get("OCTAVE_EXECUTABLE", ""), "octave", "octave-cli"]
    if not any(map(shutil.which, programs)):
        raise InputError(
            f"{function.name} needs Octave, which was not found. Install it, or set "
            "OCTAVE_EXECUTABLE to its octave-cli."
        )
    if not function.stem.isidentifier():
        raise InputError(f"Octave cannot call {function.name}. Name it with letters, digits and _.")
    # Python cannot take `lambda` as a keyword in a signature, so such a name gets a `_`.
    arguments = [f"{name}_" if keyword.iskeyword(name) else name for name in _arguments(function)]
    is_sigma = len(arguments) == 1 and arguments[0] != "sigma"
    return clearhub.Denoiser(
        str(function),
        _Function(function, arguments),
        strength_param=arguments[0] if is_sigma else None,
        numpy_only=True,
    )
