"""Checks of a refit, from the data alone. See `tests/pipeline` and `tests/detector`."""

import math

import numpy as np

from clearhub import arrays
from clearhub.arrays import averages
from clearhub.data import Channel
from clearhub.data.noise_choice import sigma_if_measurable
from clearhub.data.sampling import rough_sigma
from clearhub.diagnosis.denoiser import heeds_strength, may_lack_scale, scale_cure
from clearhub.notices import Notice
from clearhub.pipeline.driver import ChannelResult
from clearhub.pipeline.preparation import FULL_SHARE
from clearhub.registry.spec import is_tuned_to_sigma, refit_strength
from clearhub.tiling import SPACE

#: Below this many values the sums say more about chance than about the refit.
_FEW = 256
#: A strength may exceed what suits these photons by this factor.
_TOO_STRONG = 1.2


def few_photons(channel: Channel) -> Notice | None:
    """Say whether a strength that suits bright data erases these few photons."""
    denoiser = channel.setup.denoiser
    share = channel.noise.stabilised_share
    if denoiser is None or not denoiser.stabilises or share >= FULL_SHARE:
        return None
    strongest = _TOO_STRONG * refit_strength(denoiser.spec) * share / FULL_SHARE
    if channel.plan.strength == "auto" or (channel.setup.strength or 0) <= strongest:
        return None
    return Notice(
        "few-photons",
        f"With so few photons the stabilised noise is only {share:.0%} of σ, so the denoiser "
        "erases structure that no refit can bring back. It needs less strength:",
        "leave `strength` out.",
    )


#: Pixels are few if they are under this share of all.
_RARE = 0.01
#: They must not move ρ by this share.
_MOVED = 0.25
#: In sparse data the few are the signal. So the rest's correction needs this share of the residual.
_SAY = 2e-3
#: The stabilised noise also needs this share of σ.
_DENSE = 0.9


def few_pixels(result: ChannelResult) -> Notice | None:
    """Say whether a few pixels have decided the paper's ρ."""
    channel = result.channel
    sums = result.statistics
    is_few = sums.count >= 4 * _FEW and 0 < sums.outliers < _RARE * sums.count
    is_dense = channel.noise.stabilised_share > _DENSE
    has_say = is_dense and sums.bulk.denominator > _SAY * sums.residual_power
    is_moved = abs(sums.fit.rho - sums.bulk.rho) >= _MOVED * abs(sums.bulk.rho)
    if channel.plan.method.rho is not None or not (is_few and has_say and is_moved):
        return None
    return Notice(
        "few-pixels",
        f"A few pixels decide rho: it is {sums.fit.rho:.3g}, but {sums.bulk.rho:.3g} without the "
        f"{sums.outliers:.0f} that stand out most.",
        'If they are faults, mark them with `missing`. Otherwise use `rho=1` or `method="guided"`.',
    )


#: The share of the light that a refit may miss.
_REFIT_LOSS = 0.02
#: Every plain denoiser misses a little more.
_PLAIN_LOSS = 0.045


def light(result: ChannelResult) -> Notice | None:
    """Say whether a result under photon noise lacks some of the light, or has too much."""
    channel = result.channel
    if not channel.noise.has_photons:
        return None
    summary = channel.summary
    [noise] = channel.noise.noises
    total = summary.pixels * (summary.mean - noise.offset)
    lost = result.statistics.lost_light - (result.rho or 0) * result.statistics.restored_light
    tolerated = (_PLAIN_LOSS if result.rho is None else _REFIT_LOSS) * total
    by_chance = 2 * (noise.sigma or 0) * summary.pixels**0.5
    if total <= 0 or abs(lost) <= max(tolerated, by_chance):
        return None
    verb = "lost" if lost > 0 else "gained"
    cause = f"The result has {verb} {abs(lost) / total:.0%} of the light."
    if channel.plan.guide:
        return Notice("light", cause, _guided_cure(result))
    return Notice("light", cause, 'A refit with `method="guided"` keeps it.')


