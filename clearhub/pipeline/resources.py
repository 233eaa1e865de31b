"""Giving a plan the workers that its blocks run on."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from clearhub import executors
from clearhub.arrays import Array
from clearhub.io import LazyArray
from clearhub.pipeline.planning import Plan
from clearhub.registry.spec import Signature
from clearhub.tiles import Tiling


@contextlib.contextmanager
def with_workers(plan: Plan, y: Array) -> Iterator[Plan]:
    """Arrays on a device stay in this process, and so does a lone block unless it is sent away."""
    settings = plan.settings
    several = Tiling(plan.tile).count(plan.problems[0]) > 1
    if not isinstance(y, np.ndarray | LazyArray) or not (several or settings.scheduler):
        yield plan
        return
    threaded = Signature.of(plan.spec.function).wants("workers")
    executor = executors.for_blocks(
        settings.workers, settings.scheduler, threaded=threaded, preload=__name__
    )
    with contextlib.closing(executor):
        yield replace(plan, executor=executor)
