"""DeepInverse's and spandrel's networks, on small checkpoints of random weights."""

import hashlib
import json
import socket
from pathlib import Path

import numpy as np
import pytest
from skimage.data import astronaut

import clearhub
from clearhub.notices import collect_warnings
from support import images

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:`torch.jit.*deprecated"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning"),
]
NAMES = ("drunet", "gs-drunet", "restormer", "scunet", "ffdnet", "network")
Y = images.noisy(images.camera(64))
PHOTOGRAPH = images.noisy(np.moveaxis(astronaut()[60:188:2, 160:288:2], -1, 0))


@pytest.fixture(scope="module")
def torch():
    pytest.importorskip("deepinv")
    pytest.importorskip("spandrel")
    return pytest.importorskip("torch")


def model_of(name, colours):
    from deepinv import models
    from spandrel.architectures.DnCNN import DnCNN

    unet = {"in_channels": colours, "out_channels": colours, "nc": (4, 4, 8, 8), "nb": 2}
    return {
        "drunet": lambda: models.DRUNet(**unet, pretrained=None),
        "gs-drunet": lambda: models.GSDRUNet(**unet),
        "restormer": lambda: models.Restormer(
            colours, colours, 4, (1, 1, 1, 2), 1, (1, 2, 2, 4), pretrained=None
        ),
        "scunet": lambda: models.SCUNet(colours, (1, 0, 0, 0, 0, 0, 2), pretrained=None),
        "ffdnet": lambda: models.FFDNet(3, 8, colours, pretrained=None),
        "network": lambda: DnCNN(in_nc=colours, out_nc=colours, nc=8, nb=8, act_mode="R"),
    }[name]().eval()


@pytest.fixture(scope="module")
def written(torch, tmp_path_factory):
    def write(name, colours=1):
        torch.manual_seed(0)
        model, file = model_of(name, colours), tmp_path_factory.mktemp("w") / "weights.pth"
        wrapper = {"restormer": "params", "gs-drunet": "state_dict"}.get(name)
        torch.save({wrapper: model.state_dict()} if wrapper else model.state_dict(), file)
        return model, {"weights": file}

    return write


def quietly(function, *arguments, **keywords):
    with collect_warnings():  # Random weights do not denoise.
        return function(*arguments, **keywords)


def own_call(torch, model, planes, *sigma):
    batch = torch.tensor(planes / 255, dtype=torch.float32)[None]
    return 255 * model(batch, *(each / 255 for each in sigma))[0].detach().numpy()


@pytest.mark.parametrize("name", NAMES)
def test_plain_both_refits_tiles_and_check(torch, written, name):
    model, params = written(name)
    told = {"params": params, "sigma": 20}
    plain = quietly(clearhub.denoise, Y, name, scale=255, **told)
    expected = own_call(torch, model, Y[None], *[20] * (name != "network"))[0]
    np.testing.assert_allclose(plain, expected, atol=0.01)
    guided = quietly(clearhub.refit, Y, name, method="guided", **told)
    other = quietly(clearhub.refit, 7 * Y + 3000, name, method="guided", params=params, sigma=140)
    np.testing.assert_allclose((other.refit - 3000) / 7, guided.refit, atol=0.05)
    exact = quietly(clearhub.refit, Y, name, jacobian="exact", **told)
    finite = quietly(clearhub.refit, Y, name, epsilon=3e-3, **told)
    assert images.relative(exact.correction, finite.correction) < 0.08
    wide = np.tile(Y[:32], 3)
    whole, tiled = (quietly(clearhub.denoise, wide, name, tile=n, **told) for n in (None, 64))
    assert images.relative(tiled, whole) < (0.02 if name == "restormer" else 1e-3)
    found = {each.name: each.status for each in clearhub.check(name, params=params).findings}
    assert found["repeatable"] == found["odd size"] == found["jvp"] == "ok"


@pytest.mark.parametrize("name", NAMES)
def test_colour(torch, written, name):
    rgb, told = PHOTOGRAPH, {"sigma": 20, "scale": 255}
    (colour, of_colour), (_, of_grey) = written(name, 3), written(name)
    found = quietly(clearhub.denoise, rgb, name, axes="SYX", params=of_colour, **told)
    expected = own_call(torch, colour, rgb, *[20] * (name != "network"))
    np.testing.assert_allclose(found, expected, atol=0.01)
    found = quietly(clearhub.denoise, rgb, name, axes="SYX", params=of_grey, **told)
    expected = quietly(clearhub.denoise, rgb[1], name, params=of_grey, **told)
    np.testing.assert_allclose(found[1], expected, atol=0.01)
    expected = own_call(torch, colour, np.stack([Y] * 3), *[20 * 3**0.5] * (name != "network"))
    found = quietly(clearhub.denoise, Y, name, params=of_colour, **told)
    np.testing.assert_allclose(found, expected.mean(0), atol=0.01)


def test_spandrels_descriptor_is_told_sigma_and_does_not_clip(torch, written):
    import spandrel

    model, params = written("drunet")
    described = spandrel.ModelLoader().load_from_file(params["weights"])
    expected = own_call(torch, model, Y[None], 40)[0]
    assert expected.min() < 0
    for denoiser, own in ((described, None), ("network", params)):
        result = quietly(clearhub.refit, Y, denoiser, params=own, sigma=20, scale=255)
        np.testing.assert_allclose(result.estimate, expected, atol=0.01)
        assert result.epsilon is None


def kair_layers(torch, inputs, outputs):
    """Make plain convolutions under the name `model`, as KAIR's FFDNet and FDnCNN have them."""
    torch.manual_seed(0)
    layers = [torch.nn.Conv2d(inputs, 8, 3, padding=1)]
    for width in [8] * 7 + [outputs]:
        layers += [torch.nn.ReLU(), torch.nn.Conv2d(8, width, 3, padding=1)]
    for layer in layers[::2]:  # Else the input fades away with depth.
        torch.nn.init.kaiming_normal_(layer.weight)
    return torch.nn.ModuleDict({"model": torch.nn.Sequential(*layers)})


@pytest.mark.parametrize("name", ["ffdnet", "network"])
@pytest.mark.parametrize("colours", [1, 3])
def test_ffdnet_in_its_authors_layout(torch, tmp_path, name, colours):
    kair = kair_layers(torch, 4 * colours + 1, 4 * colours)
    torch.save(kair.state_dict(), tmp_path / "ffdnet.pth")

    def authors_call(x, sigma):
        corners = [(row, column) for row in (0, 1) for column in (0, 1)]
        parts = [x[:, c, r::2, k::2] for c in range(colours) for r, k in corners]
        blocks = kair.model(torch.stack([*parts, torch.full_like(parts[0], sigma)], 1))
        result = torch.empty_like(x)
        for number, (row, column) in enumerate(corners):
            result[:, :, row::2, column::2] = blocks[:, number::4]
        return result

    planes = PHOTOGRAPH if colours == 3 else Y[None]
    data, axes = (planes, "SYX") if colours == 3 else (Y, "YX")
    told = {"params": {"weights": tmp_path / "ffdnet.pth"}, "sigma": 20, "scale": 255, "axes": axes}
    found = quietly(clearhub.denoise, data, name, **told)
    expected = own_call(torch, authors_call, planes, 20)
    np.testing.assert_allclose(found, expected.reshape(data.shape), atol=0.01)
    odd = quietly(clearhub.refit, data[..., :33, :35], name, jacobian="exact", **told)
    assert odd.refit.shape[-2:] == (33, 35)


def test_drunet_and_scunet_in_their_authors_layout(torch, tmp_path):
    from spandrel.architectures.DRUNet import DRUNet  # These two are their authors' own modules.
    from spandrel.architectures.SCUNet import SCUNet

    torch.manual_seed(0)
    drunet = DRUNet(in_nc=2, out_nc=1, nc=[4, 4, 8, 8], nb=2).eval()
    scunet = SCUNet(in_nc=1, config=[2, 0, 0, 0, 0, 0, 1]).eval()
    for name, model, call in [
        ("drunet", drunet, lambda x, sigma: drunet(torch.cat([x, torch.full_like(x, sigma)], 1))),
        ("scunet", scunet, lambda x, sigma: scunet(x)),
    ]:
        params = {"weights": tmp_path / f"{name}.pth"}
        torch.save(model.state_dict(), params["weights"])
        found = quietly(clearhub.denoise, Y, name, params=params, sigma=20, scale=255)
        np.testing.assert_allclose(found, own_call(torch, call, Y[None], 20)[0], atol=0.01)


@pytest.mark.parametrize("name", ["ffdnet", "network"])
def test_weights_are_found_under_any_key(torch, written, tmp_path, name):
    model, params = written(name)
    expected = quietly(clearhub.denoise, Y, name, params=params, sigma=20, scale=255)
    weights = model.state_dict()
    others = {key: 2 * tensor for key, tensor in weights.items()}
    optimizer = {"state": {0: {"step": torch.tensor(1.0)}}, "param_groups": [{"lr": 0.1}]}
    checkpoints = [
        {"params-ema": weights},
        {"params": others, "params-ema": weights},
        {"generator": weights},
        {"state_dict": {"generator": weights}},
        {"epoch": 3, "denoiser": weights, "optimizer": optimizer, "options": {"lr": 0.1}},
        {f"netG.{key}": tensor for key, tensor in weights.items()},
        {"G": {f"_orig_mod.module.{key}": tensor for key, tensor in weights.items()}},
    ]
    for number, checkpoint in enumerate(checkpoints):
        params = {"weights": tmp_path / f"{number}.pth"}
        torch.save(checkpoint, params["weights"])
        found = quietly(clearhub.denoise, Y, name, params=params, sigma=20, scale=255)
        np.testing.assert_array_equal(found, expected)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


def test_bad_weights_are_named(cli, torch, written):
    from spandrel.architectures.Compact import Compact

    torch.save({"state_dict": Trap()}, "code.pth")
    torch.save(Compact(num_feat=4, num_conv=2, upscale=2).state_dict(), "large.pth")
    Path("cut.pth").write_bytes(Path("large.pth").read_bytes()[:500])
    fdncnn = kair_layers(torch, 2, 1).state_dict()
    torch.save(fdncnn, "fdncnn.pth")
    torch.save({"student": fdncnn, "teacher": fdncnn}, "two.pth")
    torch.save({"log": {"epoch": 3}}, "log.pth")
    for name, file, cause in [
        ("ffdnet", "fdncnn.pth", "another network"),
        ("network", "two.pth", "several .*'student', 'teacher'"),
        ("network", "log.pth", "holds no network"),
        ("drunet", "code.pth", "never run"),
        ("network", "code.pth", "never run"),
        ("ffdnet", "cut.pth", "damaged"),
        ("scunet", "none.pth", "No such file"),
        ("restormer", written("drunet")[1]["weights"], "another network"),
        ("network", written("ffdnet")[1]["weights"], "does not recognise"),
        ("network", "large.pth", "super-resolution"),
        ("network", None, "needs its parameter"),
    ]:
        with pytest.raises(clearhub.InputError, match=f"{cause}.*weights"):
            clearhub.denoise(Y, name, params={"weights": file} if file else {})
    assert not Path("ran").exists()


def test_weights_come_from_the_cache_and_a_silent_server_ends(
    torch, written, monkeypatch, tmp_path
):
    from clearhub_plugins.networks import checkpoints, deepinv_models

    monkeypatch.setenv("TORCH_HOME", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(checkpoints, "_PATIENCE", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/w"
        monkeypatch.setattr(deepinv_models, "get_weights_url", lambda *_: url)
        with pytest.raises(clearhub.InputError, match=r"could not be fetched.*timed out.*weights"):
            clearhub.denoise(Y, "ffdnet")
    params = written("ffdnet")[1]
    url = params["weights"].as_uri()
    expected = quietly(clearhub.denoise, Y, "ffdnet", params=params)
    np.testing.assert_array_equal(quietly(clearhub.denoise, Y, "ffdnet"), expected)
    assert [file.name for file in tmp_path.rglob("*.pth")] == ["ffdnet_gray.pth"]


def test_a_study_identifies_its_libraries_and_weights(cli, torch, written):
    model, params = written("ffdnet")
    entries = [{"name": "ffdnet", "params": params}, {"name": model, "scale": "auto"}]
    study = {"inputs": Y, "degrade": {"sigma": 5}, "strengths": 1, "methods": "plain"}
    clearhub.compare(study | {"denoisers": entries, "output": "out"})
    record = json.loads(Path("out/study.json").read_text())
    assert torch.__version__.startswith(record["versions"]["torch"])
    assert "deepinv" in record["versions"]
    assert hashlib.sha256(params["weights"].read_bytes()).hexdigest() in record["sources"].values()
    assert len(record["modules"]["FFDNet"]["FFDNet"]) == 64
