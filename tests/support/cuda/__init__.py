"""CUDA without a GPU: a kernel's own source runs on the CPU, behind a stand-in for CuPy."""
