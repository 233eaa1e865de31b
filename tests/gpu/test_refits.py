"""Whole refits on a GPU: the CPU's choices and results, and what they ask of the device."""

import sys
import threading
import types

import numpy as np
import pytest

import clearhub
from clearhub.arrays import devices
from clearhub.data import channel, placement
from clearhub.guides import pooling
from clearhub.io import DiskArray
from support import corpus, images

pytestmark = [pytest.mark.gpu, pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")]

CLEAN = images.camera(40)
Y = np.float32(images.noisy(CLEAN))
QUICK = {"denoiser": "tv", "sigma": 20, "params": {"iterations": 8}}


def photons(*frames, side=40):
    clean = np.broadcast_to(CLEAN[:side, :side], (*frames, side, side))
    return np.uint16(100 + 4 * np.random.default_rng(0).poisson(clean / 8))


def flawed():
    y = np.float32(images.noisy(images.camera(56)))
    y[:18], y[40, 40], y[48:52, 20:30] = 0, 1e5, np.nan
    return y


def maps():
    gain, offset = np.random.default_rng(0).random((2, 40, 40))
    return clearhub.Noise(gain=4 + gain / 5, offset=100 + offset, read_noise=1)


SHARED = clearhub.Noise(read_noise=20, correlation=[[0.5, 1, 0.5]])
BOTH = clearhub.Noise(read_noise=20, correlation=[[0.5, 1, 0.5]], field=corpus.ramp(40))
CASES = {
    "photons": (photons(), {}),
    "flaws": (flawed(), {"hot_pixels": True}),
    "a camera's maps": (photons(), {"noise": maps()}),
    "a map": (Y, {"sigma": 20 * corpus.ramp(40)}),
    "a spectrum": (Y, {"noise": SHARED, "denoiser": "nlm", "method": "guided", "resamples": 2}),
    "both under a blur": (Y, {"noise": BOTH, "operator": {"blur": {"std": 1}}, "denoiser": "nlm"}),
    "stripes": (Y, {"noise": clearhub.Noise(read_noise=20, stripes=(10, 5)), "resamples": 2}),
    "a magnitude": (np.abs(Y), {"noise": clearhub.Noise(read_noise=20, rician=True)}),
    "an estimate": (Y, {"estimate": np.float32(images.noisy(CLEAN, 5, seed=1))}),
    "frames of a named denoiser": (photons(3, side=20), {"axes": "TYX", "denoiser": "bm3d-native"}),
    "frames of nlm": (photons(3, side=20), {"axes": "YTX", "denoiser": "nlm", "rho": 1}),
    "frames of ddid": (photons(2, side=8), {"axes": "TYX", "denoiser": "ddid", "sigma": 20}),
    "frames apart": (photons(3, side=24), {"axes": "TYX", "pool": False}),
    "a movie": (photons(7, side=24), {"axes": "TYX"}),
    "a stack": (np.float32(photons(9, side=16)), {}),
    "a movie of stacks": (photons(3, 2, side=16), {"axes": "TZYX", "method": "guided", **QUICK}),
    "a movie in colour": (photons(3, 2, side=16), {"axes": "STYX"}),
    "a blur": (Y, {"operator": {"blur": {"std": 1.2}}}),
    "a blurred stack": (
        np.float32(photons(8, side=12)),
        {"operator": {"blur": {"std": 1}}, "sigma": 20},
    ),
    "a blur of photons": (photons(), {"operator": {"blur": {"std": 1.2}}, "noise": "auto"}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_choices_and_the_result_are_the_processors(cp, case):
    y, options = CASES[case]
    found, expected = (clearhub.refit(x, **options) for x in (cp.asarray(y), y))
    assert (found.denoiser, found.warnings) == (expected.denoiser, expected.warnings)
    assert found.sigma == pytest.approx(expected.sigma, rel=1e-6)
    np.testing.assert_allclose(found.refit.get(), expected.refit, atol=2e-3 * expected.sigma)


def test_a_plane_takes_few_waits(card, cp):
    clearhub.refit(cp.asarray(photons()))
    assert len(card.reads) <= 25


def test_64_frames_take_at_most_four_times_that(card, cp):
    # These counts are those of any frames that fit in one batch.
    assert min(pooling._BATCH_ON_GPU, channel._JOINED_VALUES) >= 64 * 512**2
    clearhub.refit(cp.asarray(photons(64, side=16)), axes="TYX")
    assert len(card.reads) <= 4 * 25


def test_the_memory_is_what_tiles_allow_for(card, cp):
    y = cp.asarray(photons())
    clearhub.refit(y)
    assert card.peak / (4 * y.size) < 0.7 * placement.COPIES


def test_so_is_that_of_a_deconvolved_volume(card, cp):
    y = cp.asarray(photons(12, side=24))
    psf = clearhub.psf(1.2, 0.5, (0.25, 0.1, 0.1), 1.33, shape=(11, 15, 15))
    prior = clearhub.Denoiser("shrink", shrink, operators=False)
    noise = clearhub.Noise(gain=4, offset=100)
    clearhub.refit(y, prior, method="guided", operator=clearhub.Blur(psf), noise=noise)
    assert 0.7 * placement.COPIES < card.peak / (4 * y.size) < 0.7 * placement.COPIES_UNDER_BLUR


def test_only_crops_leave_the_device(card, cp):
    y = cp.asarray(np.float32(images.noisy(np.full((600, 600), 100.0))))
    clearhub.refit(y, "soft", sigma=20, resamples=2)
    assert max(card.reads) <= 4 * 512**2


def test_regions_are_measured_there(card, cp):
    labels = np.kron(np.arange(4).reshape(2, 2), np.ones((20, 20), int))
    expected, copies = clearhub.refit(Y, regions=labels, resamples=4, **QUICK).regions, []
    for repeats in (2, 4):
        card.reads.clear()
        found = clearhub.refit(cp.asarray(Y), regions=labels, resamples=repeats, **QUICK).regions
        copies.append(sum(size >= Y.nbytes for size in card.reads))
    assert copies[0] == copies[1]
    assert found == [pytest.approx(row, rel=1e-4) for row in expected]


def test_the_audit(cp):
    options = {"shape": "disc", "radii": [2], "heights": [4], **QUICK}
    [found], [expected] = (clearhub.audit(x, **options) for x in (cp.asarray(Y), Y))
    assert found.pop("shape") == expected.pop("shape")
    assert found == pytest.approx(expected, rel=1e-3)


def test_a_cameras_maps_go_up_once(card, cp):
    clearhub.refit(cp.asarray(photons(4)), "soft", axes="TYX", noise=maps())
    assert card.uploads.count(Y.nbytes) == 2


def shrink(y, sigma):
    return y - sigma * (y - y.mean()) / (abs(y - y.mean()) + sigma)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (clearhub.refit, {}),
        (clearhub.refit, {"workers": 2, "tile": 24}),
        (clearhub.refit, {"resamples": 2}),
        (clearhub.denoise, {"strength": "auto"}),
        (clearhub.boost, {"tile": 24}),
    ],
)
def test_under_cuda_the_denoiser_gets_device_arrays_only(cp, function, options):
    def on_device(y, sigma):
        assert isinstance(y, cp.ndarray)
        assert y.flags.c_contiguous
        return shrink(y, sigma)

    found = function(Y.T, on_device, sigma=20, device="cuda", **options)
    expected = function(Y.T, shrink, sigma=20, **options | {"workers": 1})
    found, expected = (getattr(result, "refit", result) for result in (found, expected))
    assert isinstance(found, np.ndarray)
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_host_data_goes_up_once(card):
    y = np.float32(images.noisy(images.camera(200)))
    clearhub.refit(y, "soft", sigma=20, device="cuda", tile=64)
    assert sum(card.uploads) < 1.1 * y.nbytes


@pytest.mark.parametrize("fits", [True, False])
def test_from_disk_to_disk_the_files_are_served_meanwhile(card, cli, monkeypatch, fits):
    clearhub.write("raw.tif", y := np.float32(images.noisy(np.full((900, 900), 100.0))))
    card.memory, threads = card.memory if fits else 2.9 * y.nbytes, set()
    for owner, name in (DiskArray, "__setitem__"), (channel.Channel, "tile"):
        real = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *a, f=real: (threads.add(threading.current_thread().name), f(*a))[1]
        )
    job = {"inputs": "raw.tif", "denoiser": "soft", "sigma": 20, "tile": 150}
    clearhub.run(job | {"output": "gpu.tif", "device": "cuda"})
    assert sum(card.uploads) < 1.2 * y.nbytes
    assert "clearhub-writing_0" in threads
    assert fits or "clearhub-reading_0" in threads
    expected = clearhub.refit(y, "soft", sigma=20).refit
    np.testing.assert_allclose(clearhub.read("gpu.tif").data, expected, atol=1e-3)


