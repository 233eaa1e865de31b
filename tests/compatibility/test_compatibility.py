"""What has been released keeps working. Add to these files; do not edit what they hold."""

import csv
import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import clearhub
from clearhub.cli import main
from clearhub.jobs.job import Job
from clearhub.registry import list_denoisers, resolve
from clearhub.registry.spec import CONTEXT, Signature
from clearhub.settings import Settings
from clearhub.studies.study import Degrade, DenoiserEntry, MethodEntry, Study

HERE = Path(__file__).parent
MODELS = {
    "Job": Job,
    "Study": Study,
    "Contender": DenoiserEntry,
    "Method": MethodEntry,
    "Degrade": Degrade,
}


def surface():
    found = {"names": clearhub.__all__, "denoisers": [row.name for row in list_denoisers()]}
    for name in clearhub.__all__:
        thing = getattr(clearhub, name)
        if inspect.isfunction(thing) or (
            inspect.isclass(thing) and not issubclass(thing, BaseException)
        ):
            parameters = inspect.signature(thing).parameters.values()
            found[name] = [
                p.name if p.kind is p.KEYWORD_ONLY else f"{position}: {p.name}"
                for position, p in enumerate(parameters)
                if not p.name.startswith("_")
            ]
    for name, command in main.commands.items():
        found[f"clearhub {name}"] = [flag for option in command.params for flag in option.opts]
    for label, model in MODELS.items():
        found[f"keys of {label}"] = list(model.model_fields)
    return found


def test_the_public_surface_is_the_pinned_one():
    pinned, found = json.loads((HERE / "surface.json").read_text()), surface()
    added = json.loads((HERE / "additions.json").read_text())
    for name, members in found.items():
        assert set(members) == {*pinned.get(name, []), *added.get(name, [])}, name
    for row in list_denoisers():
        if row.available:
            own = set(Signature.of(resolve(row.name, {}).function).defaults) - set(CONTEXT)
            assert own == set((pinned | added)[f"params of {row.name}"]), row.name


@pytest.fixture
def stored(cli):
    """Files as a user stored them in the folder /lab, since moved here."""
    shutil.copytree(HERE / "version-1", ".", dirs_exist_ok=True)


def column(path, name):
    with Path(path).open(encoding="utf-8") as file:
        return [float(row[name]) for row in csv.DictReader(file)]


def test_results_of_version_1_open(stored):
    for name in ("results/scan.tif", "results/scan.std.tif", "result.zarr"):
        image = clearhub.read(name)
        assert (image.axes, image.spacing, image.unit) == ("YX", {"X": 0.5, "Y": 0.5}, "um")
    refit = clearhub.read("results/scan.tif").data
    np.testing.assert_array_equal(clearhub.read("result.zarr").data, refit)
    inside = clearhub.read("labels.tif").data == 1
    assert column("results/scan.regions.csv", "refit") == pytest.approx([refit[inside].mean()])


@pytest.mark.parametrize("config", ["job.yaml", "results/scan.tif.json"])
def test_a_job_and_a_record_of_version_1_give_their_result_again(cli, stored, config):
    record = Path("results/scan.tif.json")
    record.write_text(record.read_text().replace('"/lab/', f'"{Path.cwd().as_posix()}/'))
    cli("run", config, "-o", "again")
    for name in ("scan.tif", "scan.std.tif"):
        then, now = (clearhub.read(f"{folder}/{name}").data for folder in ("results", "again"))
        np.testing.assert_allclose(now, then, atol=1e-3)


def test_a_batch_and_a_study_of_version_1_resume(cli, stored):
    resumed = cli("run", "job.yaml")
    assert "skipped" in resumed.stdout
    assert "--fresh" in resumed.stderr
    then = [column("study/results.csv", name) for name in ("psnr", "seconds")]
    with pytest.warns(clearhub.ClearhubWarning, match="0.1.0.*--fresh"):
        rows = clearhub.compare("study.yaml")
    assert [[row[name] for row in rows] for name in ("psnr", "seconds")] == then
    fresh = clearhub.compare("study.yaml", fresh=True)
    assert [row["psnr"] for row in fresh] == pytest.approx(then[0])


def defaults():
    """Give the default of every keyword, key and parameter that has one."""

    def of(parameters):
        return {name: repr(v) for name, v in parameters if v is not inspect.Parameter.empty}

    found = {}
    for name in surface().keys() & set(clearhub.__all__):
        parameters = inspect.signature(getattr(clearhub, name)).parameters.values()
        found[name] = of((p.name, p.default) for p in parameters if not p.name.startswith("_"))
    for label, model in MODELS.items():
        optional = {key: f for key, f in model.model_fields.items() if not f.is_required()}
        values = {key: f.get_default(call_default_factory=True) for key, f in optional.items()}
        values |= {"methods": [m.name for m in values["methods"]]} if model is Study else {}
        found[f"keys of {label}"] = of(values.items())
    for name in [row.name for row in list_denoisers() if row.available]:
        spec = resolve(name, {})
        own = Signature.of(spec.function).defaults | {"refit_strength": spec.refit_strength}
        found[f"params of {name}"] = of(own.items())
    # It now depends on whether a denoiser is named, as it was in every call of version 1.
    found["refit"]["method"] = repr(Settings.of(denoiser="tv").method)
    return found


def test_the_defaults_are_the_pinned_ones():
    pinned = json.loads((HERE / "version-1" / "defaults.json").read_text())
    for name, found in defaults().items():
        assert pinned.get(name, {}).items() <= found.items(), name
