"""Which names are images, and the formats that plugins read and write."""

from pathlib import Path

from clearhub.errors import InputError
from clearhub.registry import Reader, discovery
from clearhub.registry.spec import why_unavailable

_READ = (".tif", ".tiff", ".btf", ".png", ".jpg", ".jpeg", ".npy", ".zarr")
_WRITTEN = (".tif", ".tiff", ".npy", ".zarr")
#: Suffixes that we cannot write. An output that ends in one is still not taken for a folder.
_OTHERS = (".bmp", ".dcm", ".fits", ".gif", ".h5", ".hdf5", ".ims", ".jp2", ".lsm", ".mat", ".npz")


def reader_for(path: Path) -> Reader | None:
    """Find the plugin's format that a file's name claims, whether or not it is installed."""
    name = path.name.lower()
    if name.endswith(_READ):
        return None
    return next((reader for reader in discovery.readers() if name.endswith(reader.suffixes)), None)


def usable(reader: Reader, path: Path) -> Reader:
    reason = why_unavailable(reader)
    if reason:
        raise InputError(f"The format {reader.name}, of {path}, is unavailable: {reason}")
    return reader


def suffix(path: Path) -> str:
    """Give the end of a name that tells its format, which may have two parts: ``.nii.gz``."""
    reader = reader_for(path)
    known = reader.suffixes if reader else ()
    lengths = [len(ending) for ending in known if path.name.lower().endswith(ending)]
    return path.name[-max(lengths) :] if lengths else path.suffix


def stem(path: Path) -> str:
    return path.name.removesuffix(suffix(path))


def is_readable(path: Path) -> bool:
    return path.suffix.lower() in _READ or reader_for(path) is not None


def names_a_file(path: Path) -> bool:
    """Say whether an output is meant as one file of some format, and not as a folder."""
    if path.suffix.lower() in _WRITTEN:
        return True
    return (path.suffix.lower() in _OTHERS or is_readable(path)) and not path.is_dir()


def writer_for(path: Path) -> Reader | None:
    """Give the plugin's format that writes `path`, or None for one of ours, or refuse it."""
    if path.suffix.lower() in _WRITTEN:
        return None
    reader = reader_for(path)
    if reader is not None and reader.write is not None:
        return usable(reader, path)
    others = (other.suffixes[0] for other in discovery.readers() if other.write)
    raise InputError(
        f"{path}: the suffix {suffix(path)!r} cannot be written. "
        f"End it in {', '.join(['.tif', '.ome.tif', '.npy', '.zarr', *others])}."
    )
