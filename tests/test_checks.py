import numpy as np

import clearhub
from support import black_boxes as boxes


def statuses(denoiser):
    return {finding.name: finding.status for finding in clearhub.check(denoiser).findings}


def test_a_declared_jvp_is_held_against_differences():
    function, jvp = boxes.bilateral()
    assert statuses(clearhub.Denoiser("right", function, jvp=jvp))["jvp"] == "ok"
    wrong = clearhub.Denoiser("wrong", function, jvp=lambda y, d: 1.1 * jvp(y, d))
    assert statuses(wrong)["jvp"] == "fail"
    assert not clearhub.check(wrong)


def test_habits_that_the_engine_survives_are_noted():
    def untidy(y):
        y[:] = boxes.jitter(boxes.linear(), 1e-3)[0](y) + 1e-4 * np.random.default_rng().random()
        return y.reshape(-1, 8).reshape(y.shape)

    found = statuses(untidy)
    assert found["input"] == found["repeatable"] == found["odd size"] == "note"
    assert found["step"] == "ok"


def test_unusable_output_fails():
    assert "shape" in str(clearhub.check(lambda y: y[1:]))
    assert statuses(lambda y: y * np.nan) == {"output": "fail"}
    assert statuses(boxes.median()[0])["rho"] == "fail"


def test_the_table_shows_where_rounding_ends():
    rows = {r.epsilon: r for r in clearhub.check(boxes.rounded(boxes.linear())[0]).stability}
    assert rows[1e-7].moved == 0
    assert rows[0.5].error < 0.3 < rows[0.01].error
