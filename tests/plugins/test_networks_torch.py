"""PyTorch modules as denoisers, against SciPy and against the modules' own output."""

import copy
import sys

import numpy as np
import pytest
from scipy import ndimage

import clearhub
from clearhub.registry import resolve
from support import images

torch = pytest.importorskip("torch")
nn = torch.nn
pytestmark = pytest.mark.filterwarnings("ignore:`torch.jit.*deprecated")
Y = images.noisy(images.camera(32)).astype(np.float32) / 255


def box(ndim=2):
    layer = getattr(nn, f"Conv{ndim}d")(1, 1, 3, padding=1, bias=False)
    nn.init.constant_(layer.weight, 3.0**-ndim)
    return layer


def blurred(y, axes=None):
    return ndimage.uniform_filter(y, 3, mode="constant", axes=axes)


class Shrink(nn.Module):
    def __init__(self):
        super().__init__()
        self.box, self.norm, self.drop = box(), nn.BatchNorm2d(1), nn.Dropout()

    def forward(self, x, sigma: float, gain: float = 2.0):
        detail = self.drop(self.norm(x - self.box(x)))
        return x - gain * sigma * torch.tanh(detail / (gain * sigma))


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_a_convolution_gets_as_many_axes_as_it_has(ndim):
    y = np.random.default_rng(0).random((5, 6, 7))
    expected = blurred(y, range(3 - ndim, 3))
    np.testing.assert_allclose(clearhub.denoise(y, box(ndim)), expected, atol=1e-6)


def test_a_3d_network_refuses_a_plane():
    with pytest.raises(clearhub.InputError, match="3-D network"):
        clearhub.denoise(Y, box(3))


@pytest.mark.filterwarnings("ignore:.*does not resemble")
def test_colour_goes_whole_or_plane_by_plane():
    y = np.dstack([Y, Y.T, 1 - Y])
    found = clearhub.denoise(y, box(), channel_axis=-1)
    np.testing.assert_allclose(found, blurred(y, (0, 1)), atol=1e-6)
    swap = nn.Conv2d(3, 3, 1, bias=False)
    swap.weight.data = torch.eye(3).flip(0)[..., None, None]
    np.testing.assert_allclose(clearhub.denoise(y, swap, channel_axis=-1), y[..., ::-1])


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.bfloat16])
def test_any_library_and_dtype(library, dtype):
    y = library.to(Y)
    x = clearhub.linearize(y, box().to(dtype)).jvp(y)
    np.testing.assert_allclose(
        library.back(x), blurred(Y), atol=4 * max(torch.finfo(dtype).eps, 1e-7)
    )


def test_tensors_make_no_trip_through_numpy(monkeypatch):
    monkeypatch.setattr(torch.Tensor, "numpy", None)
    copied = []
    to_numpy = clearhub.arrays.to_numpy
    monkeypatch.setattr(clearhub.arrays, "to_numpy", lambda x: copied.append(x) or to_numpy(x))
    result = clearhub.refit(torch.tensor(Y, requires_grad=True), box(), sigma=0.08)
    assert not result.refit.requires_grad
    # Only checks look at them: at the first input and output, and at the data's noise.
    assert sum(x.shape == Y.shape for x in copied) == 3


@pytest.mark.parametrize("wrap", [copy.copy, torch.jit.script])
def test_sigma_strength_params_and_scale(wrap):
    options = {"sigma": 20, "strength": 1.5, "scale": 255, "params": {"gain": 3.0}}
    found = clearhub.denoise(Y * 255, wrap(Shrink()), **options)
    level = 3 * 30 / 255
    np.testing.assert_allclose(
        found / 255, Y - level * np.tanh((Y - blurred(Y)) / level), atol=1e-5
    )


def test_without_sigma_there_is_no_strength():
    with pytest.raises(clearhub.InputError, match="no strength"):
        clearhub.refit(Y, box(), strength=2)


@pytest.mark.parametrize("wrap", [copy.copy, torch.jit.script])
def test_exact_and_finite_refits_agree(wrap):
    exact = clearhub.refit(Y, wrap(Shrink()), sigma=0.08, jacobian="exact")
    finite = clearhub.refit(Y, wrap(Shrink()), sigma=0.08, jacobian="finite")
    assert images.relative(finite.refit - finite.estimate, exact.refit - exact.estimate) < 0.05


class Sine(torch.autograd.Function):
    """An operation with no forward-mode rule."""

    @staticmethod
    def forward(context, x):
        context.save_for_backward(x)
        return x.sin()

    @staticmethod
    def backward(context, gradient):
        return gradient * context.saved_tensors[0].cos()


class Branch(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, x):
        return x + self.function(x)


def test_double_backward_serves_where_forward_mode_cannot():
    found = clearhub.linearize(Y, Branch(Sine.apply), jacobian="exact").jvp(Y.T)
    np.testing.assert_allclose(found, (1 + np.cos(Y)) * Y.T, atol=1e-6)


def test_a_detached_branch_is_differenced():
    module = Branch(lambda x: x.detach().sin())
    assert images.relative(clearhub.linearize(Y, module).jvp(Y.T), (1 + np.cos(Y)) * Y.T) < 0.01
    with pytest.raises(clearhub.InputError, match="no exact Jacobian"):
        clearhub.linearize(Y, module, jacobian="exact")


