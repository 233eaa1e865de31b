"""Every check of the data and of a result, and the order in which they are made.

A check is named for the kind of its warning, and gives that warning or None. Its thresholds stand
above it. They were set by trial, against the sound and the faulty cases of the tests that it names.
"""

from collections.abc import Iterator

from clearhub import progress
from clearhub.diagnosis import data, denoiser, noise, psf, refit
from clearhub.diagnosis.evidence import Evidence
from clearhub.methods.base import Plain
from clearhub.notices import Notice, retract, warn
from clearhub.pipeline import Prepared

_OF_DATA = (
    *(data.estimate_units, data.ambiguous_axes, data.missing, data.hot_pixels, data.saturated),
    *(data.negative, noise.noise_model, noise.correlated_noise, noise.uncertain_noise),
    *(noise.no_noise, denoiser.strength, denoiser.device, psf.misfit),
)


def diagnose_data(prepared: Prepared) -> None:
    """Warn of whatever the preparation of one channel has found."""
    for notice in (*psf.psf(prepared.data.plan), *(check(prepared) for check in _OF_DATA)):
        if notice:
            warn(notice)


class MixedColours(Exception):
    """The denoiser has filtered the colours as an axis of space, and can get them one by one."""


def diagnose_result(case: Evidence, *, may_repeat: bool = False) -> None:
    """Warn of whatever is wrong with one channel's result.

    If the caller `may_repeat` the work, `MixedColours` is raised in place of that warning.
    """
    is_judged = case.rho is not None or isinstance(case.setup.method, Plain)
    if not is_judged or case.setup.noise.sigma == 0:
        return
    with progress.part(0, 0):
        if misuse := denoiser.misuse(case):
            if misuse.kind == "colour" and may_repeat and case.data.plan.can_part_colours:
                raise MixedColours
            # Whatever else is wrong follows from that, and its cure would mislead.
            retract("rounding", "jumps")
            warn(misuse)
            return
        for notice in filter(None, _of_result(case)):
            warn(notice)


def _of_result(case: Evidence) -> Iterator[Notice | None]:
    yield refit.light(case)
    yield data.stripes(case.prepared)
    if case.rho is None:
        return
    yield noise.given_noise(case.prepared)
    if case.setup.guide:
        yield refit.poor_fit(case)
    elif cause := refit.few_photons(case) or refit.few_pixels(case):
        yield cause
        return
    else:
        yield refit.of_rho(case)
    yield refit.noise_back(case)
