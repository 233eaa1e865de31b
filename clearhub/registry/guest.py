"""The program that serves a denoiser in another interpreter. `interpreter` is the other end.

It needs NumPy and Python 3.8, and nothing of clearhub.
"""

from __future__ import annotations

import contextlib
import functools
import importlib
import importlib.machinery
import importlib.util
import inspect
import io
import os
import pickle
import signal
import sys
import traceback
import types
from pathlib import Path
from typing import Any, BinaryIO

#: The newest protocol that Python 3.8 reads.
_PROTOCOL = 5
#: Folders that hold installed libraries.
_INSTALLED = ("site-packages", "dist-packages")


class _Pickler(pickle.Pickler):
    """Sends arrays as bytes, since one release of NumPy may not open the pickles of another."""

    def persistent_id(self, value: Any) -> Any:
        numpy = sys.modules.get("numpy")
        if numpy and isinstance(value, (numpy.ndarray, numpy.generic)):
            return value.dtype.str, value.shape, value.tobytes()
        return os.fspath(value) if isinstance(value, os.PathLike) else None


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, sent: Any) -> Any:
        if isinstance(sent, str):
            return sent
        import numpy

        dtype, shape, data = sent
        return numpy.frombuffer(data, dtype).reshape(shape).copy()[()]


def encoded(value: object) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer, _PROTOCOL).dump(value)
    return buffer.getvalue()


def decoded(data: bytes) -> Any:
    return _Unpickler(io.BytesIO(data)).load()


class _Footprint:
    """The user's own files that have been read here, and the packages that have been imported."""

    def __init__(self) -> None:
        self._standard_library = str(Path(os.__file__).parent)
        self._read: set[str] = set()
        self._written: set[str] = set()
        self._packages = _packages()
        sys.addaudithook(self._audit)

    def is_library(self, name: str) -> bool:
        return name.startswith(self._standard_library) or any(word in name for word in _INSTALLED)

    def _audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or isinstance(arguments[0], int):
            return
        with contextlib.suppress(Exception):  # An error here would be the denoiser's own.
            name = os.path.abspath(os.fsdecode(arguments[0]))  # noqa: PTH100
            if name.endswith(".pyc"):
                name = importlib.util.source_from_cache(name)
            if arguments[2] & (os.O_CREAT | os.O_TRUNC):
                self._written.add(name)
            elif not self.is_library(name):
                self._read.add(name)

    def files(self) -> list[str]:
        """Name them. A package's metadata, whose name holds its version, stands for the package."""
        imported = [file for module, file in self._packages.items() if module in sys.modules]
        return sorted({*(self._read - self._written), *imported})


def _packages() -> dict[str, str]:
    """Give the file of metadata for each top-level module that is installed."""
    packages = {}
    for folder in reversed(sys.path):
        for record in Path(folder).glob("*.dist-info/RECORD"):
            lines = record.read_text("utf-8", "replace").splitlines()
            modules = {line.partition("/")[0].partition(".")[0] for line in lines}
            packages.update(dict.fromkeys(modules, str(record.with_name("METADATA"))))
    return packages


def _cache_libraries_only(footprint: _Footprint) -> None:
    """Write no bytecode for the user's files: Python would trust it after an edit within 1 s."""
    loader: Any = importlib.machinery.SourceFileLoader
    store = loader.set_data

    def set_data(self: Any, path: str, data: bytes, **options: Any) -> None:
        if footprint.is_library(path):
            store(self, path, data, **options)

    loader.set_data = set_data


