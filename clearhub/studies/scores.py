"""One case's metrics, gathered over its repeats."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np

from clearhub.errors import describe
from clearhub.registry import footprint
from clearhub.studies import metrics
from clearhub.studies.cases import Metric
from clearhub.validation import brief


@dataclass(frozen=True)
class Reference:
    """What results are held against. Without an image, SURE stands in."""

    image: np.ndarray | None
    axes: str
    data_range: float


@dataclass(frozen=True)
class Output:
    """One method's image for one noisy input. It bears its own cost and the estimate's."""

    image: np.ndarray
    warnings: Sequence[str]
    #: Its columns so far. Where there is no reference, ``mse`` is SURE's.
    measures: dict[str, float | None]


class Score:
    def __init__(self, reference: Reference, user_metrics: Sequence[Metric]) -> None:
        self._reference = reference
        self._user_metrics = user_metrics
        self._repeats: list[dict[str, Any]] = []
        self._total: Any = 0.0
        self.warnings: dict[str, None] = {}
        #: Why each of the user's metrics failed, if it did.
        self.failed: dict[str, str] = {}

    def add(self, output: Output) -> None:
        """Count one repeat."""
        clean = self._reference.image
        axes = self._reference.axes
        data_range = self._reference.data_range
        x = np.asarray(output.image, np.float64)
        measures = dict(output.measures)
        if clean is not None:
            measures["mse"] = float(np.nanmean((x - clean) ** 2))
            if not np.isnan(x).any():  # Their windows would take in pixels without data.
                measures["ssim"] = metrics.ssim(x, clean, axes, data_range)
                measures["contrast"] = metrics.contrast(x, clean, axes)
            for metric in self._user_metrics:
                measures[metric.column] = self._measure(metric, x, clean)
        mse = measures.get("mse")
        if mse is not None:
            measures["psnr"] = metrics.psnr(mse, data_range)
        if not self._repeats:
            #: The first repeat's image, for the report.
            self.first = output.image
        self._repeats.append(measures)
        self._total = self._total + x
        self.warnings = self.warnings | dict.fromkeys(output.warnings)

    def _measure(self, metric: Metric, x: np.ndarray, clean: np.ndarray) -> float | None:
        assert metric.spec is not None
        try:
            with footprint.watching(metric.spec.name):
                value = metric.spec.function(x.copy(), clean.copy())
            if getattr(value, "shape", None) == ():
                value = value.item()
            if isinstance(value, numbers.Real) and not isinstance(value, bool) and value == value:
                return float(value)
            cause = f"returned {brief(value)}, which is not a number."
        except (Exception, SystemExit) as error:
            cause = f"raised {describe(error)}"
        self.failed.setdefault(metric.column, f"The metric {metric.column!r} {cause}")
        return None

    @property
    def mean(self) -> np.ndarray:
        return self._total / len(self._repeats)

    def columns(self) -> dict[str, Any]:
        row: dict[str, Any] = {
            name: _mean([repeat.get(name) for repeat in self._repeats]) for name in self._repeats[0]
        }
        repeats = len(self._repeats)
        if repeats > 1:
            # Section 6.4, with the share of the variance that a finite mean keeps taken out.
            spread = row["mse"] - float(np.mean((self.mean - self._reference.image) ** 2))
            row["variance"] = min(max(spread, 0.0) * repeats / (repeats - 1), row["mse"])
            row["bias"] = math.sqrt(row["mse"] - row["variance"])
        row |= {"calls": round(row["calls"]), "data_range": self._reference.data_range}
        return row | {"repeats": self._repeats, "failed": list(self.failed.values())}


def _mean(values: list[Any]) -> float | None:
    """Average over the repeats. A mean over only some of them could not be compared."""
    if None in values or (math.inf in values and -math.inf in values):
        return None
    return fmean(values)
