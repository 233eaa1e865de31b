"""The guide that clearhub takes where none is named: total variation, and then its steps."""

from dataclasses import replace

from clearhub.arrays import Array
from clearhub.guides import calming, light, spots
from clearhub.guides.base import Guide
from clearhub.guides.pooling import Planes
from clearhub.linearization import Linearization
from clearhub.operators import Operator
from clearhub.registry.discovery import guides_denoiser

STEPS = (calming.STEP, spots.STEP, light.STEP)
#: Where planes are pooled, little is left to find, and each place is tested several times.
_OF_MEANS = (calming.WARY_STEP, spots.STEP)
_OF_PLANES = (calming.WARY_STEP, spots.WARY_STEP, light.STEP)
# Strengths, tuned on the images and discs of `benchmarks/guided.py` and `deconvolution.py`. A
# signal's long plateaus would swallow short pulses.
_IMAGES, _SIGNALS, _BLURRED = 2.9, 2.2, 5.0


class _DefaultGuide(Guide):
    is_named, pools = False, True

    def correction(self, at: Linearization) -> Array:
        if not at.apart:
            return super().correction(at)
        if not at.pooled or at.pooled not in at.apart or len(at.window.span(at.pooled)) < 2:
            return Planes(at, at.apart[0]).finished(self.correction)
        planes = Planes(at, at.pooled)
        planes.pool(replace(self, steps=_OF_MEANS).correction)
        return planes.finished(replace(self, steps=_OF_PLANES).correction)

    @property
    def name(self) -> str:
        return "default"

    def margin(self, operator: Operator, space: int) -> int | None:
        return None if operator.pixelwise else operator.reach_of_undoing(space)

    def strength(self, operator: Operator, space: int) -> float:
        if not operator.pixelwise:
            return _BLURRED
        return _SIGNALS if space == 1 else _IMAGES


def default_guide() -> Guide:
    return _DefaultGuide(guides_denoiser(), steps=STEPS)
