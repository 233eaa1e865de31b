"""The guided refit, our extension of the paper: x̂ + J(y − Φx̂), where J is a second denoiser's.

The denoiser gives the estimate, at its best strength. The guide, which is stronger, only says what
is structure. So the denoiser is called once, and is never differentiated.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

from clearhub import arrays
from clearhub.errors import FieldError, InputError
from clearhub.guides import Guide, default_guide
from clearhub.guides.guide import GuideView
from clearhub.guides.pooling import correction_by_planes
from clearhub.linearization import Linearization
from clearhub.methods.base import Refit, Terms
from clearhub.registry import Denoiser, resolve
from clearhub.registry.spec import ConfiguredDenoiser, check_params

#: The images that the default guide holds at its peak, as `tracemalloc` counts them on one plane.
_TEMPORARIES = 40


def is_self(guide: object) -> bool:
    return isinstance(guide, str) and guide == "self"


@dataclass(frozen=True, kw_only=True)
class Guided(Refit):
    keywords = frozenset({"rho", "guide", "estimate"})
    linearizes = False
    rho: float | None = 1.0
    #: None for ours, "self", or a denoiser. Once the method is `resolved`, that is a `Denoiser`.
    guide: Any = None

    def on_tile(self, linearization: Linearization) -> Terms:
        setup = linearization.setup
        guide = self.guide_for(setup.denoiser, is_noise_stated=setup.is_noise_stated)
        view = GuideView(linearization)
        if not guide.is_default:
            return Terms(view.estimate, guide.correction(view))
        with arrays.room_for(_TEMPORARIES, view.first_plane):
            if view.separable_axes:
                return Terms(view.estimate, correction_by_planes(guide, view))
            return Terms(view.estimate, guide.correction(view))

    def guide_for(
        self, denoiser: ConfiguredDenoiser | None, *, is_noise_stated: bool = False
    ) -> Guide:
        if self.guide is None:
            return default_guide()
        if is_self(self.guide):
            assert denoiser is not None
            return Guide(denoiser, is_self=True)
        return Guide(ConfiguredDenoiser.of(self.guide, is_noise_stated=is_noise_stated))

    @property
    def passes(self) -> int:
        return 1

    def default_strength(self, denoiser: Denoiser) -> float:
        return 1.0

    def resolved(self) -> Self:
        if self.guide is None or is_self(self.guide):
            return self
        try:
            guide = resolve(self.guide, {})
            check_params(guide, {})
            if guide.fit:
                raise InputError("a guide is not trained on the data. Leave guide out.")
        except InputError as error:
            raise FieldError(f"The guide cannot be used: {error}", ("guide",)) from error
        return replace(self, guide=guide)
