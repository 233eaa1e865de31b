"""A stand-in for CuPy over NumPy, as strict as CuPy, which counts what would cost time on a GPU.

array-api-compat wraps it as it wraps the real one. Raw kernels run their own source.
"""

import functools
import operator
import sys
import threading
import types
import weakref
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec

import numpy as np

from . import compilers


@dataclass
class Card:
    launches: int = 0
    #: The bytes of each copy from the device, which waits for it, and of each to the device.
    reads: list = field(default_factory=list)
    uploads: list = field(default_factory=list)
    memory: int = 80 * 2**30
    #: What CUPY_GPU_MEMORY_LIMIT would allow. 0 is all.
    limit: int = 0
    used: int = 0
    peak: int = 0
    #: The kernels that ran: the options of each source and name.
    kernels: dict = field(default_factory=dict)
    driver: int = 13000
    capability: str = "90"
    #: Whether blocks and threads take their turns in another order.
    backwards: bool = False


card = Card()
_current, _one_kernel = threading.local(), threading.Lock()


class OutOfMemoryError(MemoryError):
    pass


class Device:
    def __init__(self, number=None):
        self.id = getattr(_current, "id", 0) if number is None else getattr(number, "id", number)

    compute_capability = property(lambda self: card.capability)

    def __enter__(self):
        _current.stack = [*getattr(_current, "stack", []), Device().id]
        _current.id = self.id

    def __exit__(self, *_):
        _current.id = _current.stack.pop()

    def __eq__(self, other):
        return self.id == getattr(other, "id", None)

    def __hash__(self):
        return self.id

    def __repr__(self):
        return f"<CUDA Device {self.id}>"


class Stream:
    @classmethod
    def from_external(cls, foreign):
        assert foreign.__cuda_stream__()[0] == 0
        return cls()

    def __enter__(self):
        pass

    def __exit__(self, *_):
        pass


Stream.null = Stream()


def _release(owner, size):
    owner.used -= size


class ndarray:
    __array_priority__ = 100
    __hash__ = None

    def __init__(self, values, device=None):
        self._values, self.device = np.asarray(values), device or Device()
        if device is None:
            if card.used + (size := self._values.nbytes) > card.memory:
                raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
            card.used += size
            card.peak = max(card.peak, card.used)
            owner = self._values if self._values.base is None else self._values.base
            weakref.finalize(owner, _release, card, size)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __array_ufunc__(self, ufunc, method, *inputs, **keywords):
        return _counted(getattr(ufunc, method))(*inputs, **keywords)

    def __dlpack_device__(self):
        return 2, self.device.id

    def get(self):
        card.reads.append(self._values.nbytes)
        return np.array(self._values, order="C")

    def __getitem__(self, index):
        if not (arrays := _arrays_in(index)):
            ends = (*index, ...) if isinstance(index, tuple) else (index, ...)
            return ndarray(self._values[index if ... in ends[:-1] else ends], self.device)
        is_mask = any(each.dtype == bool for each in arrays)
        card.reads += [8] * is_mask
        return _counted(operator.getitem, 1 + 3 * is_mask)(self, index)

    def __setitem__(self, index, values):
        card.reads += [8] * any(each.dtype == bool for each in _arrays_in(index))
        _counted(operator.setitem)(self, index, values)

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[n] for n in range(len(self)))

    def astype(self, dtype, copy=True):
        return self if dtype == self.dtype and not copy else _counted(np.astype)(self, dtype)

    def copy(self, order="C"):
        return _counted(np.ndarray.copy)(self, order)

    T = property(lambda self: ndarray(self._values.T, self.device))


def _arrays_in(x):
    if isinstance(x, list | tuple):
        return [array for each in x for array in _arrays_in(each)]
    return [x] if isinstance(x, ndarray) else []


