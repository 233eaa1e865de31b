"""Paths as people write them: relative to their file, as patterns, or from Windows."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from clearhub.errors import InputError
from clearhub.io import formats, is_zarr
from clearhub.keys import NOISE_KINDS
from clearhub.operators.description import FILE_KEYS
from clearhub.registry.loading import split_reference
from clearhub.registry.naming import is_address, names_a_model

#: In bytes, on Linux. Windows and macOS allow as many characters.
_LONGEST_NAME = 255


def _portable(text: str, base: Path) -> str:
    """Expand ``~``, and read backslashes as slashes, unless a file has that very name."""
    if os.path.lexists(base / text):
        return text
    if os.name == "nt":
        return os.path.expanduser(text)  # noqa: PTH111
    if re.match(r"[A-Za-z]:[\\/]|\\\\", text):
        raise InputError(f"{text} is a Windows path, which this system does not have.")
    return os.path.expanduser(text.replace("\\", "/"))  # noqa: PTH111


def absolute(text: str, base: Path) -> Path:
    """Make a path absolute, but keep the names of its links: results are named after them."""
    path = base / _portable(text, base)
    if path.name in ("", ".."):
        return path.resolve()
    return path.parent.resolve() / path.name


def anchor_source(source: Any, base: Path) -> Any:
    """Make the file in ``file.py`` or ``file.py:function`` absolute. Leave all else alone."""
    if isinstance(source, Mapping) and "name" in source:
        return {**source, "name": anchor_source(source["name"], base)}
    if not isinstance(source, str):
        return source
    if source.endswith(".py"):
        return str(absolute(source, base))
    file, attribute = split_reference(source) or ("", "")
    if file.endswith(".py"):
        return f"{absolute(file, base)}:{attribute}"
    return source


def anchor_denoiser(denoiser: Any, base: Path) -> Any:
    """Make the file in a denoiser's name absolute, also within a declaration."""
    if isinstance(denoiser, Mapping) and "name" in denoiser:
        return {**denoiser, "name": anchor_denoiser(denoiser["name"], base)}
    if isinstance(denoiser, str) and names_a_model(denoiser) and not is_address(denoiser):
        return str(absolute(denoiser, base))
    return anchor_source(denoiser, base)


def anchor_program(program: str | None, base: Path) -> str | None:
    """Make a program's path absolute. A bare name is left to the search path."""
    if program is None or not re.search(r"[/\\]", program):
        return program
    return str(absolute(program, base))


def anchor_params(params: Mapping[str, Any], base: Path) -> dict[str, Any]:
    """Make absolute those parameters, and words of lists, that name a file under `base`."""

    def anchored(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [anchored(item) for item in value]
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        if isinstance(value, str) and re.search(r"[./\\]", value):
            path = base / value.replace("\\", "/")
            if is_file(path):
                return str(path)
        return value

    return {name: anchored(value) for name, value in params.items()}


def existing(text: str, base: Path) -> Path:
    path = absolute(text, base)
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    return path


def anchor_operator(operator: Any, base: Path) -> Any:
    """Make the files in an operator's description absolute."""
    if isinstance(operator, list):
        return [anchor_operator(entry, base) for entry in operator]
    if not isinstance(operator, Mapping):
        return operator
    [(kind, options)] = operator.items()
    files = {key: str(existing(options[key], base)) for key in FILE_KEYS if key in options}
    return {kind: options | files}


def anchor_noise(noise: Any, base: Path) -> Any:
    """Make absolute the file of a noise or a sigma, or those of its maps."""
    if isinstance(noise, str) and noise not in NOISE_KINDS:
        return str(existing(noise, base))
    if isinstance(noise, tuple):
        return tuple(anchor_noise(channel_noise, base) for channel_noise in noise)
    if not isinstance(noise, dict):
        return noise
    maps = {
        part: str(existing(file, base)) for part, file in noise.items() if isinstance(file, str)
    }
    return noise | maps


def is_file(path: Any) -> bool:
    """Say whether any value, however long or odd, names a file by its absolute path."""
    return isinstance(path, str | Path) and Path(path).is_absolute() and os.path.isfile(path)  # noqa: PTH113


def expand(pattern: str, base: Path) -> list[Path]:
    """Find the images that a file name, a folder or a pattern stands for."""
    path = absolute(pattern, base)
    if path.is_dir() and not is_zarr(path):
        images = images_in(path)
    elif os.path.lexists(path):
        return [path]
    elif not glob.has_magic(pattern):
        raise InputError(f"The input {path} does not exist.")
    else:
        names = glob.glob(_portable(pattern, base), root_dir=base, recursive=True)  # noqa: PTH207
        matches = [absolute(name, base) for name in names]
        images = [match for match in matches if _is_image(match)]
        if not images:  # Their suffix is unknown, but their content may be readable.
            images = [match for match in matches if match.is_file()]
    if not images:
        raise InputError(f"No image matches {pattern!r} in {base}.")
    return sorted(images)


def images_in(folder: Path, other_suffixes: Sequence[str] = ()) -> list[Path]:
    return sorted(path for path in folder.iterdir() if _is_image(path, other_suffixes))


def _is_image(path: Path, other_suffixes: Sequence[str] = ()) -> bool:
    if path.name.startswith("."):
        return False
    return formats.is_readable(path) or path.suffix.lower() in other_suffixes


def distinct_names(paths: Sequence[Path]) -> list[str]:
    """Name each file by its stem, and by its folders and suffix too where stems are shared."""
    names = [formats.stem(path) for path in paths]
    for group in _namesakes(names):
        common = os.path.commonpath([paths[i].parent for i in group])
        for i in group:
            folders = paths[i].parent.relative_to(common).parts
            names[i] = "_".join([*folders, names[i]])
    for group in _namesakes(names):
        for i in group:
            names[i] += "_" + formats.suffix(paths[i])[1:]
    taken: set[str] = set()
    for i in range(len(names)):
        # NAME.std.tif and NAME.estimate.tif are kept for NAME.
        names[i] = re.sub(r"(?i)\.(std|estimate)$", r"_\1", names[i])
        while names[i].casefold() in taken:
            names[i] += "_"
        taken.add(names[i].casefold())
    return names


def _namesakes(names: Sequence[str]) -> Iterator[list[int]]:
    """Yield the positions of each name that is shared, whatever its case.

    A group is gathered when its turn comes, so it includes files that were just given that name.
    """
    for name, count in Counter(name.casefold() for name in names).items():
        if count > 1:
            yield [position for position, other in enumerate(names) if other.casefold() == name]


def check_writable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"The output cannot go in {folder}, because {nearest} is a file.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"The output cannot go in {folder}: {nearest} may not be written to.")


def check_name(file: Path) -> None:
    """Refuse a name that is longer than file systems allow."""
    excess = len(os.fsencode(file.name)) - _LONGEST_NAME
    if excess > 0:
        raise InputError(
            f"The name of its file {file.name[:20]}…{file.name[-20:]} would be too long, by "
            f"{excess} byte(s). Give the input or the output a shorter name."
        )