class _Server:
    """Holds the functions of one file or module, by their names, and those that they return."""

    def __init__(self, source: str, replies: BinaryIO) -> None:
        self._source = source
        self._replies = replies
        self._functions: dict[str | int, Any] = {}
        self._made = 0

    def reply(self, kind: str, value: object) -> None:
        pickle.dump((kind, value), self._replies, _PROTOCOL)
        self._replies.flush()

    @functools.cached_property
    def _module(self) -> types.ModuleType:
        importlib.import_module("numpy")
        if not self._source.endswith(".py"):
            return importlib.import_module(self._source)
        path = Path(self._source)
        module = types.ModuleType("_clearhub_file")
        module.__file__ = self._source
        sys.modules[module.__name__] = module
        # Its neighbours can be imported, as from a script, but they hide nothing installed.
        sys.path.append(str(path.parent))
        exec(compile(path.read_bytes(), self._source, "exec"), vars(module))
        return module

    def _function(self, key: str | int) -> Any:
        if key not in self._functions:
            function = functools.reduce(getattr, str(key).split("."), self._module)
            if not callable(function):
                raise TypeError(f"{key} is no function, but {type(function).__name__}")
            is_builder = _parameters(function) == []
            self._functions[key] = function() if is_builder else function
        return self._functions[key]

    def describe(self, key: str | int) -> dict[str, Any]:
        return {"key": key, "parameters": _parameters(self._function(key))}

    def call(self, key: str | int, y: Any, keywords: dict[str, Any], unused: list[int]) -> Any:
        """Give an array, or the description of a function that was returned."""
        import numpy

        for made in unused:
            del self._functions[made]
        if "report_progress" in keywords:
            keywords["report_progress"] = lambda done: self.reply("progress", float(done))
        output = self._function(key)(y, **keywords)
        if callable(output):
            self._made += 1
            self._functions[self._made] = output
            return self.describe(self._made)
        if output is None or isinstance(output, tuple):
            return output and ()
        if hasattr(output, "detach"):  # A tensor of torch.
            output = output.detach().cpu().numpy()
        array = numpy.asarray(output)
        if array.dtype.kind not in "biufc":
            raise TypeError(f"it must return an array of numbers, not {type(output).__name__}")
        return array


def _parameters(function: Any) -> list[tuple[str, int, str]]:
    """Give each one's name and kind, and whether its default is "none", "some" or "missing"."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # Compiled functions may have no signature.
        parameters = inspect.signature(lambda y, **params: y).parameters.values()
    fixed = function.keywords if isinstance(function, functools.partial) else {}
    described = []
    for parameter in parameters:
        default = "none" if parameter.default is None else "some"
        if parameter.default is parameter.empty:
            default = "missing"
        if parameter.name not in fixed:
            described.append((parameter.name, int(parameter.kind), default))
    return described


def _pipes() -> tuple[BinaryIO, BinaryIO]:
    ends = [int(word) for word in sys.argv[-2:]]
    if sys.platform == "win32":
        import msvcrt

        ends = [msvcrt.open_osfhandle(end, 0) for end in ends]
    for end in ends:
        os.set_inheritable(end, False)
    return os.fdopen(ends[0], "rb"), os.fdopen(ends[1], "wb")


def _in_words(error: BaseException) -> str:
    """Give an error with the place in the denoiser's code where it was raised."""
    words = "".join(traceback.format_exception_only(type(error), error)).strip()
    frames = traceback.extract_tb(error.__traceback__)
    places = [frame for frame in frames if frame.filename[0] != "<" and frame.filename != __file__]
    if not places or "importlib" in places[-1].filename:
        return words
    return f"{words} ({places[-1].filename}, line {places[-1].lineno})"


def _serve() -> None:
    requests, replies = _pipes()
    server = _Server(sys.argv[1], replies)
    del sys.argv[1:]  # A library may parse them.
    footprint = _Footprint()
    _cache_libraries_only(footprint)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    with contextlib.suppress(EOFError, OSError):
        while True:
            request = pickle.load(requests)
            value = None
            failure = None
            try:
                action, *arguments = decoded(request)
                value = getattr(server, action)(*arguments)
            except (Exception, SystemExit) as error:
                failure = _in_words(error)
            server.reply("done", encoded((value, failure, footprint.files())))
    os._exit(0)


if __name__ == "__main__":
    _serve()