def test_tiles_fit_the_memory_that_is_free(card, cp):
    y = np.float32(images.noisy(np.full((600, 600), 100.0)))
    card.memory = 40 * y.nbytes
    result = clearhub.refit(cp.asarray(y), "soft", sigma=20)
    assert [each for each in result.warnings if "too little memory" in each and "tile=128" in each]
    np.testing.assert_allclose(result.refit.get(), clearhub.refit(y, "soft", sigma=20).refit, 1e-5)


def test_free_memory_is_within_cupys_limit_and_no_other_librarys(card, cp, monkeypatch):
    y = cp.asarray(Y)
    cached = types.SimpleNamespace(memory_reserved=lambda: 2**40, memory_allocated=lambda: 0)
    monkeypatch.setitem(sys.modules, "torch", types.SimpleNamespace(cuda=cached, Tensor=()))
    assert devices.free_bytes(y) == card.memory - card.used
    card.limit = 10 * Y.nbytes
    assert devices.free_bytes(y) == card.limit - card.used


@pytest.mark.parametrize("copies", [2, 12])
def test_too_little_memory_names_its_cure(card, cp, copies):
    card.memory = copies * Y.nbytes
    with pytest.raises(clearhub.InputError, match=r"too little memory.*smaller tile"):
        clearhub.refit(cp.asarray(Y))