def _bare(x):
    if isinstance(x, list | tuple):
        return type(x)(map(_bare, x))
    if isinstance(x, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    return x._values if isinstance(x, ndarray) else x


def _check_devices(arrays):
    if any(each.device != Device() for each in arrays):
        raise ValueError("The device where the array resides is different from the current one.")


def _counted(function, launches=1, reads=0):
    """Wrap a function of NumPy. A view costs nothing."""

    def wrapper(*arguments, **keywords):
        given = _arrays_in([*arguments, *keywords.values()])
        with np.errstate(all="ignore"):
            result = function(*_bare(arguments), **{k: _bare(v) for k, v in keywords.items()})
        if isinstance(result, np.ndarray) and given:
            first = given[0]
            if result is first._values:
                return first
            if np.may_share_memory(result, first._values):
                return ndarray(result, first.device)
        _check_devices(given)
        card.launches += launches(*arguments) if callable(launches) else launches
        card.reads += [8] * reads
        if isinstance(result, list | tuple):
            return tuple(map(ndarray, result))
        return ndarray(result) if isinstance(result, np.ndarray | np.generic) else result

    return wrapper


def _operator(name):
    def method(self, *other):
        if other and getattr(other[0], "__array_ufunc__", 0) is None:
            assert not name.startswith("__i"), "CuPy cannot leave this to the other operand"
            return NotImplemented
        return _counted(getattr(np.ndarray, name))(self, *other)

    return method


for _name in "add sub mul truediv floordiv mod pow and or xor matmul".split():  # noqa: SIM905
    for _form in ("", "r", "i"):
        setattr(ndarray, f"__{_form}{_name}__", _operator(f"__{_form}{_name}__"))
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"):
    setattr(ndarray, f"__{_name}__", _operator(f"__{_name}__"))
for _name in ("float", "int", "bool"):
    setattr(ndarray, f"__{_name}__", lambda x, n=_name: getattr(x.get(), f"__{n}__")())
ndarray.item = lambda x: x.get().item()
for _name in ("shape", "dtype", "ndim", "size", "strides", "itemsize", "nbytes", "flags"):
    setattr(ndarray, _name, property(operator.attrgetter(f"_values.{_name}")))
for _name in ("all", "any", "sum", "mean", "std", "min", "max", "reshape"):
    setattr(ndarray, _name, _counted(getattr(np.ndarray, _name), 2))


def array(x, dtype=None, copy=True):
    if isinstance(x, ndarray):
        return x.astype(dtype or x.dtype, copy=copy)
    card.uploads.append((values := np.array(x, dtype)).nbytes)
    return ndarray(values)


def empty(shape, dtype=float):
    """Give values that spoil any result, should they be used."""
    kind = np.dtype(dtype).kind
    return ndarray(np.full(shape, np.nan if kind in "fc" else 111, dtype))


class RawKernel:
    def __init__(self, code, name, options=()):
        self._code, self._name, self._options = code, name, options

    def __call__(self, grid, block, arguments):
        _check_devices(_arrays_in(arguments))
        letters, launch = compilers.for_host(self._code, self._name)
        for letter, x in zip(letters, arguments, strict=True):
            own = {"?": "b", "B": "b"}.get(x.dtype.char, x.dtype.char)
            is_address = x.dtype == np.uintp and letter.isupper()
            assert is_address or letter == (own.upper() if isinstance(x, ndarray) else own)
        assert block[0] % 32 == 0 < grid[0] < 2**31
        assert block[0] <= 1024
        assert 8 * len(arguments) <= 4096
        card.launches += 1
        card.kernels[self._code, self._name] = self._options
        values = [x._values.ctypes.data if isinstance(x, ndarray) else x for x in arguments]
        with _one_kernel:
            launch(*grid, *block, values, card.backwards)


def _devices():
    if card.driver < 13000:
        raise RuntimeError("cudaErrorInsufficientDriver")
    return 2


def _module(name, **members):
    vars(module := types.ModuleType(name)).update(members, __all__=list(members))
    module.__spec__ = ModuleSpec(name, None)
    return module


_AS_THEY_ARE = """bool_ int8 int16 int32 int64 uint8 uint16 uint32 uint64 intp float16 float32
float64 complex64 complex128 integer signedinteger unsignedinteger floating complexfloating number
dtype finfo iinfo issubdtype isdtype inf nan pi newaxis broadcast_shapes"""
_ONE_LAUNCH = """abs add arange arccos arccosh arcsin arcsinh arctan arctan2 arctanh
ascontiguousarray broadcast_to conj cos divide exp expand_dims flip floor full full_like imag invert
isfinite isnan left_shift log logical_not matmul maximum minimum moveaxis ones ones_like
power real reshape right_shift round sign sqrt squeeze take tanh transpose where zeros zeros_like"""
_REDUCTIONS = "all any count_nonzero max mean min sum diff roll"
_functions = {
    **{name: getattr(np, name) for name in _AS_THEY_ARE.split()},
    **{name: _counted(getattr(np, name)) for name in _ONE_LAUNCH.split()},
    **{name: _counted(getattr(np, name), 2) for name in _REDUCTIONS.split()},
    **{name: _counted(getattr(np, name), 8) for name in ("sort", "cumsum", "std")},
    **{name: _counted(getattr(np, name), len) for name in ("concatenate", "stack")},
    "nonzero": _counted(np.nonzero, 4, reads=1),
}
_runtime = _module(
    "cupy.cuda.runtime",
    is_hip=False,
    getDeviceCount=_devices,
    getDeviceProperties=lambda _: {"name": b"A stand-in"},
    deviceSynchronize=lambda: None,
    driverGetVersion=lambda: card.driver,
    runtimeGetVersion=lambda: 13020,
    memGetInfo=lambda: (card.memory - card.used, card.memory),
)
_nvrtc = _module("cupy.cuda.nvrtc", getSupportedArchs=lambda: (75, 80, 90))
_transforms = ("fft", "ifft", "fftn", "ifftn", "rfft", "irfft", "rfftn", "irfftn")
_parts = {
    "cuda": _module("cupy.cuda", Device=Device, Stream=Stream, runtime=_runtime, nvrtc=_nvrtc),
    "fft": _module("cupy.fft", **{n: _counted(getattr(np.fft, n), 2) for n in _transforms}),
    "linalg": _module(
        "cupy.linalg", **{n: _counted(getattr(np.linalg, n), 8) for n in ("lstsq", "pinv", "svd")}
    ),
}
cupy = _module(
    "cupy",
    **_functions,
    **_parts,
    __version__="14",
    ndarray=ndarray,
    RawKernel=RawKernel,
    array=array,
    asarray=functools.partial(array, copy=False),
    empty=empty,
    empty_like=lambda x, dtype=None: empty(x.shape, dtype or x.dtype),
    get_default_memory_pool=lambda: types.SimpleNamespace(
        free_bytes=lambda: 0, used_bytes=lambda: card.used, get_limit=lambda: card.limit
    ),
)
MODULES = {
    **{each.__name__: each for each in (cupy, *_parts.values(), _runtime, _nvrtc)},
    "cupy.cuda.device": _module("cupy.cuda.device", Device=Device),
}


def install(setitem=operator.setitem):
    """Make this `cupy`, and give a card on which nothing has run."""
    global card
    for name, module in MODULES.items():
        setitem(sys.modules, name, module)
    card = Card()
    return card
