"""Pairing files by name: labels, references, guesses and estimates. It never guesses.

A name is its parts between dots, without the extension. The last part may be the file's role, so
``a.noisy.tif`` goes with ``a.tif`` or ``a.reference.tif``, and ``a.tif`` with ``a.labels.tif``.
"""

import functools
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from clearhub.errors import InputError
from clearhub.io import formats, is_zarr
from clearhub.io.outlines import SUFFIXES
from clearhub.jobs.paths import images_in

Name = tuple[str, ...]


def _parts(path: Path) -> Name:
    # A dot between digits is a decimal point.
    return tuple(re.split(r"(?<!\d)\.|\.(?!\d)", re.sub(r"(?i)\.ome$", "", formats.stem(path))))


def _unnumbered(path: Path) -> str:
    return re.sub(r"[\d.]+", "", ".".join(_parts(path)[1:]))


class Partners:
    """The file `place` for every input or, if that is a folder, each input's own file in it."""

    def __init__(self, place: Path, inputs: Sequence[Path], *, outlines: bool = False) -> None:
        self._place, self._inputs = place, inputs
        self._is_folder = place.is_dir() and not is_zarr(place)
        self._named: dict[tuple[str, Name], list[Path]] = defaultdict(list)
        for file in images_in(place, SUFFIXES * outlines) if self._is_folder else []:
            parts = _parts(file)
            self._named["file", (file.name,)].append(file)
            self._named["whole", parts].append(file)
            self._named["role", parts[:-1]].append(file)

    def of(self, image: Path, series: int | None = None) -> Path:
        """Give an image's partner. A series has its own, as ``a.series2``, or else its file's."""
        if not self._is_folder:
            return self._place
        closeness, found = self._nearest(image)
        if series is not None:
            own = (*_parts(image), f"series{series}")
            found = [f for f in found if not re.fullmatch(r"series\d+", _parts(f)[-1])]
            if exact := self._named.get(("whole", own)) or self._named.get(("role", own)):
                closeness, found = 0, exact
        if len(found) > 1:
            raise self._error(image, f"several files ({', '.join(path.name for path in found)})")
        if not found:
            raise self._error(image, "no file")
        for rank, rival in self._claims[found[0]] if closeness > 1 else ():
            # Numbered repeats of one scene, such as a.noisy1 and a.noisy2, may share a file.
            is_repeat = rank == closeness and _unnumbered(rival) == _unnumbered(image)
            is_nearer = rank < closeness or (rank == closeness and rival in self._own)
            if rival != image and not is_repeat and is_nearer:
                whose = "belongs to" if rank < closeness else "may as well belong to"
                raise self._error(image, "no file", f" {found[0].name} {whose} {rival.name}.")
        return found[0]

    def _nearest(self, image: Path) -> tuple[int, list[Path]]:
        """Give the files whose names are closest to the image's, and how close that is."""
        parts = _parts(image)
        keys = [("file", (image.name,)), ("whole", parts), ("role", parts)]
        if len(parts) > 1:
            keys += [
                (kind, start) for start in (parts[:-1], parts[:1]) for kind in ("whole", "role")
            ]
        for closeness, key in enumerate(keys):
            found = [file for file in self._named.get(key, ()) if not _is_same(file, image)]
            if closeness > 2:  # a.day1 is not a role of a.day2.
                found = [
                    f for f in found if key[0] == "whole" or _unnumbered(f) != _unnumbered(image)
                ]
            if found:
                return closeness, found
        return len(keys), []

    @functools.cached_property
    def _own(self) -> set[Path]:
        return set(self._inputs)

    @functools.cached_property
    def _claims(self) -> dict[Path, list[tuple[int, Path]]]:
        """List who is nearest to each file: the inputs, and their neighbours that were left out."""
        folders = {path.parent for path in self._inputs} - {self._place.resolve()}
        neighbours: Iterable[Path] = (path for folder in folders for path in images_in(folder))
        claims = defaultdict(list)
        for image in {*self._inputs, *neighbours}:
            closeness, found = self._nearest(image)
            for file in found:
                claims[file].append((closeness, image))
        return claims

    def _error(self, image: Path, found: str, why: str = "") -> InputError:
        return InputError(
            f"{self._place} has {found} to go with {image.name}.{why} Files pair by name."
        )


def _is_same(one: Path, other: Path) -> bool:
    return one.resolve() == other.resolve()
