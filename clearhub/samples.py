"""Test images that need no file."""

import numpy as np


def discs(shape: tuple[int, int], height: float = 60.0) -> tuple[np.ndarray, np.ndarray]:
    """Draw discs of four sizes on a background of 80. Also give the mask of the discs."""
    rows, columns = np.indices(shape)
    radius = np.array([4, 6, 8, 11])[(rows // 32 + columns // 32) % 4]
    mask = np.hypot(rows % 32 - 16, columns % 32 - 16) <= radius
    return 80 + height * mask.astype(float), mask
