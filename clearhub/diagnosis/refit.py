"""Checks of a refit, from the data alone. See `tests/pipeline` and `tests/detector`."""

import math

import numpy as np

from clearhub import arrays
from clearhub.arrays import averages
from clearhub.data.noise_choice import sigma_if_measurable
from clearhub.data.sampling import rough_sigma
from clearhub.diagnosis.denoiser import may_lack_scale, scale_cure
from clearhub.diagnosis.evidence import Evidence
from clearhub.notices import Notice
from clearhub.pipeline.preparation import FULL_SHARE
from clearhub.planning import ELSEWHERE
from clearhub.registry.spec import is_tuned_to_sigma
from clearhub.tiling import SPACE

#: Below this many values the sums say more about chance than about the refit.
_FEW = 256
#: A strength may exceed what suits these photons by this factor.
_TOO_STRONG = 1.2


def few_photons(case: Evidence) -> Notice | None:
    """Say whether a strength that suits bright data erases these few photons."""
    setup, share = case.setup, case.setup.noise_share
    too_strong = (
        setup.strength or 0
    ) > _TOO_STRONG * setup.spec.refit_strength * share / FULL_SHARE
    if share >= FULL_SHARE or not setup.stabilises:
        return None
    if setup.settings.strength == "auto" or not too_strong:
        return None
    return Notice(
        "few-photons",
        f"With so few photons the stabilised noise is only {share:.0%} of σ, so the denoiser "
        "erases structure that no refit can bring back. It needs less strength:",
        "leave `strength` out.",
    )


#: Under this share of the pixels must not move ρ by that share.
_RARE, _MOVED = 0.01, 0.25
#: In sparse data the few are the signal: the rest need this share of the residual, and of σ.
_SAY, _DENSE = 2e-3, 0.9


def few_pixels(case: Evidence) -> Notice | None:
    """Say whether a few pixels have decided the paper's ρ."""
    sums, whole, bulk = case.statistics, case.statistics.fit, case.statistics.bulk
    is_few = sums.count >= 4 * _FEW and 0 < sums.outliers < _RARE * sums.count
    has_say = bulk.denominator > _SAY * sums.residual_power and case.setup.noise_share > _DENSE
    moved = abs(whole.rho - bulk.rho) >= _MOVED * abs(bulk.rho)
    if case.setup.method.rho is not None or not (is_few and has_say and moved):
        return None
    return Notice(
        "few-pixels",
        f"A few pixels decide rho: it is {whole.rho:.3g}, but {bulk.rho:.3g} without the "
        f"{sums.outliers:.0f} that stand out most.",
        'If they are faults, mark them with `missing`. Otherwise use `rho=1` or `method="guided"`.',
    )


#: The share of the light that a refit may miss. Every plain denoiser misses a little more.
_REFIT_LOSS, _PLAIN_LOSS = 0.02, 0.045


def light(case: Evidence) -> Notice | None:
    """Say whether a result under photon noise lacks some of the light, or has too much."""
    summary, sums = case.data.summary, case.statistics
    if case.setup.noise.photons(0) == math.inf:
        return None
    [noise] = case.setup.noises
    total = summary.pixels * (summary.mean - noise.offset)
    lost = sums.lost_light - (case.rho or 0) * sums.restored_light
    tolerated = (_PLAIN_LOSS if case.rho is None else _REFIT_LOSS) * total
    if total <= 0 or abs(lost) <= max(tolerated, 2 * (noise.sigma or 0) * summary.pixels**0.5):
        return None
    cause = (
        f"The result has {'lost' if lost > 0 else 'gained'} {abs(lost) / total:.0%} of the light."
    )
    if case.setup.guide:
        return Notice("light", cause, _guided_cure(case))
    return Notice("light", cause, 'A refit with `method="guided"` keeps it.')


def _guided_cure(case: Evidence) -> str:
    """Name what the user has chosen. With our own guide and weight, that is the estimate."""
    setup = case.setup
    if case.rho != 1:
        return "Leave `rho` out."
    if setup.guide and setup.guide.is_named:
        return "Leave `guide` out."
    if setup.spec is ELSEWHERE:
        return "Check that the `estimate` was made from this data."
    if setup.settings.scale not in (None, "auto"):
        return 'Check the `scale`, or give `scale="auto"`.'
    if case.data.plan.settings.denoiser is None:
        return "Give the noise, as `sigma` or `noise`."
    return "Try the denoiser with `clearhub check`, or leave `denoiser` out."


