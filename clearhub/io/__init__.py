"""Image files: read with their own values, axes and calibration; written whole or not at all."""

from clearhub.io.atomic import atomic, remove_leftovers
from clearhub.io.fingerprint import fingerprint
from clearhub.io.image import Header, Image
from clearhub.io.reading import READABLE_SUFFIXES, inspect, load, read
from clearhub.io.writing import WRITABLE_SUFFIXES, write

__all__ = [
    "READABLE_SUFFIXES",
    "WRITABLE_SUFFIXES",
    "Header",
    "Image",
    "atomic",
    "fingerprint",
    "inspect",
    "load",
    "read",
    "remove_leftovers",
    "write",
]
