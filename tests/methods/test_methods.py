import numpy as np
import pytest

import clearhub
from support import black_boxes as boxes
from support import images

RNG = np.random.default_rng(0)
W = RNG.random((12, 12)) / 12
Y = RNG.standard_normal(12)


@pytest.mark.parametrize("steps", [1, 2, 5])
@pytest.mark.parametrize("method", ["twicing", "bregman"])
def test_boosting_a_linear_filter(method, steps):
    expected = Y - np.linalg.matrix_power(np.eye(12) - W, steps) @ Y
    np.testing.assert_allclose(
        clearhub.boost(Y, lambda v: W @ v, method=method, steps=steps), expected
    )


def test_boosting_a_nonlinear_filter(y):
    f, blur = boxes.bilateral()[0], clearhub.Blur(np.ones((3, 3)) / 9)

    def boost(**options):
        return clearhub.boost(y, f, operator=blur, **options)

    first = f(y)
    residual = y - blur.forward(first)
    np.testing.assert_allclose(boost(method="twicing"), first + f(residual))
    second = f(y + residual)
    third = f(y + residual + y - blur.forward(second))
    np.testing.assert_allclose(boost(method="bregman", steps=3), third)
    sos = 0.8 * f(y + 0.5 * blur.forward(first)) - (0.4 + 0.8 - 1) * first
    np.testing.assert_allclose(boost(method="sos", alpha=0.5, tau=0.8), sos)
    np.testing.assert_array_equal(boost(method="sos", tau=0.8, steps=1), first)


def test_twicing_through_a_16_bit_mapping(y):
    pytest.importorskip("cv2")
    y = y + 30000
    assert abs(np.mean(clearhub.boost(y, "opencv-nlm", sigma=20) - y)) < 2


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
def test_a_guess_is_equation_14(y):
    f, jvp = boxes.bilateral()
    z = images.noisy(images.camera(64), seed=9)
    at_guess = jvp(z, z - f(z))
    rho = np.vdot(at_guess, z - f(z)) / np.vdot(at_guess, at_guess)
    result = clearhub.refit(y, f, guess=z)
    assert result.rho == pytest.approx(rho)
    np.testing.assert_allclose(result.refit, f(z) + rho * jvp(z, y - f(z)), atol=1e-4)


@pytest.mark.parametrize(
    ("function", "denoiser", "options", "message"),
    [
        (clearhub.refit, "nlm", {"method": "invariant"}, "cannot be computed for 'nlm'"),
        (clearhub.refit, boxes.blur, {"method": "invariant"}, "cannot be computed"),
        (clearhub.refit, "tv", {"method": "invariant", "rho": 1}, "has neither"),
        (clearhub.refit, "tv", {"guess": np.ones(3)}, "guess has the shape"),
        (clearhub.boost, "tv", {"alpha": 1}, "no effect"),
        (clearhub.boost, "tv", {"steps": 0}, "from 1 up"),
        (clearhub.boost, "tv", {"method": "saif"}, "twicing"),
    ],
)
def test_refusals(y, function, denoiser, options, message):
    with pytest.raises(clearhub.InputError, match=message):
        function(y, denoiser, sigma=20, **options)