#: A correction with this share of the residual's power is a solver's rounding, and harmless while
#: ρ leaves it under that share. Both are from `tv` on empty fields of 32² to 256².
_ROUNDING, _HARMLESS = 1e-4, 1e-2


def of_rho(case: Evidence) -> Notice | None:
    """Give the first thing that is wrong with the weight of the paper's refit."""
    sums, rho = case.statistics, case.rho or 0
    added, left = sums.fit.denominator, sums.residual_power
    if added < _ROUNDING * left and rho**2 * added < _HARMLESS * left:
        return None  # There is nothing to restore, so ρ is 0/0 and says nothing.
    return small_rho(case) or poor_fit(case) or overshoot(case) or large_rho(case)


_SMALL_RHO, _LARGE_RHO = 0.45, 3.0
_NO_PROJECTOR = "the denoiser is far from a projector."


def small_rho(case: Evidence) -> Notice | None:
    if case.setup.method.rho is not None or (rho := case.rho or 0) >= _SMALL_RHO:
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


def large_rho(case: Evidence) -> Notice | None:
    if case.setup.method.rho is not None or (case.rho or 0) <= _LARGE_RHO:
        return None
    cause = f"rho is large ({case.rho:.3g}), so contrast overshoots: {_NO_PROJECTOR}"
    return Notice("large-rho", cause, "Use `rho=1`.")


#: A refit may leave this much more of the data unexplained than its estimate does.
_FURTHER = 1.1


def poor_fit(case: Evidence) -> Notice | None:
    """Say whether a fixed ρ has moved the refit away from the data."""
    sums, rho = case.statistics, case.setup.method.rho
    if rho is None or sums.count < _FEW or sums.unexplained(rho) <= _FURTHER * sums.residual_power:
        return None
    cause = f"With rho = {rho:.3g} the refit is further from the data than the estimate is."
    if case.setup.guide:
        return Notice("poor-fit", cause, _guided_cure(case))
    cause += f" The best fit is at rho = {sums.fit.rho:.2g}:"
    return Notice("poor-fit", cause, "leave `rho` out, or use another denoiser.")


#: The sums show an overshoot above this ρ: of this share of the contrast, and of what was lost.
_STRETCHED, _EXCESS, _OF_LOST = 1.3, 0.03, 0.65
#: Coarse steps overshoot at any ρ. Where the sums suggest so much, a crop must confirm that much.
_SUGGESTED, _CONFIRMED = 0.08, 0.11
#: An object counts in full from this share of the residual's rms.
_OBJECT = 0.3


def overshoot(case: Evidence) -> Notice | None:
    """Say whether the refit has more contrast than the data."""
    sums, rho = case.statistics, case.rho or 0
    excess, lost = sums.contrast(rho) - 1, 1 - sums.contrast(0)
    if sums.count >= _FEW and rho > _STRETCHED and excess > max(_EXCESS, _OF_LOST * lost):
        cause = f"rho is large ({rho:.3g}), so contrast overshoots (by about {excess:.0%} here)"
        return Notice("overshoot", f"{cause}: {_NO_PROJECTOR}", "Use `rho=1`.")
    differenced = case.totals.step is not None and case.data.plan.settings.operator is None
    suspect = differenced and sums.count >= 16 * _FEW and excess >= _SUGGESTED
    if not suspect or (excess := _excess(case)) < _CONFIRMED:
        return None
    cause = f"The refit's contrast overshoots the data's, by roughly {excess:.0%} here."
    other = "`rho=1`, or " * (rho > 1 and sums.contrast(1) - 1 < _SUGGESTED / 2)
    return Notice("overshoot", cause, f'Use {other}`method="guided"`.')


def _excess(case: Evidence) -> float:
    """Give by how much the refit's contrast exceeds the data's, over the estimate's objects.

    Each counts with its area, and not with its height: a denoiser leaves objects peaked, and
    their middles alone would overshoot in a sound refit too.
    """
    tile = case.prepared.crop(256**2)
    y, xp, (x, refit) = tile.data, arrays.namespace(tile.data), case.images(tile)
    fine, wide = ([r if a in SPACE else 1 for a in tile.window.layout.block] for r in (2, 32))
    limit = xp.full_like(y, _OBJECT * arrays.rms(y - x))
    objects = averages.local_mean(x, fine) - averages.local_mean(x, wide)
    objects = xp.maximum(xp.minimum(objects, limit), -limit)
    objects = objects - averages.local_mean(objects, wide)
    height = arrays.dot(objects, y - xp.mean(y))
    return arrays.dot(objects, refit - y) / height if height > 0 else 0.0


