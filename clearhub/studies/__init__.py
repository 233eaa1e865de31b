"""Studies: which filter, at which strength, with or without a refit."""

from clearhub.studies.running import compare
