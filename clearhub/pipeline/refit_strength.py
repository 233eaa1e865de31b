"""The strength of the paper's refit, for a denoiser that declares none.

At the best strength y − refit has about the noise's power, and less in a busy image, where y − x̂
has more. So a run's *excess* is P(y − refit) · √P(y − x̂), with both powers over the noise's. It is
about 1 at the best strength, and the first run gives it for nothing.

The root and the numbers were fitted on nine wrapped filters, four photographs and two noises. See
`benchmarks/strangers.py`.
"""

import math
from dataclasses import replace

from clearhub.data import Channel
from clearhub.data.noise_choice import sigma_if_measurable
from clearhub.methods.base import Refit
from clearhub.pipeline.first_run import FirstRun
from clearhub.plan import Plan
from clearhub.registry.spec import USUAL_REFIT_STRENGTH

#: The usual strength stays if its excess lies between these.
_RIGHT = (0.92, 1.26)
#: Its refit must also leave at most this share of the noise's power, since the rest is lost image.
_MOST_LEFT = 1.07
#: Any other is to have this excess, to within the second number.
_AIM = 1.02
_NEAR = 0.02
#: The excess grows about as the strength to this power, until two runs have shown better.
_SLOPE = 1.0
#: A step changes the strength by at most this factor, and all steps by at most the second.
_LONGEST_STEP = 2.5
_FARTHEST = 16.0
_MOST_RUNS = 5
#: A denoiser whose residual moves by less than this share does not heed the strength.
_HEEDED = 1e-4
#: A given σ is trusted if the data's own is within this factor of it.
_TRUSTED = 1.25


def seeks_strength(plan: Plan) -> bool:
    """Say whether the strength is left to the first run. A search by SURE also starts from that."""
    denoiser = plan.denoiser
    if denoiser is None or not denoiser.has_strength or denoiser.spec.refit_strength:
        return False
    is_papers = isinstance(plan.method, Refit) and plan.method.linearizes
    is_fixed = plan.method.rho is not None or plan.epsilon is not None or plan.guess is not None
    is_open = (
        plan.is_stranger and plan.operator.is_identity and not isinstance(plan.strength, float)
    )
    return is_papers and is_open and not is_fixed


def with_refit_strength(channel: Channel) -> Channel:
    """Move the strength, if the first run has left far too much noise or too little."""
    usual = replace(channel, found_strength=USUAL_REFIT_STRENGTH)
    first_run = channel.first_run
    if first_run is None or first_run.resemblance is None or first_run.resemblance.multiple:
        return usual
    sigma = first_run.resemblance.noise
    if _is_right(first_run, sigma):
        return usual
    if channel.plan.noise.given and channel.noise.is_even and not channel.noise.correlation:
        measured = sigma_if_measurable(channel)
        if measured > sigma * _TRUSTED:  # One of the two is wrong, so the excess says nothing.
            return usual
        if measured < sigma / _TRUSTED:  # The given one may be generous on purpose.
            sigma = measured
    if not sigma or _is_right(first_run, sigma):
        return usual

    # By the logarithm of the factor on the strength.
    excesses = {0.0: _excess(first_run, sigma)}
    runs = {0.0: usual}
    taken = first_run.result.totals.statistics.residual_power
    while len(runs) < _MOST_RUNS and (step := _next_step(excesses)) is not None:
        factor = math.exp(step)
        moved = channel.with_setup(strength=factor * first_run.setup.strength)
        run = FirstRun.of(moved.with_setup(step=first_run.quick_step))
        if run is None:
            break
        runs[step] = replace(moved, first_run=run, found_strength=factor * USUAL_REFIT_STRENGTH)
        excesses[step] = _excess(run, sigma)
        if math.isclose(run.result.totals.statistics.residual_power, taken, rel_tol=_HEEDED):
            return usual
    return runs[min(excesses, key=lambda step: abs(excesses[step] - _AIM))]


def _powers(run: FirstRun, sigma: float) -> tuple[float, float]:
    """Give P(y − refit) and P(y − x̂)."""
    totals = run.result.totals
    sums = totals.statistics
    noise_power = max(sums.count, 1) * sigma**2
    return sums.unexplained(totals.sums.rho) / noise_power, sums.residual_power / noise_power


def _excess(run: FirstRun, sigma: float) -> float:
    of_refit, of_estimate = _powers(run, sigma)
    return of_refit * math.sqrt(of_estimate)


def _is_right(run: FirstRun, sigma: float) -> bool:
    of_refit, _ = _powers(run, sigma)
    return _RIGHT[0] <= _excess(run, sigma) <= _RIGHT[1] and of_refit <= _MOST_LEFT


def _next_step(excesses: dict[float, float]) -> float | None:
    """Follow the line through the two runs that are nearest to the aim, in logarithms."""
    misses = {step: math.log(max(excess, 1e-3) / _AIM) for step, excess in excesses.items()}
    weak = sorted((step for step in misses if misses[step] < 0), reverse=True)
    strong = sorted(step for step in misses if misses[step] >= 0)
    if min(map(abs, misses.values())) < _NEAR:
        return None
    nearest, *others = [weak[0], strong[0]] if weak and strong else weak or strong
    slope = _SLOPE
    if others:
        slope = max((misses[others[0]] - misses[nearest]) / (others[0] - nearest), 1e-3)
    longest = math.log(_LONGEST_STEP)
    step = nearest + min(max(-misses[nearest] / slope, -longest), longest)
    return step if abs(step) <= math.log(_FARTHEST) and step not in excesses else None
