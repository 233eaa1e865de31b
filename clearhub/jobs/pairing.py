"""Pairing files by name: labels, references, guesses and estimates. It never guesses.

A name is its parts between dots, without the extension. The last part may be the file's role, so
``a.noisy.tif`` goes with ``a.tif`` or ``a.reference.tif``, and ``a.tif`` with ``a.labels.tif``.
"""

import functools
import re
from collections import defaultdict
from collections.abc import Sequence
from enum import IntEnum
from pathlib import Path

from clearhub.errors import InputError
from clearhub.io import formats, is_zarr
from clearhub.io.outlines import SUFFIXES
from clearhub.jobs.paths import images_in

Name = tuple[str, ...]


class _Distance(IntEnum):
    """How far a partner's name is from that of the input ``a.b.c.tif``."""

    SAME_FILE_NAME = 0  # a.b.c.tif
    SAME_NAME = 1  # a.b.c.png
    ROLE_ADDED = 2  # a.b.c.labels.tif
    ROLE_DROPPED = 3  # a.b.tif
    ROLE_REPLACED = 4  # a.b.labels.tif
    FIRST_PART = 5  # a.tif
    FIRST_PART_WITH_ROLE = 6  # a.labels.tif
    NONE = 7


def _parts(path: Path) -> Name:
    # A dot between digits is a decimal point.
    return tuple(re.split(r"(?<!\d)\.|\.(?!\d)", re.sub(r"(?i)\.ome$", "", formats.stem(path))))


def _unnumbered(path: Path) -> str:
    """Give what follows a name's first part, without its numbers."""
    return re.sub(r"[\d.]+", "", ".".join(_parts(path)[1:]))


class Partners:
    """The file `place` for every input or, if that is a folder, each input's own file in it."""

    def __init__(self, place: Path, inputs: Sequence[Path], *, outlines: bool = False) -> None:
        self._place = place
        self._inputs = set(inputs)
        self._is_folder = place.is_dir() and not is_zarr(place)
        self._by_file_name: dict[str, list[Path]] = {}
        self._by_name: dict[Name, list[Path]] = defaultdict(list)
        self._by_name_without_role: dict[Name, list[Path]] = defaultdict(list)
        if self._is_folder:
            for file in images_in(place, SUFFIXES if outlines else ()):
                name = _parts(file)
                self._by_file_name[file.name] = [file]
                self._by_name[name].append(file)
                self._by_name_without_role[name[:-1]].append(file)

    def of(self, image: Path, series: int | None = None) -> Path:
        """Give an image's partner. A series has its own, as ``a.series2``, or else its file's."""
        if not self._is_folder:
            return self._place
        distance, files = self._nearest(image)
        if series is not None:
            name = (*_parts(image), f"series{series}")
            of_series = self._by_name.get(name) or self._by_name_without_role.get(name)
            if of_series:
                distance = _Distance.SAME_NAME
                files = of_series
            else:
                files = [file for file in files if not re.fullmatch(r"series\d+", _parts(file)[-1])]
        if len(files) > 1:
            raise self._error(image, f"several files ({', '.join(file.name for file in files)})")
        if not files:
            raise self._error(image, "no file")
        if distance > _Distance.SAME_NAME:
            self._refuse_rivals(image, files[0], distance)
        return files[0]

    def _refuse_rivals(self, image: Path, partner: Path, distance: _Distance) -> None:
        """Refuse a partner that is nearer to another image, or as near to another input."""
        for rival_distance, rival in sorted(self._claims[partner]):
            if rival == image:
                continue
            if rival_distance < distance:
                raise self._error(image, "no file", f" {partner.name} belongs to {rival.name}.")
            # Numbered repeats of one scene, such as a.noisy1 and a.noisy2, may share a file.
            is_repeat = _unnumbered(rival) == _unnumbered(image)
            if rival_distance == distance and rival in self._inputs and not is_repeat:
                why = f" {partner.name} may as well belong to {rival.name}."
                raise self._error(image, "no file", why)

    def _nearest(self, image: Path) -> tuple[_Distance, list[Path]]:
        """Give the files whose names are closest to the image's, and how close that is."""
        name = _parts(image)
        candidates = {
            _Distance.SAME_FILE_NAME: self._by_file_name.get(image.name, []),
            _Distance.SAME_NAME: self._by_name.get(name, []),
            _Distance.ROLE_ADDED: self._by_name_without_role.get(name, []),
        }
        if len(name) > 1:
            candidates |= {
                _Distance.ROLE_DROPPED: self._by_name.get(name[:-1], []),
                _Distance.ROLE_REPLACED: self._by_name_without_role.get(name[:-1], []),
                _Distance.FIRST_PART: self._by_name.get(name[:1], []),
                _Distance.FIRST_PART_WITH_ROLE: self._by_name_without_role.get(name[:1], []),
            }
        for distance, named in candidates.items():
            files = [file for file in named if file.resolve() != image.resolve()]
            if distance in (_Distance.ROLE_REPLACED, _Distance.FIRST_PART_WITH_ROLE):
                # a.day1 is not a role of a.day2.
                files = [file for file in files if _unnumbered(file) != _unnumbered(image)]
            if files:
                return distance, files
        return _Distance.NONE, []

    @functools.cached_property
    def _claims(self) -> dict[Path, list[tuple[_Distance, Path]]]:
        """List who is nearest to each file: the inputs, and their neighbours that were left out."""
        folders = {path.parent for path in self._inputs} - {self._place.resolve()}
        neighbours = {path for folder in folders for path in images_in(folder)}
        claims = defaultdict(list)
        for image in self._inputs | neighbours:
            distance, files = self._nearest(image)
            for file in files:
                claims[file].append((distance, image))
        return claims

    def _error(self, image: Path, how_many: str, why: str = "") -> InputError:
        return InputError(
            f"{self._place} has {how_many} to go with {image.name}.{why} Files pair by name."
        )
