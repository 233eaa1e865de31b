"""What each of the paper's studies must show. docs/paper.md says it in words."""

import pytest


class Table:
    def __init__(self, rows):
        self.rows = rows

    def best(self, method, measure="psnr", **wanted):
        """Give a measure at the best PSNR of the rows whose method starts so."""
        rows = [r for r in self.rows if r["method"].startswith(method)]
        rows = [r for r in rows if wanted.items() <= r.items()]
        return float(max(rows, key=lambda row: float(row["psnr"]))[measure])

    def each(self, column):
        return {row[column] for row in self.rows}


def figure_01(t):
    assert t.best("invariant") > t.best("plain") + 3


def figure_02(t):
    invariant, covariant = (t.best(m, "variance", value="60") for m in ("invariant", "covariant"))
    assert invariant > 3 * covariant


def figure_03(t):
    def gain(name):
        one, other = (t.best(m, denoiser=name, value="100") for m in ("covariant", "invariant"))
        return one - other

    assert gain("aniso-tv") == pytest.approx(0, abs=0.01)
    assert gain("iso-tv") > 5


def figure_04(t):
    assert t.best("covariant") > max(t.best("invariant"), t.best("plain")) + 8


def figure_07(t):
    assert t.best("covariant") > t.best("plain") + 5
    assert t.best("plain", "contrast") < 0.9 < 0.97 < t.best("covariant", "contrast") < 1.03


def figure_08(t):
    assert t.best("covariant") > t.best("plain") + 1
    assert t.best("covariant", "bias") < 0.85 * t.best("plain", "bias")
    assert t.best("covariant", "variance") > t.best("plain", "variance")


def figure_09(t):
    figure_08(t)
    assert t.best("covariant") > t.best("plain") + 3


def figure_11(t):
    for image in t.each("image"):
        refit, plain = (t.best(m, "strength", image=image) for m in ("covariant", "plain"))
        assert refit > plain


def figure_10(t):
    figure_11(t)
    assert t.best("covariant", image="squares") > t.best("plain", image="squares") + 1


def figure_12(t):
    for name in t.each("denoiser"):
        for measure, sign in (("strength", 1), ("psnr", -1)):
            refit, plain = (t.best(m, measure, denoiser=name) for m in ("covariant", "plain"))
            assert sign * (refit - plain) > 0.5


def figure_13(t):
    assert t.best("covariant") > t.best("iterative-hard") + 2


def figure_14(t):
    assert t.best("covariant") > t.best("support") + 10


def figure_16(t):
    assert t.best("covariant") > max(t.best("twicing"), t.best("sos")) + 1
    assert t.best("covariant") > t.best("bregman steps=20") + 5


def figure_15(t):
    figure_16(t)
    assert t.best("twicing", "contrast") < 0.9 < 0.95 < t.best("covariant", "contrast")
