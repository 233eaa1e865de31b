"""The noise's variance at each level of brightness, and the line through it.

Levels are in the data's units, and variances in those squared. Errors are relative.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from clearhub.noise.patches import CLIPPING_FACTOR, NEAR_MINIMUM, Patches, usable_for_spectrum

#: The histogram of brightness is cut into so many equal shares.
_EQUAL_SHARES = 8
#: It is also cut into so many equal steps, so that rare bright levels count.
_EQUAL_STEPS = 12
#: The steps leave out this share at either end.
_TAIL = 0.001
#: A level needs so many patches.
_LEAST_MEMBERS = 16
#: It is read from at least so many of them, if it has them.
_LEAST_FLAT = 30

# Those below were fitted on `benchmarks/accuracy.py` and `benchmarks/noise.py`.
#: The least error of a level.
_LEAST_ERROR = 0.02
#: Texture adds the error 0.3 / (1 + (s / 0.1)²), where s is the share of flat patches.
_TEXTURE_ERROR = 0.3
#: The 0.1 in that formula. A level with a larger share of flat patches is clean.
_FEW_FLAT = 0.1
#: The least error of an upper bound from tiny patches.
_BOUND_ERROR = 0.15
#: An object's top stands so many of its own σ above the ground.
_OBJECT_HEIGHT = 6.0
#: A patch with so many times the noise's power holds an edge.
_EDGE_POWER = 6.0
#: On an object's top, three estimates of the variance agree within this factor.
_AGREEMENT = 2.5
#: No level's variance is taken to be less than this share of the usual one, in weighing its error.
_LEAST_VARIANCE_SHARE = 0.05
#: Texture only adds. So a level above the line loses trust so many times sooner than one below.
_ONE_SIDED = 4
#: Levels count as one unless they are so many σ apart.
_APART = 1.2
#: A line takes so many levels.
_LEAST_LEVELS = 4
#: Noise grows with the level if its variance rises by this factor.
GROWTH = 1.4
#: A difference between levels counts from so many standard errors.
_SURE = 4.0
#: The share of the patches whose spectrum tells whether ground is bare.
_BAREST_SHARE = 0.05
#: The least number of those patches.
_LEAST_BAREST = 300
#: Ground is bare below this `tilt`.
BARE_TILT = 1.22

#: The mean of Rice's law over σ, for signals of 0, 1, 2, 3, 4 and 8 σ.
_RICE_MEANS = (1.253, 1.549, 2.272, 3.173, 4.127, 8.063)
#: Its variance over σ², for the same signals.
_RICE_VARIANCES = (0.429, 0.602, 0.836, 0.935, 0.966, 0.992)

Level = TypeVar("Level", float, np.ndarray)


@dataclass(frozen=True)
class VarianceLine:
    """The variance at a level x is ``gain * x + intercept``."""

    gain: float
    intercept: float

    def __call__(self, x: Level) -> Level:
        return self.gain * x + self.intercept


class LevelReading(NamedTuple):
    """One row of `Levels`."""

    level: float
    variance: float
    error: float
    clean: bool


@dataclass(frozen=True)
class Levels:
    """For each level of brightness, from dark to bright: the variance and its relative error."""

    level: np.ndarray
    variance: np.ndarray
    error: np.ndarray
    #: Whether it was read where structure cannot have raised it much. If not, it is an upper bound.
    clean: np.ndarray

    @classmethod
    def of(cls, readings: Iterable[LevelReading]) -> "Levels":
        level, variance, error, clean = np.array(sorted(readings), float).reshape(-1, 4).T
        return cls(level, variance, error, clean > 0)

    def __len__(self) -> int:
        return len(self.level)

    def __getitem__(self, chosen: np.ndarray) -> "Levels":
        return Levels(
            self.level[chosen], self.variance[chosen], self.error[chosen], self.clean[chosen]
        )

    def __add__(self, other: "Levels") -> "Levels":
        return Levels.of([*self._readings(), *other._readings()])

    def _readings(self) -> Iterator[LevelReading]:
        return map(LevelReading, self.level, self.variance, self.error, self.clean)

    def negated(self) -> "Levels":
        """Give the levels of the image's negative."""
        return Levels.of(replace(self, level=-self.level)._readings())

    def only_clean(self) -> "Levels":
        return self[self.clean]

    def informative(self) -> "Levels":
        """Give the clean levels, and those upper bounds that the clean ones' line would exceed."""
        line = self.only_clean().fit()
        exceeded = self.variance * (1 + self.error) < line(self.level)
        return self[self.clean | exceeded]

    def merged(self) -> "Levels":
        """Join levels that lie within about σ of each other, unless too few would remain.

        Noise alone scatters the patches of one ground over those, which would flatten the line.
        """
        group_of = np.zeros(len(self), int)
        group_end = -math.inf
        for index, reading in enumerate(self._readings()):
            if reading.level > group_end:
                group_of[index:] += 1
                group_end = reading.level + _APART * math.sqrt(reading.variance)
        means = [self[group_of == group]._mean_reading() for group in np.unique(group_of)]
        return Levels.of(means) if len(means) >= _LEAST_LEVELS else self

    def _mean_reading(self) -> LevelReading:
        """Average the clean levels, or else all, with the weights 1 / error²."""
        group = self.only_clean() if self.clean.any() else self
        weights = group.error**-2
        level, variance = np.average([group.level, group.variance], axis=1, weights=weights)
        error = max(weights.sum() ** -0.5, _LEAST_ERROR)
        return LevelReading(level, variance, error, group.clean[0])

    def below(self, bounds: "Levels") -> "Levels":
        """Drop the levels that clearly exceed a bound at least as bright: structure raised them."""
        limits = np.append(bounds._sure_upper_limits(), np.inf)
        least_from_here_up = np.minimum.accumulate(limits[::-1])[::-1]
        next_bound = np.searchsorted(bounds.level, self.level)
        return self[self.variance < least_from_here_up[next_bound]]

    def _sure_upper_limits(self) -> np.ndarray:
        return self.variance * (1 + self.error) ** _SURE

    def scaled_to(self, other: "Levels") -> "Levels":
        """Scale these readings of one band of correlated noise to the `other`'s, of another band.

        The two are made to agree at the level where the other is surely lowest.
        """
        if not len(self) or not len(other):
            return self
        anchor = np.argmin(other._sure_upper_limits())
        target = other.variance[anchor]
        unscaled = np.interp(other.level[anchor], self.level, self.variance) or target
        error = np.hypot(self.error, _BOUND_ERROR)
        return replace(self, variance=self.variance * target / unscaled, error=error)

    def with_object_tops(self, bounds: "Levels") -> "Levels":
        """Add the clean `bounds` above all that is known: of objects that fit no other patch."""
        known = self[self.clean & (self.error < 2 * _BOUND_ERROR)]
        brightest = np.max(known.level + _APART * np.sqrt(known.variance), initial=-np.inf)
        return self + bounds[bounds.clean & (bounds.level > brightest)]

    def fit(self) -> VarianceLine:
        """Fit the variance against the level, by iteratively reweighted least squares.

        A level's weight is 1 / (error²·(1 + z²)), where it lies z errors above the last line.
        Texture only adds, so below the line z is divided by `_ONE_SIDED`.
        """
        if not len(self):
            return VarianceLine(0.0, 0.0)
        level = self.level
        variance = self.variance
        if not variance.any() or level[0] == level[-1]:
            return VarianceLine(0.0, float(variance.mean()))
        least_variance = self._least_variance()
        error = self.error * np.maximum(variance, least_variance)
        trust = np.ones_like(level)
        for _ in range(8):
            weight = trust / error**2
            mean_level = np.average(level, weights=weight)
            mean_variance = np.average(variance, weights=weight)
            centred = level - mean_level
            spread = np.sum(weight * centred**2)
            gain = np.sum(weight * centred * (variance - mean_variance)) / spread
            fitted = mean_variance + gain * centred
            error = self.error * np.maximum(fitted, least_variance)
            z = (variance - fitted) / error
            trust = 1 / (1 + np.where(z > 0, z, z / _ONE_SIDED) ** 2)
        gain_error = 1 / math.sqrt(spread)
        gain_from_origin = np.sum(weight * level * variance) / np.sum(weight * level**2)
        if 0 < gain_from_origin < 2 * gain_error and abs(gain_from_origin - gain) < 2 * gain_error:
            # The levels are too close together to fix a line, so take the one through the origin.
            return VarianceLine(float(gain_from_origin), 0.0)
        return VarianceLine(float(gain), float(mean_variance - gain * mean_level))

    def _least_variance(self) -> float:
        return _LEAST_VARIANCE_SHARE * np.average(self.variance, weights=self.error**-2)

    def through_darkest(self, line: VarianceLine, mean: float) -> VarianceLine:
        """Turn a line about the `mean`, if it leaves the darkest level far too little noise."""
        if not len(self) or line.gain <= 0:
            return line
        darkest = float(self.level[0])
        variance = float(self.variance[0])
        # The variance gain² is that of one photon.
        is_reliable = self.clean[0] or variance < line.gain**2
        # Noise itself has put the darkest patches a little below their level.
        is_enough = line(darkest + math.sqrt(variance) / 2) >= variance / CLIPPING_FACTOR
        if not is_reliable or is_enough or line(mean) <= variance or mean <= darkest:
            return line
        gain = (line(mean) - variance) / (mean - darkest)
        return VarianceLine(gain, variance - gain * darkest)

    def misfit(self, law: Callable[[np.ndarray], np.ndarray]) -> float:
        """Give χ² = Σ (log(variance / law(level)) / log(1 + error))².

        A level that is only an upper bound may lie above the law at no cost.
        """
        if not len(self):
            return 0.0
        least_variance = self._least_variance() + 1e-300
        fitted = np.maximum(law(self.level), least_variance)
        z = np.log(np.maximum(self.variance, least_variance) / fitted) / np.log1p(self.error)
        return float(np.sum(np.where(self.clean, z, np.minimum(z, 0)) ** 2))

    def mostly_under(self, line: VarianceLine) -> bool:
        """Say whether most levels show under half of a line's σ. No structure lowers a reading."""
        return bool(np.mean(line(self.level) > 4 * self.variance * (1 + 2 * self.error)) > 0.5)

    def are_apart(self) -> bool:
        """Say whether they span more than the noise alone scatters one ground's patches."""
        if len(self) < 2:
            return False
        return np.ptp(self.level) > _OBJECT_HEIGHT * math.sqrt(self.variance.min())

    def are_rician(self) -> bool:
        """Say whether Rice's law, of a magnitude, fits better than a line.

        It has less noise only near zero, so the darkest level must be the air there.
        """
        if not len(self):
            return False
        air_sigma = math.sqrt(self.variance[0])
        if not air_sigma or not self.level[0] < NEAR_MINIMUM * air_sigma:
            return False
        sigmas = air_sigma * np.geomspace(1, 2.5, 40)
        best = min(self.misfit(functools.partial(_rice_variance, sigma=sigma)) for sigma in sigmas)
        return best < self.misfit(self.informative().fit())

    def growth(self) -> float:
        """Give the line's variance at the brightest informative level over that at the darkest.

        It is 1 unless some cut into darker and brighter levels shows a sure step that way.
        """
        known = self.informative()
        if len(known) < 2:
            return 1.0
        line = known.fit()
        if np.max(np.sign(line.gain) * known._steps_at_cuts()) < _SURE:
            return 1.0
        darkest = np.maximum(line(known.level[0]), 1e-300)
        brightest = np.maximum(line(known.level[-1]), 1e-300)
        return float(brightest / darkest)

    def _steps_at_cuts(self) -> np.ndarray:
        """Give, for each cut, the mean log variance above it less that below, in its errors."""
        weights = self.error**-2
        logs = np.log(self.variance + 1e-300)
        dark_weight = np.cumsum(weights)[:-1]
        dark_sum = np.cumsum(weights * logs)[:-1]
        bright_weight = weights.sum() - dark_weight
        bright_sum = weights @ logs - dark_sum
        steps = bright_sum / bright_weight - dark_sum / dark_weight
        return steps / np.sqrt(1 / dark_weight + 1 / bright_weight)

    def grow(self, minimum: float) -> bool:
        """Say whether the variance rises with the level by more than clipping would explain.

        `minimum` is the data's least value.
        """
        unclipped = self[self.level > minimum + NEAR_MINIMUM * np.sqrt(self.variance)]
        if unclipped.growth() > GROWTH:
            return True
        growth = self.growth()
        if growth <= GROWTH:
            return False
        line = self.informative().fit()
        return growth > CLIPPING_FACTOR or line(minimum) < line(self.level[0]) / CLIPPING_FACTOR


