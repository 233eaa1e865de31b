"""Choosing between a denoiser's exact Jacobian and finite differences."""

import functools
from typing import Literal

from clearhub.arrays import Array
from clearhub.errors import InputError
from clearhub.estimators import Declared, Estimator
from clearhub.jacobian.finite import FiniteDifferences
from clearhub.jacobian.steps import Step

Mode = Literal["auto", "exact", "finite"]


def linearize_at(
    estimator: Estimator, point: Array, mode: Mode, step: Step | None, seed: int
) -> Declared | FiniteDifferences:
    """Linearize `estimator` at `point`. A forward `step` asks for equation 41 and nothing else."""
    spec, estimator.calls.differenced = estimator.spec, True
    literal = step is not None and step.scheme == "forward"
    declared = None if literal or (mode == "finite" and spec.jvp) else estimator.declared(point)
    if declared is not None and declared.offers("jvp") and mode != "finite":
        return declared
    if mode == "exact":
        raise no_exact_jacobian(spec.name)
    if step is None and spec.steps:
        step = Step(tuple(sorted(spec.steps)), "two-sided", promote=True)
    if declared is not None and declared.offers("frozen"):
        frozen = functools.partial(declared.call, "frozen")
        return FiniteDifferences(frozen, point, declared.estimate, step, seed)
    return FiniteDifferences(estimator, point, estimator(point), step, seed)


def no_exact_jacobian(name: str) -> InputError:
    return InputError(f'{name!r} has no exact Jacobian. Use jacobian="auto", or declare its jvp.')
