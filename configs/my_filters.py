"""A denoiser of your own, for own-denoiser.yaml."""

import numpy as np

import clearhub


@clearhub.register("my-diffusion", ndim=2)
def diffuse(y, sigma, steps=20):
    """Diffusion whose flow across an edge is limited."""
    for _ in range(steps):
        for axis in (0, 1):
            limit = 0.8 * sigma / steps
            flow = limit * np.tanh(0.25 * np.diff(y, axis=axis) / limit)
            y = y + np.diff(flow, axis=axis, prepend=0, append=0)
    return y
