"""The form in which a study keeps its finished cases, to resume from and to draw its report."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from clearhub import io
from clearhub.jobs.store import read_record, write_record
from clearhub.pages.pictures import Scene
from clearhub.pages.previews import preview
from clearhub.studies.cases import VERSION


@dataclass(frozen=True)
class StoredCases:
    """Each case is a file of numbers and one of pictures. Cases share the pictures of a scene."""

    folder: Path

    def save_case(self, case: str, columns: dict[str, Any], image: np.ndarray, axes: str) -> None:
        """Store a case. Its numbers come last, and mark it as finished."""
        self._save(case, **_previews({"picture": image}, axes, ""))
        write_record(self.folder / f"{case}.json", {"version": VERSION, **columns}, indent=None)

    def save_scene(self, name: str, images: dict[str, np.ndarray], axes: str, note: str) -> None:
        self._save(name, **_previews(images, axes, note))

    def _save(self, name: str, **contents: Any) -> None:
        with io.atomic(self.folder / f"{name}.npz") as temporary, temporary.open("wb") as file:
            np.savez(file, **contents)

    def columns(self, case: str) -> dict[str, Any] | None:
        """Give a case's numbers, or None if it is not finished."""
        columns = read_record(self.folder / f"{case}.json")
        if columns is None or columns.get("version") != VERSION:
            return None
        return columns

    def discard(self, case: str) -> None:
        """Drop a case that is out of date, or it would stand in if it failed this time."""
        (self.folder / f"{case}.json").unlink(missing_ok=True)

    def picture(self, case: str) -> np.ndarray | None:
        return self._load(case).get("picture")

    def scene(self, name: str) -> Scene | None:
        stored = self._load(name)
        if not stored:
            return None
        planes = tuple(map(str, stored["planes"]))
        origin = tuple(map(int, stored["origin"]))
        return Scene(stored["noisy"], stored.get("reference"), str(stored["part"]), planes, origin)

    def _load(self, name: str) -> dict[str, np.ndarray]:
        try:
            with (self.folder / f"{name}.npz").open("rb") as file:
                return dict(np.load(file))
        except Exception:  # A picture that is lost or damaged only goes missing from the report.
            return {}


def _previews(images: dict[str, np.ndarray], axes: str, note: str) -> dict[str, Any]:
    previews: dict[str, Any] = {}
    for name, image in images.items():
        cut = preview(image, axes)
        part = ", ".join(filter(None, [cut.part, note]))
        previews |= {name: cut.noisy, "part": part, "planes": cut.planes, "origin": cut.origin}
    return previews
