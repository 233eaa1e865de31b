"""Image files: read with their own values, axes and calibration; written whole or not at all."""

from clearhub.io import formats
from clearhub.io.atomic import (
    atomic,
    check_replaceable,
    move_over,
    remove_leftovers,
    temporary_beside,
    unfinished_beside,
)
from clearhub.io.channels import one_channel
from clearhub.io.disk import DiskArray
from clearhub.io.fingerprint import fingerprint
from clearhub.io.image import Header, Image
from clearhub.io.lazy import LazyArray
from clearhub.io.reading import count_series, inspect, load, read, stream
from clearhub.io.writing import check_format, write
from clearhub.io.zarr_read import is_store as is_zarr
