"""The steps of the default guide. Each module here is one, and has a `GuideStep` called STEP."""

import importlib
import pkgutil

from clearhub.guides.guide import GuideStep


def all_steps() -> tuple[GuideStep, ...]:
    """Give the steps in their order."""
    names = [f"{__name__}.{module.name}" for module in pkgutil.iter_modules(__path__)]
    steps = [importlib.import_module(name).STEP for name in names]
    return tuple(sorted(steps, key=lambda step: step.order))
