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
from clearhub.estimators.sliced import in_slices, in_turns
from clearhub.noise.weights import Weights
from clearhub.operators.base import Operator, conjugate_gradients
from clearhub.tiling import Slices

_STEPS = 8
# Tuned on photographs and confocal images. The denoiser's first σ is this share of the data's
# spread. Clean data deserves more trust than its σ says: a factor times a power of its spread over
# σ, up to a limit. Slices in all directions smooth more than those in one, which takes more trust.
_FIRST, _TRUST, _TRUST_POWER, _MOST_TRUST, _TRUST_IN_TURNS = 0.7, 1.3, 0.4, 4.5, 2.2
#: Weights are only estimates, so a weighted fit need not be exact.
_WEIGHTED_TOLERANCE = 1e-4
#: The radii of the means that stand in for the denoiser at first, to spread light into any gaps.
_OPENING = (16, 8, 4, 2, 2)


@dataclass(frozen=True)
class _Step:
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
        self.spec, self.calls, self._facts = denoiser.spec, denoiser.calls, denoiser.context
        self._denoiser, self._phi, self._weights = denoiser, operator, weights
        ones = arrays.namespace(y).ones_like(operator.adjoint(y))
        self._ones, self._flat = ones, operator.forward(ones)
        self._gain = _gain(operator, self._flat)
        sigma = self._facts["sigma"] / self._gain
        ratio = max(spread / self._facts["sigma"], 1.0)
        self._levels = np.geomspace(max(_FIRST * ratio, 2) * sigma, sigma, _STEPS).tolist()
        self._trust = min(_TRUST * ratio**_TRUST_POWER, _MOST_TRUST)
        shape, colour = tuple(ones.shape), self._facts["channel_axis"]
        self._cuts = in_turns(self.spec, shape, colour, _STEPS, turning=not operator.pixelwise)
        if len({each.cut for each in self._cuts}) > 1:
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
            steps.append(_Step(tau, scale, own))
            return own.estimate

        has_own = self.spec.linearize is not None or self.spec.jvp is not None
        return _Chain(self, self._run(y, linearize), steps) if has_own else None

    def _at_level(self, level: float, slices: Slices) -> Estimator:
        low, high = (value / self._gain for value in self._facts["value_range"])
        # Sharpened spots rise above the data, and a denoiser that packs values would cut them off.
        high += 0 if self._phi.pixelwise else 2 * (high - low)
        facts = {"sigma": level, "value_range": (low, high), "channel_axis": slices.colour}
        facts |= {"spacing": None} if slices.cut else {}
        return in_slices(self._denoiser.told(noise_scale=None, **facts), slices, self._ones)

    def _run(self, y: Array, denoise: Callable[[Estimator, Array, float, Array], Array]) -> Array:
        weights, gain, x = self._weights, self._gain, self._opening(y)
        for level, slices in zip(self._levels, self._cuts, strict=True):
            tau = self._trust * (level / self._facts["sigma"]) ** 2
            scale = weights.scale_at(gain * x) if weights else None
            change = self._fit(y - self._phi.forward(x), tau, scale)
            # The change is stabilised by the slope at the smooth x: the curve itself loses light.
            base = weights.noise.stabilise(gain * x) / gain if weights else x
            z = base + (change if scale is None else change / scale)
            denoised = denoise(self._at_level(level, slices), z, tau, scale)
            x = denoised if scale is None else x + scale * (denoised - base)
        return x

    def _opening(self, y: Array) -> Array:
        """Give a smooth first image. It is linear in `y`."""
        level = arrays.dot(y, self._flat) / (arrays.dot(self._flat, self._flat) or math.inf)
        x = level + 0 * self._phi.adjoint(y)
        radii, tau = (_OPENING, 100) if self._phi.pixelwise else (_OPENING[-2:], 10 / self._gain**2)
        for radius in radii:
            moved = x + self._fit(y - self._phi.forward(x), tau, None)
            x = averages.smoothed(moved, radius, [self._facts["channel_axis"]])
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

    def again(self, y: Array, steps: list[_Step], method: str) -> Array:
        """Repeat the steps with each Jacobian's `method`, and the noise's scale held fixed."""
        x = self._opening(y)
        for step in steps:
            z = x + self._fit(y - self._phi.forward(x), step.tau, step.scale)
            x = step.jacobian.call(method, z if step.scale is None else z / step.scale)
            x = x if step.scale is None else x * step.scale
        return x


class _Chain(Declared):
    """The product of all steps' Jacobians."""

    def __init__(self, owner: PlugAndPlay, estimate: Array, steps: list[_Step]) -> None:
        self._owner, self._steps, self.estimate = owner, steps, estimate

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
