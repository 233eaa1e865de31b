"""The noise's variance at each level of brightness, and the line through it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from clearhub.noise.patches import FLOOR_EFFECT, NEAR_FLOOR, Patches

#: A level needs so many patches, and is read from at least so many of them if it has them.
_LEAST_MEMBERS, _LEAST_FLAT = 16, 30
#: The histogram is cut at equal shares, and at equal steps so that rare bright levels count.
_SHARES, _STEPS, _TAIL = 8, 12, 0.001
# Fitted on `benchmarks/accuracy.py` and `benchmarks/noise.py`.
#: A level's relative error: the least, and what texture adds where no patch is flat. That is
#: halved where this share of the patches is.
_LEAST_ERROR, _TEXTURE_ERROR, _FEW_FLAT = 0.02, 0.3, 0.1
#: The least relative error of a rough bound.
_ROUGH = 0.15
#: No level's error is taken to be less than this share of the usual level's.
_DARKEST = 0.05
#: Texture only adds. So a level above the line loses trust so many times sooner than one below.
_ONE_SIDED = 4
#: Levels count as one unless they are so many σ apart, and a line takes so many of them.
_APART, _LEAST_LEVELS = 1.2, 4
#: Noise grows if its variance rises by this factor, and by so many standard errors.
GROWTH, _SURE = 1.4, 4.0


@dataclass(frozen=True)
class Line:
    """The variance at a level x is ``gain * x + intercept``."""

    gain: float
    intercept: float

    def __call__(self, x: float) -> float:
        return self.gain * x + self.intercept


@dataclass(frozen=True)
class Levels:
    """For each level of brightness, from dark to bright: the variance and its relative error."""

    level: np.ndarray
    variance: np.ndarray
    error: np.ndarray
    #: Whether it was read where structure cannot have raised it much. If not, it is an upper bound.
    clean: np.ndarray

    @classmethod
    def of(cls, rows: Iterable[tuple[float, float, float, bool]]) -> "Levels":
        level, variance, error, clean = np.array(sorted(rows), float).reshape(-1, 4).T
        return cls(level, variance, error, clean > 0)

    def __len__(self) -> int:
        return len(self.level)

    def __getitem__(self, chosen: np.ndarray) -> "Levels":
        return Levels(*(column[chosen] for column in vars(self).values()))

    def __add__(self, other: "Levels") -> "Levels":
        return Levels.of(
            row for each in (self, other) for row in zip(*vars(each).values(), strict=True)
        )

    def fit(self) -> Line:
        """Fit variance against brightness. Texture only adds, so high outliers count for little."""
        x, variance = self.level, self.variance
        if len(x) < 2 or not variance.any() or x[0] == x[-1]:
            return Line(0.0, float(variance.mean()) if len(x) else 0.0)
        least = _DARKEST * np.average(variance, weights=self.error**-2)
        error, trust = self.error * np.maximum(variance, least), np.ones_like(x)
        for _ in range(8):
            weight = trust / error**2
            x0, v0 = np.average(x, weights=weight), np.average(variance, weights=weight)
            gain = np.sum(weight * (x - x0) * (variance - v0)) / np.sum(weight * (x - x0) ** 2)
            fitted = v0 + gain * (x - x0)
            error = self.error * np.maximum(fitted, least)
            miss = (variance - fitted) / error
            trust = 1 / (1 + np.where(miss > 0, miss, miss / _ONE_SIDED) ** 2)
        simple = np.sum(weight * x * variance) / np.sum(weight * x**2)
        uncertainty = 1 / math.sqrt(np.sum(weight * (x - x0) ** 2))
        if 0 < simple < 2 * uncertainty and abs(simple - gain) < 2 * uncertainty:
            # The levels are too close together to fix a line, so take the one through the origin.
            return Line(float(simple), 0.0)
        return Line(float(gain), float(v0 - gain * x0))

    def telling(self) -> "Levels":
        """Give the clean levels, and those upper bounds that their line would exceed."""
        line = self[self.clean].fit()
        exceeded = self.variance * (1 + self.error) < line.gain * self.level + line.intercept
        return self[self.clean | exceeded]

    def merged(self) -> "Levels":
        """Join levels that lie within σ of each other, unless too few would remain.

        Noise alone scatters the patches of one ground over those, which would flatten the line.
        """
        groups, end = np.zeros(len(self), int), -math.inf
        for at, (level, variance) in enumerate(zip(self.level, self.variance, strict=True)):
            if level > end:
                groups[at:], end = groups[at] + 1, level + _APART * math.sqrt(variance)
        rows = []
        for group in (self[groups == number] for number in np.unique(groups)):
            group = group[group.clean] if group.clean.any() else group
            weights = group.error**-2
            level, variance = np.average([group.level, group.variance], axis=1, weights=weights)
            rows.append((level, variance, max(weights.sum() ** -0.5, _LEAST_ERROR), group.clean[0]))
        return Levels.of(rows) if len(rows) >= _LEAST_LEVELS else self

    def with_darkness(self, line: Line, mean: float) -> Line:
        """Turn a line about the `mean`, if it leaves the darkest level far too little noise."""
        if not len(self) or line.gain <= 0:
            return line
        dark, variance = float(self.level[0]), float(self.variance[0])
        is_known = self.clean[0] or variance < line.gain**2
        # Noise itself has put the darkest patches a little below their level.
        is_enough = line(dark + math.sqrt(variance) / 2) >= variance / FLOOR_EFFECT
        if not is_known or is_enough or line(mean) <= variance or mean <= dark:
            return line
        gain = (line(mean) - variance) / (mean - dark)
        return Line(gain, variance - gain * dark)

    def under(self, other: "Levels") -> "Levels":
        """Drop the levels that clearly exceed one at least as bright: structure raised them."""
        bounds = np.append(other.variance * (1 + other.error) ** _SURE, np.inf)
        least = np.minimum.accumulate(bounds[::-1])[::-1]
        return self[self.variance < least[np.searchsorted(other.level, self.level)]]

    def misfit(self, line: Line) -> float:
        """Give χ² against a line. A level that is only an upper bound may lie above it."""
        if not len(self):
            return 0.0
        least = _DARKEST * np.average(self.variance, weights=self.error**-2) + 1e-300
        fitted = np.maximum(line.gain * self.level + line.intercept, least)
        miss = np.log(np.maximum(self.variance, least) / fitted) / np.log1p(self.error)
        return float(np.sum(np.where(self.clean, miss, np.minimum(miss, 0)) ** 2))

    def change(self) -> float:
        """Give the line's variance at the brightest clean level over the darkest; 1 if unsure."""
        clean = self.telling()
        if len(clean) < 2:
            return 1.0
        weights, logs = clean.error**-2, np.log(clean.variance + 1e-300)
        dark, below = np.cumsum(weights)[:-1], np.cumsum(weights * logs)[:-1]
        bright = weights.sum() - dark
        steps = ((weights @ logs - below) / bright - below / dark) / np.sqrt(1 / dark + 1 / bright)
        line = clean.fit()
        if np.max(np.sign(line.gain) * steps) < _SURE:
            return 1.0
        ends = np.maximum([line(clean.level[0]), line(clean.level[-1])], 1e-300)
        return float(ends[1] / ends[0])

    def grow(self, floor: float) -> bool:
        """Say whether the variance rises with brightness, and not only away from the `floor`."""
        if self[self.level > floor + NEAR_FLOOR * np.sqrt(self.variance)].change() > GROWTH:
            return True
        if (change := self.change()) <= GROWTH:
            return False
        line = self.telling().fit()
        return change > FLOOR_EFFECT or line(floor) < line(self.level[0]) / FLOOR_EFFECT


