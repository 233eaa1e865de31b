"""Whether a refit deserves trust, judged from the data alone."""

import math
from collections.abc import Callable, Iterator

from clearhub import progress
from clearhub.detector.stripes import stripes
from clearhub.methods.base import Plain
from clearhub.notices import Notice, retract, warn
from clearhub.pipeline.driver import Totals
from clearhub.pipeline.loading import Loader
from clearhub.pipeline.noise_choice import rough_sigma, sigma_if_measurable
from clearhub.pipeline.outputs import Outputs
from clearhub.pipeline.planning import ELSEWHERE
from clearhub.pipeline.plausibility import (
    judge_estimate,
    may_lack_scale,
    overshoot,
    scale_cure,
)
from clearhub.pipeline.residuals import ResidualStatistics
from clearhub.pipeline.setup import FULL_SHARE, Setup
from clearhub.pipeline.trials import Trials
from clearhub.registry.spec import is_tuned_to_sigma
from clearhub.tiling.crops import middle_crop
from clearhub.tiling.layout import Channel

_SMALL_RHO, _LARGE_RHO = 0.45, 3.0
# Below this many values the sums say more about chance than about the refit.
_FEW = 256
#: A denoiser that removes less than this share of the noise's power does hardly anything.
_IDLE = 0.15


def diagnose(
    loader: Loader, channel: Channel, setup: Setup, out: Outputs, totals: Totals, rho: float | None
) -> None:
    """Warn of whatever is wrong with one channel's result."""
    trials, is_plain = Trials(loader, channel, setup), isinstance(setup.method, Plain)
    if (rho is None and not is_plain) or setup.noise.sigma == 0:
        return
    with progress.part(0, 0):
        estimate = out.image if is_plain else out.estimate
        given = loader.estimate is not None
        if not given and (misuse := judge_estimate(loader, channel, setup, estimate, trials)):
            # Whatever else is wrong follows from that, and its cure would mislead.
            retract("rounding", "jumps")
            warn(misuse)
            return
        notices = [
            judge_light(loader, setup, totals.statistics, rho),
            judge_stripes(loader, channel, setup),
        ]
        if rho is not None:
            notices += _of_refit(loader, channel, setup, out, totals, rho, trials)
    for notice in filter(None, notices):
        warn(notice)


def _of_refit(
    loader: Loader,
    channel: Channel,
    setup: Setup,
    out: Outputs,
    totals: Totals,
    rho: float,
    trials: Trials,
) -> Iterator[Notice | None]:
    settings, statistics, sigma = loader.plan.settings, totals.statistics, setup.noise.sigma
    guided = setup.method.guide_for(setup.spec) is not None
    if guided:
        yield judge_guide(statistics, rho)
    elif notice := judge_few_photons(setup) or judge_outliers(statistics, setup):
        yield notice
        return
    elif notice := judge_rho(statistics, rho, fixed=setup.method.rho is not None):
        yield notice
    elif totals.step is not None and settings.operator is None:
        yield judge_overshoot(statistics, rho, lambda: overshoot(loader, channel, setup, out))
    # An automatic strength has weighed the noise already.
    # At few photons, what stays in the residual says little about the noise.
    judged = settings.operator is None and settings.strength != "auto" and setup.noise_share > 0.99
    # So has a denoiser at its best strength: if it does little, the image has little noise.
    if guided and settings.guide is None and is_tuned_to_sigma(setup.spec):
        judged = judged and (setup.strength or 0) < 1 and settings.strength is not None
    if judged and puts_noise_back(
        statistics, rho, sigma or rough_sigma(loader, channel), guided=guided
    ):
        # That σ may be rough, or generous on purpose, so a careful one has the last word.
        measured = sigma_if_measurable(loader, channel)
        if puts_noise_back(
            statistics, rho, sigma := min(measured, sigma or measured), guided=guided
        ):
            yield noise_notice(statistics, rho, sigma, setup, tunable=trials.heeds_strength())


def judge_few_photons(setup: Setup) -> Notice | None:
    """Say whether a strength that suits bright data erases these few photons."""
    share, usual = setup.noise_share, setup.spec.refit_strength
    too_strong = (setup.strength or 0) > 1.2 * usual * share / FULL_SHARE
    if share >= FULL_SHARE or setup.settings.strength == "auto" or not too_strong:
        return None
    return Notice(
        "few-photons",
        f"With so few photons the stabilised noise is only {share:.0%} of σ, so the denoiser "
        "erases structure that no refit can bring back. It needs less strength:",
        "leave `strength` out.",
    )


