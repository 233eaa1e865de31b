"""What the engine sees of a denoiser: the conformance checks behind ``clearhub check``."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from clearhub import arrays
from clearhub.api.arguments import DenoiserLike, explains_keywords
from clearhub.api.check_samples import Sample, samples_for
from clearhub.data import Channel
from clearhub.diagnosis import misuse_of
from clearhub.diagnosis.denoiser import colour_cure, mixes_colours
from clearhub.diagnosis.output import found_scale, output_units
from clearhub.diagnosis.refit import noise_back, of_rho, small_rho
from clearhub.errors import DenoiserError, InputError
from clearhub.jacobian.finite import FiniteDifferences
from clearhub.jacobian.pairs import DifferencePair
from clearhub.linearization import Linearization, linearize
from clearhub.notices import Flags, Notice, collect_warnings, worded
from clearhub.pipeline.driver import ChannelResult, combine
from clearhub.pipeline.outputs import Outputs
from clearhub.pipeline.tile_work import TileResult, apply
from clearhub.planning import make_plan
from clearhub.registry import Denoiser, resolve
from clearhub.registry.spec import Signature, is_trained, refit_strength
from clearhub.settings import Settings
from clearhub.setup import Setup
from clearhub.stages import each_channel
from clearhub.tile import Tile
from clearhub.tiling import Tiling

#: The finite-difference steps that are tried.
_SIZES = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 0.5)
#: A shape that no power of two divides.
_AWKWARD = (7, 7, 37, 31)
#: A denoiser leaves less than this share of the noise's power as its error.
_DENOISED = 0.9
_JVP_TOLERANCE = 0.02
#: Errors are relative to a product, or to this share of its direction if that is more.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Outcome:
    """What one check found. A "note" is something that the engine copes with."""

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
    findings: tuple[Outcome, ...]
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
    scale: float | Literal["auto", "z-score"] | None = None,
    python: str | os.PathLike[str] | None = None,
    seed: int = 0,
) -> Report:
    """Try a denoiser on noisy discs, and tell what the engine sees.

    The discs are in 0–255 with σ = 20, or in 0–`scale` for a denoiser that has a scale. If it
    refuses them, it gets them in single precision, larger, or as a volume.

    Parameters
    ----------
    denoiser, params, strength, scale, python, seed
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
    request = {"params": params, "strength": strength, "scale": scale, "python": python}
    return examine(denoiser, request | {"seed": seed})


def examine(denoiser: DenoiserLike, request: dict[str, Any], flags: Flags = None) -> Report:
    """Do the work of `check`, with cures that are worded for a reader who has these `flags`."""
    request = request | {"denoiser": denoiser}
    settings = Settings.parse(request)
    if settings.strength == "auto":
        raise InputError("check tries one strength. Give a number.")
    spec = resolve(settings.denoiser, settings.params, settings.python)
    with collect_warnings():
        refusals = []
        for sample in samples_for(spec, settings):
            try:
                channel = _prepared(spec, request, sample)
            except DenoiserError as error:
                refusals.append(error)
            else:
                break
        else:
            return Report(spec.name, (Outcome("output", "fail", str(refusals[0])),))
        findings = []
        if refusals:
            takes = f"{sample.noisy.dtype} of shape {sample.noisy.shape}"
            findings.append(Outcome("takes", "note", f"{takes}. Before that: {refusals[0]}"))
        try:
            return _report(channel, sample, findings, flags)
        except DenoiserError as error:
            return Report(spec.name, (*findings, Outcome("output", "fail", str(error))))


def _prepared(spec: Denoiser, request: dict[str, Any], sample: Sample) -> Channel:
    """Prepare it for the paper's refit. A stranger has then been run once."""
    settings = Settings.parse(request | {"sigma": sample.sigma, "axes": sample.axes})
    plan = make_plan(spec, settings, sample.noisy.shape)
    [channel] = each_channel(sample.noisy, plan, lambda prepared: prepared)
    return channel


