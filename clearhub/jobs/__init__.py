"""Refits of files: YAML jobs, batches, and the records of their results."""

from clearhub.jobs.batch import run