def _guided_cure(result: ChannelResult) -> str:
    """Name what the user has chosen. With our own guide and weight, that is the estimate."""
    plan = result.channel.plan
    denoiser = plan.denoiser
    if result.rho != 1:
        return "Leave `rho` out."
    if plan.guide and not plan.guide.is_default:
        return "Leave `guide` out."
    if denoiser is None:
        return "Check that the `estimate` was made from this data."
    if denoiser.scale not in (denoiser.spec.scale, "auto", "z-score"):
        return 'Check the `scale`, or give `scale="auto"`.'
    if not plan.is_denoiser_named:
        return "Give the noise, as `sigma` or `noise`."
    return "Try the denoiser with `clearhub check`, or leave `denoiser` out."


# Both are from `tv` on empty fields of 32² to 256².
#: A correction with this share of the residual's power is a solver's rounding.
_ROUNDING = 1e-4
#: That is harmless while ρ leaves it under this share.
_HARMLESS = 1e-2


def of_rho(result: ChannelResult) -> Notice | None:
    """Give the first thing that is wrong with the weight of the paper's refit."""
    added = result.statistics.fit.denominator
    left = result.statistics.residual_power
    if added < _ROUNDING * left and (result.rho or 0) ** 2 * added < _HARMLESS * left:
        return None  # There is nothing to restore, so ρ is 0/0 and says nothing.
    return small_rho(result) or poor_fit(result) or overshoot(result) or large_rho(result)


_SMALL_RHO = 0.45
_LARGE_RHO = 3.0
_NO_PROJECTOR = "the denoiser is far from a projector."


def small_rho(result: ChannelResult) -> Notice | None:
    rho = result.rho or 0
    if result.channel.plan.method.rho is not None or rho >= _SMALL_RHO:
        return None
    if rho < 0:
        return Notice(
            "small-rho",
            f"rho is negative ({rho:.2g}): this denoiser's Jacobian works against the residual, as "
            "a median's or a box filter's does, and the refit restores no contrast.",
            'Use `method="guided"`, or another denoiser.',
        )
    return Notice(
        "small-rho",
        f"rho is near 0 ({rho:.2g}), so the refit is little more than the plain estimate. The "
        "correction is mostly rounding or jumps, or the denoiser tunes itself to its input:",
        'use `method="guided"`; or fix its parameters, leave `epsilon` at auto, and try '
        "`clearhub check`.",
    )


def large_rho(result: ChannelResult) -> Notice | None:
    if result.channel.plan.method.rho is not None or (result.rho or 0) <= _LARGE_RHO:
        return None
    cause = f"rho is large ({result.rho:.3g}), so contrast overshoots: {_NO_PROJECTOR}"
    return Notice("large-rho", cause, "Use `rho=1`.")


#: A refit may leave this much more of the data unexplained than its estimate does.
_FURTHER = 1.1


def poor_fit(result: ChannelResult) -> Notice | None:
    """Say whether a fixed ρ has moved the refit away from the data."""
    plan = result.channel.plan
    sums = result.statistics
    rho = plan.method.rho
    if rho is None or sums.count < _FEW or sums.unexplained(rho) <= _FURTHER * sums.residual_power:
        return None
    cause = f"With rho = {rho:.3g} the refit is further from the data than the estimate is."
    if plan.guide:
        return Notice("poor-fit", cause, _guided_cure(result))
    cause += f" The best fit is at rho = {sums.fit.rho:.2g}:"
    return Notice("poor-fit", cause, "leave `rho` out, or use another denoiser.")


#: The sums show an overshoot above this ρ.
_STRETCHED = 1.3
#: It must exceed this share of the contrast.
_EXCESS = 0.03
#: It must also exceed this share of what the estimate had lost.
_OF_LOST = 0.65
#: Coarse steps overshoot at any ρ. Where the sums suggest so much, a crop is looked at.
_SUGGESTED = 0.08
#: That must confirm so much.
_CONFIRMED = 0.11
#: An object counts in full from this share of the residual's rms.
_OBJECT = 0.3


