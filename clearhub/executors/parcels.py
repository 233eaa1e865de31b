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
from clearhub.registry import footprint, loading

#: Each module's file, by the module's name. A file that the user named comes with its text.
Sources = dict[str, tuple[Path, bytes | None]]


class _Pickler(cloudpickle.Pickler):
    """Notes the file behind each function and class that goes by name."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=pickle.HIGHEST_PROTOCOL)
        self.sources: Sources = {}
        self._loaded = loading.loaded_files()

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, type | types.FunctionType):
            self._note_source(obj.__module__)
        return super().reducer_override(obj)

    def _note_source(self, module: str) -> None:
        if module in self._loaded:
            self.sources[module] = self._loaded[module]
            return
        file = getattr(sys.modules.get(module), "__file__", None)
        if file:
            self.sources[module] = Path(file), None


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, sources: Sources) -> None:
        super().__init__(io.BytesIO(data))
        self._sources = sources

    def find_class(self, module: str, name: str) -> Any:
        if module not in self._sources:
            return super().find_class(module, name)
        path, text = self._sources[module]
        if text is None:
            try:
                importlib.import_module(module)
            except ModuleNotFoundError:  # The sender imported it from a file, off the path.
                text = path.read_bytes()
        if text is not None:
            module = loading.run_file(path, text).__name__
        return super().find_class(module, name)


def pack(value: object) -> bytes:
    buffer = io.BytesIO()
    pickler = _Pickler(buffer)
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
    try:
        function, arguments = _Unpickler(*pickle.loads(parcel)).load()
        outcome = function(*arguments)
    except ClearhubError as error:
        outcome = error
    except Exception as error:
        outcome = ClearhubError(describe(error))  # Its own class may not exist at the other end.
    return outcome, footprint.everything()


def unpack(reply: Any) -> Any:
    """Give a parcel's result or its exception, and note which files its denoisers read."""
    outcome, files = reply
    footprint.merge(files)
    return outcome
