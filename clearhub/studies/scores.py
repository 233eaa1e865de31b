"""One case's metrics, gathered over its repeats."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np

from clearhub.studies import metrics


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
    calls: int
    seconds: float
    warnings: Sequence[str]
    rho: float | None
    #: SURE's mean squared error, where there is no reference.
    risk: float | None = None


class Score:
    def __init__(self, reference: Reference) -> None:
        self._reference, self._each = reference, list[dict[str, Any]]()
        self._total: Any = 0.0
        self.warnings: dict[str, None] = {}

    def add(self, output: Output) -> None:
        """Count one repeat."""
        clean, axes, data_range = vars(self._reference).values()
        x, found = np.asarray(output.image, np.float64), {"mse": output.risk}
        if clean is not None:
            found["mse"] = float(np.nanmean((x - clean) ** 2))
            if not np.isnan(x).any():  # Their windows would take in pixels without data.
                found["ssim"] = metrics.ssim(x, clean, axes, data_range)
                found["contrast"] = metrics.contrast(x, clean, axes)
        found["psnr"] = metrics.psnr(found["mse"] or 0.0, data_range)
        if not self._each:
            #: The first repeat's image, for the report.
            self.first = x
        self._each.append(
            found | {key: getattr(output, key) for key in ("rho", "calls", "seconds")}
        )
        self._total, self.warnings = self._total + x, self.warnings | dict.fromkeys(output.warnings)

    @property
    def mean(self) -> np.ndarray:
        return self._total / len(self._each)

    def columns(self) -> dict[str, Any]:
        row: dict[str, Any] = {
            name: None if first is None else fmean(each[name] or 0.0 for each in self._each)
            for name, first in self._each[0].items()
        }
        if (repeats := len(self._each)) > 1:
            # Section 6.4, with the share of the variance that a finite mean keeps taken out.
            spread = row["mse"] - float(np.mean((self.mean - self._reference.image) ** 2))
            row["variance"] = min(max(spread, 0.0) * repeats / (repeats - 1), row["mse"])
            row["bias"] = math.sqrt(row["mse"] - row["variance"])
        return row | {"calls": round(row["calls"]), "data_range": self._reference.data_range}
