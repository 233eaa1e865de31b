"""An ONNX file: what it takes, and one run of it."""

import functools
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from clearhub import DenoiserError, InputError

_DTYPES = {"tensor(float16)": np.float16, "tensor(float)": np.float32, "tensor(double)": np.float64}
_MOST_COLOURS = 4


class Model:
    """A model that maps planes (colour, Y, X) to planes, whatever its own layout."""

    def __init__(self, path: Path) -> None:
        self.name = f"The model {path}"
        self._session = self._open(path)
        inputs = sorted(self._session.get_inputs(), key=lambda entry: -len(entry.shape))
        if not (
            len(inputs) in (1, 2)
            and len(inputs[0].shape) in (2, 3, 4)
            and all(entry.type in _DTYPES for entry in inputs)
        ):
            found = "; ".join(f"{entry.name}: {entry.type} {entry.shape}" for entry in inputs)
            raise InputError(
                f"{self.name} must take a 2-D image of floats (with batch and channel axes or "
                f"without), and perhaps σ. Its inputs are: {found or 'none'}."
            )
        self._image = inputs[0]
        self._sigma = inputs[1] if len(inputs) == 2 else None
        self._layout = _layout(self._image.shape)
        lengths = dict(zip(self._layout, map(_fixed, self._image.shape), strict=True))
        self.takes_sigma = self._sigma is not None
        #: None where the model takes any number.
        self.channels = lengths.get("C", 1)
        self.sizes = (lengths["H"], lengths["W"])
        self._batch = lengths.get("N") or 1

    def _open(self, path: Path) -> Any:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.use_deterministic_compute = True
        options.log_severity_level = 4  # Sizes are found by trying, and errors are raised anyway.
        try:
            return onnxruntime.InferenceSession(str(path), options, ["CPUExecutionProvider"])
        except Exception as error:  # Its errors share no other base class.
            raise InputError(f"{self.name} cannot be read as ONNX: {error}") from error

    def run(self, planes: np.ndarray, sigma: float) -> np.ndarray:
        order = self._layout + "".join(axis for axis in "NC" if axis not in self._layout)
        batch = np.repeat(planes[None], self._batch, axis=0)
        full = batch.transpose(["NCHW".index(axis) for axis in order])
        x = full.reshape(full.shape[: len(self._layout)])
        feed = {self._image.name: np.ascontiguousarray(x, _DTYPES[self._image.type])}
        if self._sigma is not None:
            declared = self._sigma.shape
            free = x.shape if len(declared) == x.ndim else (self._batch, 1, 1)
            shape = [_fixed(n) or other for n, other in zip(declared, free, strict=False)]
            feed[self._sigma.name] = np.full(shape, sigma, _DTYPES[self._sigma.type])
        try:
            output = self._session.run(None, feed)[0]
        except Exception as error:
            raise DenoiserError(f"{self.name} failed on the shape {x.shape}: {error}") from error
        if np.shape(output) != x.shape:
            raise DenoiserError(
                f"{self.name} returned the shape {np.shape(output)} for the shape {x.shape}. "
                "It must return an image of its input's shape."
            )
        return output.reshape(full.shape).transpose([order.index(axis) for axis in "NCHW"])[0]


def load(model: object) -> Model:
    """Open a model, or reuse it if its file has not changed."""
    if not isinstance(model, str | os.PathLike):
        raise InputError(
            f"The parameter 'model' must be a file's path, not {type(model).__name__}."
        )
    path = Path(model).expanduser().resolve()
    if not path.is_file():
        raise InputError(f"The model {path} does not exist, or is not a file.")
    status = path.stat()
    return _cached(path, (status.st_mtime_ns, status.st_size))


@functools.lru_cache(maxsize=4)
def _cached(path: Path, version: tuple[int, int]) -> Model:
    return Model(path)


def _fixed(length: object) -> int | None:
    """Give the length of an axis, unless it is dynamic: then the file holds a name or nothing."""
    return length if isinstance(length, int) and length > 0 else None


def _layout(shape: list[Any]) -> str:
    """Name the axes of an image input. Where nothing tells, ONNX's convention holds."""
    if len(shape) == 2:
        return "HW"
    named = ("c", "channel", "channels")
    first, middle, last = (
        1 if str(n).lower() in named else _fixed(n) or math.inf for n in shape[-3:]
    )
    if len(shape) == 4:
        return "NHWC" if last < first and (last != middle or last <= _MOST_COLOURS) else "NCHW"
    if last <= _MOST_COLOURS < first:
        return "HWC"
    return "CHW" if first <= _MOST_COLOURS else "NHW"