def _rice_variance(level: np.ndarray, sigma: float) -> np.ndarray:
    return sigma**2 * np.interp(level / sigma, _RICE_MEANS, _RICE_VARIANCES)


def by_brightness(brightness: np.ndarray) -> Iterator[np.ndarray]:
    """Cut the histogram of the patches' `brightness`, and give the indices in each part."""
    if len(brightness) == 0:
        return
    low, high = np.quantile(brightness, [_TAIL, 1 - _TAIL])
    at_equal_shares = np.quantile(brightness, np.linspace(0, 1, _EQUAL_SHARES + 1))
    at_equal_steps = np.linspace(low, high, _EQUAL_STEPS + 1)
    edges = np.union1d(at_equal_shares, at_equal_steps)
    for lower, upper in pairwise([*edges[:-1], math.inf]):
        members = np.flatnonzero((brightness >= lower) & (brightness < upper))
        if len(members) >= _LEAST_MEMBERS:
            yield members


def flattest(patches: Patches, at_least: int) -> tuple[Patches, int]:
    """Choose the patches that hold nothing but noise, or failing that the flattest few.

    Also count those that pass for pure noise: their coarse power is at most the variance in the
    chosen ones. Half of all would pass, if all were noise.
    """
    order = np.argsort(patches.coarse)
    count = math.ceil(len(patches) / 2)
    at_least = min(at_least, count)
    coarse = patches.coarse[order]
    fine = patches.fine[order]
    for _ in range(5):
        passed = int(np.searchsorted(coarse, fine[:count].mean(), "right"))
        count = max(passed, at_least)
    return patches[order[:count]], passed


