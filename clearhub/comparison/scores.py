"""One case's measures, gathered over its repeats."""

import math
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np

from clearhub.comparison import measures
from clearhub.comparison.sharing import Cost, Output


@dataclass(frozen=True)
class Yardstick:
    """What results are held against."""

    reference: np.ndarray | None
    axes: str
    data_range: float
    labels: np.ndarray | None


class Score:
    def __init__(self, yardstick: Yardstick) -> None:
        self._yardstick, self._cost = yardstick, Cost()
        self._each: list[dict[str, float | None]] = []
        self._total: Any = 0.0
        self._raw: Any = 0.0
        #: The first repeat's image, for the report.
        self.image: np.ndarray | None = None

    def add(self, output: Output, noisy: np.ndarray, risk: float | None) -> None:
        """Count one repeat. `risk` is SURE's mean squared error, where there is no reference."""
        yard, x = self._yardstick, np.asarray(output.image, np.float64)
        found: dict[str, float | None] = {
            "rho": output.rho,
            "mse": risk,
            "ssim": None,
            "contrast": None,
        }
        if yard.reference is not None:
            found["mse"] = float(np.mean((x - yard.reference) ** 2))
            found["ssim"] = measures.ssim(x, yard.reference, yard.axes, yard.data_range)
            found["contrast"] = measures.contrast(x, yard.reference, yard.axes)
        found["psnr"] = measures.psnr(found["mse"] or 0.0, yard.data_range)
        self._each.append(found)
        self._cost.add(output.cost)
        self._total, self._raw = self._total + x, self._raw + noisy.astype(np.float64)
        self.image = x if self.image is None else self.image

    def columns(self) -> dict[str, Any]:
        repeats, reference = len(self._each), self._yardstick.reference
        row: dict[str, Any] = {
            name: None if first is None else fmean(each[name] or 0.0 for each in self._each)
            for name, first in self._each[0].items()
        }
        mean = self._total / repeats
        if repeats > 1:
            # Section 6.4, with the share of the variance that a finite mean keeps taken out.
            spread = row["mse"] - float(np.mean((mean - reference) ** 2))
            row["variance"] = min(max(spread, 0.0) * repeats / (repeats - 1), row["mse"])
            row["bias"] = math.sqrt(row["mse"] - row["variance"])
        return row | {
            "calls": round(self._cost.calls / repeats),
            "seconds": self._cost.seconds / repeats,
            "data_range": self._yardstick.data_range,
            "warnings": self._cost.warnings[:5],
            "regions": self._regions(mean, self._raw / repeats),
        }

    def _regions(self, mean: np.ndarray, raw: np.ndarray) -> list[dict[str, Any]]:
        from scipy import ndimage

        labels = self._yardstick.labels
        if labels is None:
            return []
        found = np.unique(labels[labels != 0])
        images = {"reference": self._yardstick.reference, "raw": raw, "mean": mean}
        means = {
            name: ndimage.mean(image, labels, found).tolist()
            if image is not None and image.shape == labels.shape
            else [None] * len(found)
            for name, image in images.items()
        }
        return [
            {"label": int(label), **{name: column[i] for name, column in means.items()}}
            for i, label in enumerate(found)
        ]
