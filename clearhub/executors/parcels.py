"""Pickles that open in a process which has never seen the user's files."""

import importlib
import io
import pickle
import sys
import types
from pathlib import Path
from typing import Any

import cloudpickle

from clearhub.errors import ClearhubError, InputError, describe
from clearhub.executors.base import attempt
from clearhub.registry import footprint, loading

Sources = dict[str, tuple[Path, bytes | None]]


class _Pickler(cloudpickle.Pickler):
    """Notes the file behind each function and class that goes by name."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=pickle.HIGHEST_PROTOCOL)
        self.sources: Sources = {}
        self._loaded = loading.loaded_files()

    def reducer_override(self, obj: Any) -> Any:
        name = obj.__module__ if isinstance(obj, type | types.FunctionType) else None
        if name in self._loaded:
            self.sources[name] = self._loaded[name]
        elif name and (file := getattr(sys.modules.get(name), "__file__", None)):
            self.sources[name] = Path(file), None
        return super().reducer_override(obj)


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, sources: Sources) -> None:
        super().__init__(io.BytesIO(data))
        self._sources = sources

    def find_class(self, module: str, name: str) -> Any:
        path, text = self._sources.get(module, (None, None))
        if path is not None and text is None:
            try:
                importlib.import_module(module)
            except ModuleNotFoundError:  # The sender imported it from a file, off the path.
                text = path.read_bytes()
        if path is not None and text is not None:
            module = loading.run_file(path, text).__name__
        return super().find_class(module, name)


def pack(value: object) -> bytes:
    pickler = _Pickler(buffer := io.BytesIO())
    try:
        pickler.dump(value)
    except Exception as error:
        raise InputError(
            f"The denoiser cannot be sent to a worker process: {describe(error)}. Define it in a "
            "file, and name it as file.py:function."
        ) from error
    return pickle.dumps((buffer.getvalue(), pickler.sources), pickle.HIGHEST_PROTOCOL)


def run_parcel(parcel: bytes) -> Any:
    """Run a packed function on its packed arguments, and give a reply to `unpack`."""
    footprint.start()

    def run() -> Any:
        function, arguments = _Unpickler(*pickle.loads(parcel)).load()
        return function(*arguments)

    outcome = attempt(run, ())
    if isinstance(outcome, Exception) and not isinstance(outcome, ClearhubError):
        outcome = ClearhubError(describe(outcome))  # Its own class may not exist at the other end.
    return outcome, footprint.everything()


def unpack(reply: Any) -> Any:
    """Give a parcel's result or its exception, and note which files its denoisers read."""
    outcome, files = reply
    footprint.merge(files)
    return outcome