def overshoot(result: ChannelResult) -> Notice | None:
    """Say whether the refit has more contrast than the data."""
    sums = result.statistics
    rho = result.rho or 0
    excess = sums.contrast(rho) - 1
    lost = 1 - sums.contrast(0)
    if sums.count >= _FEW and rho > _STRETCHED and excess > max(_EXCESS, _OF_LOST * lost):
        cause = f"rho is large ({rho:.3g}), so contrast overshoots (by about {excess:.0%} here)"
        return Notice("overshoot", f"{cause}: {_NO_PROJECTOR}", "Use `rho=1`.")
    is_differenced = result.totals.step is not None and result.channel.plan.operator.is_identity
    if not (is_differenced and sums.count >= 16 * _FEW and excess >= _SUGGESTED):
        return None
    excess = _excess(result)
    if excess < _CONFIRMED:
        return None
    cause = f"The refit's contrast overshoots the data's, by roughly {excess:.0%} here."
    if rho > 1 and sums.contrast(1) - 1 < _SUGGESTED / 2:
        return Notice("overshoot", cause, 'Use `rho=1`, or `method="guided"`.')
    return Notice("overshoot", cause, 'Use `method="guided"`.')


def _excess(result: ChannelResult) -> float:
    """Give by how much the refit's contrast exceeds the data's, over the estimate's objects.

    Each counts with its area, and not with its height: a denoiser leaves objects peaked, and
    their middles alone would overshoot in a sound refit too.
    """
    tile = result.channel.trial_tile(256**2)
    y = tile.data
    xp = arrays.namespace(y)
    x, refit = result.images(tile)
    fine = [2 if letter in SPACE else 1 for letter in tile.window.layout.block]
    wide = [32 if letter in SPACE else 1 for letter in tile.window.layout.block]
    limit = xp.full_like(y, _OBJECT * arrays.rms(y - x))
    objects = averages.local_mean(x, fine) - averages.local_mean(x, wide)
    objects = xp.maximum(xp.minimum(objects, limit), -limit)
    objects = objects - averages.local_mean(objects, wide)
    height = arrays.dot(objects, y - xp.mean(y))
    return arrays.dot(objects, refit - y) / height if height > 0 else 0.0


# Shares of the noise's power that are taken from the data.
#: An estimate that takes less than this does nothing.
_INERT = 0.02
#: One that takes less than this does hardly anything.
_IDLE = 0.15
#: One that takes less than this is timid: a correction can add nothing but noise.
_TIMID = 0.97
#: What the refit of a timid estimate must take.
_OF_TIMID = 0.8
#: What that of any other must take.
_OF_BOLD = 0.6
#: The most that is asked of a guided refit.
_OF_GUIDED = 0.5
#: With less of σ left by the stabiliser, the residual says little about the noise.
_MANY_PHOTONS = 0.99
#: Above this, ρ = 1 would put less noise back.
_HIGH_RHO = 1.5


def noise_back(result: ChannelResult) -> Notice | None:
    """Say whether the refit takes too little from the data. A sound one takes about the noise."""
    channel = result.channel
    sigma = channel.noise.sigma
    if not _may_put_noise_back(result) or not _too_little(result, sigma or rough_sigma(channel)):
        return None
    # That σ may be rough, or generous on purpose, so a careful one has the last word.
    measured = sigma_if_measurable(channel)
    shares = _too_little(result, min(measured, sigma or measured))
    return Notice("noise-back", *_cause_and_cure(result, *shares)) if shares else None


def _may_put_noise_back(result: ChannelResult) -> bool:
    channel = result.channel
    plan = channel.plan
    if not plan.operator.is_identity or result.statistics.count < _FEW:
        return False
    # An automatic strength has weighed the noise already.
    if plan.strength == "auto" or channel.noise.stabilised_share <= _MANY_PHOTONS:
        return False
    # So has a denoiser at its best strength: if it does little, the image has little noise.
    has_default_guide = plan.guide is not None and plan.guide.is_default
    if has_default_guide and plan.denoiser and is_tuned_to_sigma(plan.denoiser.spec):
        return plan.strength is not None and (channel.setup.strength or 0) < 1
    return True


