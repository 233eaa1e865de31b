"""The guided refit, our extension of the paper: x̂ + J(y − Φx̂), where J is a second denoiser's.

The denoiser gives the estimate, at its best strength. The guide, which is stronger, only says what
is structure. So the denoiser is called once, and is never differentiated.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

from clearhub.errors import FieldError, InputError
from clearhub.guides import Guide, choose_guide, is_self
from clearhub.linearization import Linearization
from clearhub.methods.base import Refit, Terms
from clearhub.registry import Denoiser, resolve
from clearhub.registry.spec import check_params


@dataclass(frozen=True, kw_only=True)
class Guided(Refit):
    keywords = frozenset({"rho", "guide", "estimate"})
    linearizes = False
    rho: float | None = 1.0
    #: None for ours, "self", or a denoiser. Once the method is `resolved`, that is a `Denoiser`.
    guide: Any = None

    def on_tile(self, at: Linearization) -> Terms:
        return Terms(at.estimate, self.guide_for(at.spec).correction(at))

    @property
    def passes(self) -> int:
        return 1

    def default_strength(self, denoiser: Denoiser) -> float:
        return 1.0

    def resolved(self) -> Self:
        if self.guide is None or is_self(self.guide):
            return self
        try:
            check_params(guide := resolve(self.guide, {}), {})
        except InputError as error:
            raise FieldError(f"The guide cannot be used: {error}", ("guide",)) from error
        return replace(self, guide=guide)

    def guide_for(self, denoiser: Denoiser) -> Guide:
        return choose_guide(self.guide, denoiser)