def tilt(patches: Patches) -> float:
    """Give the flattest small patches' lowest power over their fine one: 1 on bare ground."""
    patches = patches[usable_for_spectrum(patches.near_minimum)]
    if len(patches) < 4 * _LEAST_BAREST:
        return math.inf
    count = max(_LEAST_BAREST, int(_BAREST_SHARE * len(patches)))
    # Choosing by the power in all 9 + 6 coefficients favours neither band.
    total_power = 9 * patches.coarse + 6 * patches.fine
    barest = patches[np.argpartition(total_power, count)[:count]]
    fine = barest.fine.mean()
    return float(barest.lowest.mean() / fine) if fine else math.inf


def measure(patches: Patches) -> Levels:
    """Read each level from its flattest patches (Ponomarenko et al. 2007)."""
    return Levels.of(_read_level(patches[members]) for members in by_brightness(patches.mean))


def _read_level(patches: Patches) -> LevelReading:
    flat, passed = flattest(patches, _LEAST_FLAT)
    # A variance from n independent values has the relative error √(2 / n).
    sampling_error = math.sqrt(2 / (passed * patches.independent_values[0] + 0.2))
    texture_error = _TEXTURE_ERROR / (1 + (passed / len(patches) / _FEW_FLAT) ** 2)
    error = math.hypot(sampling_error, texture_error, _LEAST_ERROR)
    is_clean = passed > _FEW_FLAT * len(patches)
    return LevelReading(flat.mean.mean(), flat.fine.mean(), error, is_clean)


