"""A study's finished cases on disk, from which it resumes and its report is drawn."""

import itertools
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from clearhub import io
from clearhub.jobs.staging import write_text
from clearhub.pages.pictures import Scene
from clearhub.pages.previews import preview
from clearhub.studies.cases import VERSION

_EVERY = "every_"


@dataclass(frozen=True)
class Store:
    """A picture is stored as its middle plane and, if it has several, with all of them too.

    Version 0.1 stored the former only, and a scene shows what all of its cases have.
    """

    folder: Path

    def save_case(self, case: str, columns: dict[str, Any], image: np.ndarray, axes: str) -> None:
        """Store a case. Its numbers come last, and mark it as finished."""
        self._save(case, **_previews({"picture": image}, axes, ""))
        text = json.dumps({"version": VERSION, "planes": True, **columns})
        write_text(self.folder / f"{case}.json", text)

    def save_scene(self, name: str, images: dict[str, np.ndarray], axes: str, note: str) -> None:
        self._save(name, **_previews(images, axes, note))

    def _save(self, name: str, **contents: Any) -> None:
        with io.atomic(self.folder / f"{name}.npz") as temporary, temporary.open("wb") as file:
            np.savez(file, **contents)

    def columns(self, case: str) -> dict[str, Any] | None:
        try:
            columns = json.loads((self.folder / f"{case}.json").read_bytes())
        except (OSError, ValueError):
            return None
        return columns if isinstance(columns, dict) and columns.get("version") == VERSION else None

    def discard(self, case: str) -> None:
        """Drop a case that is out of date, or it would stand in if it failed this time."""
        (self.folder / f"{case}.json").unlink(missing_ok=True)

    def picture(self, case: str, *, every_plane: bool) -> np.ndarray | None:
        return self._view(case, every_plane).get("picture")

    def scene(self, name: str, *, every_plane: bool) -> Scene | None:
        if not (found := self._view(name, every_plane)):
            return None
        planes = tuple(map(str, found.get("planes", ())))
        origin = tuple(map(int, found.get("origin", (0, 0))))
        return Scene(found["noisy"], found.get("reference"), str(found["part"]), planes, origin)

    def _view(self, name: str, every_plane: bool) -> dict[str, np.ndarray]:
        found = self._load(name)
        fuller = {key.removeprefix(_EVERY): v for key, v in found.items() if key.startswith(_EVERY)}
        return found | fuller if every_plane else found

    def _load(self, name: str) -> dict[str, np.ndarray]:
        try:
            with (self.folder / f"{name}.npz").open("rb") as file:
                return dict(np.load(file))
        except Exception:  # A picture that is lost or damaged only goes missing from the report.
            return {}


def _previews(images: dict[str, np.ndarray], axes: str, note: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for (name, image), prefix in itertools.product(images.items(), ("", _EVERY)):
        cut = preview(image, axes, every_plane=bool(prefix))
        if cut.planes or not prefix:
            part = ", ".join(filter(None, [cut.part, note]))
            own = {name: cut.noisy, "part": part, "planes": cut.planes, "origin": cut.origin}
            found |= {prefix + key: value for key, value in own.items()}
    return found