def _report(channel: Channel, sample: Sample, findings: list[Outcome], flags: Flags) -> Report:
    """Add to the `findings` as they come, so that an error loses none."""
    plan = channel.plan
    setup = channel.setup
    assert setup.denoiser is not None
    spec = setup.denoiser.spec
    [window] = Tiling().windows(channel.runs())
    tile = channel.tile(window)
    findings.extend(_behaviour(setup, tile, spec.min_size))
    for notice in filter(None, (found_scale(channel), output_units(channel))):
        findings.append(Outcome("units", "note", worded(notice, flags)))
    on_tile = apply(setup, plan.method, tile)
    result = combine(channel, [on_tile], Outputs.of(sample.noisy, plan))
    misuse = misuse_of(result)
    if misuse:
        findings.append(Outcome("resemblance", "fail", worded(misuse, flags)))
    findings.append(_denoising(channel, tile, sample))
    if tile.data.ndim == 2 and "channel_axis" not in Signature.of(spec.function).defaults:
        findings.append(_colour(channel, flags))
    of_refit = list(_refit(result, on_tile, flags))
    if is_trained(spec) and not setup.denoiser.has_strength:  # Its refit is the guided one.
        of_refit = [replace(f, status="note") if f.status == "fail" else f for f in of_refit]
    findings.extend(of_refit)
    if on_tile.totals.step is None:
        findings.append(_declared_jvp(setup, tile))
    return Report(spec.name, tuple(findings), tuple(_stability(setup, tile, on_tile)))


def _denoising(channel: Channel, tile: Tile, sample: Sample) -> Outcome:
    """Ask for less error than the data has: on the discs, or else on sparse spikes."""
    setup = channel.setup
    assert setup.denoiser is not None
    setups = [setup]
    if setup.strength is not None and channel.plan.strength is None:
        strengths = (1.0, refit_strength(setup.denoiser.spec))
        setups = [replace(setup, strength=strength) for strength in strengths]
    discs = sample if setup.denoiser.is_fitted else sample.with_bold_discs()
    shares = []
    for name, scene in (
        ("discs", discs),
        ("sparse spikes", sample.with_spikes()),
    ):
        for trial in setups:
            x = trial.estimator(tile)(scene.noisy)
            shares.append((arrays.rms(x - scene.clean) / sample.sigma) ** 2)
            if shares[-1] < _DENOISED:
                detail = f"on {name}, its error has {shares[-1]:.0%} of the noise's power"
                return Outcome("denoises", "ok", detail)
    detail = f"no: on discs, its error has {shares[0]:.0%} of the noise's power"
    if setup.denoiser.needs_sigma:
        detail += ". Its sigma must be the noise's standard deviation, and no width in pixels"
    # One of ours does so only for want of its parameters, as least squares without a basis.
    return Outcome("denoises", "fail" if channel.plan.is_stranger else "note", detail)


def _behaviour(setup: Setup, tile: Tile, min_size: int) -> Iterator[Outcome]:
    estimator = setup.guarded(tile)
    y = tile.data
    first, changed = estimator.watched(y)
    yield Outcome("shape", "ok", f"{y.shape} in, {first.shape} out")
    yield Outcome("finite", "ok", "no NaN or infinity")
    if changed:
        yield Outcome("input", "note", "it changes its input; clearhub hands it copies")
    else:
        yield Outcome("input", "ok", "left as it was")
    jitter = arrays.rms(estimator(y) - first)
    if jitter:
        yield Outcome("repeatable", "note", f"no: two calls differ by {jitter:.2g} rms (jitter)")
    else:
        yield Outcome("repeatable", "ok", "two calls give the same bits")
    awkward = y[tuple(slice(max(n, min_size)) for n in _AWKWARD[-y.ndim :])]
    try:
        estimator(awkward)
    except (DenoiserError, InputError) as error:
        yield Outcome("odd size", "note", str(error))
    else:
        yield Outcome("odd size", "ok", f"{awkward.shape} works too")


def _colour(channel: Channel, flags: Flags) -> Outcome:
    if not mixes_colours(channel, -1):
        return Outcome("colour", "ok", "colours stay apart")
    notice = Notice("colour", "it mixes colours, or fails on them.", colour_cure("YXS"))
    return Outcome("colour", "note", worded(notice, flags))


