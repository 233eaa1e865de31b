"""Compile a kernel's source for the host, with g++, and for a GPU, with NVRTC."""

import ctypes
import functools
import hashlib
import importlib.metadata
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
#: To find stray reads, preload libasan and set "-fsanitize=address --param=asan-stack=0".
FLAGS = os.environ.get("KERNEL_FLAGS", "").split()


def _library(source, *flags):
    words = ["g++", "-std=c++17", "-w", "-shared", "-fPIC", "-fno-gnu-unique", f"-I{HERE}", *flags]
    key = hashlib.sha256(f"{words}{source}{(HERE / 'device.h').read_text()}".encode()).hexdigest()
    path = Path(tempfile.gettempdir(), f"clearhub-kernels-{os.getuid()}", f"{key}.so")
    if not path.exists():
        path.parent.mkdir(mode=0o700, exist_ok=True)
        own = path.with_suffix(f".{os.getpid()}")
        subprocess.run([*words, "-xc++", "-", "-o", own], input=source.encode(), check=True)
        own.replace(path)
    return path


@functools.cache
def _threads():
    path = _library((HERE / "threads.cpp").read_text(), "-O2", "-fcf-protection=none")
    return ctypes.CDLL(path, ctypes.RTLD_GLOBAL)


@functools.cache
def for_host(source, name):
    """Give the letters of a kernel's parameters, and a function that launches it."""
    _threads()
    text = f'#include "device.h"\n{source}\nEXPORT({name})'
    library = ctypes.CDLL(_library(text, "-O1", "-fno-math-errno", "-nostdlib", *FLAGS))
    library.signature.restype = ctypes.c_char_p

    def launch(blocks, threads, arguments, backwards):
        ctypes.c_bool.in_dll(_threads(), "backwards").value = backwards
        values = [np.array(each) for each in arguments]
        pointers = (ctypes.c_void_p * len(values))(*(each.ctypes.data for each in values))
        library.launch(blocks, threads, pointers)

    return library.signature().decode(), launch


@functools.cache
def _nvrtc():
    files = importlib.metadata.files("nvidia-cuda-nvrtc")
    for name in ("libnvrtc-builtins.so", "libnvrtc.so"):
        library = ctypes.CDLL(next(f for f in files if f.name.startswith(name)).locate())
    return library


def for_gpu(source, options, architecture):
    """Compile to machine code, as CuPy does. Give whether that worked, and the compiler's log."""
    nvrtc, program, size = _nvrtc(), ctypes.c_void_p(), ctypes.c_size_t()
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"kernel.cu", 0, None, None)
    words = [word.encode() for word in (*options, f"-arch=sm_{architecture}", "-ftz=true")]
    status = nvrtc.nvrtcCompileProgram(program, len(words), (ctypes.c_char_p * len(words))(*words))
    nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    nvrtc.nvrtcGetProgramLog(program, log := ctypes.create_string_buffer(size.value))
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    return status == 0, log.value.decode()
