"""What a study does to its clean images: the seeded noise that every denoiser sees alike."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from clearhub import io
from clearhub.jobs import paths
from clearhub.noise import Noise
from clearhub.operators import Mask
from clearhub.pages.words import value_text
from clearhub.planning import as_noise
from clearhub.studies.added_noise import AddedNoise, KnownNoise, OwnNoise, Speckle
from clearhub.studies.study import Degrade
from clearhub.tiling import SPACE


@dataclass(frozen=True)
class Condition:
    """What is done to a clean image. Inputs that are noisy already have nothing `added`."""

    added: AddedNoise | None = None
    operator: Any = None
    clip: bool = False
    #: Tells it from earlier ones that would have the same title.
    number: int = 1

    @property
    def noise(self) -> Noise | None:
        """What the denoisers are told of it. Any other noise is estimated from the data."""
        return self.added.told if self.added else None

    @property
    def title(self) -> str:
        if self.added is None:
            return "as recorded"
        parts = [self.added.title]
        if self.operator is not None:
            parts.append(_describe(self.operator))
        if self.clip:
            parts.append("clipped")
        title = ", ".join(parts)
        return f"{title} ({self.number})" if self.number > 1 else title

    def operator_for(self, image: io.Image, key: list[int]) -> Any:
        """Give the operator. A random mask is the image's own, and the same in every repeat."""
        options = self.operator.get("mask", {}) if isinstance(self.operator, Mapping) else {}
        if "missing" not in options:
            return self.operator
        space = [n for a, n in zip(image.axes, image.data.shape, strict=True) if a in SPACE]
        ranks = np.random.default_rng([*key, 0]).permutation(math.prod(space))
        return Mask(ranks.reshape(space) >= options["missing"] * ranks.size)


def conditions_of(degrade: Degrade | None, base: Path) -> list[Condition]:
    if degrade is None:
        return [Condition()]
    given = degrade.noise or [Noise(read_noise=sigma) for sigma in degrade.sigma or ()]
    noises = [_added(noise, base) for noise in given]
    operators: list[Any] = []
    for each in degrade.operator if isinstance(degrade.operator, list) else [degrade.operator]:
        operator = paths.anchor_operator(each, base)
        if operator not in operators:
            operators.append(operator)
    conditions = []
    seen = Counter[str]()
    for operator, noise in itertools.product(operators, dict.fromkeys(noises)):
        condition = Condition(noise, operator, degrade.clip)
        seen[condition.title] += 1
        conditions.append(replace(condition, number=seen[condition.title]))
    return conditions


def _added(given: Any, base: Path) -> AddedNoise:
    if isinstance(given, dict) and "speckle" in given:
        return Speckle(given["speckle"])
    if isinstance(given, Noise | dict):
        return KnownNoise(as_noise(paths.anchor_noise(given, base)))
    own = OwnNoise(paths.anchor_source(given, base))
    _ = own.spec  # It is loaded now, so that a wrong name is refused before any work.
    return own


def _describe(operator: Any) -> str:
    if not isinstance(operator, Mapping):
        return type(operator).__name__.lower()
    [(kind, options)] = operator.items()
    if "missing" in options:
        return f"{100 * options['missing']:g} % missing"
    if "factor" in options:
        return f"downsampled by {value_text(options['factor'])}"
    return f"blur of {value_text(options['std'])} px" if "std" in options else kind
