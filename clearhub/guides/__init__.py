"""Guides: what says, in a guided refit, which part of the residual is structure.

A new step of the default guide is a file here with a `Step`, and its place in `default.STEPS`.
"""

from clearhub.guides.base import Guide
from clearhub.guides.default import default_guide
from clearhub.registry import Denoiser


def is_self(named: object) -> bool:
    return isinstance(named, str) and named == "self"


def choose_guide(named: Denoiser | str | None, denoiser: Denoiser) -> Guide:
    """Give the guide that the keyword ``guide`` stands for: ours, a denoiser, or "self"."""
    if named is None:
        return default_guide()
    return Guide(denoiser, is_self=True) if isinstance(named, str) else Guide(named)