def judge_outliers(statistics: ResidualStatistics, setup: Setup) -> Notice | None:
    """Say whether a few pixels have decided the paper's ρ."""
    whole, bulk = statistics.fit, statistics.bulk
    is_few = statistics.count >= 4 * _FEW and 0 < statistics.outliers < 0.01 * statistics.count
    # In sparse data the few pixels are the signal, and the rest have no say on ρ.
    has_say = bulk.denominator > 2e-3 * statistics.residual_power and setup.noise_share > 0.9
    if (
        setup.method.rho is not None
        or not (is_few and has_say)
        or abs(whole.rho - bulk.rho) < 0.25 * abs(bulk.rho)
    ):
        return None
    return Notice(
        "few-pixels",
        f"A few pixels decide rho: it is {whole.rho:.3g}, but {bulk.rho:.3g} without the "
        f"{statistics.outliers:.0f} that stand out most.",
        'If they are faults, mark them with `missing`. Otherwise use `rho=1` or `method="guided"`.',
    )


def judge_light(
    loader: Loader, setup: Setup, statistics: ResidualStatistics, rho: float | None
) -> Notice | None:
    """Say whether a result under photon noise lacks some of the light, or has too much."""
    summary = loader.summary
    if setup.noise.photons(0) == math.inf:
        return None
    [noise] = setup.noises
    light = summary.pixels * (summary.mean - noise.offset)
    lost = statistics.lost_light - (rho or 0) * statistics.restored_light
    # Every plain denoiser loses a little, which is why there is a refit.
    tolerated = (0.045 if rho is None else 0.02) * light
    if light <= 0 or abs(lost) <= max(
        tolerated, 2 * (noise.sigma or 0) * math.sqrt(summary.pixels)
    ):
        return None
    cause = (
        f"The result has {'lost' if lost > 0 else 'gained'} {abs(lost) / light:.0%} of the light."
    )
    if setup.method.guide_for(setup.spec) is not None:
        return Notice("light", cause, "Leave `guide` and `rho` out.")
    return Notice("light", cause, 'A refit with `method="guided"` keeps it.')


def judge_stripes(loader: Loader, channel: Channel, setup: Setup) -> Notice | None:
    """Say whether rows or columns have offsets of their own, which pass for structure."""
    window = middle_crop(channel, 256**2)
    if len(plane := channel.layout.plane(window.index)) < 2 or not loader.plan.operator.pictorial:
        return None
    tile = loader.tile(window, setup.noise)
    if tile.operator.known is not None or not loader.summary.is_noisy:
        return None
    for line, axes in (("row", plane), ("column", plane[::-1])):
        if size := stripes(tile.data, *axes):
            cause = (
                f"The data has stripes: each {line} has an offset of its own, of {size:.2g} rms. "
                "A denoiser takes them for structure, and a refit brings them back."
            )
            cure = f"Subtract each {line}'s offset first, such as its median over the background."
            return Notice("stripes", cause, cure)
    return None


def judge_guide(statistics: ResidualStatistics, rho: float) -> Notice | None:
    """Say whether a guided refit has moved away from the data."""
    if statistics.count < _FEW or statistics.unexplained(rho) <= 1.1 * statistics.residual_power:
        return None
    cause = f"With rho = {rho:.3g} the refit is further from the data than the estimate is."
    return Notice("poor-fit", cause, "Leave `guide` out." if rho == 1 else "Leave `rho` out.")


