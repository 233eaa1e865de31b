"""What a study is ranked by, and which way is better."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from clearhub.errors import InputError, suggest
from clearhub.studies.cases import Metric
from clearhub.studies.study import Study


@dataclass(frozen=True)
class Criterion:
    column: str
    title: str
    #: The format of its values.
    form: str
    better: Literal["higher", "lower", "nearer to 1"]
    unit: str = ""
    #: Whether it is a cost, which must not choose the settings too: the weakest would be quickest.
    is_cost: bool = False

    def merit(self, measures: Mapping[str, Any]) -> float | None:
        """Give a case's or a repeat's value, turned so that more is better."""
        value = measures.get(self.column)
        if value is None or self.better == "higher":
            return value
        return -value if self.better == "lower" else -abs(value - 1)

    @property
    def of_settings(self) -> "Criterion":
        return PSNR if self.is_cost else self


PSNR: Criterion = Criterion("psnr", "PSNR", ".2f", "higher", "dB")
_BUILT_IN = [
    PSNR,
    Criterion("ssim", "SSIM", ".4f", "higher"),
    Criterion("contrast", "Contrast", ".3f", "nearer to 1"),
    Criterion("recovery", "Recovery", ".3f", "nearer to 1"),
    Criterion("mse", "MSE", ".4g", "lower"),
    Criterion("bias", "Bias", ".4g", "lower"),
    Criterion("variance", "Variance", ".4g", "lower"),
    Criterion("seconds", "Seconds", ".3f", "lower", is_cost=True),
    Criterion("calls", "Calls", ".1f", "lower", is_cost=True),
]
CRITERIA = {criterion.column: criterion for criterion in _BUILT_IN}


def criterion_of(study: Study, metrics: Sequence[Metric]) -> Criterion:
    """Give the study's `rank_by`, unless the study would have no such column."""
    column = study.rank_by
    own = {metric.column: metric for metric in metrics}
    if column in own:
        better = own[column].better
        if better is None:
            raise InputError(
                f"The metric {column!r} does not say which way is better. Give it as "
                f"{{name: ..., better: lower}}, or set `{column}.better = 'lower'` or 'higher'."
            )
        return Criterion(column, column, ".4g", better)
    if column not in CRITERIA:
        raise InputError(f"rank_by has no column {column!r}. {suggest(column, [*CRITERIA, *own])}")
    lacks = {
        "references or degrade": column in ("ssim", "contrast") and study.is_estimated,
        "audit: true": column == "recovery" and not study.audit,
        "repeats": column in ("bias", "variance") and study.repeats == 1,
    }
    for needed in filter(lacks.get, lacks):
        raise InputError(f"rank_by {column} needs {needed}.")
    return CRITERIA[column]
