"""A noise that is not told to the denoisers, so that clearhub must find it."""

import numpy as np


def uneven(clean, rng):
    """Add white noise whose σ rises from 10 on the left to 35 on the right."""
    return rng.normal(clean, np.linspace(10, 35, clean.shape[-1]))
