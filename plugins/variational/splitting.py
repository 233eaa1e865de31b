"""Total variation under a blur, by alternating directions (ADMM) with its tangent.

Each iteration solves for the image exactly in the cosine basis, where both ∇ᵀ∇ and a symmetric
blur are diagonal. So it needs a tenth of the primal-dual iterations. For any other operator that
solve is a safe step towards the solution. Noise that varies is met by weights, on a copy of Φx.
"""

import functools
import math
from typing import Any

import numpy as np

import clearhub

from .._analysis import Gradient, probe
from .._arrays import Array, backend, inner, like, namespace, rms, to_planes
from .iteration import Backend, Follow, Model

#: The over-relaxation of ADMM, which converges below 2.
_RELAXATION = 1.8
#: In a sweep the penalty ρ rises by this factor: edges settle at a small ρ, plateaus at a large.
_RISE = 60.0
#: It holds for so many iterations at a time, since each value needs gains of its own.
_HOLD = 4
#: The iterations of the first sweep.
_FIRST_SWEEP = 100
#: Short sweeps can diverge, so each is longer than the last by this factor.
_GROWTH = 1.25
#: With fewer values than this, a thread for the tangent costs more than it saves.
_LEAST_WORK = 20_000


class Penalties:
    """The schedule of ρ, which it remembers so that every product repeats the same iteration."""

    def __init__(self, model: Model, y: Array, iterations: int | None) -> None:
        x = model.operator.adjoint(y)
        self.taken = np.empty((0, 2))
        gains = largest_gain(model.operator, x) * model.mean_gain(y)
        # A count gives the same schedule for any data, and so for all tiles.
        start = min(max(3 / (model.contrast or 1), 0.01), 0.2)
        if not iterations:
            start = min(max(3 / (rms(y) or 1), 0.01), 0.4)
        #: The ρ at which each sweep starts.
        self.first = start * math.sqrt(gains) * 8 / model.analysis.norm() ** 2
        self._sweeps = 0
        self._first_length = iterations if iterations and model.is_guide else _FIRST_SWEEP

    def more(self) -> np.ndarray:
        """Give the next sweep, with a row for each iteration: its ρ, and the next one's."""
        length = round(self._first_length * _GROWTH**self._sweeps)
        self._sweeps += 1
        rho = self.first * _RISE ** (np.arange(length) // _HOLD * _HOLD / length)
        self.taken = np.concatenate([self.taken, np.stack([rho, np.roll(rho, -1)], axis=1)])
        return self.taken[-length:]

    def take(self, count: int) -> np.ndarray:
        while len(self.taken) < count:
            self.more()
        self.taken = self.taken[:count]
        return self.taken


class Transform:
    """The map that stands for (ΦᵀΦ + ρ∇ᵀ∇)⁻¹, and does not overstep it from `rho` up."""

    def __init__(self, model: Model, y: Array, rho: float) -> None:
        gradient = model.analysis
        operator = model.operator
        assert isinstance(gradient, Gradient)
        self._model = model
        x = operator.adjoint(y)
        self._blur = operator
        is_blur = isinstance(operator, clearhub.Blur)
        if not is_blur:  # Stand in for ΦᵀΦ by its largest eigenvalue.
            self._blur = clearhub.Blur(
                np.full([1] * x.ndim, math.sqrt(largest_gain(operator, x))), exact=True
            )
        # In the cosine basis, ∇ᵀ∇ is Σ (2·weight·sin(πk / 2n))² over the axes.
        laplacian = np.zeros([1] * x.ndim)
        for axis, weight in zip(gradient.axes, gradient.weights, strict=True):
            line = 2 * weight * np.sin(np.pi / 2 * np.arange(x.shape[axis]) / x.shape[axis])
            laplacian = laplacian + line.reshape(-1, *[1] * (x.ndim - 1 - axis)) ** 2
        self._laplacian = like(laplacian, x)
        self._caution = 1.0
        #: The latest (ρ, caution), with its gains.
        self._latest: tuple[Any, Array] = (None, None)
        self.is_exact = is_blur and _is_diagonal(operator)
        if not self.is_exact:
            self._caution = 1.1 * self._overstep(x, rho)

    def __call__(self, v: Array, rho: float) -> Array:
        return self._blur.cosine_filter(v, functools.partial(self._gains, rho))

    def _gains(self, rho: float, power: Array) -> Array:
        key, gains = self._latest
        if key != (rho, self._caution):
            gains = 1 / (self._caution * (power + rho * self._laplacian) + 1e-30)
            self._latest = (rho, self._caution), gains
        return gains

    def _overstep(self, x: Array, rho: float) -> float:
        """Give the largest factor by which the true system exceeds the diagonal one."""
        operator = self._model.operator
        gradient = self._model.analysis
        direction = probe(x)
        factor = 1.0
        for _ in range(16):
            data_term = operator.adjoint(operator.forward(direction))
            direction = self(data_term + rho * gradient.adjoint(gradient.forward(direction)), rho)
            factor = math.sqrt(inner(direction, direction)) or 1.0
            direction = direction / factor
        return max(factor, 1.0)


def _is_diagonal(blur: Any) -> bool:
    """Say whether a blur is diagonal in the cosine basis: it is symmetric, with mirrored edges."""
    kernel = blur.kernel
    return blur.boundary == "reflect" and all(
        n % 2 == 1 and np.allclose(kernel, np.flip(kernel, axis), rtol=1e-13, atol=0)
        for axis, n in enumerate(kernel.shape)
    )


def largest_gain(operator: Any, x: Array) -> float:
    """Give the largest eigenvalue of ΦᵀΦ."""
    if isinstance(operator, clearhub.Blur) and operator.kernel.min() >= 0:
        return float(operator.kernel.sum()) ** 2
    direction = probe(x)
    power = 1.0
    for _ in range(6):
        direction = operator.adjoint(operator.forward(direction))
        power = math.sqrt(inner(direction, direction)) or 1.0
        direction = direction / power
    return power


class SplittingIteration:
    stretch = 8

    def __init__(
        self, model: Model, y: Array, d: Array | None, follow: Follow, transform: Transform
    ) -> None:
        self._model = model
        self._solve = transform
        self._y = [y] if d is None else [y, d]
        self._back = [model.operator.adjoint(data) for data in self._y]
        self._x = [0 * image for image in self._back]
        # The weighted data's dual variable plus its copy of Φx.
        self._fit = list(self._y)
        self._share = 1 / (1 + model.noise_scale**2) if model.is_weighted else None
        kernel: Backend = backend(__package__, y)
        self._duals = kernel.duals(model, self._x[0], len(self._y), follow, _radius(model))
        size = math.prod(self._x[0].shape)
        self.affordable = 1.5e7 / (size + 4000)
        # A user's own operator may not be safe in threads.
        is_safe = self._duals.allows_threads and isinstance(model.operator, clearhub.Blur)
        self._is_threaded = is_safe and size >= _LEAST_WORK

    def advance(self, schedule: np.ndarray) -> None:
        from .._compiled import in_threads  # numba is slow to import.

        for rho, following in schedule.tolist():
            step = functools.partial(self._step, rho)
            sequences = range(len(self._y))
            in_threads(step, sequences, self._model.workers if self._is_threaded else 1)
            self._duals.update(_RELAXATION, rho, following)

    def _step(self, rho: float, s: int) -> None:
        """Solve (ΦᵀΦ + ρ∇ᵀ∇)x = Φᵀ·target + the duals' pull, for the sequence `s`."""
        gradient = self._model.analysis
        operator = self._model.operator
        x = self._x[s]
        target = self._y[s]
        if self._share is not None:
            copy = self._fit[s] + self._share * (self._y[s] - self._fit[s])
            target = 2 * copy - self._fit[s]
        if self._solve.is_exact:
            back = self._back[s] if self._share is None else operator.adjoint(target)
            x = self._solve(self._duals.pulled(s, back), rho)
        else:
            force = operator.adjoint(target - operator.forward(x))
            force = force - rho * gradient.adjoint(gradient.forward(x))
            x = x + self._solve(self._duals.pulled(s, force), rho)
        if self._share is not None:
            self._fit[s] = self._fit[s] + _RELAXATION * (operator.forward(x) - copy)
        self._x[s] = x
        self._duals.offer(s, x)

    def image(self, sequence: int) -> Array:
        return self._x[sequence]


def _radius(model: Model) -> Array | None:
    """Give the weight of each pixel's variation: one over the noise there, so λ keeps to it."""
    if not model.is_weighted:
        return None
    assert isinstance(model.analysis, Gradient)
    xp = namespace(model.noise_scale)
    scale = model.noise_scale
    # The noise at a pixel of the image is Φᵀscale / Φᵀ1.
    noise = xp.abs(model.operator.adjoint(scale))
    coverage = xp.abs(model.operator.adjoint(xp.ones_like(scale)))
    tiny = 1e-4 * float(xp.max(coverage))
    local = (coverage + tiny) / (noise + tiny * float(xp.mean(scale)))
    return xp.mean(to_planes(local, model.analysis.colour), axis=0, keepdims=True)
