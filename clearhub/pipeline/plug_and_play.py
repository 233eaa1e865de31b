"""Plug-and-play: a plain denoiser as the prior of a reconstruction under an operator.

This is half-quadratic splitting. It fits the data and denoises in turn, while the denoiser's σ
falls from the image's own spread to the noise's (Zhang, Li, Zuo, Zhang, Van Gool and Timofte 2021).
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, averages
from clearhub.arrays.slices import Slices
from clearhub.errors import InputError
from clearhub.estimator import Declared, Estimator
from clearhub.operators import Identity
from clearhub.operators.base import conjugate_gradients
from clearhub.pipeline.loading import Tile
from clearhub.registry import Denoiser

_STEPS, _THIN = 8, 8
#: The denoiser's first σ, over the data's spread.
_FIRST = 0.7
#: Weights are only estimates, so a weighted fit need not be exact.
_WEIGHTED_TOLERANCE = 1e-4
#: The radii of the means that stand in for the denoiser at first, to spread light into any gaps.
_OPENING = (16, 8, 4, 2, 2)


@dataclass(frozen=True)
class _Step:
    """What a step of the splitting did, as far as its derivative needs to know."""

    tau: float
    scale: Array | None
    slices: Slices
    jacobians: list[Any]


class PlugAndPlay(Estimator):
    """The reconstructor ``y -> x̂`` that is made of a plain denoiser, for one tile."""

    def __init__(
        self,
        spec: Denoiser,
        params: Mapping[str, Any],
        tile: Tile,
        context: Mapping[str, Any],
        scale: float | None,
        spread: float,
    ) -> None:
        super().__init__(spec, params, Identity(), context, scale)
        self._tile, self._phi, self._facts = tile, tile.operator, context
        ones = arrays.namespace(tile.data).ones_like(self._phi.adjoint(tile.data))
        self._slices = Slices(tuple(ones.shape), context["channel_axis"], spec.ndim)
        if len(self._slices.space) < (spec.ndim or 1) == 2:
            raise InputError(
                f"{spec.name!r} filters 2-D images, and the image behind this operator has the "
                f"shape {tuple(ones.shape)}. Give the matrix the image's shape."
            )
        self._flat = self._phi.forward(ones)
        self._gain = _gain(tile, self._flat)
        sigma = context["sigma"] / self._gain
        ratio = max(spread / context["sigma"], 1.0)
        self._levels = np.geomspace(max(_FIRST * ratio, 2) * sigma, sigma, _STEPS).tolist()
        # Tuned on photographs and confocal images: clean data deserves more trust than its σ says.
        self._trust = min(1.3 * ratio**0.4, 4.5)
        # A volume is cut along each axis in turn, or nothing would hold its slices together.
        thick = min(ones.shape[axis] for axis in self._slices.space) >= max(spec.min_size, _THIN)
        turns = range(1 - _STEPS, 1) if thick and not self._phi.pixelwise else [0] * _STEPS
        self._cuts = [replace(self._slices, turn=turn) for turn in turns]
        if self._slices.cut and any(turns):  # Slices in all directions smooth more than one does.
            self._trust *= 2.2
        self.cost = sum(map(len, self._cuts))

    def __call__(self, y: Array) -> Array:
        return self._run(y, lambda denoiser, z: (denoiser(z), None))[0]

    def declared(self, y: Array) -> Any:
        """Chain the denoiser's own Jacobians, if it has any."""

        def linearize(denoiser: Estimator, z: Array) -> tuple[Array, Declared | None]:
            own = denoiser.declared(z)
            return denoiser(z) if own is None else own.estimate, own

        if self.spec.linearize is None and self.spec.jvp is None:
            return None
        return _Chain(self, *self._run(y, linearize))

    def _denoiser(self, level: float, slices: Slices) -> Estimator:
        low, high = (value / self._gain for value in self._facts["value_range"])
        # Sharpened spots rise above the data, and a denoiser that packs values would cut them off.
        high += 0 if self._phi.pixelwise else 2 * (high - low)
        facts = {"sigma": level, "value_range": (low, high), "channel_axis": slices.colour}
        facts |= {"spacing": None} if slices.cut else {}
        return _Counted(self, {**self._facts, "noise_scale": None, **facts})

    def _run(
        self, y: Array, apply: Callable[[Estimator, Array], tuple[Array, Any]]
    ) -> tuple[Array, list[_Step]]:
        noise, gain, weighted = self._tile.noise, self._gain, self._tile.is_weighted
        x, steps = self._opening(y), []
        for level, slices in zip(self._levels, self._cuts, strict=True):
            tau = self._trust * (level / self._facts["sigma"]) ** 2
            scale = self._tile.scale_at(gain * x) if weighted else None
            change = self._fit(y - self._phi.forward(x), tau, scale)
            # The change is stabilised by the slope at the smooth x: the curve itself loses light.
            base = x if scale is None else noise.stabilise(gain * x) / gain
            z = base + (change if scale is None else change / scale)
            denoiser = self._denoiser(level, slices)
            parts, jacobians = zip(*(apply(denoiser, p) for p in slices.split(z)), strict=True)
            denoised = slices.joined(parts)
            x = denoised if scale is None else x + scale * (denoised - base)
            steps.append(_Step(tau, scale, slices, list(jacobians)))
        return x, steps

    def _opening(self, y: Array) -> Array:
        """Give a smooth first image. It is linear in `y`."""
        level = arrays.dot(y, self._flat) / (arrays.dot(self._flat, self._flat) or math.inf)
        x = level + 0 * self._phi.adjoint(y)
        radii, tau = (_OPENING, 100) if self._phi.pixelwise else (_OPENING[-2:], 10 / self._gain**2)
        for radius in radii:
            moved = x + self._fit(y - self._phi.forward(x), tau, None)
            x = averages.smoothed(moved, radius, self._facts["channel_axis"], None)
        return x

    def _fit(self, residual: Array, tau: float, scale: Array | None) -> Array:
        """Give the change of the image that best explains `residual`, against its size over τ."""
        phi = self._phi
        if scale is None:
            return phi.solve(tau * phi.adjoint(residual), tau)
        assert self._tile.noise_scale is not None
        weights = tau / self._tile.noise_scale**2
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
            parts = step.slices.split(z if step.scale is None else z / step.scale)
            x = step.slices.joined(
                [
                    getattr(own, method)(part)
                    for own, part in zip(step.jacobians, parts, strict=True)
                ]
            )
            x = x if step.scale is None else x * step.scale
        return x


