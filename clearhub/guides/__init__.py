"""Guides: what says, in a guided refit, which part of the residual is structure."""

from clearhub.guides.default import default_guide
from clearhub.guides.guide import Guide