def test_the_module_is_left_as_it_was():
    module = Shrink()
    module.drop.eval()
    module.register_forward_pre_hook(
        lambda self, _: (self.norm.num_batches_tracked.add_(1), None)[1]
    )
    before = copy.deepcopy(module)
    clearhub.refit(Y.astype(float), module, sigma=0.08)
    with pytest.raises(clearhub.DenoiserError):
        clearhub.refit(Y, module, sigma=0.08, params={"gain": None})
    assert [m.training for m in module.modules()] == [m.training for m in before.modules()]
    torch.testing.assert_close(module.state_dict(), before.state_dict(), rtol=0, atol=0)
    assert all(p.requires_grad and p.grad is None for p in module.parameters())


@pytest.mark.parametrize("wrap", [copy.copy, torch.jit.script])
def test_the_denoiser_can_be_sent_to_a_worker(wrap):
    cloudpickle = pytest.importorskip("cloudpickle")
    spec = resolve(wrap(box()), {})
    expected = clearhub.refit(Y, spec).refit
    found = clearhub.refit(Y, cloudpickle.loads(cloudpickle.dumps(spec))).refit
    np.testing.assert_array_equal(found, expected)


class WarmStart(nn.Module):
    """A few steps of diffusion towards the data, from where the last call ended."""

    def __init__(self, in_place):
        super().__init__()
        self.box, self.in_place, self.last = box(), in_place, None
        self.register_buffer("start", torch.zeros(1, 1, *Y.shape))

    def forward(self, y):
        x = self.start if self.last is None else self.last
        for _ in range(3):
            x = 0.3 * y + 0.7 * self.box(x)
        if self.in_place:
            self.start.copy_(x.detach())
        else:
            self.last = x.detach()
        return x


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize("jacobian", ["auto", "finite"])
def test_a_module_that_warm_starts_is_run_afresh(in_place, jacobian):
    def fresh(y):
        x = 0 * y
        for _ in range(3):
            x = 0.3 * y + 0.7 * blurred(x)
        return x

    result = clearhub.refit(Y, WarmStart(in_place), method="covariant", jacobian=jacobian)
    np.testing.assert_allclose(result.correction, fresh(Y - fresh(Y)), atol=3e-3)


class UNet(nn.Module):
    def __init__(self):
        super().__init__()
        self.box = box()

    def forward(self, x):
        coarse = nn.functional.interpolate(nn.functional.avg_pool2d(x, 4), scale_factor=4)
        return torch.cat([self.box(x), coarse], 1).mean(1, keepdim=True)


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
def test_a_u_net_is_padded_and_tiled_on_its_grid():
    y = images.noisy(images.camera(150))[:134].astype(np.float32)
    padded = torch.tensor(np.pad(y, [(0, 2), (0, 2)], mode="symmetric"))[None, None]
    result = clearhub.refit(y, UNet(), method="covariant", rho=1)
    np.testing.assert_allclose(
        result.estimate, UNet()(padded).detach()[0, 0, :134, :150], atol=1e-3
    )
    np.testing.assert_allclose(
        clearhub.refit(y, UNet(), method="covariant", rho=1, tile=50).refit, result.refit, atol=1e-3
    )


class Threshold(nn.Module):
    def __init__(self):
        super().__init__()
        self.box = box()

    def forward(self, x, ths):
        return x - ths * torch.tanh((x - self.box(x)) / ths)


class LikeFFDNet(Threshold):
    def forward(self, x, sigma):
        return super().forward(x, torch.cat([x, sigma.repeat(1, 1, *x.shape[2:])], 1)[:, 1:])


class Repeating(Threshold):
    def forward(self, x, level):
        assert level.shape == (1, 1, 1, 1)
        return super().forward(x, level)


def test_sigma_under_another_name_or_shape():
    expected = Y - 0.2 * np.tanh((Y - blurred(Y)) / 0.2)
    for denoiser in (
        clearhub.Denoiser("a", Threshold(), strength_param="ths"),
        clearhub.Denoiser("b", Repeating(), strength_param="level"),
        LikeFFDNet(),
    ):
        found = clearhub.denoise(Y, denoiser, sigma=0.1, strength=2)
        np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
def test_tf32_is_off_while_differencing():
    seen = []

    def function(y):
        seen.append(torch.backends.cudnn.allow_tf32)
        return blurred(y)

    assert torch.backends.cudnn.allow_tf32
    clearhub.refit(Y, function)
    assert seen
    assert not any(seen)
    assert torch.backends.cudnn.allow_tf32


@pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
def test_another_librarys_arrays_do_not_go_through_numpy(monkeypatch):
    strict = pytest.importorskip("array_api_strict")
    monkeypatch.setattr(torch.Tensor, "numpy", None)
    result = clearhub.refit(strict.asarray(Y), box(), rho=1)
    np.testing.assert_allclose(np.from_dlpack(result.estimate), blurred(Y), atol=1e-6)


def test_cuda_needs_no_cupy_beside_torch(monkeypatch):
    from clearhub.arrays import devices

    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch, "tensor", lambda x, device: device)
    devices.check_cuda()
    assert devices.on_device(Y, "cuda") == "cuda"