def upper_bounds(tiny: Patches, *, white: bool) -> Levels:
    """Give a rough upper bound for each level, from the flatter half of its `tiny` patches.

    Unless the noise is `white`, their coarse band is first scaled to the power of their fine one.
    """
    if not len(tiny):
        return Levels.of([])
    ground = np.median(tiny.mean)
    if not white:
        usual_coarse = np.median(tiny.coarse)
        if usual_coarse:
            # White noise's medians are 0.69 of its variance for two values, and 0.45 for one.
            tiny = replace(tiny, coarse=tiny.coarse * 1.52 * np.median(tiny.fine) / usual_coarse)
    return Levels.of(_bound_level(tiny[members], ground) for members in by_brightness(tiny.mean))


def _bound_level(tiny: Patches, ground: float) -> LevelReading:
    """Bound one level's variance. The reading is clean on the flat top of an object.

    A corner looks as white as a top does, but its noise would be half its height.
    """
    flatter_half = tiny[tiny.coarse <= np.median(tiny.coarse)]
    level = flatter_half.mean.mean()
    variance = flatter_half.fine.mean()
    # Of white noise, the coarse band's lower quartile is 0.29 σ², and the fine one's median 0.45.
    estimates = (np.quantile(tiny.coarse, 0.25) / 0.29, np.median(tiny.fine) / 0.45, variance)
    is_white = max(estimates) < _AGREEMENT * min(estimates)
    stands_out = abs(level - ground) > _OBJECT_HEIGHT * math.sqrt(variance)
    if not (is_white and stands_out):
        error = math.hypot(_BOUND_ERROR, (2 / len(flatter_half)) ** 0.5)
        return LevelReading(level, variance, error, clean=False)
    top = tiny[tiny.coarse < _EDGE_POWER * variance]
    variance = (top.fine.mean() + 2 * top.coarse.mean()) / 3  # All three coefficients are noise.
    error = math.hypot(_LEAST_ERROR, math.sqrt(2 / (1.5 * len(top))))
    return LevelReading(level, variance, error, clean=True)
