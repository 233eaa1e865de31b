"""Image files: read with their own values, axes and calibration; written whole or not at all."""

from clearhub.io.atomic import atomic, move_over, remove_leftovers, temporary_beside
from clearhub.io.disk import DiskArray
from clearhub.io.fingerprint import fingerprint
from clearhub.io.image import Header, Image
from clearhub.io.lazy import LazyArray
from clearhub.io.limits import memory_size
from clearhub.io.reading import READABLE_SUFFIXES, inspect, load, read, stream
from clearhub.io.writing import WRITABLE_SUFFIXES, write
from clearhub.io.zarr_read import is_store as is_zarr

__all__ = [
    "READABLE_SUFFIXES",
    "WRITABLE_SUFFIXES",
    "DiskArray",
    "Header",
    "Image",
    "LazyArray",
    "atomic",
    "fingerprint",
    "inspect",
    "is_zarr",
    "load",
    "memory_size",
    "move_over",
    "read",
    "remove_leftovers",
    "stream",
    "temporary_beside",
    "write",
]
