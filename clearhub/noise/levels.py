"""The noise's variance at each level of brightness, and the line through it."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from clearhub.noise.patches import FLOOR_EFFECT, MOST_FLOORED, NEAR_FLOOR, Patches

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
#: An object's top stands so many of its own σ out, and no noise has so many times its power.
_TALL, _STRAY = 6.0, 6.0
#: Its slopes and its finest detail agree within this factor.
_EVEN = 2.5
#: No level's error is taken to be less than this share of the usual level's.
_DARKEST = 0.05
#: Texture only adds. So a level above the line loses trust so many times sooner than one below.
_ONE_SIDED = 4
#: Levels count as one unless they are so many σ apart, and a line takes so many of them.
_APART, _LEAST_LEVELS = 1.2, 4
#: Noise grows if its variance rises by this factor, and by so many standard errors.
GROWTH, _SURE = 1.4, 4.0
#: The mean of Rice's law over σ, and its variance over σ², for signals of 0, 1, 2, 3, 4 and 8 σ.
_RICE = (1.253, 1.549, 2.272, 3.173, 4.127, 8.063), (0.429, 0.602, 0.836, 0.935, 0.966, 0.992)
#: The share of the patches, and the least number, whose spectrum tells whether ground is bare.
_BAREST, _LEAST_BARE = 0.05, 300
#: It is bare below this tilt.
BARE = 1.22

Level = TypeVar("Level", float, np.ndarray)


@dataclass(frozen=True)
class Line:
    """The variance at a level x is ``gain * x + intercept``."""

    gain: float
    intercept: float

    def __call__(self, x: Level) -> Level:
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

    def __neg__(self) -> "Levels":
        """Give the levels of the image's negative."""
        return Levels.of(zip(-self.level, self.variance, self.error, self.clean, strict=True))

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
        exceeded = self.variance * (1 + self.error) < line(self.level)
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

    @property
    def are_apart(self) -> bool:
        """Whether they span more than the noise alone scatters one ground's patches."""
        return len(self) > 1 and np.ptp(self.level) > _TALL * math.sqrt(self.variance.min())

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

    def matching(self, other: "Levels") -> "Levels":
        """Scale these readings of one band of correlated noise to the `other`'s."""
        if not len(self) or not len(other):
            return self
        at = np.argmin(other.variance * (1 + other.error) ** _SURE)
        own = np.interp(other.level[at], self.level, self.variance) or other.variance[at]
        error = np.hypot(self.error, _ROUGH)
        return replace(self, variance=self.variance * other.variance[at] / own, error=error)

    def with_tops(self, bounds: "Levels") -> "Levels":
        """Add the clean `bounds` above all that is known: of objects that fit no other patch."""
        known = self[self.clean & (self.error < 2 * _ROUGH)]
        reach = np.max(known.level + _APART * np.sqrt(known.variance), initial=-np.inf)
        return self + bounds[bounds.clean & (bounds.level > reach)]

    def misfit(self, law: Callable[[np.ndarray], np.ndarray]) -> float:
        """Give χ² against a law. A level that is only an upper bound may lie above it."""
        if not len(self):
            return 0.0
        least = _DARKEST * np.average(self.variance, weights=self.error**-2) + 1e-300
        fitted = np.maximum(law(self.level), least)
        miss = np.log(np.maximum(self.variance, least) / fitted) / np.log1p(self.error)
        return float(np.sum(np.where(self.clean, miss, np.minimum(miss, 0)) ** 2))

    def are_of_a_magnitude(self) -> bool:
        """Say whether Rice's law fits better than a line: it has less noise only near zero."""
        air = math.sqrt(self.variance[0]) if len(self) else 0.0
        if not air or not self.level[0] < NEAR_FLOOR * air:
            return False
        laws = (functools.partial(_rice, sigma=air * k) for k in np.geomspace(1, 2.5, 40))
        return min(map(self.misfit, laws)) < self.misfit(self.telling().fit())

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


def _rice(level: np.ndarray, sigma: float) -> np.ndarray:
    return sigma**2 * np.interp(level / sigma, *_RICE)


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


def tilt(patches: Patches) -> float:
    """Give the flattest small patches' coarsest power over their finest: 1 on bare ground.

    They are chosen by all their power, which favours neither band.
    """
    patches = patches[~patches.floored | (patches.floored.mean() > MOST_FLOORED)]
    if len(patches) < 4 * _LEAST_BARE:
        return math.inf
    count = max(_LEAST_BARE, int(_BAREST * len(patches)))
    barest = patches[np.argpartition(9 * patches.coarse + 6 * patches.fine, count)[:count]]
    return float(barest.lowest.mean() / fine) if (fine := barest.fine.mean()) else math.inf


def bounds(patches: Patches, *, white: bool) -> Levels:
    """Give a rough upper bound for each level, from the flatter half of its tiny patches.

    It is clean on the flat top of an object. A corner looks as white, but its noise would be half
    its height.
    """
    if not len(patches):
        return Levels.of([])
    rows, ground = [], np.median(patches.mean)
    if not white and (usual := np.median(patches.coarse)):
        # White noise's medians are 0.69 of its variance for two values, and 0.45 for one.
        patches = replace(patches, coarse=patches.coarse * 1.52 * np.median(patches.fine) / usual)
    for level in (patches[members] for members in slices(patches.mean)):
        half = level[level.coarse <= np.median(level.coarse)]
        mean, variance = half.mean.mean(), half.fine.mean()
        # The lower quartile of white noise's slopes is 0.29 of its variance.
        slope = np.quantile(level.coarse, 0.25) / 0.29
        usual = np.median(level.fine) / 0.45
        is_white = max(slope, usual, variance) < _EVEN * min(slope, usual, variance)
        if is_white and abs(mean - ground) > _TALL * math.sqrt(variance):
            own = level[level.coarse < _STRAY * variance]
            error = math.hypot(_LEAST_ERROR, math.sqrt(2 / (1.5 * len(own))))
            rows.append((mean, (own.fine.mean() + 2 * own.coarse.mean()) / 3, error, True))
        else:
            rows.append((mean, variance, math.hypot(_ROUGH, (2 / len(half)) ** 0.5), False))
    return Levels.of(rows)


def measure(patches: Patches) -> Levels:
    """Read each level from its flattest patches (Ponomarenko et al. 2007)."""
    rows = []
    for level in (patches[members] for members in slices(patches.mean)):
        flat, passed = quiet(level, _LEAST_FLAT)
        texture = _TEXTURE_ERROR / (1 + (passed / len(level) / _FEW_FLAT) ** 2)
        error = math.hypot(math.sqrt(2 / (passed * level.worth[0] + 0.2)), texture, _LEAST_ERROR)
        rows.append((flat.mean.mean(), flat.fine.mean(), error, passed > _FEW_FLAT * len(level)))
    return Levels.of(rows)
