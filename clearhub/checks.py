"""What the engine sees of a denoiser: the conformance checks behind ``clearhub check``."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from clearhub import arrays, samples
from clearhub.api import DenoiserLike, explains_keywords
from clearhub.errors import DenoiserError, InputError, collect_warnings
from clearhub.jacobian.finite import FiniteDifferences
from clearhub.jacobian.rungs import Rung
from clearhub.pipeline.calibration import calibrate
from clearhub.pipeline.correction import Piece, Tangent, correct
from clearhub.pipeline.diagnosis import noise_doubts, rho_doubts
from clearhub.pipeline.planning import make_plan
from clearhub.pipeline.recipe import Recipe
from clearhub.pipeline.refitting import refit_together
from clearhub.pipeline.sampling import survey
from clearhub.registry import resolve
from clearhub.settings import Settings

_SIZES = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 0.5)
_AWKWARD = (7, 37, 31)
_JVP_TOLERANCE = 0.02


@dataclass(frozen=True)
class Finding:
    """The outcome of one check. A "note" is something that the engine copes with."""

    name: str
    status: Literal["ok", "note", "fail"]
    detail: str


@dataclass(frozen=True)
class Stability:
    """One step size, judged against the size of the correction Jδ."""

    epsilon: float
    #: How far the forward and the backward difference are apart.
    gap: float
    #: How far their mean is from the engine's correction.
    error: float
    #: The share of pixels that changed at all.
    moved: float


@dataclass(frozen=True)
class Report:
    """The findings of `check`. It is true if the denoiser is fit for a refit."""

    denoiser: str
    findings: tuple[Finding, ...]
    stability: tuple[Stability, ...] = ()

    @property
    def ok(self) -> bool:
        return all(finding.status != "fail" for finding in self.findings)

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        lines = [f"{f.status.upper():4}  {f.name:14} {f.detail}" for f in self.findings]
        if self.stability:
            lines += ["", "Stability against step, relative to the correction:"]
            lines += ["    epsilon  gap between sides  off the engine's  pixels moved"]
            lines += [
                f"{row.epsilon:11.0e}{row.gap:19.1e}{row.error:18.1e}{row.moved:14.0%}"
                for row in self.stability
            ]
        verdict = "is fit" if self.ok else "is not fit"
        return "\n".join([*lines, "", f"{self.denoiser} {verdict} for a refit."])


@explains_keywords
def check(
    denoiser: DenoiserLike,
    *,
    params: Mapping[str, Any] | None = None,
    strength: float | None = None,
    scale: float | None = None,
    seed: int = 0,
) -> Report:
    """Try a denoiser on noisy discs, and tell what the engine sees.

    The discs are in 0–255 with σ = 20, or in 0–`scale` for a denoiser that has a scale.

    Parameters
    ----------
    denoiser, params, strength, scale, seed
        As in `refit`.

    Returns
    -------
    object
        A report to print. Its ``ok`` says whether the denoiser is fit for a refit, its
        ``findings`` each have a ``name``, a ``status`` ("ok", "note" or "fail") and a ``detail``,
        and its ``stability`` has a row for each step size.

    Examples
    --------
    >>> import clearhub
    >>> clearhub.check(lambda y: y[1:]).ok
    False
    """
    request = {"params": params, "strength": strength, "scale": scale, "seed": seed}
    settings = Settings.parse(request)
    if settings.strength == "auto":
        raise InputError("check tries one strength. Give a number.")
    spec = resolve(denoiser, settings.params)
    unit = (settings.scale or spec.scale or 255) / 255
    settings = Settings.parse(request | {"sigma": 20 * unit})
    side = 32 * math.ceil(max(64, spec.min_size) / 32)
    clean = samples.discs((side, side))[0]
    y = unit * (clean + 20 * np.random.default_rng(settings.seed).standard_normal(clean.shape))
    if spec.ndim == 1:
        y = y.ravel()
    elif spec.ndim == 3:
        y = np.stack([np.roll(y, 16 * k, axis=1) for k in range(max(8, spec.min_size))])
    plan = make_plan(spec, settings, y.shape)
    [problem], [summary] = plan.problems, survey(y, plan)
    recipe = calibrate(y, plan, problem, summary, refit_together, refitting=True).recipe

    findings: list[Finding] = []
    with collect_warnings():
        try:
            findings.extend(_behaviour(recipe, y))
            piece = correct(recipe, y)
            findings.extend(_refit(recipe, piece))
            if piece.step is None:
                findings.append(_declared_jvp(recipe, y))
            return Report(spec.name, tuple(findings), tuple(_stability(recipe, y, piece)))
        except DenoiserError as error:
            return Report(spec.name, (*findings, Finding("output", "fail", str(error))))


def _behaviour(recipe: Recipe, y: np.ndarray) -> Iterator[Finding]:
    estimator = recipe.estimator()
    first, changed = estimator.watched(y)
    yield Finding("shape", "ok", f"{y.shape} in, {first.shape} out")
    yield Finding("finite", "ok", "no NaN or infinity")
    if changed:
        yield Finding("input", "note", "it changes its input; clearhub hands it copies")
    else:
        yield Finding("input", "ok", "left as it was")
    if jitter := arrays.rms(estimator(y) - first):
        yield Finding("repeatable", "note", f"no: two calls differ by {jitter:.2g} rms (jitter)")
    else:
        yield Finding("repeatable", "ok", "two calls give the same bits")
    awkward = y[tuple(slice(max(n, recipe.spec.min_size)) for n in _AWKWARD[-y.ndim :])]
    try:
        estimator(awkward)
    except (DenoiserError, InputError) as error:
        yield Finding("odd size", "note", str(error))
    else:
        yield Finding("odd size", "ok", f"{awkward.shape} works too")


def _refit(recipe: Recipe, piece: Piece) -> Iterator[Finding]:
    how = "none: the Jacobian is exact"
    if piece.step is not None:
        how = f"epsilon = {piece.step.epsilon:.2g}, {piece.step.scheme}, in {piece.calls} calls"
    yield Finding("step", "fail" if piece.warnings else "ok", ". ".join([how, *piece.warnings]))
    rho = piece.projection.rho
    doubts = rho_doubts(piece.evidence, rho, chosen=False)
    useless = bool(doubts) and rho < 1
    doubts += noise_doubts(piece.evidence, rho, recipe.noise.sigma or 0)
    status: Any = "fail" if useless else "note" if doubts else "ok"
    yield Finding("rho", status, " ".join(doubts) or f"{rho:.3g}")


def _declared_jvp(recipe: Recipe, y: np.ndarray) -> Finding:
    exact, finite = Tangent(recipe, y), Tangent(replace(recipe, jacobian="finite"), y)
    errors = []
    with collect_warnings() as doubts:
        for d in (exact.residual, np.random.default_rng(recipe.seed + 1).standard_normal(y.shape)):
            expected = finite.jvp(d)
            size = max(arrays.rms(expected), 1e-3 * arrays.rms(d))
            errors.append(arrays.rms(exact.jvp(d) - expected) / size if size else 0.0)
    detail = f"the declared jvp is {max(errors):.2g} (relative) from finite differences"
    if max(errors) <= _JVP_TOLERANCE:
        return Finding("jvp", "ok", detail)
    if doubts:
        return Finding("jvp", "note", f"{detail}, which are themselves unreliable here")
    return Finding("jvp", "fail", f"{detail}: it is not this function's Jacobian")


def _stability(recipe: Recipe, y: np.ndarray, piece: Piece) -> Iterator[Stability]:
    engine = Tangent(replace(recipe, jacobian="finite"), y).inner
    assert isinstance(engine, FiniteDifferences)
    line = engine.line(y - engine.estimate)
    if line.unit == 0:
        return
    correction = piece.correction / line.unit
    size = max(arrays.rms(correction), 1e-3)
    for epsilon in _SIZES:
        rung = Rung.probe(line, epsilon, may_retry=False)
        gap, error = arrays.rms(rung.gap) / size, arrays.rms(rung.mean - correction) / size
        yield Stability(epsilon, gap, error, rung.share_moved)