def _too_little(result: ChannelResult, sigma: float) -> tuple[float, float] | None:
    """Give the shares of the noise that the estimate and the refit take, if those are too small."""
    sums = result.statistics
    noise_power = sums.count * sigma**2
    if noise_power == 0:
        return None
    by_estimate = sums.residual_power / noise_power
    by_refit = max(sums.unexplained(result.rho or 0), 0) / noise_power
    if not result.channel.plan.guide:
        least = _OF_TIMID if by_estimate < _TIMID else _OF_BOLD
    elif by_estimate < _IDLE:
        least = math.inf
    else:  # A denoiser at its best strength leaves some noise itself.
        least = min(_OF_GUIDED, _OF_BOLD * by_estimate)
    return (by_estimate, by_refit) if by_refit < least else None


def _cause_and_cure(result: ChannelResult, by_estimate: float, by_refit: float) -> tuple[str, str]:
    setup = result.channel.setup
    guide = result.channel.plan.guide
    is_tunable = heeds_strength(result.channel)
    is_unscaled = may_lack_scale(setup)
    cause = (
        f"The refit mostly puts noise back: it removes only {by_refit:.0%} of the noise's power."
    )
    is_inert = is_unscaled and by_estimate < _INERT
    if by_estimate < _IDLE and (guide or not is_tunable or is_inert):
        cause += f" The estimate itself removes only {by_estimate:.0%}."
        cure = (
            "raise the `strength`." if is_tunable else "leave the choice of denoiser to clearhub."
        )
        if is_unscaled:
            return cause, f"{scale_cure(setup)} Otherwise {cure}"
        return cause, cure.capitalize()
    if guide:
        if not guide.is_default:
            cause += " The guide is too weak."
        return cause, _guided_cure(result)
    if is_tunable:
        cause += " A refit needs a stronger denoiser than plain denoising does:"
        if (result.rho or 0) > _HIGH_RHO:
            return cause, "raise the `strength`, or use `rho=1`."
        return cause, "raise the `strength`."
    cause += " The paper's refit needs more smoothing than this denoiser can be set to."
    if is_unscaled and by_estimate < 0.5:
        return cause, f'Use `method="guided"`. {scale_cure(setup)}'
    return cause, 'Use `method="guided"`.'


#: A refit may miss this share of a region's contrast, however small its errors are.
_TOLERATED = 0.05
#: All regions together are off one way by so many standard errors of their mean.
_SURE = 3.5
#: That must also be this share of each one's error.
_NOTABLE = 0.4


def lost_signal(
    raw: np.ndarray, refit: np.ndarray, errors: np.ndarray, ground: np.ndarray
) -> Notice | None:
    """Say whether the refit's means disagree with the raw ones, over all regions together."""
    known = np.isfinite(raw + refit + errors + ground) & (errors > 0)
    if not known.any():
        return None
    gaps = (raw - refit)[known]
    heights = (raw - ground)[known]
    scores = np.sign(gaps) * np.maximum(abs(gaps) - _TOLERATED * abs(heights), 0) / errors[known]
    chance = 1 / math.sqrt(scores.size)
    one_way = abs(scores.mean()) > max(_SURE * chance, _NOTABLE)
    if not (one_way or np.mean(scores**2) > 1 + 6 * chance):
        return None
    worst = np.argmax(abs(scores))
    return Notice(
        "lost-signal",
        "The regions have lost signal: their refit means disagree with their raw means by more "
        f"than the errors allow, at worst {refit[known][worst]:.4g} for {raw[known][worst]:.4g}. "
        "The denoiser has erased faint structure, which the refit's std does not show.",
        "The number to use is the column 'raw', with 'raw_std'.",
    )
