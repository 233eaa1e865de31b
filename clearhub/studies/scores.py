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
    def __init__(self, reference: Reference, own: Sequence[Metric]) -> None:
        self._reference, self._own, self._each = reference, own, list[dict[str, Any]]()
        self._total: Any = 0.0
        self.warnings: dict[str, None] = {}
        #: Why each of the user's metrics failed, if it did.
        self.failed: dict[str, str] = {}

    def add(self, output: Output) -> None:
        """Count one repeat."""
        clean, axes, data_range = vars(self._reference).values()
        x, found = np.asarray(output.image, np.float64), dict(output.measures)
        if clean is not None:
            found["mse"] = float(np.nanmean((x - clean) ** 2))
            if not np.isnan(x).any():  # Their windows would take in pixels without data.
                found["ssim"] = metrics.ssim(x, clean, axes, data_range)
                found["contrast"] = metrics.contrast(x, clean, axes)
            found |= {metric.column: self._measure(metric, x, clean) for metric in self._own}
        if (mse := found.get("mse")) is not None:
            found["psnr"] = metrics.psnr(mse, data_range)
        if not self._each:
            #: The first repeat's image, for the report.
            self.first = output.image
        self._each.append(found)
        self._total, self.warnings = self._total + x, self.warnings | dict.fromkeys(output.warnings)

    def _measure(self, metric: Metric, x: np.ndarray, clean: np.ndarray) -> float | None:
        try:
            with footprint.watching(metric.spec.name):
                value = metric.spec.function(x.copy(), clean.copy())
            value = value.item() if getattr(value, "shape", None) == () else value
            if isinstance(value, numbers.Real) and not isinstance(value, bool) and value == value:
                return float(value)
            cause = f"returned {brief(value)}, which is not a number."
        except (Exception, SystemExit) as error:
            cause = f"raised {describe(error)}"
        self.failed.setdefault(metric.column, f"The metric {metric.column!r} {cause}")
        return None

    @property
    def mean(self) -> np.ndarray:
        return self._total / len(self._each)

    def columns(self) -> dict[str, Any]:
        row: dict[str, Any] = {
            name: _mean([e.get(name) for e in self._each]) for name in self._each[0]
        }
        if (repeats := len(self._each)) > 1:
            # Section 6.4, with the share of the variance that a finite mean keeps taken out.
            spread = row["mse"] - float(np.mean((self.mean - self._reference.image) ** 2))
            row["variance"] = min(max(spread, 0.0) * repeats / (repeats - 1), row["mse"])
            row["bias"] = math.sqrt(row["mse"] - row["variance"])
        row |= {"calls": round(row["calls"]), "data_range": self._reference.data_range}
        return row | {"repeats": self._each, "failed": list(self.failed.values())}


def _mean(values: list[Any]) -> float | None:
    """Average over the repeats. A mean over only some of them could not be compared."""
    return None if None in values or {math.inf, -math.inf} <= {*values} else fmean(values)
