"""A study's finished cases on disk, from which it resumes and its report is drawn."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from clearhub import io
from clearhub.jobs.staging import write_text
from clearhub.studies.design import VERSION
from clearhub.studies.results import Scene

_SIDE, _LENGTH = 400, 4000
_NOUNS = {"T": "frame", "Z": "slice", "C": "channel", "S": "colour"}


def preview(data: np.ndarray, axes: str) -> tuple[np.ndarray, str]:
    """Cut what the report shows of an image, and say what part that is."""
    index: list[int | slice] = []
    parts: dict[str, None] = {}
    shown = [letter for letter in "XYZ" if letter in axes][:2]
    for letter, n in zip(axes, data.shape, strict=True):
        if letter in shown:
            side = min(n, _SIDE if len(shown) == 2 else _LENGTH)
            index.append(slice((n - side) // 2, (n + side) // 2))
            parts |= {"centre crop": None} if side < n else {}
        elif letter == "S" and n == 3 and len(shown) == 2:
            index.append(slice(None))
        else:
            index.append(n // 2 if letter in "TZ" else 0)
            parts[f"{_NOUNS[letter]} {index[-1]}"] = None
    picture = data[tuple(index)].astype(np.float32)
    darkest = np.nanmin(picture, initial=np.nanmax(picture, initial=0))
    return np.nan_to_num(picture, nan=float(darkest)), ", ".join(parts)


@dataclass(frozen=True)
class Store:
    folder: Path

    def save_case(self, case: str, columns: dict[str, Any], picture: np.ndarray) -> None:
        """Store a case. Its numbers come last, and mark it as finished."""
        self._save(case, picture=picture)
        write_text(self.folder / f"{case}.json", json.dumps({"version": VERSION, **columns}))

    def save_scene(self, name: str, scene: Scene) -> None:
        self._save(name, **{key: value for key, value in vars(scene).items() if value is not None})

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

    def picture(self, case: str) -> np.ndarray | None:
        return self._load(case).get("picture")

    def scene(self, name: str) -> Scene | None:
        found = self._load(name)
        return Scene(found["noisy"], found.get("reference"), str(found["part"])) if found else None

    def _load(self, name: str) -> dict[str, np.ndarray]:
        try:
            with (self.folder / f"{name}.npz").open("rb") as file:
                return dict(np.load(file))
        except Exception:  # A picture that is lost or damaged only goes missing from the report.
            return {}
