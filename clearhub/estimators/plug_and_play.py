"""Plug-and-play: a plain denoiser as the prior of a reconstruction under an operator.

This is half-quadratic splitting. It fits the data and denoises in turn, while the denoiser's σ
falls from the image's own spread to the noise's (Zhang, Li, Zuo, Zhang, Van Gool and Timofte 2021).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, averages
from clearhub.estimators.base import Declared, Estimator
from clearhub.estimators.guarded import Guarded
from clearhub.estimators.sliced import as_prior, in_turns
from clearhub.noise.weights import Weights
from clearhub.operators.base import Operator, conjugate_gradients
from clearhub.tiling import Slices

_STEPS = 8
# Tuned on photographs and confocal images.
#: The denoiser's first σ is this share of the data's spread.
_FIRST = 0.7
# Clean data deserves more trust than its σ says: min(1.3·(spread / σ)^0.4, 4.5) times as much.
_TRUST = 1.3
_TRUST_POWER = 0.4
_MOST_TRUST = 4.5
#: Slices in all directions smooth more than those in one, which takes so many times the trust.
_TRUST_IN_TURNS = 2.2
#: Weights are only estimates, so a weighted fit need not be exact.
_WEIGHTED_TOLERANCE = 1e-4
#: The radii of the means that stand in for the denoiser at first, to spread light into any gaps.
_OPENING = (16, 8, 4, 2, 2)


@dataclass(frozen=True)
class _Split:
    """What a step of the splitting did, as far as its derivative needs to know."""

    tau: float
    scale: Array | None
    jacobian: Declared


class PlugAndPlay(Estimator):
    """The reconstructor of data like `y`, whose rms about its mean is `spread`."""

    def __init__(
        self,
        denoiser: Guarded,
        operator: Operator,
        y: Array,
        weights: Weights | None,
        spread: float,
    ) -> None:
        self.spec = denoiser.spec
        self.calls = denoiser.calls
        self._denoiser = denoiser
        self._facts = denoiser.facts
        self._phi = operator
        self._weights = weights
        self._sigma = denoiser.facts.sigma or 0.0
        self._ones = arrays.namespace(y).ones_like(operator.adjoint(y))
        #: The data of an image that is 1 everywhere.
        self._flat = operator.forward(self._ones)
        self._gain = _gain(operator, self._flat)

        ratio = max(spread / self._sigma, 1.0)
        last_level = self._sigma / self._gain
        first_level = max(_FIRST * ratio, 2) * last_level
        self._levels = np.geomspace(first_level, last_level, _STEPS).tolist()
        self._trust = min(_TRUST * ratio**_TRUST_POWER, _MOST_TRUST)
        self._cuts = in_turns(
            self.spec,
            tuple(self._ones.shape),
            self._facts.channel_axis,
            _STEPS,
            turning=not operator.pixelwise,
        )
        if len({slices.cut for slices in self._cuts}) > 1:
            self._trust *= _TRUST_IN_TURNS
        self.cost = sum(map(len, self._cuts))

    def __call__(self, y: Array) -> Array:
        return self._run(y, lambda denoiser, z, tau, scale: denoiser(z))

    def declared(self, y: Array) -> Declared | None:
        """Chain the denoiser's own Jacobians, if it has any."""
        steps = []

        def linearize(denoiser: Estimator, z: Array, tau: float, scale: Array | None) -> Array:
            own = denoiser.declared(z)
            assert own is not None
            steps.append(_Split(tau, scale, own))
            return own.estimate

        has_own = self.spec.linearize is not None or self.spec.jvp is not None
        return _Chain(self, self._run(y, linearize), steps) if has_own else None

    def _at_level(self, level: float, slices: Slices) -> Estimator:
        low, high = (value / self._gain for value in self._facts.value_range)
        if not self._phi.pixelwise:
            # Sharpened spots rise above the data, and a denoiser that packs values would cut them.
            high += 2 * (high - low)
        return as_prior(self._denoiser, level, (low, high), slices, self._ones)

    def _run(self, y: Array, denoise: Callable[[Estimator, Array, float, Array], Array]) -> Array:
        weights = self._weights
        gain = self._gain
        x = self._opening(y)
        for level, slices in zip(self._levels, self._cuts, strict=True):
            tau = self._trust * (level / self._sigma) ** 2
            scale = weights.scale_at(gain * x) if weights else None
            change = self._fit(y - self._phi.forward(x), tau, scale)
            # The change is stabilised by the slope at the smooth x: the curve itself loses light.
            base = weights.evened(gain * x) / gain if weights else x
            z = base + (change if scale is None else change / scale)
            denoised = denoise(self._at_level(level, slices), z, tau, scale)
            x = denoised if scale is None else x + scale * (denoised - base)
        return x

    def _opening(self, y: Array) -> Array:
        """Give a smooth first image. It is linear in `y`."""
        level = arrays.dot(y, self._flat) / (arrays.dot(self._flat, self._flat) or math.inf)
        x = level + 0 * self._phi.adjoint(y)
        radii: tuple[int, ...] = _OPENING
        tau = 100.0
        if not self._phi.pixelwise:
            radii = _OPENING[-2:]
            tau = 10 / self._gain**2
        for radius in radii:
            moved = x + self._fit(y - self._phi.forward(x), tau, None)
            x = averages.smoothed(moved, radius, [self._facts.channel_axis])
        return x

    def _fit(self, residual: Array, tau: float, scale: Array | None) -> Array:
        """Give the change of the image that best explains `residual`, against its size over τ."""
        phi = self._phi
        if self._weights is None or scale is None:
            return phi.solve(tau * phi.adjoint(residual), tau)
        weights = tau / self._weights.scale**2
        # In units of the local noise the system is nearly that of white noise.
        return scale * conjugate_gradients(
            lambda e: e + scale * phi.adjoint(weights * phi.forward(scale * e)),
            scale * phi.adjoint(weights * residual),
            lambda e: phi.solve_roughly(e, tau),
            _WEIGHTED_TOLERANCE,
        )

    def again(self, y: Array, steps: list[_Split], method: str) -> Array:
        """Repeat the steps with each Jacobian's `method`, and the noise's scale held fixed."""
        x = self._opening(y)
        for step in steps:
            z = x + self._fit(y - self._phi.forward(x), step.tau, step.scale)
            x = step.jacobian.call(method, z if step.scale is None else z / step.scale)
            x = x if step.scale is None else x * step.scale
        return x


class _Chain(Declared):
    """The product of all steps' Jacobians."""

    def __init__(self, owner: PlugAndPlay, estimate: Array, steps: list[_Split]) -> None:
        self._owner = owner
        self._steps = steps
        self.estimate = estimate

    def offers(self, method: str) -> bool:
        # With fixed choices a denoiser is not linear, so it must see the very image that it saw.
        possible = method == "jvp" or (method == "frozen" and self._steps[0].scale is None)
        return possible and self._steps[0].jacobian.offers(method)

    def call(self, method: str, *inputs: Array) -> Array:
        return self._owner.again(inputs[0], self._steps, method)


def _gain(operator: Operator, flat: Array) -> float:
    """Give how many of the data's units there are to one of the image's."""
    if operator.pixelwise:
        return 1.0
    if operator.pictorial and operator.gain > 1e-6:
        return operator.gain
    probe = arrays.like(np.random.default_rng(0).standard_normal(tuple(flat.shape)), flat)
    back = operator.adjoint(probe)
    return math.sqrt(arrays.dot(back, back) / min(arrays.size(back), arrays.size(flat))) or 1.0
