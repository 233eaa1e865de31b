"""The trained DnCNN."""

import importlib.resources

import numpy as np
import pytest

import clearhub
from clearhub_plugins.networks import dncnn
from support import images

flax = pytest.importorskip("scico.flax")
CLEAN = images.camera(64)
Y = images.noisy(CLEAN, 25)


def test_it_denoises_and_the_refit_gains():
    result = clearhub.refit(Y, "scico-dncnn", sigma=25)
    assert images.psnr(clearhub.denoise(Y, "scico-dncnn", sigma=25), CLEAN) > 26
    assert images.psnr(result.refit, CLEAN) > images.psnr(result.estimate, CLEAN) + 0.3


def assert_refits_agree(denoiser, **options):
    exact = clearhub.refit(Y, denoiser, jacobian="exact", **options)
    finite = clearhub.refit(Y, denoiser, jacobian="finite", **options)
    assert images.relative(finite.refit - finite.estimate, exact.refit - exact.estimate) < 0.05


def test_exact_and_finite_refits_agree():
    assert_refits_agree("scico-dncnn", sigma=25)


def test_an_offset_passes_through_and_borders_do_not_wrap():
    y = np.tile(Y, 2)
    lit = y + 30000
    lit[:, -4:] += 1000
    found, expected = (clearhub.denoise(z, "scico-dncnn", sigma=25)[:, :8] for z in (lit, y))
    np.testing.assert_allclose(found - 30000, expected, atol=0.01)


def test_contrast_far_beyond_its_training_is_reported():
    with pytest.warns(clearhub.ClearhubWarning, match="not trained"):
        clearhub.denoise(images.noisy(CLEAN, 0.5), "scico-dncnn", sigma=0.5)


def test_windows_leave_no_seam(monkeypatch):
    whole = clearhub.denoise(Y, "scico-dncnn", sigma=25)
    monkeypatch.setattr(dncnn, "_WINDOW", 80)
    np.testing.assert_allclose(clearhub.denoise(Y, "scico-dncnn", sigma=25), whole, atol=0.01)


@pytest.mark.filterwarnings("ignore:`torch.jit.*deprecated")
@pytest.mark.slow
def test_its_weights_in_a_torch_module():
    torch = pytest.importorskip("torch")
    path = importlib.resources.files("scico") / "data/flax/dncnn17M.mpk"
    variables = flax.load_variables(str(path))
    weights = variables["params"]

    def convolution(layer):
        kernel = torch.tensor(layer["kernel"]).permute(3, 2, 0, 1)
        module = torch.nn.Conv2d(kernel.shape[1], kernel.shape[0], 3, padding=1, bias=False)
        module.weight.data = kernel.contiguous()
        return module

    layers = [convolution(weights["conv_start"]), torch.nn.ReLU()]
    for block in (f"ConvBNBlock_{i}" for i in range(15)):
        norm = torch.nn.BatchNorm2d(64)
        values = weights[block]["BatchNorm_0"] | variables["batch_stats"][block]["BatchNorm_0"]
        norm.weight.data, norm.bias.data, norm.running_mean, norm.running_var = (
            torch.tensor(values[key]) for key in ("scale", "bias", "mean", "var")
        )
        layers += [convolution(weights[block]["Conv_0"]), norm, torch.nn.ReLU(inplace=True)]

    class Residual(torch.nn.Sequential):
        def forward(self, x):
            return x - super().forward(x)

    module = Residual(*layers, convolution(weights["conv_end"]))
    assert images.psnr(clearhub.denoise(Y, module, scale=255), CLEAN) > 25
    assert_refits_agree(module, scale=400)  # A refit needs it stronger than its own σ = 0.1.
    for scale in (255, 400):
        report = clearhub.check(module, scale=scale)
        assert report.ok, str(report)
