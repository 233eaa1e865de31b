"""Embed as many pictures as fit, the most useful first."""

import base64
import json
import re
import zlib
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from clearhub.studies.ranking import Ranking
from clearhub.studies.results import Row, Scene, StudyResults

#: Bytes for the markup around a picture and its mention in the scene's data, with room to spare.
_MARKUP = 150


@dataclass
class Gallery:
    """The pictures in the page."""

    #: What the viewer needs of each scene. Its ``cases`` are indices of rows.
    scenes: list[dict[str, Any]] = field(default_factory=list)
    #: Encoded pictures by name: "case-3", "noisy-0" or "reference-0".
    pictures: dict[str, str] = field(default_factory=dict)
    #: How many cases lack their picture, by scene.
    left_out: dict[tuple[str, str], int] = field(default_factory=lambda: defaultdict(int))

    @property
    def shown(self) -> int:
        """How many cases have their picture here."""
        return sum(len(scene["cases"]) for scene in self.scenes)


def embed(study: StudyResults, rankings: dict[str, Ranking], budget: int) -> Gallery:
    """Load pictures until the next might not fit in ``budget`` bytes."""
    gallery = Gallery()
    index = {row["case"]: position for position, row in enumerate(study.rows)}
    scenes: dict[tuple[str, str], dict[str, Any] | None] = {}
    ordered = _by_priority(study.rows, rankings)
    latest = 0
    for row in ordered:
        key = row["image"], row["condition"]
        if key not in scenes:
            # Its size is unknown until it is loaded, so expect one like the last.
            if budget < 3 * latest:
                break
            scenes[key] = None
            if (scene := study.scene(row)) is None:
                continue
            given = {"noisy": scene.noisy, "reference": scene.reference}
            number = len(gallery.scenes)
            encoded = {
                f"{k}-{number}": _encode(v, len(scene.planes))
                for k, v in given.items()
                if v is not None
            }
            described = _describe(row, scene)
            # Escaping for HTML writes a character in six bytes at worst.
            cost = sum(len(text) + _MARKUP for text in encoded.values())
            cost += 6 * len(json.dumps(described))
            latest = _most_bytes(described["shape"])
            if budget < cost + latest:
                break
            budget -= cost
            gallery.pictures.update(encoded)
            gallery.scenes.append(described)
            scenes[key] = described
        home = scenes[key]
        if home is None or budget < _most_bytes(home["shape"]):
            continue
        picture = study.picture(row)
        if picture is not None and picture.shape == home["shape"]:
            text = gallery.pictures[f"case-{index[row['case']]}"] = _encode(
                picture, len(home["planes"])
            )
            budget -= len(text) + _MARKUP
            home["cases"].append(index[row["case"]])
    for row in ordered:
        if f"case-{index[row['case']]}" not in gallery.pictures:
            gallery.left_out[row["image"], row["condition"]] += 1
    return gallery


def _by_priority(rows: list[Row], rankings: dict[str, Ranking]) -> list[Row]:
    """Order the cases: best settings image by image, each scene led by its winner's pair."""
    images = {image: n for n, image in enumerate(dict.fromkeys(row["image"] for row in rows))}
    best = []
    for ranking in rankings.values():
        winner = ranking.entries[0] if ranking.entries else None
        pairs = (pair for pair in ranking.refits if any(entry is winner for entry in pair))
        best += [row for entry in (*next(pairs, ()), *ranking.entries) for row in entry.best.rows]
    best.sort(key=lambda row: images[row["image"]])
    rest = sorted((row for row in rows if not row["error"]), key=lambda row: images[row["image"]])
    return list({row["case"]: row for row in best + rest}.values())


def _describe(row: Row, scene: Scene) -> dict[str, Any]:
    source = scene.noisy if scene.reference is None else scene.reference
    # Channels have their own scales, and the slices of a channel share one.
    channels = [re.findall(r"channel \d+", name) for name in scene.planes or [""]]
    planes = np.array(np.split(source, len(channels)))
    own = {str(c): planes[[other == c for other in channels]] for c in channels}
    scales = {key: _grey_scale(each, noisy=scene.reference is None) for key, each in own.items()}
    return {
        "name": f"{row['image']} · {row['condition']}",
        "part": scene.part,
        "shape": scene.noisy.shape,
        "reference": scene.reference is not None,
        "planes": scene.planes,
        "scales": [scales[str(channel)] for channel in channels],
        "cases": [],
    }


def _grey_scale(values: np.ndarray, *, noisy: bool) -> tuple[float, float]:
    """Give black and white: the extremes, unless a few of them would wash the rest out."""
    if (finite := values[np.isfinite(values)].astype(float)).size == 0:
        return 0.0, 1.0
    tail = 0.5 if noisy else 0.2
    least, low, high, most = np.percentile(finite, [0, tail, 100 - tail, 100], method="nearest")
    if low == high:  # Sparse objects on a flat ground.
        others = finite[finite != low]
        low, high = (
            np.percentile([low, *others], [25, 75], method="nearest")
            if others.size
            else (low, high)
        )
        low, high = min(low, np.median(finite)), max(high, np.median(finite))
    elif not noisy and most - least <= 2 * (high - low):
        low, high = least, most
    return float(low), float(high if high > low else low + max(1, abs(low)))


def _most_bytes(shape: tuple[int, ...]) -> int:
    """Bound an encoded picture: four bytes a value, a third more in base64, and zlib's headers."""
    return int(5.4 * np.prod(shape)) + 2 * _MARKUP


def _encode(picture: np.ndarray, planes: int) -> str:
    """Pack float32 to 1/2000 of each plane's grey scale, which lets three times as many fit.

    Bytes of equal weight go together, since the high ones vary little.
    """
    parts = np.split(picture.copy(), planes or 1)
    for part in parts:
        if 0 < (span := float(np.ptp(_grey_scale(part, noisy=False)))) < np.inf and np.ptp(part):
            step = 2.0 ** np.floor(np.log2(span / 1000))
            part[...] = np.rint(part / step) * step
    picture = np.concatenate(parts)
    weights = np.ascontiguousarray(picture, "<f4").reshape(-1).view(np.uint8).reshape(-1, 4).T
    return base64.b64encode(zlib.compress(weights.tobytes(), 3)).decode()
