"""The engine against black boxes whose Jacobian is known in closed form."""

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from clearhub.notices import collect_warnings
from support import black_boxes as boxes
from support import images

CASES = {
    "linear": (boxes.linear, 1e-4, 4),
    "bilateral": (boxes.bilateral, 1e-4, 4),
    "soft": (lambda: boxes.spun_threshold(hard=False), 1e-2, 14),
    "hard": (lambda: boxes.spun_threshold(hard=True), 1e-2, 14),
    "global-hard": (boxes.global_threshold, 1e-2, 14),
    "median": (boxes.median, 1e-2, 14),
    "stopping": (boxes.stopping, 1e-2, 14),
    "single": (lambda: boxes.single(boxes.bilateral()), 1e-2, 14),
    "single-in-disguise": (lambda: boxes.single(boxes.bilateral(), 1.0001), 1e-2, 14),
    "single-median": (lambda: boxes.single(boxes.median(), 1.0001), 1e-2, 14),
    "single-stopping": (lambda: boxes.single(boxes.stopping()), 1e-2, 14),
    "single-hard": (lambda: boxes.single(boxes.spun_threshold(hard=True)), 5e-2, 14),
    "faint-jitter": (lambda: boxes.jitter(boxes.bilateral(), 1e-5), 5e-2, 14),
    "jitter": (lambda: boxes.jitter(boxes.bilateral(), 0.02), 5e-2, 14),
    "8-bit-out": (lambda: boxes.rounded(boxes.bilateral(), inputs=False), 0.3, 14),
    "8-bit": (lambda: boxes.rounded(boxes.linear()), 0.3, 14),
}


def refit(*args, **keywords):
    """Refit, and return the engine's own warnings: these boxes are not all good denoisers."""
    with collect_warnings():
        result = clearhub.refit(*args, **keywords)
    return result, [w for w in result.warnings if "finite" in w]


def error(result, y, jvp):
    y = y.astype(float)
    return images.relative(result.correction, jvp(y, y - result.estimate))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("case", CASES)
def test_correction_is_the_known_one(case, dtype):
    make, tolerance, most_calls = CASES[case]
    function, jvp = make()
    y = images.noisy(images.camera(96), seed=3).astype(dtype)
    calls = []
    result, warned = refit(y, lambda v: calls.append(1) or function(v))
    assert error(result, y, jvp) < tolerance
    assert result.calls == len(calls) <= most_calls
    assert not warned


@pytest.mark.parametrize(("unit", "baseline"), [(1e-12, 0), (1e12, 0), (1, 3e4), (1, 1e8)])
def test_any_scale_or_baseline(y, unit, baseline):
    function, jvp = boxes.bilateral(50 * unit)
    y = y * unit + baseline
    result, _ = refit(y, function)
    assert error(result, y, jvp) < 1e-4
    assert result.calls <= 4


def test_a_median_of_single_values_is_differenced_in_double():
    function, jvp = boxes.median()
    y = images.noisy(images.camera(128), seed=1).astype(np.float32)
    assert error(refit(y, function)[0], y, jvp) < 1e-6


def test_single_precision_on_a_camera_offset(y):
    function, jvp = boxes.single(boxes.bilateral())
    assert error(refit(y + 30000, function)[0], y + 30000, jvp) < 1e-2


def test_a_denoiser_that_refuses_doubles_is_probed_in_single(y):
    function, jvp = boxes.bilateral()

    def picky(v):
        assert v.dtype == np.float32
        return function(v)

    y = y.astype(np.float32)
    assert error(refit(y, picky)[0], y, jvp) < 1e-2


def test_input_overwritten_and_output_buffer_reused(y):
    buffer, before = np.empty_like(y), y.copy()

    def untidy(v):
        ndimage.gaussian_filter(v, 1.5, output=buffer)
        v[:] = 0
        return buffer

    result, _ = refit(y, untidy)
    assert error(result, y, boxes.linear()[1]) < 1e-6
    np.testing.assert_array_equal(y, before)


def test_a_number_is_equation_41(y):
    function, _ = boxes.bilateral()
    result, _ = refit(y, function, epsilon=0.25)
    x = function(y)
    np.testing.assert_array_equal(result.correction, (function(y + 0.25 * (y - x)) - x) / 0.25)
    assert (result.calls, result.epsilon) == (2, 0.25)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_a_projector_has_no_correction_and_no_warning(y, precision):
    def block_means(v):
        means = v.astype(precision).reshape(16, 4, 16, 4).mean(axis=(1, 3))
        return np.kron(means, np.ones((4, 4), precision))

    result = clearhub.refit(y, block_means)
    assert result.rho == 1
    np.testing.assert_array_equal(result.refit, result.estimate)


def test_a_difference_lost_in_rounding_warns(y):
    with pytest.warns(clearhub.ClearhubWarning, match="rounding.*larger epsilon"):
        clearhub.refit(y, boxes.rounded(boxes.linear())[0], epsilon=1e-9)
    assert "rounding" in refit(y, lambda v: 200 * np.round(boxes.blur(v) / 200))[1][0]
    assert "scale" in refit(y + 200, lambda v: np.clip(boxes.blur(v), 0, 1))[0].warnings[0]


def test_no_stable_step_warns_and_takes_a_backward_secant(y):
    function, _ = boxes.jitter(boxes.spun_threshold(hard=True), 0.01)
    result, warned = refit(y, function)
    assert "stable" in warned[0]
    assert result.epsilon < 0


@pytest.mark.parametrize("length", [1e-9, 1, 1e9])
def test_any_direction_of_any_length(y, length):
    function, jvp = boxes.single(boxes.bilateral())
    d = length * np.random.default_rng(1).standard_normal(y.shape)
    assert images.relative(clearhub.linearize(y, function).jvp(d), jvp(y, d)) < 1e-2


def test_a_frozen_denoiser_is_what_gets_differenced(y):
    class Frozen:
        def __init__(self, point):
            self.estimate = boxes.blur(point)
            self.frozen = boxes.blur

    def never(v):
        raise AssertionError

    result, _ = refit(y, clearhub.Denoiser("frozen", never, linearize=Frozen))
    assert error(result, y, boxes.linear()[1]) < 1e-6
    with pytest.raises(clearhub.InputError, match="no exact Jacobian"):
        clearhub.refit(y, clearhub.Denoiser("frozen", never, linearize=Frozen), jacobian="exact")
