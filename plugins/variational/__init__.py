"""The paper's ℓ1 and ℓ1-ℓ2 estimators: total variation, analysis and the Lasso."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import clearhub

from .. import _papers
from .._analysis import Gradient, Pixels, Rows
from .._arrays import Array, is_on_host
from .._support import choice, count, estimate_of, positive
from .iteration import Model
from .solver import Solution, SparseSolution, SplitSolution

_MOST_FIXED_ITERATIONS = 10_000_000
#: On the images of `benchmarks/guided.py` more changes nothing that can be measured, and a count is
#: the same in all tiles.
_GUIDE_ITERATIONS = 150
#: The same under an operator that mixes pixels, in a plane and in a volume.
_GUIDE_ITERATIONS_MIXED = {2: 100, 3: 36}
#: An image's usual rms, over its range.
_SPREAD = 0.25


def _weight(
    weight: float | None, sigma: float | None, factor: float, model: Model, y: Array
) -> float:
    """Give λ: by default `factor` times the noise in Φᵀy."""
    if weight is None and sigma is not None:
        weight = factor * sigma * math.sqrt(model.mean_gain(y))
    return positive("weight", weight)


def _iterations(value: object) -> int | None:
    return None if value is None else count("iterations", value, most=_MOST_FIXED_ITERATIONS)


def _tv(
    y: Array,
    channel_axis: int | None,
    operator: Any = None,
    sigma: float | None = None,
    weight: float | None = None,
    isotropic: bool = True,
    iterations: int | None = None,
    spacing: Sequence[float] | None = None,
    workers: int | None = None,
    report_progress: Callable[[float], None] | None = None,
    noise_scale: Any = None,
    value_range: tuple[float, float] = (0.0, 0.0),
    *,
    refitting: bool,
    is_guide: bool = False,
    is_batch: bool = False,
) -> Solution:
    shape = tuple((operator.adjoint(y) if operator else y).shape)
    gradient = Gradient(shape, channel_axis, spacing, batch=is_batch)
    # A group of one is an absolute value.
    grouped = choice("isotropic", isotropic, (True, False)) and len(shape) > 1
    model = Model(gradient, grouped, operator, workers, report_progress, noise_scale, is_guide)
    # The factors with the best PSNR on photographs, carried over to any number of axes.
    colours = shape[channel_axis] if grouped and channel_axis is not None else 1
    factor = (0.76 * colours**0.4 if grouped else 0.62) * math.sqrt(8) / gradient.norm()
    factor *= 2 if len(gradient.axes) == 1 else 1
    weight = _weight(weight, sigma, factor, model, y)
    iterations = _iterations(iterations)
    mirrored = isinstance(operator, clearhub.Blur) and operator.boundary == "reflect"
    mixes = operator is not None and not isinstance(operator, clearhub.Mask)
    if is_guide and len(gradient.axes) > 1 and not isinstance(operator, clearhub.Matrix):
        usual = _GUIDE_ITERATIONS_MIXED[len(gradient.axes)] if mixes else _GUIDE_ITERATIONS
        iterations = iterations or usual
        model = replace(model, contrast=_SPREAD * (value_range[1] - value_range[0]) / weight)
    if model.is_weighted or (is_guide and mixes) or (mirrored and grouped):
        return SplitSolution(model, y, weight, iterations, tangent=refitting)
    if is_on_host(y):  # Its closed forms need SciPy.
        from .total_variation import AnisotropicSolution, IsotropicSolution, WithRivals

        if not grouped and operator is None and iterations is None:
            return AnisotropicSolution(model, y, weight, None, tangent=False)
        if not grouped:
            return WithRivals(model, y, weight, iterations, tangent=refitting)
        if operator is None:
            return IsotropicSolution(model, y, weight, iterations, tangent=refitting)
    return Solution(model, y, weight, iterations, tangent=refitting)


def _analysis(
    y: Array,
    channel_axis: int | None,
    operator: Any = None,
    sigma: float | None = None,
    weight: float | None = None,
    matrix: Any = None,
    block: int = 1,
    iterations: int | None = None,
    report_progress: Callable[[float], None] | None = None,
    *,
    refitting: bool,
) -> Solution:
    block = count("block", block)
    if matrix is None:
        if block > 1:
            raise clearhub.InputError(
                "The parameter 'block' groups the rows of 'matrix'. Give both."
            )
        return _tv(
            y,
            channel_axis,
            operator,
            sigma,
            weight,
            False,
            iterations,
            report_progress=report_progress,
            refitting=refitting,
        )
    model = Model(
        Rows(matrix, operator.adjoint(y) if operator else y, block),
        block > 1,
        operator,
        None,
        report_progress,
    )
    if weight is None:
        weight = _weight(None, sigma, 1.7 * block**0.4 / model.analysis.norm(), model, y)
    return Solution(
        model, y, positive("weight", weight), _iterations(iterations), tangent=refitting
    )


def _lasso(
    y: Array,
    operator: Any = None,
    sigma: float | None = None,
    weight: float | None = None,
    iterations: int | None = None,
    report_progress: Callable[[float], None] | None = None,
    *,
    refitting: bool,
) -> Solution:
    model = Model(Pixels(), False, operator, None, report_progress)
    weight = _weight(weight, sigma, 1.5, model, y)
    return SparseSolution(model, y, weight, _iterations(iterations), tangent=refitting)


def _tv_margin(ndim: int, strength: float | None = None) -> int | None:
    """Give a reach that grows with λ over σ. For a weight of the user's own it is measured."""
    return (
        None if strength is None else math.ceil((128, 32, 16)[ndim - 1] * max(strength / 2.25, 1))
    )


def _declare(
    name: str,
    solve: Callable[..., Solution],
    summary: str,
    strength: float,
    **options: Any,
) -> clearhub.Denoiser:
    return clearhub.Denoiser(
        name,
        estimate_of(functools.partial(solve, refitting=False), summary),
        linearize=functools.partial(solve, refitting=True),
        refit_strength=strength,
        strength_param="weight",
        **options,
    )


@clearhub.hookimpl
def clearhub_denoisers() -> list[clearhub.Denoiser]:
    return [
        _declare(
            "tv",
            # Each image has its own count of iterations, so it takes no batch.
            functools.partial(_tv, is_guide=False, is_batch=False),
            "Total variation, isotropic or anisotropic.",
            2.25,
            margin=_tv_margin,
            methods=("iterative-hard", "support"),
            citation=_papers.TOTAL_VARIATION,
        ),
        _declare(
            "the default guide",
            functools.partial(_tv, is_guide=True),
            "Total variation, as the default guide solves it.",
            2.25,
            margin=_tv_margin,
            citation=_papers.TOTAL_VARIATION,
        ),
        _declare("analysis", _analysis, "ℓ1 or ℓ1-ℓ2 analysis with any matrix.", 2.25),
        _declare(
            "lasso", _lasso, "The Lasso, for sparse data.", 2.0, margin=0, citation=_papers.LASSO
        ),
    ]
