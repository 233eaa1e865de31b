"""Test images that need no file."""

from collections.abc import Callable

import numpy as np


def discs(shape: tuple[int, int], height: float = 60.0) -> tuple[np.ndarray, np.ndarray]:
    """Draw discs of four sizes on a background of 80. Also give the mask of the discs."""
    rows, columns = np.indices(shape)
    radius = np.array([4, 6, 8, 11])[(rows // 32 + columns // 32) % 4]
    mask = np.hypot(rows % 32 - 16, columns % 32 - 16) <= radius
    return 80 + height * mask.astype(float), mask


def _squares() -> np.ndarray:
    image = np.full((128, 128), 40.0)
    corners = [(12, 14, 50, 200), (40, 44, 44, 120), (18, 78, 32, 160)]
    corners += [(72, 20, 36, 230), (66, 70, 48, 90), (92, 96, 14, 180)]
    for row, column, side, level in corners:
        image[row : row + side, column : column + side] = level
    return image


def _cartoon() -> np.ndarray:
    image = np.kron(_squares(), np.ones((2, 2)))
    return np.where(discs((256, 256))[1], 255 - image, image)


def _bumps() -> np.ndarray:
    rows, columns = np.indices((128, 128))
    return 128 + 100 * np.sin(rows / 7) * np.cos(columns / 9)


def _ridges() -> np.ndarray:
    rows, columns = np.indices((256, 256))
    return 128 + 70 * np.tanh(2 * np.sin(np.hypot(rows - 140, 1.3 * (columns - 120)) / 1.6))


def _bundled(name: str) -> np.ndarray:
    from skimage import data

    return getattr(data, name)()


def _halved(image: np.ndarray) -> np.ndarray:
    return sum(image[row::2, column::2] / 4 for row in (0, 1) for column in (0, 1))  # type: ignore[return-value]


#: What ``sample:NAME`` stands for among a study's inputs. Photographs are scikit-image's own.
SAMPLES: dict[str, Callable[[], np.ndarray]] = {
    "astronaut": lambda: _halved(_bundled("astronaut") @ [0.299, 0.587, 0.114]),
    "brick": lambda: _bundled("brick")[:256, :256],
    "bumps": _bumps,
    "camera": lambda: _halved(_bundled("camera")),
    "cartoon": _cartoon,
    "cell": lambda: _bundled("cell")[250:506, 290:546],
    "discs": lambda: discs((128, 128))[0],
    "phantom": lambda: 255 * _bundled("shepp_logan_phantom"),
    "ridges": _ridges,
    "squares": _squares,
    "steps": lambda: np.repeat([64.0, 160, 96, 192, 0, 128, 32], [40, 24, 56, 12, 44, 30, 50]),
}


def load(name: str) -> np.ndarray:
    """Give a sample as an 8-bit image."""
    return np.rint(SAMPLES[name]()).astype(np.uint8)
