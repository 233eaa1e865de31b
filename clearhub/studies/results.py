"""All that a study's report shows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from clearhub.studies.ranking import Row


@dataclass(frozen=True)
class Scene:
    """One image under one condition.

    Pictures are float32 in the data's units, all of one shape: (X,), (Y, X) or (Y, X, 3). No side
    of an image is longer than 400.
    """

    noisy: np.ndarray
    reference: np.ndarray | None
    #: What part of the data this is, such as "centre crop, channel 0". Empty for all of it.
    part: str


@dataclass(frozen=True)
class StudyResults:
    """A finished study."""

    title: str
    #: Besides its measures, each row has its ``regions``: dicts of label, reference, raw and mean.
    rows: list[Row]
    #: Whether there are no references, so that ``psnr`` is SURE's estimate.
    estimated: bool
    #: How the study was made, as pairs of a name and a text.
    facts: list[tuple[str, str]]
    #: These load a row's pictures, or give None if they are not there.
    scene: Callable[[Row], Scene | None]
    picture: Callable[[Row], np.ndarray | None]