def judge_rho(statistics: ResidualStatistics, rho: float, *, fixed: bool) -> Notice | None:
    """Say what is wrong with the paper's ρ, or with one that is `fixed`."""
    if not fixed and rho < 0:
        return Notice(
            "small-rho",
            f"rho is negative ({rho:.2g}): this denoiser's Jacobian works against the residual, as "
            "a median's or a box filter's does, and the refit restores no contrast.",
            'Use `method="guided"`, or another denoiser.',
        )
    if not fixed and rho < _SMALL_RHO:
        return Notice(
            "small-rho",
            f"rho is near 0 ({rho:.2g}), so the refit is little more than the plain estimate. The "
            "correction is mostly rounding or jumps, or the denoiser tunes itself to its input:",
            'use `method="guided"`; or fix its parameters, leave `epsilon` at auto, and try '
            "`clearhub check`.",
        )
    if fixed and statistics.unexplained(rho) > 1.25 * statistics.residual_power:
        return Notice(
            "poor-fit",
            f"With rho = {rho:.3g} the refit is further from the data than the estimate is. The "
            f"best fit is at rho = {statistics.fit.rho:.2g}:",
            "leave `rho` out, or use another denoiser.",
        )
    excess, lost = statistics.contrast(rho) - 1, 1 - statistics.contrast(0)
    overshoots = statistics.count >= _FEW and rho > 1.3 and excess > max(0.03, 0.65 * lost)
    if overshoots or (not fixed and rho > _LARGE_RHO):
        measured = f" (by about {excess:.0%} here)" if overshoots else ""
        return Notice(
            "large-rho",
            f"rho is large ({rho:.3g}), so contrast overshoots{measured}: the denoiser is far "
            "from a projector.",
            "Use `rho=1`.",
        )
    return None


def judge_overshoot(
    statistics: ResidualStatistics, rho: float, measure: Callable[[], float]
) -> Notice | None:
    """Catch a black box that overshoots at a moderate ρ, as one with coarse steps may."""
    if (
        statistics.count < 16 * _FEW
        or statistics.contrast(rho) < 1.08
        or (excess := measure()) < 0.11
    ):
        return None
    cause = f"The refit's contrast overshoots the data's, by roughly {excess:.0%} here."
    mild = rho > 1.15 and statistics.contrast(1) < 1.05
    return Notice(
        "overshoot",
        cause,
        'Use `rho=1`, or `method="guided"`.' if mild else 'Use `method="guided"`.',
    )


def removed_noise(statistics: ResidualStatistics, rho: float, sigma: float) -> tuple[float, float]:
    """Give the power that the estimate and the refit take from the data, over the noise's."""
    noise = statistics.count * sigma**2
    if statistics.count < _FEW or noise == 0:
        return 1.0, 1.0
    return statistics.residual_power / noise, max(statistics.unexplained(rho), 0) / noise


def puts_noise_back(
    statistics: ResidualStatistics, rho: float, sigma: float, *, guided: bool
) -> bool:
    """What a sound refit takes from the data has about the power of the noise, or more."""
    by_estimate, by_refit = removed_noise(statistics, rho, sigma)
    if guided:  # A denoiser at its best strength leaves some noise itself.
        return by_estimate < _IDLE or by_refit < min(0.5, 0.6 * by_estimate)
    # An estimate that is itself too close to the data leaves the correction only noise to add.
    return by_refit < (0.8 if by_estimate < 0.97 else 0.6)


def noise_notice(
    statistics: ResidualStatistics, rho: float, sigma: float, setup: Setup, *, tunable: bool
) -> Notice:
    """Word what `puts_noise_back` found, for a denoiser whose strength is `tunable` or not."""
    by_estimate, by_refit = removed_noise(statistics, rho, sigma)
    guided = setup.method.guide_for(setup.spec) is not None
    stated = (
        f"The refit mostly puts noise back: it removes only {by_refit:.0%} of the noise's power."
    )
    if by_estimate < _IDLE and (
        guided or not tunable or (may_lack_scale(setup) and by_estimate < 0.02)
    ):
        cause = f"{stated} The estimate itself removes only {by_estimate:.0%}."
        cures = [scale_cure(setup)] if may_lack_scale(setup) and setup.spec is not ELSEWHERE else []
        other = "raise the `strength`." if tunable else "leave the choice of denoiser to clearhub."
        cures.append(f"Otherwise {other}" if cures else other.capitalize())
        return Notice("noise-back", cause, " ".join(cures))
    if guided:
        return Notice("noise-back", f"{stated} The guide is too weak.", "Leave `guide` out.")
    if tunable:
        cause = f"{stated} A refit needs a stronger denoiser than plain denoising does:"
        return Notice(
            "noise-back",
            cause,
            "raise the `strength`" + (", or use `rho=1`." if rho > 1.5 else "."),
        )
    cause = f"{stated} The paper's refit needs more smoothing than this denoiser can be set to."
    scale = f" {scale_cure(setup)}" if may_lack_scale(setup) and by_estimate < 0.5 else ""
    return Notice("noise-back", cause, f'Use `method="guided"`.{scale}')