def broken():
    raise OSError("libnvrtc.so.13: cannot open shared object file")


@pytest.mark.parametrize(
    ("facts", "message"),
    [
        ({"driver": 0}, "No NVIDIA driver.*nvidia-smi"),
        ({"driver": 12040}, "later CUDA than the driver's, 12.*cupy-cuda12x"),
        ({"capability": "61"}, "too old.*6.1.*7.5.*cupy-cuda12x"),
        ({"capability": "35"}, "too old.*newer card"),
        ({}, r"compiler.*libnvrtc.*cupy-cuda13x\[ctk\]"),
    ],
)
def test_a_gpu_that_cannot_be_used_names_its_cure(card, cp, monkeypatch, facts, message):
    vars(card).update(facts)
    if not facts:
        monkeypatch.setattr(cp.cuda.nvrtc, "getSupportedArchs", broken)
    with pytest.raises(clearhub.InputError, match=message):
        clearhub.refit(Y, device="cuda")


def test_nothing_goes_to_the_processor_in_silence(cp):
    with pytest.warns(clearhub.ClearhubWarning, match="'skimage-wavelet' runs on the CPU") as seen:
        clearhub.refit(cp.asarray(Y), "skimage-wavelet", sigma=20)
    assert "device" in {each.message.kind for each in seen}
    assert not clearhub.refit(cp.asarray(Y), "skimage-wavelet", sigma=20, device="cpu").warnings


def test_an_array_is_refitted_on_its_own_gpu(card, cp):
    with cp.cuda.Device(1):
        y = cp.asarray(Y)
    at = clearhub.linearize(y, **QUICK)
    results = clearhub.refit(y, **QUICK).refit, at.jvp(y), clearhub.denoise(y, **QUICK)
    assert [each.device.id for each in results] == [1, 1, 1]
    assert cp.cuda.Device().id == 0


@pytest.fixture
def torch(request, cp, monkeypatch):
    """Torch, and its device. Without a GPU its tensors are said to be on the stand-in's."""
    torch = pytest.importorskip("torch")
    if torch.cuda.is_available():
        return torch, "cuda"
    request.getfixturevalue("card")
    monkeypatch.setattr(torch.Tensor, "is_cuda", True, raising=False)
    monkeypatch.setattr(
        torch.cuda, "current_stream", lambda _: types.SimpleNamespace(cuda_stream=7)
    )
    monkeypatch.setattr(torch.cuda, "device", lambda _: cp.cuda.Device(0))
    return torch, "cpu"


@pytest.mark.parametrize("case", ["flaws", "a movie"])
def test_the_kernels_serve_torch(torch, case):
    (torch, device), (y, options) = torch, CASES[case]
    y = np.float32(y)
    found, expected = (clearhub.refit(x, **options) for x in (torch.tensor(y, device=device), y))
    assert (found.denoiser, found.warnings) == (expected.denoiser, expected.warnings)
    np.testing.assert_allclose(found.refit.cpu().numpy(), expected.refit, atol=2e-3 * found.sigma)
