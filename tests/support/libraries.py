"""Array libraries other than NumPy, each on a device that is not the host's where it can be."""

import array_api_compat
import numpy as np
import pytest

LIBRARIES = ["strict", "torch", pytest.param("cupy", marks=pytest.mark.gpu)]


class Library:
    def __init__(self, name):
        self.name, self.device = name, None
        self.module = pytest.importorskip("array_api_strict" if name == "strict" else name)
        if name == "strict":
            self.device = self.module.Device("device1")
        if name == "cupy" and not self.module.is_available():
            pytest.skip("there is no GPU")

    def to(self, array):
        options = {"device": self.device} if self.device else {}
        return self.module.asarray(np.array(array), **options)

    def back(self, array):
        """Check that `array` stayed in this library and on this device, and give it to NumPy."""
        model = self.to([True])
        assert type(array) is type(model)
        assert array_api_compat.device(array) == array_api_compat.device(model)
        if self.name == "strict":
            array = array.to_device(self.module.Device("CPU_DEVICE"))
        return array.get() if self.name == "cupy" else np.from_dlpack(array)


def smooth(y):
    """A nonlinear denoiser in the array API alone."""
    xp = array_api_compat.array_namespace(y)
    for _ in range(6):
        for axis in (0, 1):
            flow = 12 * xp.tanh((xp.roll(y, 1, axis=axis) - y) / 60)
            y = y + flow - xp.roll(flow, -1, axis=axis)
    return y