class _Counted(Estimator):
    """The denoiser at one σ. Its calls count as the reconstructor's."""

    def __init__(self, owner: PlugAndPlay, context: Mapping[str, Any]) -> None:
        self._owner = owner
        super().__init__(owner.spec, owner._params, Identity(), context, owner._scale)
        self.differenced = owner.differenced

    def _count(self) -> None:
        self._owner._count()

    def _report(self, fraction: float) -> None:
        self._owner._report(fraction)


class _Chain(Declared):
    """The product of all steps' Jacobians."""

    def __init__(self, owner: PlugAndPlay, estimate: Array, steps: list[_Step]) -> None:
        self._owner, self._steps, self.estimate = owner, steps, estimate

    def offers(self, method: str) -> bool:
        # With fixed choices a denoiser is not linear, so it must see the very image that it saw.
        possible = method == "jvp" or (method == "frozen" and self._steps[0].scale is None)
        return possible and self._steps[0].jacobians[0].offers(method)

    def jvp(self, d: Array) -> Array:
        return self._owner.again(d, self._steps, "jvp")

    def frozen(self, y: Array) -> Array:
        return self._owner.again(y, self._steps, "frozen")


def _gain(tile: Tile, flat: Array) -> float:
    """Give how many of the data's units there are to one of the image's."""
    operator = tile.operator
    if operator.pixelwise:
        return 1.0
    if operator.pictorial and operator.gain > 1e-6:
        return operator.gain
    probe = arrays.like(np.random.default_rng(0).standard_normal(tuple(flat.shape)), flat)
    back = operator.adjoint(probe)
    return math.sqrt(arrays.dot(back, back) / min(arrays.size(back), arrays.size(flat))) or 1.0
