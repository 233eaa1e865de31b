"""The patches, windows and transforms of BM3D, which all its back ends share."""

import numpy as np

from .._support import opponent_basis

PATCH, STEP, SEARCH = 8, 3, 19
WINDOW = np.kaiser(PATCH, 2.0)


def _nearest_first() -> np.ndarray:
    """List the search window's offsets. Near patches tend to be alike, which saves insertions."""
    offsets = np.indices((2 * SEARCH + 1,) * 2).reshape(2, -1).T - SEARCH
    return offsets[np.argsort(np.sum(offsets**2, axis=1), kind="stable")]


OFFSETS = _nearest_first()


def _bior15() -> np.ndarray:
    """Give the periodic bior1.5 wavelet transform of 8 samples, with rows of length 1."""
    taps = np.array([3, -3, -22, 22, 128, 128, 22, -22, -3, 3]) / 128
    coarse, details = np.eye(PATCH), []
    while len(coarse) > 1:
        details.append(coarse[::2] - coarse[1::2])
        coarse = np.sum([t * np.roll(coarse, 4 - k, 0)[::2] for k, t in enumerate(taps)], axis=0)
    rows = np.concatenate([coarse, *details[::-1]])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def transforms(*, wiener: bool) -> tuple[np.ndarray, np.ndarray]:
    """Give a stage's transform along one axis of a patch, and its windowed inverse."""
    forward = opponent_basis(PATCH) if wiener else _bior15()
    return forward, WINDOW[:, None] * np.linalg.inv(forward)
