"""Embed as many pictures as fit, the most useful first."""

import json
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from clearhub.pages.pictures import MARKUP, described, encode, most_bytes
from clearhub.studies.ranking import Ranking
from clearhub.studies.results import Row, StudyResults, setting


@dataclass
class Gallery:
    """The pictures in the page."""

    #: What the viewer needs of each scene. A case's picture is named by its row's index.
    scenes: list[dict[str, Any]] = field(default_factory=list)
    #: Encoded pictures by name: "case-3", "noisy-0" or "reference-0".
    pictures: dict[str, str] = field(default_factory=dict)
    #: How many cases lack their picture, by scene.
    left_out: dict[tuple[str, str], int] = field(default_factory=lambda: defaultdict(int))

    @property
    def shown(self) -> int:
        """How many cases have their picture here."""
        return sum(len(scene["choices"]) for scene in self.scenes)


def embed(study: StudyResults, rankings: dict[str, Ranking], budget: int) -> Gallery:
    """Load pictures until the next might not fit in ``budget`` bytes."""
    gallery = Gallery()
    index = {row["case"]: position for position, row in enumerate(study.rows)}
    scenes: dict[tuple[str, str], dict[str, Any] | None] = {}
    ordered = _by_priority(study.rows, rankings)
    last_picture_bytes = 0
    for row in ordered:
        key = row["image"], row["condition"]
        if key not in scenes:
            # Its size is unknown until it is loaded, so expect one like the last.
            if budget < 3 * last_picture_bytes:
                break
            scenes[key] = None
            scene = study.scene(row)
            if scene is None:
                continue
            given = {"noisy": scene.noisy, "reference": scene.reference}
            number = len(gallery.scenes)
            encoded = {
                f"{kind}-{number}": encode(values, len(scene.planes))
                for kind, values in given.items()
                if values is not None
            }
            description = described(f"{row['image']} · {row['condition']}", scene)
            # Escaping for HTML writes a character in six bytes at worst.
            cost = sum(len(text) + MARKUP for text in encoded.values())
            cost += 6 * len(json.dumps(description))
            last_picture_bytes = most_bytes(description["shape"])
            if budget < cost + last_picture_bytes:
                break
            budget -= cost
            gallery.pictures.update(encoded)
            gallery.scenes.append(description)
            scenes[key] = description
        shown_scene = scenes[key]
        if shown_scene is None or budget < most_bytes(shown_scene["shape"]):
            continue
        picture = study.picture(row)
        if picture is not None and picture.shape == shown_scene["shape"]:
            name = f"case-{index[row['case']]}"
            text = encode(picture, len(shown_scene["planes"]))
            label = " · ".join(filter(None, [row["denoiser"], row["method"], setting(row)]))
            budget -= len(text) + MARKUP + 6 * len(json.dumps(label))
            gallery.pictures[name] = text
            shown_scene["choices"].append((label, name))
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
