"""Array libraries other than NumPy, each on a device that is not the host's where it can be."""

import array_api_compat
import numpy as np
import pytest

LIBRARIES = ["strict"]


class Library:
    def __init__(self, name):
        self.name = name
        self.module = pytest.importorskip("array_api_strict")
        self.device = self.module.Device("device1")

    def to(self, array):
        return self.module.asarray(array, device=self.device)

    def back(self, array):
        """Check that `array` stayed in this library and on this device, and give it to NumPy."""
        assert type(array) is type(self.to([0.0]))
        assert array_api_compat.device(array) == self.device
        return np.asarray(array.to_device(self.module.Device("CPU_DEVICE")))


def smooth(y):
    """A nonlinear denoiser in the array API alone."""
    xp = array_api_compat.array_namespace(y)
    for _ in range(6):
        for axis in (0, 1):
            flow = 12 * xp.tanh((xp.roll(y, 1, axis=axis) - y) / 60)
            y = y + flow - xp.roll(flow, -1, axis=axis)
    return y
