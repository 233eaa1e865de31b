"""The guide that clearhub takes where none is named: total variation, and then its steps."""

import functools

from clearhub.guides.guide import Guide
from clearhub.guides.steps import all_steps
from clearhub.operators import Operator
from clearhub.registry.discovery import guides_denoiser
from clearhub.registry.spec import ConfiguredDenoiser, Denoiser

# Strengths, tuned on the images and discs of `benchmarks/guided.py` and `deconvolution.py`.
_FOR_IMAGES = 2.9
#: A signal's long plateaus would swallow short pulses.
_FOR_SIGNALS = 2.2
_UNDER_A_BLUR = 5.0


class _DefaultGuide(Guide):
    def margin(self, operator: Operator, space: int) -> int | None:
        return None if operator.pixelwise else operator.reach_of_undoing(space)

    def full_strength(self, operator: Operator, space: int) -> float:
        if not operator.pixelwise:
            return _UNDER_A_BLUR
        return _FOR_SIGNALS if space == 1 else _FOR_IMAGES


def default_guide() -> Guide:
    return _guide_of(guides_denoiser())


@functools.cache
def _guide_of(spec: Denoiser) -> Guide:
    return _DefaultGuide(ConfiguredDenoiser.of(spec), is_default=True, steps=all_steps())