def slices(levels: np.ndarray) -> Iterator[np.ndarray]:
    """Group the positions in `levels` by slices of their histogram."""
    if len(levels) == 0:
        return
    low, high = np.quantile(levels, [_TAIL, 1 - _TAIL])
    shares = np.quantile(levels, np.linspace(0, 1, _SHARES + 1))
    edges = np.union1d(shares, np.linspace(low, high, _STEPS + 1))
    for lower, upper in pairwise([*edges[:-1], math.inf]):
        if len(members := np.flatnonzero((levels >= lower) & (levels < upper))) >= _LEAST_MEMBERS:
            yield members


def quiet(patches: Patches, least: int) -> tuple[Patches, int]:
    """Choose the patches that hold nothing but noise, or failing that the `least` flattest.

    Also count those that pass for pure noise: half of them would, if all were.
    """
    order = np.argsort(patches.coarse, kind="stable")
    count = passed = math.ceil(len(patches) / 2)
    least = min(least, count)
    for _ in range(5):
        passed = int(np.count_nonzero(patches.coarse <= patches.fine[order[:count]].mean()))
        count = max(passed, least)
    return patches[order[:count]], passed


def bounds(patches: Patches) -> Levels:
    """Give a rough upper bound for each level, from the flatter half of its patches."""
    halves = (
        level[level.coarse <= np.median(level.coarse)]
        for level in (patches[members] for members in slices(patches.mean))
    )
    return Levels.of(
        (half.mean.mean(), half.fine.mean(), math.hypot(_ROUGH, (2 / len(half)) ** 0.5), False)
        for half in halves
    )


def measure(patches: Patches) -> Levels:
    """Read each level from its flattest patches (Ponomarenko et al. 2007)."""
    rows = []
    for level in (patches[members] for members in slices(patches.mean)):
        flat, passed = quiet(level, _LEAST_FLAT)
        texture = _TEXTURE_ERROR / (1 + (passed / len(level) / _FEW_FLAT) ** 2)
        error = math.hypot(math.sqrt(2 / (passed * level.worth[0] + 0.2)), texture, _LEAST_ERROR)
        rows.append((flat.mean.mean(), flat.fine.mean(), error, passed > _FEW_FLAT * len(level)))
    return Levels.of(rows)
