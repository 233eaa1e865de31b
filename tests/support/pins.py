"""Results as a few numbers that can be stored."""

import numpy as np
import pytest

import clearhub


def numbers(found):
    """Give every number of an outcome by name, and a sample of each image."""
    if isinstance(found, clearhub.Result):
        found = {key: value for key, value in vars(found).items() if key != "epsilon"}
        # These were silent about a filter that mixes colours, and about data below zero.
        new = ("mixes the colours", "Was too much subtracted")
        found["warnings"] = sum(not any(n in text for n in new) for text in found["warnings"])
    if isinstance(found, clearhub.Noise):
        found = [
            np.mean(part) for part in (found.gain, found.offset, found.read_noise, found.sigma)
        ]
    if isinstance(found, np.ndarray):
        sample = found.ravel()[:: found.size // 23 | 1].tolist()
        return {"": [*found.shape, found.itemsize, *(float(f"{v:.7g}") for v in sample)]}
    if not isinstance(found, dict | list | tuple):
        return {} if found is None else {"": [found]}
    items = found.items() if isinstance(found, dict) else enumerate(found)
    return {f"{key} {k}".strip(): v for key, each in items for k, v in numbers(each).items()}


def assert_pinned(found, pinned):
    for name, values in pinned.items():
        # Single precision, and kernels that are compiled for each processor, set this bound.
        close = pytest.approx(values, rel=1e-4, abs=2e-3, nan_ok=True)
        assert found[name] == (values if isinstance(values[0], str) else close), name
