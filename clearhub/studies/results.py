"""A finished study: its rows, and all that its report shows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from clearhub.pages.pictures import Scene
from clearhub.pages.words import value_text
from clearhub.studies.criteria import CRITERIA, PSNR, Criterion

#: One case, with the columns of results.csv. A number that does not apply is None.
Row = dict[str, Any]

NAMES = ("image", "condition", "sigma", "denoiser", "strength", "parameter", "value", "method")
COLUMNS = (
    *NAMES,
    *("psnr", "psnr_from", "ssim", "contrast", "mse", "bias", "variance", "data_range"),
    *("rho", "calls", "seconds", "start_seconds", "warnings", "error", "case", "version"),
)
#: What a row holds for the report alone: its method's own name, each repeat's measures, the noise
#: in words, why SURE is in doubt, the metrics that failed, and what lies behind it.
DETAILS = ("kind", "repeats", "noise", "photon_noise", "doubt", "failed", "saved", "provenance")
RESERVED = frozenset(
    {*COLUMNS, *DETAILS, "recovery", "file", "regions", "repeat", "notes", "control", "width"}
)


def settings_of(row: Row) -> dict[str, Any]:
    """Give the one or two parameters that were swept, with a case's values."""
    names = row["parameter"].split("; ")
    value = row["value"]
    if len(names) == 2 and isinstance(value, list):
        return dict(zip(names, value, strict=True))
    return {} if value is None else {row["parameter"]: value}


def setting(row: Row) -> str:
    """Name a case's setting, such as "strength 1.5". Empty if it has none."""
    return ", ".join(f"{name} {value_text(value)}" for name, value in settings_of(row).items())


@dataclass(frozen=True)
class StudyResults:
    title: str
    #: Each may also have `DETAILS`, and has its ``regions``: dicts of label, reference, raw, mean.
    rows: list[Row]
    #: Whether there are no references, so that ``psnr`` is SURE's estimate.
    estimated: bool
    #: How the study was made, as pairs of a name and a text.
    facts: list[tuple[str, str]]
    #: These load a row's pictures, or give None if they are not there.
    scene: Callable[[Row], Scene | None]
    picture: Callable[[Row], np.ndarray | None]
    #: The columns of the user's own metrics.
    metrics: tuple[str, ...] = ()
    #: The kind of noise, and where it is from, as a sentence.
    noise: str = ""
    #: The rows of the controls, each of which has its name as ``control``.
    controls: list[Row] = field(default_factory=list)
    criterion: Criterion = PSNR

    @property
    def score(self) -> str:
        """The title of what it is ranked by."""
        return self.psnr if self.criterion is PSNR else self.criterion.title

    @property
    def psnr(self) -> str:
        return "PSNR (SURE estimate)" if self.estimated else "PSNR"

    @property
    def measures(self) -> list[tuple[str, str, str]]:
        """List what some case has besides its PSNR: the column, its title and its format."""
        usual = [CRITERIA[column] for column in ("ssim", "contrast", "recovery")]
        measures = [
            (each.column, each.title, each.form)
            for each in usual
            if any(row.get(each.column) is not None for row in self.rows)
        ]
        return [*measures, *((name, name, ".4g") for name in self.metrics)]

    @property
    def other_measures(self) -> list[tuple[str, str, str]]:
        """The same with the PSNR, and without what it is ranked by."""
        measures = [(PSNR.column, self.psnr, PSNR.form), *self.measures]
        return [measure for measure in measures if measure[0] != self.criterion.column]
