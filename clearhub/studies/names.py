"""The keys and the files of a study's cases."""

import hashlib
import json
import re
from collections import Counter
from typing import Any

from clearhub.jobs import records
from clearhub.studies.cases import Case, SweepPoint
from clearhub.studies.conditions import Condition
from clearhub.studies.inputs import InputImage
from clearhub.studies.results import setting

IMAGES = "images"
NOISY = "noisy"
_LONGEST_WORD = 44


def digest(value: Any) -> str:
    text = json.dumps(records.plain(value), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


class Names:
    """Gives every case a key and a file of its own, even where two images or entries are alike."""

    def __init__(self) -> None:
        self._counts = Counter[str]()

    def key(self, parts: list[Any]) -> str:
        key = digest(parts)
        self._counts[key] += 1
        return key if self._counts[key] == 1 else digest([key, self._counts[key]])

    def file(self, image: InputImage, condition: Condition, point: SweepPoint, case: Case) -> str:
        where = setting({"parameter": point.parameter, "value": point.value})
        title = condition.title if condition.added else ""
        words = map(_word, [image.name, title, point.label, case.title, where])
        return self._unique(IMAGES, "_".join(filter(None, words)) or "result")

    def noisy_file(self, image: InputImage, condition: Condition | None, repeat: int) -> str:
        """Name a noisy input after its image, and its condition if there are others."""
        words = [re.sub(r'[\x00-\x1f/\\:*?"<>|]+', "-", image.name).lstrip(".") or "input"]
        if condition:
            words.append(_word(condition.title).replace(".", "-"))
        if repeat:
            words.append(f"repeat-{repeat + 1}")
        if words[1:]:  # Pairing would take what follows a dot for the file's role.
            words[0] = words[0].replace(".", "-")
        return self._unique(NOISY, "_".join(words))

    def _unique(self, folder: str, name: str) -> str:
        path = f"{folder}/{name}"
        self._counts[path.lower()] += 1
        count = self._counts[path.lower()]
        return f"{path}~{count}.tif" if count > 1 else f"{path}.tif"


def _word(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9.]+", "-", text.replace("σ", "sigma")).strip("-.")[:_LONGEST_WORD]