def _refit(result: ChannelResult, on_tile: TileResult, flags: Flags) -> Iterator[Outcome]:
    totals = on_tile.totals
    how = "none: the Jacobian is exact"
    if totals.step is not None:
        how = f"epsilon = {totals.step.epsilon:.2g}, {totals.step.scheme}, in {totals.calls} calls"
    warnings = [worded(notice, flags) for notice in on_tile.warnings]
    yield Outcome("step", "fail" if warnings else "ok", ". ".join([how, *warnings]))
    warnings = [worded(notice, flags) for notice in (of_rho(result), noise_back(result)) if notice]
    detail = " ".join(warnings) or f"{result.rho:.3g}"
    if small_rho(result):
        yield Outcome("rho", "fail", detail)
    else:
        yield Outcome("rho", "note" if warnings else "ok", detail)


def _by_differences(setup: Setup, tile: Tile) -> tuple[Linearization, FiniteDifferences]:
    linearization = linearize(replace(setup, jacobian="finite"), tile, with_jacobian=True)
    engine = linearization.run and linearization.run.jacobian
    assert isinstance(engine, FiniteDifferences)
    return linearization, engine


def _declared_jvp(setup: Setup, tile: Tile) -> Outcome:
    exact = linearize(setup, tile, with_jacobian=True)
    finite, engine = _by_differences(setup, tile)
    noise = np.random.default_rng(setup.seed + 1).standard_normal(tile.data.shape)
    errors = []
    unsure = 0.0
    with collect_warnings() as warnings:
        for d in (exact.residual, noise):
            expected = finite.jvp(d)
            size = max(arrays.rms(expected), _NEGLIGIBLE * arrays.rms(d))
            product = exact.jvp(d)
            errors.append(arrays.rms(product - expected) / size if size else 0.0)
            if errors[-1] > _JVP_TOLERANCE:
                error, gap = _nearest_difference(engine, d, finite.residual, product)
                errors[-1] = min(errors[-1], error / size)
                unsure = max(unsure, gap / size)
    detail = f"the declared jvp is {max(errors):.2g} (relative) from finite differences"
    if max(errors) <= _JVP_TOLERANCE:
        return Outcome("jvp", "ok", detail)
    if max(errors) <= min(unsure, 3 * _JVP_TOLERANCE):
        return Outcome("jvp", "ok", f"{detail}, whose own two sides are {unsure:.2g} apart")
    if warnings:
        return Outcome("jvp", "note", f"{detail}, which are themselves unreliable here")
    return Outcome("jvp", "fail", f"{detail}: it is not this function's Jacobian")


def _nearest_difference(
    engine: FiniteDifferences, d: np.ndarray, residual: np.ndarray, product: np.ndarray
) -> tuple[float, float]:
    """Give the least distance of any step's difference from `product`, and the gap of its sides.

    In a deep network of single precision, kinks begin where rounding ends.
    """
    line = engine.line(d, arrays.rms(residual))
    trials = []
    for epsilon in _SIZES[2:-1]:
        pair = DifferencePair.probe(line, epsilon, may_retry=False)
        error = arrays.rms(pair.mean * arrays.rms(d) - product)
        trials.append((error, arrays.rms(pair.gap) * arrays.rms(d)))
    return min(trials)


def _stability(setup: Setup, tile: Tile, result: TileResult) -> Iterator[Stability]:
    _, engine = _by_differences(setup, tile)
    line = engine.line(tile.data - engine.estimate)
    if line.unit == 0 or result.correction is None:
        return
    correction = result.correction / line.unit
    size = max(arrays.rms(correction), _NEGLIGIBLE)
    for epsilon in _SIZES:
        pair = DifferencePair.probe(line, epsilon, may_retry=False)
        gap = arrays.rms(pair.gap) / size
        error = arrays.rms(pair.mean - correction) / size
        yield Stability(epsilon, gap, error, pair.share_moved)
