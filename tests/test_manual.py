"""The manual's examples, its links, the docstrings' examples and every file in configs/ work."""

import csv
import doctest
import functools
import json
import re
import shlex
import shutil
from pathlib import Path

import jsonschema
import numpy as np
import pytest

import clearhub
from clearhub.io import samples
from clearhub.jobs.job import Job
from clearhub.jobs.yaml_text import read_yaml
from clearhub.registry import list_denoisers
from clearhub.studies.study import Study
from support import claims

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CONFIGS = sorted((ROOT / "configs").rglob("*.yaml"))
#: These take minutes together, and run only with ``-m paper``.
LONG = {"filters", *(f"figure-{n:02}" for n in (2, 4, 10, 11, 12, 14, 15, 16))}
SPARE = {
    "figure-12": r"0\.7, |1\.4, |, 4",
    "figure-15": r".*(twicing|sos), steps: 20.*",
    "filters": r"0\.[78], |, (1\.4|2\.8|3|4)\b|.*(uneven|correlation).*",
}


def schema(name):
    return json.loads((ROOT / "docs" / f"{name}.schema.json").read_text())


@functools.cache
def validator(name):
    kind = jsonschema.validators.validator_for(schema(name))
    kind.check_schema(schema(name))
    return kind(schema(name))


def skip_without_its_extras(text):
    for row in list_denoisers():
        if not row.available and re.search(rf"[\" ]{row.name}[\",]", text):
            pytest.skip(row.reason)
    if re.search(r"import .*\btorch\b", text):
        pytest.importorskip("torch")


@pytest.mark.filterwarnings("ignore:`torch.jit.*deprecated")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_examples_and_links(cli, page):
    text, names = page.read_text(encoding="utf-8"), {"__name__": "example"}
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", text):
        file, _, anchor = target.partition("#")
        linked = page.parent / file if file else page
        assert linked.exists(), target
        titles = re.findall(r"(?m)^#+ (.*)", linked.read_text(encoding="utf-8")) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
    for language, code in re.findall(r"(?s)```(\w*)\n(.*?)```", text):
        if language == "python":
            skip_without_its_extras(code)
            exec(compile(code, page.name, "exec"), names)
        elif language == "yaml":
            Path(code.split()[1]).write_text(code)
        elif language == "sh":
            for line in code.splitlines():
                cli(*shlex.split(line)[1:])


def commands_of(page):
    blocks = re.findall(r"(?s)```(\w*)\n(.*?)```", page.read_text(encoding="utf-8"))
    return [(language, line) for language, code in blocks for line in code.splitlines()]


def test_the_page_for_microscopists_leads_to_a_figure_and_a_table(cli):
    for language, line in commands_of(ROOT / "docs" / "microscopy.md"):
        assert language in ("sh", "text")
        if language == "sh":
            said = cli(*shlex.split(line)[1:])
    assert said.stderr == ""
    assert re.search("(?s)Found: +photon noise.*Done: .*Result: .*refit.tif", said.stdout)
    assert not re.search("rho|calls", said.stdout)
    assert clearhub.read("refit.figure.png").data.shape[1] > 2000
    with Path("refit.regions.csv").open(encoding="utf-8") as file:
        first_cell = [row for row in csv.DictReader(file) if row["label"] == "1"]
    # It has 3 photons on 2, less what is blurred out of its outline, and triples in frame 5.
    for column in "raw", "refit":
        photons = np.array([float(row[column]) for row in first_cell]) / 2 - 52
        assert photons[:5].mean() == pytest.approx(2.75, abs=0.2)
        assert photons[5] / photons[:5].mean() == pytest.approx(3, abs=0.3)


def test_no_command_needs_a_posix_shell(cli):
    lines = [
        line for page in PAGES for _, line in commands_of(page) if line.startswith("clearhub ")
    ]
    assert len(lines) > 20
    assert [line for line in lines if re.search(r"['$\\]", line)] == []
    helps = [cli(command, "--help").stdout for command in ("refit", "compare", "audit", "noise")]
    assert not re.search(r"'[{\[]", "".join([*helps, *(p.read_text("utf-8") for p in PAGES)]))


def test_the_docstrings_examples():
    runner = doctest.DocTestRunner()
    for name in clearhub.__all__:
        for example in doctest.DocTestFinder(recurse=False).find(getattr(clearhub, name), name):
            runner.run(example)
    assert runner.failures == 0 < runner.tries


@pytest.mark.parametrize(("name", "model"), [("job", Job), ("study", Study)])
def test_the_schemas_are_current(name, model):
    stored = {key: value for key, value in schema(name).items() if key != "$schema"}
    assert stored == json.loads(json.dumps(model.model_json_schema()))
    with pytest.raises(jsonschema.ValidationError):
        validator(name).validate({"inputs": "a", "output": "b", "denoiser": "tv", "sigam": 1})


@pytest.mark.parametrize("config", CONFIGS, ids=lambda config: config.stem)
def test_configs_follow_their_schema(config):
    values = read_yaml(config).value
    validator("study" if "denoisers" in values else "job").validate(values)


@pytest.mark.parametrize(
    "config",
    [
        pytest.param(c, id=c.stem, marks=pytest.mark.paper if c.stem in LONG else pytest.mark.slow)
        for c in CONFIGS
    ],
)
def test_configs(cli, config):
    skip_without_its_extras(config.read_text(encoding="utf-8"))
    is_study = "denoisers" in read_yaml(config).value
    shutil.copytree(ROOT / "configs", "configs", ignore=shutil.ignore_patterns("results"))
    # The slowest show the same on a part of the image, or with fewer settings.
    copy, crop = config.relative_to(ROOT), ["crop.npy"] * (config.stem == "figure-04")
    np.save("crop.npy", samples.load("bumps")[:56, :56])
    if spare := SPARE.get(config.stem):
        copy.write_text(re.sub(spare, "", copy.read_text(encoding="utf-8")), "utf-8")
    cli("compare" if is_study else "run", copy, *crop, "-o", "out")
    with Path("out", "results.csv" if is_study else "summary.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert rows
    assert not any(row["error"] for row in rows)
    if config.parent.name == "paper":
        getattr(claims, config.stem.replace("-", "_"))(claims.Table(rows))