# Shares of the noise's power that are taken from the data. An estimate that takes less than these
# does nothing, hardly anything, or too little for a correction to add anything but noise.
_INERT, _IDLE, _TIMID = 0.02, 0.15, 0.97
#: What a refit must take: of a timid estimate, of any other, and at most if it is guided.
_OF_TIMID, _OF_BOLD, _OF_GUIDED = 0.8, 0.6, 0.5
#: With less of σ left by the stabiliser, the residual says little about the noise.
_MANY_PHOTONS = 0.99
#: Above this, ρ = 1 would put less noise back.
_HIGH_RHO = 1.5


def noise_back(case: Evidence) -> Notice | None:
    """Say whether the refit takes too little from the data. A sound one takes about the noise."""
    setup, settings, sums, rho = case.setup, case.data.plan.settings, case.statistics, case.rho or 0
    guide, sigma = setup.guide, setup.noise.sigma
    # An automatic strength has weighed the noise already.
    judged = settings.operator is None and settings.strength != "auto" and sums.count >= _FEW
    judged = judged and setup.noise_share > _MANY_PHOTONS
    # So has a denoiser at its best strength: if it does little, the image has little noise.
    if guide and not guide.is_named and is_tuned_to_sigma(setup.spec):
        judged = judged and (setup.strength or 0) < 1 and settings.strength is not None

    def taken(sigma: float) -> tuple[float, float] | None:
        """Give the shares that the estimate and the refit take, if those are too small."""
        if (noise := sums.count * sigma**2) == 0:
            return None
        by_estimate, by_refit = sums.residual_power / noise, max(sums.unexplained(rho), 0) / noise
        least = _OF_TIMID if by_estimate < _TIMID else _OF_BOLD
        if guide:  # A denoiser at its best strength leaves some noise itself.
            least = math.inf if by_estimate < _IDLE else min(_OF_GUIDED, _OF_BOLD * by_estimate)
        return (by_estimate, by_refit) if by_refit < least else None

    if not (judged and taken(sigma or rough_sigma(case.data))):
        return None
    # That σ may be rough, or generous on purpose, so a careful one has the last word.
    measured = sigma_if_measurable(case.data)
    shares = taken(min(measured, sigma or measured))
    return shares and Notice("noise-back", *_cause_and_cure(case, *shares))


def _cause_and_cure(case: Evidence, by_estimate: float, by_refit: float) -> tuple[str, str]:
    setup, tunable, unscaled = case.setup, case.heeds_strength(), may_lack_scale(case.setup)
    stated = (
        f"The refit mostly puts noise back: it removes only {by_refit:.0%} of the noise's power."
    )
    if by_estimate < _IDLE and (setup.guide or not tunable or (unscaled and by_estimate < _INERT)):
        cures = [scale_cure(setup)] if unscaled and setup.spec is not ELSEWHERE else []
        other = "raise the `strength`." if tunable else "leave the choice of denoiser to clearhub."
        cures.append(f"Otherwise {other}" if cures else other.capitalize())
        return f"{stated} The estimate itself removes only {by_estimate:.0%}.", " ".join(cures)
    if setup.guide:
        return stated + " The guide is too weak." * setup.guide.is_named, _guided_cure(case)
    if tunable:
        cure = "raise the `strength`" + (
            ", or use `rho=1`." if (case.rho or 0) > _HIGH_RHO else "."
        )
        return f"{stated} A refit needs a stronger denoiser than plain denoising does:", cure
    cause = f"{stated} The paper's refit needs more smoothing than this denoiser can be set to."
    scale = f" {scale_cure(setup)}" if unscaled and by_estimate < 0.5 else ""
    return cause, f'Use `method="guided"`.{scale}'


#: A refit may miss this share of a region's contrast, however small its errors are.
_TOLERATED = 0.05
#: All regions together are off by so many of their standard errors, and by so much of each one's.
_SURE, _NOTABLE = 3.5, 0.4


def lost_signal(
    raw: np.ndarray, refit: np.ndarray, errors: np.ndarray, ground: np.ndarray
) -> Notice | None:
    """Say whether the refit's means disagree with the raw ones, over all regions together."""
    known = np.isfinite(raw + refit + errors + ground) & (errors > 0)
    if not known.any():
        return None
    gaps, heights = (raw - refit)[known], (raw - ground)[known]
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
