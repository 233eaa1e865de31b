"""One step for all frames."""

import numpy as np
import pytest

import clearhub
from clearhub.jacobian import steps
from support import black_boxes as boxes
from support import images

MOVIE = np.stack([images.noisy(images.camera(32), seed=n) for n in range(6)])


def test_a_frozen_denoiser_is_searched_once(monkeypatch):
    class Frozen:
        frozen = staticmethod(boxes.blur)

        def __init__(self, y):
            self.estimate = boxes.blur(y)

    searches, search = [], steps.search
    monkeypatch.setattr(steps, "search", lambda *args: searches.append(1) or search(*args))
    denoiser = clearhub.Denoiser("frozen", boxes.blur, linearize=Frozen)
    result = clearhub.refit(MOVIE, denoiser, axes="TYX", rho=1)
    assert len(searches) == 1
    expected = [boxes.blur(y - boxes.blur(y)) for y in MOVIE]
    np.testing.assert_allclose(result.correction, expected, atol=1e-4)


@pytest.mark.parametrize("failing", range(2, 14))
def test_one_failed_call_is_an_error_or_does_no_harm(failing):
    calls = []

    def flaky(y):
        calls.append(1)
        if len(calls) == failing:
            raise MemoryError
        return boxes.blur(y)

    try:
        result = clearhub.refit(MOVIE.astype(np.float32), flaky, axes="TYX", rho=1)
    except clearhub.DenoiserError as error:
        assert "MemoryError" in str(error)  # noqa: PT017
    else:
        for y, correction in zip(MOVIE, result.correction, strict=True):
            assert images.relative(correction, boxes.blur(y - boxes.blur(y))) < 0.01
