"""Studies: which filter, at which strength, with or without a refit."""

from clearhub.comparison.running import compare

__all__ = ["compare"]
